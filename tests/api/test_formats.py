"""Run folders, checkpoints and check folders that earlier versions wrote still open."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.api.discovery import setup_of
from spider_dask.checking.output import Output
from spider_dask.growth import scouted
from spider_dask.integrals import execute
from spider_dask.integrals.further import FurtherPass
from tests.support import laws, summary

pytestmark = pytest.mark.usefixtures("client")

SAMPLES = Path(__file__).parents[1] / "samples"
HEAT = {"dt c": pytest.approx({"dt c": 1, "lap c": -0.05}, rel=1e-3)}


def assert_holds_all_of(shown, kept):
    """Equal, but for keys that were added later."""
    if isinstance(kept, dict):
        for key, value in kept.items():
            assert_holds_all_of(shown[key], value)
    elif isinstance(kept, list):
        for ours, theirs in zip(shown, kept, strict=True):
            assert_holds_all_of(ours, theirs)
    else:
        assert shown == kept


def in_memory(name, **attrs):
    """Unlike a file's, its fingerprint outlasts a checkout."""
    with np.load(SAMPLES / name) as line:
        values = (("t", "x"), line["c"], attrs)
        return xr.Dataset({"c": values}, {"t": line["t"], "x": line["x"]})


def test_format_1_runs_open_whole():
    run = SAMPLES / "run-v1"
    result = sd.load_result(run)
    saved = json.loads((run / "result.json").read_text())
    (shown,), (kept,) = summary(result)["relations"], saved["relations"]
    assert_holds_all_of(shown, kept)
    assert isinstance(result.Q["scalar"], xr.DataArray) and "<math" in result.to_html()
    assert laws(sd.regress(run)) == HEAT


def test_format_1_checkpoints_are_taken_up(tmp_path, monkeypatch):
    run = shutil.copytree(SAMPLES / "unfinished-run-v1", tmp_path / "run")
    record = json.loads((run / "run.json").read_text())
    setup = setup_of(SAMPLES / "line-v1.npz", None, record["settings"])
    # The fingerprint holds the file's time of change, which a checkout does not keep.
    record["fingerprints"] = [setup.sources[0].fingerprint(former=True)]
    (run / "run.json").write_text(json.dumps(record))
    with pytest.raises(sd.SpiderError, match="has not finished"):
        sd.regress(run)
    monkeypatch.setattr(execute, "integrate_pieces", lambda *_: pytest.fail("work was redone"))
    result = sd.discover(SAMPLES / "line-v1.npz", out=run, **record["settings"])
    xr.testing.assert_allclose(result.Q["scalar"], sd.load_result(SAMPLES / "run-v1").Q["scalar"])


def test_a_later_format_or_a_damaged_q_is_named(tmp_path):
    run = shutil.copytree(SAMPLES / "run-v1", tmp_path / "run")
    (run / "q.npz").write_bytes((run / "q.npz").read_bytes()[:900])
    with pytest.raises(sd.SpiderError, match=r"q\.npz cannot be read"):
        sd.regress(run)
    (run / "run.json").write_text('{"format": 3}')
    with pytest.raises(sd.SpiderError, match="upgrade"):
        sd.regress(run)


def resumed(name, data, tmp_path, monkeypatch):
    """The result from the unfinished sample's checkpoints alone, and the saved one. Q is equal."""
    run = shutil.copytree(SAMPLES / f"unfinished-{name}", tmp_path / "run")
    monkeypatch.setattr(execute, "integrate_pieces", lambda *_: pytest.fail("work was redone"))
    # The error terms of a solver are work that those versions never did.
    monkeypatch.setattr(FurtherPass, "__call__", lambda *_: None)
    settings = json.loads((run / "run.json").read_text())["settings"]
    result, saved = sd.discover(data, out=run, **settings), sd.load_result(SAMPLES / name)
    assert result.Q.keys() == saved.Q.keys()
    for library, matrix in saved.Q.items():
        xr.testing.assert_allclose(result.Q[library], matrix)
    return result, saved


def test_format_1_fingerprints_and_digests_with_noise_walls_and_packing(tmp_path, monkeypatch):
    data = in_memory("line-v1.npz", missing_value=-99.0)
    result, _ = resumed("noisy-run-v1", data, tmp_path, monkeypatch)
    assert result.Q.keys() == {"scalar", "x-min normal"}


@pytest.mark.parametrize(("name", "has_half_grid"), [("noisy-run-v1", False), ("run-v2", True)])
def test_regress_works_on_every_format(name, has_half_grid):
    saved = sd.load_result(SAMPLES / name)
    assert bool(saved._q.half_grid_changes) == has_half_grid
    kept = json.loads((SAMPLES / name / "result.json").read_text())
    assert_holds_all_of(summary(saved)["candidates"], kept.get("candidates", []))
    (relation,) = sd.regress(SAMPLES / name).relations
    assert relation.coefficients == pytest.approx({"dt c": 1, "dx dx c": -0.05}, rel=0.03)
    assert relation.verdict.startswith("holds within noise")


def test_the_samples_of_a_grown_run_open():
    run = SAMPLES / "grown-run-v2"
    truth = {"dt A": pytest.approx({"dt A": 1, "dx dx A": -0.1j, "A f": -1}, rel=1e-3)}
    assert laws(sd.load_result(run)) == laws(sd.regress(run)) == truth
    assert sd.regress(run).search["options"] == "--given f --no-grow"
    assert "A: complex scalar" in sd.describe(SAMPLES / "complex-store-v2")


def test_trials_are_taken_up_and_those_of_format_1_are_run_again():
    assert scouted.Scouted(SAMPLES).get("--given f") is None
    assert scouted.Scouted(SAMPLES / "trials-v2").get("--given f")[0].holds


def test_a_result_that_was_saved_without_a_status_gets_one():
    result = sd.load_result(SAMPLES / "measured-run-v2")
    assert [each.status for each in result.relations] == ["holds"]
    assert {each.status for each in result.candidates} == {None}


def test_the_error_terms_of_a_solver_are_kept_with_q():
    saved, again = (read(SAMPLES / "solver-run-v2") for read in (sd.load_result, sd.regress))
    assert laws(again) == {"dt c": pytest.approx(laws(saved)["dt c"])}
    assert again.relations[0].verdict.startswith("holds, to the accuracy of a solver")


@pytest.mark.parametrize("newer", [{"explain": "dt c"}, {"latent": "steady"}])
def test_a_setting_that_a_folder_predates_is_not_ignored(newer, tmp_path):
    run = shutil.copytree(SAMPLES / "noisy-run-v1", tmp_path / "run")
    settings = json.loads((run / "run.json").read_text())["settings"]
    data = in_memory("line-v1.npz", missing_value=-99.0)
    with pytest.raises(sd.SpiderError, match=f"other settings .{next(iter(newer))} was"):
        sd.discover(data, out=run, **settings, **newer)


def test_a_run_on_measured_data_opens_whole():
    run = SAMPLES / "measured-run-v2"
    assert_holds_all_of(summary(sd.load_result(run)), json.loads((run / "result.json").read_text()))
    again = sd.regress(run)
    (law,) = again.relations
    assert law.coefficients == pytest.approx({"dt c": 1, "dx dx c": -0.05}, rel=0.03)
    assert law.latent == ("uniform",) and again.candidates[0].explained > 0.99
    assert summary(again)["noise"]["correlations"]["x"] == pytest.approx(0.78, abs=0.03)


def test_checkpoints_of_measured_data_are_taken_up(tmp_path, monkeypatch):
    data = in_memory("measured-line.npz")
    result, saved = resumed("measured-run-v2", data, tmp_path, monkeypatch)
    assert result.warnings == saved.warnings


def test_the_blocks_of_a_check_are_taken_up(tmp_path, monkeypatch):
    folder = shutil.copytree(SAMPLES / "check-v1", tmp_path / "check")
    kept = json.loads((folder / "result.json").read_text())
    monkeypatch.setattr(Output, "write", lambda *_: pytest.fail("work was redone"))
    found = sd.check(in_memory("line-v1.npz"), "dt c - 0.05 dx dx c", out=folder)
    assert found.holds and found.residual.shape == (1, 3, 5) and found.residual.notnull().all()
    (shown,), (saved,) = json.loads(found.summary)["relations"], kept["relations"]
    assert shown["relative_residual"] == pytest.approx(saved["relative_residual"])
