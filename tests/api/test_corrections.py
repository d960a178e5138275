"""Corrections that the user declares or clears, and results that state them."""

import json
from pathlib import Path

import numpy as np
import pytest

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.data.open import open_sources
from tests.data import writers
from tests.data.flow import DT, make_flow, only, refused
from tests.data.forms import CHANNEL
from tests.manufactured import heat
from tests.support import laws, summary

MOVING = {"grid_velocity": {"x": 0.3}}
IN_WORDS = "Corrections: the grid moves at 0.3 in x"


@pytest.fixture(scope="module")
def moving():
    """Heat at rest, on a grid that moves."""
    return heat(drift=-0.3)


def test_a_run_uses_and_states_a_declared_velocity(moving, tmp_path):
    result = sd.discover(moving, out=tmp_path, grow=False, **MOVING)
    assert laws(result) == {"dt c": pytest.approx({"dt c": 1, "lap c": -0.05}, rel=1e-5)}
    for each in (result, sd.load_result(tmp_path), sd.regress(tmp_path)):
        assert summary(each)["corrections"] == MOVING | {"mean_gradient": {}}
        assert summary(each)["filter"] is None and f"{IN_WORDS}\nFilter: none" in str(each)
    assert IN_WORDS in (tmp_path / "report.html").read_text() and IN_WORDS in result._repr_html_()
    with pytest.raises(sd.SpiderError, match="its options have changed"):
        sd.discover(moving, out=tmp_path, grow=False)


def test_a_result_that_recorded_no_corrections_claims_none():
    run = Path(__file__).parents[1] / "samples" / "run-v2"
    assert "Corrections" not in f"{sd.load_result(run)} {sd.regress(run)}"


def test_the_commands_on_a_filtered_store(moving, client, tmp_path, capsys):
    moving.to_netcdf(tmp_path / "fine.nc")
    fine, coarse, out = (str(tmp_path / name) for name in ("fine.nc", "coarse", "check"))
    declared = ["--grid-velocity", "x=0.3", "--mean-gradient", "c:y=2,c:x=1"]
    assert main(["filter", fine, coarse, "--width", "x=2", *declared]) == 0
    stated = (
        f"{IN_WORDS}; c omits a mean gradient of 1 in x; c omits a mean gradient of 2 in y\n"
        "Filter: gaussian, of width 0.126984 in x"
    )
    check = ["check", coarse, "--relation", "dt c = 0.05 lap c", "--out"]
    assert main([*check, out]) == 0
    assert stated in capsys.readouterr().out and stated in Path(out, "report.html").read_text()
    saved = json.loads(Path(out, "result.json").read_text())
    assert saved["corrections"] == MOVING | {"mean_gradient": {"c": {"x": 1, "y": 2}}}
    assert saved["filter"]["widths"] == {"x": pytest.approx(8 / 63)}
    terms = ["--term", "dt c", "--term", "lap c", "--subdomains", "64", "--bins", "2"]
    assert main(["profile", coarse, "--along", "y", *terms]) == 0
    assert stated in capsys.readouterr().out
    cleared = ["--grid-velocity", "x=0", "--mean-gradient", "c:x=0", "--mean-gradient", "c:y=0"]
    assert main([*check, f"{out}2", *cleared]) == 1
    assert "Corrections: none" in capsys.readouterr().out
    _, unfiltered = open_sources([coarse, sd.ingest(fine, tmp_path / "copy")])
    assert "was not filtered as" in unfiltered.layout.warnings[-1]


def test_they_override_a_preset_axis_by_axis(tmp_path):
    path = writers.write_jhtdb(tmp_path / "a.h5", make_flow())
    layout = only(path, grid_velocity={"z": 1}, mean_gradient={"p": {"x": 0}}, **CHANNEL).layout
    assert (layout.grid_velocity, layout.mean_gradients) == ({"x": 0.45, "z": 1}, {})
    by_hand = only(path, dt=DT, grid_velocity={"x": 0.45}, mean_gradient={"p": {"x": -0.0025}})
    assert by_hand.layout.corrections == only(path, **CHANNEL).layout.corrections
    assert not by_hand.layout.warnings


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"grid_velocity": 0.45}, "--grid-velocity cannot be 0.45"),
        ({"grid_velocity": {"t": 1}}, "finite number for x, y or z"),
        ({"grid_velocity": {"x": np.nan}}, "finite number for x, y or z"),
        ({"grid_velocity": {"z": 1}}, "names the axis z, which .* lacks; use x, y"),
        ({"mean_gradient": {"x": 1}}, "give a field and a finite number"),
        ({"mean_gradient": {"u": {"y": 1}}}, "u, which is no real scalar field.*; use p"),
        ({"mean_gradient": {"p": {"z": 1}}}, "--mean-gradient names the axis z"),
    ],
)
def test_bad_corrections_are_refused(options, cause):
    refused(make_flow().isel(z=0), cause, **options)
