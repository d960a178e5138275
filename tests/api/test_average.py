"""`average` as users meet it: the command, the folder, units, walls and bad input."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.integrals import blockwise
from spider_dask.reynolds import run, task
from tests.manufactured import heat
from tests.reynolds.support import summary
from tests.reynolds.test_statistics import noise

SAMPLE = Path(__file__).parents[1] / "samples" / "average-v1"
HEAT = "dt c = 0.05 lap c"


def shear_flow(y):
    """Poiseuille flow with the wall slope 8, and a wave that vanishes on the walls."""
    coords = {"t": np.arange(6.0), "y": y, "x": np.arange(16.0)}
    t, y, x = np.ix_(*coords.values())
    wave = 0.1 * (1 - y**2) ** 2 * np.sin(np.pi * x / 8 + t)
    return xr.Dataset(
        {"u": (tuple(coords), 4 * (1 - y**2) + wave), "v": (tuple(coords), wave)}, coords
    )


@pytest.mark.slow
def test_the_command_writes_what_it_prints(tmp_path, capsys):
    heat().to_netcdf(tmp_path / "heat.nc")
    sd.discover(tmp_path / "heat.nc", out=tmp_path / "run")
    words = ["average", str(tmp_path / "heat.nc"), "--over", "x,t", "--out", str(tmp_path / "out")]
    assert main([*words, "--model", str(tmp_path / "run"), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads((tmp_path / "out" / "result.json").read_text())
    assert [each["name"] for each in printed["budgets"]] == ["c", "c_variance"]
    assert printed["budgets"][1]["relative_imbalance"] < 1e-2
    stored = xr.open_zarr(tmp_path / "out" / "average.zarr", consolidated=False)
    np.testing.assert_allclose(stored.c, heat().c.mean(["x", "t"]), atol=1e-12)
    assert "Budget of the variance of c" in (tmp_path / "out" / "report.html").read_text()
    assert main(words) == 2
    assert "holds an average with other" in capsys.readouterr().err


@pytest.mark.parametrize("over", ["x,y,z,t", "x,z", "t"])
def test_every_shape_of_result_has_a_report(over, tmp_path):
    found = sd.average(noise(names="c"), over, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == (2 if found.c.ndim else 0) and "c_variance" in page


def test_an_interrupted_average_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(blockwise, "_FEWEST_POINTS", 5000)
    done = []

    def average_block(work, block, reader):
        if len(done) == 3 and is_interrupted:
            raise KeyboardInterrupt
        done.append(block)
        return task.average_block(work, block, reader)

    monkeypatch.setattr("spider_dask.cluster.in_process.InProcess.threads", 1)
    monkeypatch.setattr("spider_dask.cluster.runner.existing_client", lambda cluster: None)
    monkeypatch.setattr(run, "average_block", average_block)
    is_interrupted = True
    with pytest.raises(KeyboardInterrupt):
        sd.average(noise(), "x,z,t", out=tmp_path)
    is_interrupted = False
    resumed = sd.average(noise(), "x,z,t", out=tmp_path)
    assert len(done) == len(set(done)) > 3
    xr.testing.assert_allclose(resumed, sd.average(noise(), "x,z,t"))
    shutil.rmtree(tmp_path / "average.zarr")
    xr.testing.assert_allclose(sd.average(noise(), "x,z,t", out=tmp_path), resumed)


def test_a_damaged_chunk_stops_it_unless_it_is_skipped(tmp_path):
    noise().chunk(t=4).to_zarr(store := tmp_path / "data.zarr", consolidated=False)
    (store / "u" / "c" / "1" / "0" / "0" / "0").write_bytes(b"broken")
    with pytest.raises(sd.SpiderError, match='damaged="skip"'):
        sd.average(store, "x,z,t")
    found = sd.average(store, "x,z,t", damaged="skip")
    expected = noise().u.drop_isel(t=range(4, 8)).mean(["x", "z", "t"])
    np.testing.assert_allclose(found.u, expected, atol=1e-14)
    assert summary(found)["damage"] and summary(found)["sample"]["covered"] < 0.7


@pytest.mark.parametrize(
    ("y", "walls"),
    [(-np.cos(np.linspace(0, np.pi, 20)), None), (np.arange(-0.95, 1, 0.1), "y-min,y-max")],
    ids=["found", "beyond the cells"],
)
def test_wall_units(y, walls, tmp_path):
    found = sd.average(shear_flow(y), "x,t", viscosity=0.005, walls=walls, out=tmp_path)
    for wall, place in zip(summary(found)["walls"], (-1, 1), strict=True):
        scales = [
            wall[key] for key in ("position", "friction_velocity", "friction_reynolds_number")
        ]
        assert scales == pytest.approx([place, 0.2, 40])
        assert wall["direction"] == pytest.approx({"u": 1})
        assert wall["shear_stress"] == pytest.approx({"R_xy": place})
    assert "In wall units at y-max" in (tmp_path / "report.html").read_text()
    assert "give a model or the viscosity" in sd.average(shear_flow(y), "x,t", walls=walls).report


@pytest.mark.slow
def test_units_are_those_of_the_model():
    metres = heat()
    for name, unit in {"x": "m", "y": "m", "t": "s", "c": "K"}.items():
        metres[name].attrs["units"] = unit
    millimetres = metres.assign_coords(
        {axis: (axis, 1000 * metres[axis].values, {"units": "mm"}) for axis in "xy"}
    )
    found = sd.average(millimetres, "x,t", model=sd.discover(metres))
    assert summary(found)["budgets"][1]["relative_imbalance"] < 1e-2
    units = [found[name].units for name in ("y", "c", "c_variance_error", "c_variance_dissipation")]
    assert units == ["m", "K", "K^2", "K^2/s"]


def test_a_field_keeps_its_name():
    data = noise().rename(p="k")
    found = sd.average(data, "x,z,t")
    np.testing.assert_allclose(found.k, data.k.mean(["x", "z", "t"]), atol=1e-14)
    np.testing.assert_allclose(2 * found.k_, found.R_xx + found.R_yy + found.R_zz)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": "z"}, "cannot name 'z' here; use t, y, x"),
        ({"over": []}, "needs axes"),
        ({"over": 3}, "cannot be 3"),
        ({"periodic": "t"}, "cannot name 't'"),
        ({"periodic": "x", "region": {"x": (0, 20)}}, "does not wrap"),
        ({"periodic": "y", "walls": "y-min"}, "does not wrap"),
        ({"walls": "z-min"}, "no face z-min"),
        ({"viscosity": -1}, "positive"),
        ({"model": "dt q = lap q"}, "q"),
        ({"model": "c = 0 on y-min"}, "no relation in the bulk"),
    ],
)
def test_bad_input_leaves_no_folder(options, message, tmp_path):
    with pytest.raises(sd.SpiderError, match=message):
        sd.average(heat(), **{"over": "x,t", **options}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_axis_that_does_not_wrap_is_doubted():
    assert (
        "jump from one end of x" in sd.average(heat().isel(x=slice(40)), "x", periodic="x").report
    )


def test_the_sample_of_format_1_opens():
    stored = xr.open_zarr(SAMPLE / "average.zarr", consolidated=False).load()
    saved = json.loads((SAMPLE / "result.json").read_text())
    found = sd.average(heat(), "x,y")
    xr.testing.assert_allclose(stored, found)
    assert saved["format"] == 1 and saved.keys() <= summary(found).keys()
