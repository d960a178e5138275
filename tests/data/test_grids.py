import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spider_dask.data.infer.rounding import restore
from spider_dask.data.jhtdb import channel
from tests.data import writers
from tests.data.flow import DT, make_flow, only, read, refused, values_of, wall_normal_grid
from tests.data.forms import CHANNEL


def rounded(points):
    return points.astype(np.float32).astype(np.float64)


def test_the_law_gives_the_real_grid(shared):
    real = np.loadtxt(shared / "jhtdb" / "channel_y.txt")
    np.testing.assert_allclose(channel.channel_points("y", np.arange(512)), real, atol=1e-15)


@pytest.mark.parametrize("count", [128, 333, 512, 1536])
@pytest.mark.parametrize("part", [np.s_[:], np.s_[:20], np.s_[-40::3], np.s_[50:80]])
def test_wall_normal_grids_are_restored(count, part):
    exact = wall_normal_grid(count)[part]
    np.testing.assert_allclose(restore(rounded(exact)), exact, rtol=0, atol=1e-15)


def test_even_grids_are_restored():
    step = 8 * np.pi / 2048
    stored = rounded(step * np.arange(1984, 2048))
    assert np.ptp(np.diff(stored)) > 1e-4 * step
    np.testing.assert_allclose(np.diff(restore(stored)), step, rtol=1e-6)


@pytest.mark.parametrize("grid", [wall_normal_grid(128)[:48], np.linspace(0, 1, 50)])
def test_grids_that_are_only_near_are_kept(grid):
    stored = rounded(grid + 2e-6 * (np.arange(len(grid)) == 20))
    np.testing.assert_array_equal(restore(stored), stored)


def test_float64_coordinates_are_never_touched():
    x = np.linspace(0, 1, 50) ** (1 + 1e-8)
    layout = only(xr.Dataset({"u": ("x", x)}, {"x": x})).layout
    np.testing.assert_array_equal(layout.coords["x"], x)


def test_coordinates_with_few_digits_are_pointed_out():
    step = np.pi / 256
    data = xr.Dataset({"u": ("x", np.ones(40))}, {"x": np.round(step * np.arange(40), 3)})
    assert "--spacing x=" in only(data).layout.warnings[0]
    layout = only(data, spacing={"x": step}).layout
    np.testing.assert_allclose(np.diff(layout.coords["x"]), step)
    assert not layout.warnings


def test_rounded_coordinates_are_not_said_to_have_gaps():
    x = (np.arange(1, 65) * np.float32(0.31248)).astype("f4").astype(float).round(6)
    (warning,) = only({"u": x, "x": x}).layout.warnings
    assert "rounded coordinates" in warning


def test_angles_are_pointed_out():
    flow = make_flow()
    assert "angles" in only(flow.rename(x="lon"), coords={"x": "lon"}).layout.warnings[0]
    flow.x.attrs["units"] = flow.y.attrs["units"] = "degrees_east"
    assert "of x and y are angles" in only(flow).layout.warnings[0]
    flow.x.attrs["units"], flow.y.attrs["units"], flow.u.attrs["units"] = "m", "m", "m s-1"
    assert not any("angles" in each for each in only(flow).layout.warnings)


def test_whole_numbers_may_be_real_times():
    flow = make_flow().assign_coords(t=10.0 * np.arange(9))
    assert only(flow, dt=10).layout.coords["t"][1] == 10
    assert only(flow, dt=0.5).layout.coords["t"][1] == 5
    flow.t.attrs["units"] = "s"
    assert only(flow, dt=10).layout.coords["t"][1] == 10
    refused(flow, "leave out --dt", dt=0.5)


def test_uneven_times_are_kept_and_missing_frames_named():
    flow = make_flow()
    times = np.cumsum(np.random.default_rng(0).uniform(1, 2, 9))
    np.testing.assert_array_equal(only(flow.assign_coords(t=times)).layout.coords["t"], times)
    (warning,) = only(flow.drop_isel(t=4)).layout.warnings
    assert f"from {flow.t.values[3]:g} to {flow.t.values[5]:g}" in warning


@pytest.mark.parametrize("attrs", [{}, {"dataset": "channel", "x_start": [2046]}])
def test_a_box_that_wraps_is_continued(tmp_path, attrs):
    index, step = np.arange(2045, 2052), 8 * np.pi / 2048
    flow = make_flow().assign_coords(x=index % 2048 * step)
    source = only(writers.write_jhtdb(tmp_path / "a.h5", flow, **attrs), **CHANNEL)
    np.testing.assert_allclose(source.layout.coords["x"], index * step, rtol=1e-7)
    assert np.ptp(np.diff(source.layout.coords["x"])) < 1e-12
    np.testing.assert_array_equal(read(source), values_of(flow))


def test_files_either_side_of_the_period_join(tmp_path):
    flow = make_flow().assign_coords(x=np.arange(2045, 2052) % 2048 * 8 * np.pi / 2048)
    for start, part in ((2046, slice(3)), (2049, slice(3, None))):
        piece = flow.isel(x=part)
        writers.write_jhtdb(tmp_path / f"{start}.h5", piece, dataset="channel", x_start=start)
    source = only(tmp_path, **CHANNEL)
    assert np.ptp(np.diff(source.layout.coords["x"])) < 1e-12
    np.testing.assert_array_equal(read(source), values_of(flow))


def test_the_preset_records_facts_and_changes_no_value(tmp_path):
    flow = make_flow()
    source = only(writers.write_jhtdb(tmp_path / "a.h5", flow), **CHANNEL)
    layout = source.layout
    assert (layout.grid_velocity, layout.mean_gradients) == ({"x": 0.45}, {"p": {"x": -0.0025}})
    assert (layout.walls, layout.warnings) == (("y-min",), ())
    np.testing.assert_allclose(layout.coords["t"], flow.t, rtol=1e-14)
    np.testing.assert_array_equal(read(source), values_of(flow))
    slower = only(tmp_path / "a.h5", dt=2 * DT, **CHANNEL).layout
    np.testing.assert_allclose(slower.coords["t"], 2 * flow.t, rtol=1e-14)


def test_a_channel_cutout_without_the_preset_is_told_so(tmp_path):
    path = writers.write_jhtdb(tmp_path / "a.h5", make_flow())
    refused(path, "time per frame.*--preset jhtdb-channel.*moving grid")
    assert only(path, dt=DT).layout.warnings == (channel.NO_PRESET_WARNING,)
    with h5py.File(path, "a") as file:
        file.attrs["dataset"] = np.bytes_("channel5200")
    assert not only(path, dt=DT).layout.warnings
    refused(path, "channel5200.*does not apply", **CHANNEL)


def test_physical_times_are_never_scaled():
    flow = make_flow()
    for options in (CHANNEL, {"dt": 2 * DT}):
        np.testing.assert_array_equal(only(flow, **options).layout.coords["t"], flow.t)
    refused(flow, "leave out --dt", dt=0.5)
    refused(flow.assign_coords(t=np.arange(9).astype("M8[s]")), "leave out --dt", dt=0.5)


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_dates_become_seconds(zone):
    flow = make_flow().assign_coords(t=pd.date_range("2024-03-01", periods=9, freq="h", tz=zone))
    np.testing.assert_array_equal(only(flow).layout.coords["t"], 3600.0 * np.arange(9))
