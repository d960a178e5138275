"""`check` finds where a model fails, passes one that holds, and resumes."""

import json

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.checking import lattice, run
from spider_dask.checking.claims import typed_claim
from spider_dask.cli.main import main
from tests.manufactured import heat, mesh, plane, vortices, with_noise

pytestmark = pytest.mark.usefixtures("client")

LAW = "dt c - 0.05 lap c"


def first(found):
    return json.loads(found.summary)["relations"][0]


@pytest.mark.parametrize(
    ("text", "summands"),
    [
        ("dt u + (u.grad)u - 5e-5 lap u", [("dt u", 1), ("(u.grad)u", 1), ("lap u", -5e-5)]),
        ("dt c = -2*c + .5 - c (1 - c)", [("dt c", 1), ("c", 2), ("1", -0.5), ("c (1 - c)", 1)]),
        ("dt A - (1 - 2i) lap A + 3i A = 0", [("dt A", 1), ("lap A", -1 + 2j), ("A", 3j)]),
        ("1/c - 2 dt c = 0, up to a steady source", [("1/c", 1), ("dt c", -2)]),
    ],
)
def test_typed_relations(text, summands):
    claim = typed_claim(text)
    assert [each[:2] for each in claim.summands] == summands
    assert claim.latent == ("steady",) * ("steady" in text)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("dt c -", "A term is missing"),
        ("dt c = c = 0", "Cannot read the relation"),
        ("dt c + grad c", "different ranks"),
        ("dt q", "'q' is not a field"),
        ([], "no relation in the bulk"),
    ],
)
def test_refusals(model, cause):
    with pytest.raises(sd.SpiderError, match=cause):
        sd.check(heat(), model)


def test_every_point_away_from_the_faces_has_weight():
    own = lattice.Lattice(((0, 101), (0, 1), (0, 1), (5, 60)), (16, 1, 1, 16))
    for corners, (start, stop) in zip(own.corners[::3], own.region[::3], strict=True):
        offsets = (np.arange(start + 7, stop - 7) - corners[:, None] - 7.5) / 7.5
        assert ((1 - np.minimum(offsets**2, 1)) ** 4).max(axis=0).min() > 0.5
        assert (corners[0], corners[-1] + 16) == (start, stop)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_law_holds_and_a_wrong_coefficient_does_not(noise):
    data = with_noise(heat(), noise)
    assert sd.check(data, LAW).holds
    wrong = sd.check(data, "dt c - 0.0525 lap c")
    assert not wrong.holds and "lap c that is 0.95" in first(wrong)["verdict"]
    fitted = sd.check(data, "dt c - 0.0525 lap c", fit=True)
    assert fitted.holds and first(fitted)["terms"][1]["coefficient"] == pytest.approx(
        -0.05, rel=0.01
    )


def test_a_bump_and_a_swapped_frame_are_the_worst_places():
    data = heat(frames=64)
    t, y, x = mesh(plane(frames=64))
    bump = 0.05 * np.exp(-((t - 0.6) ** 2) / 0.003 - ((y - 2) ** 2 + (x - 1) ** 2) / 0.03)
    found = sd.check(data + bump, LAW)
    worst = first(found)["worst"][0]
    assert not found.holds and [worst[a] for a in "tyx"] == pytest.approx([0.6, 2, 1], rel=0.2)
    assert float(found.relative_residual.max()) == worst["relative_residual"]
    swapped = data.isel(t=np.r_[:30, 31, 30, 32:64]).assign_coords(t=data.t)
    assert first(sd.check(swapped, LAW))["worst"][0]["t"] == pytest.approx(0.48, abs=0.08)


def test_damage_fails_a_check_and_is_named():
    data = heat()
    data.c[20] = 0
    found = sd.check(data, LAW)
    assert not found.holds and "drop to zero at index t=20" in found.report


def test_a_model_is_checked_on_other_data():
    flow = vortices().drop_vars("p")
    model = sd.discover(flow.isel(t=slice(20)), latent=["gradient", "steady"])
    found = sd.check(flow.isel(t=slice(20, None)), model)
    assert found.holds and list(found.text.values) == [each.text for each in model.relations]
    assert list(found.of_relation.values) == [0, 1, 1, 1]
    assert not sd.check(flow.assign(v=1.1 * flow.v), "div u").holds


def test_blocks_resume_and_the_exit_status_tells(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(lattice._BLOCK_SIDE, 3, 40)
    store = sd.ingest(heat(), tmp_path / "heat.zarr")
    command = ["check", str(store), "--out", str(tmp_path / "check"), "--json", "--relation"]
    assert main([*command, LAW, "--dry-run"]) == 0 and "4 tasks" in capsys.readouterr().out
    assert not (tmp_path / "check").exists() and main([*command, LAW]) == 0
    whole = json.loads(capsys.readouterr().out)
    (tmp_path / "check" / "blocks" / "0-0-1-0.npz").unlink()
    done, write = [], run.Output.write
    monkeypatch.setattr(run.Output, "write", lambda *a: done.append(a[1].block) or write(*a))
    assert main([*command, LAW]) == 0 and done == [(0, 0, 1, 0)]
    again = json.loads(capsys.readouterr().out)
    assert again["relations"][0]["worst"] == whole["relations"][0]["worst"]
    stored = xr.open_zarr(tmp_path / "check" / "check.zarr", consolidated=False)
    assert stored.residual.dims == ("relation", "t", "y", "x") and stored.residual.notnull().all()
    assert "Map of the dominant balance" in (tmp_path / "check" / "report.html").read_text()
    assert main([*command, "dt c"]) == 2 and "other relations" in capsys.readouterr().err
    assert main(["check", str(store), "--out", str(tmp_path / "other"), "--relation", "dt c"]) == 1
    assert main(["regress", str(tmp_path / "check")]) == 2
