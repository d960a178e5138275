"""The units in which data are read."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.data.open import open_sources
from spider_dask.data.options import DataOptions
from spider_dask.data.units import in_units_of_model
from tests.data.flow import only, read, refused
from tests.manufactured import dataset
from tests.units.labels import with_units

GRID = {"t": np.arange(6) / 4, "y": np.arange(5) / 2, "x": np.arange(7) / 8}
P, U, V = VALUES = np.random.default_rng(0).normal(size=(3, 6, 5, 7))
SI = {"x": "m", "y": "m", "t": "s", "p": "Pa", "u": "m/s", "v": "m/s"}


def flow(**units):
    return with_units(dataset(GRID, p=P, u=U, v=V), **SI | units)


def assert_scaled(source, x=1, y=1, t=1, p=1, u=1, v=1):
    for axis, factor in {"t": t, "y": y, "x": x}.items():
        np.testing.assert_allclose(source.layout.coords[axis], factor * GRID[axis])
    np.testing.assert_allclose(read(source), [p * P, u * U, v * V])


@pytest.mark.parametrize(
    "units",
    [
        {},
        {"x": "mm", "y": "mm", "u": "mm/s", "v": "mm/s"},
        {"x": "cm", "y": "cm", "u": "cm/s", "v": "cm/s", "p": "dyn/cm^2"},
        {"x": "km", "y": "km", "t": "h", "u": "km/h", "v": "km/h", "p": "hPa"},
        {"x": "degrees_east", "y": "degrees_north", "p": "degC"},
    ],
)
def test_consistent_units_keep_their_numbers(units):
    source = only(flow(**units))
    assert source.layout.units == SI | units and not source.layout.converted_from
    np.testing.assert_array_equal(read(source), VALUES)


@pytest.mark.parametrize(
    ("units", "factors"),
    [
        ({"x": "mm", "y": "mm"}, {"x": 1e-3, "y": 1e-3}),
        ({"x": "km", "p": "hPa"}, {"x": 1e3, "p": 100}),
        ({"v": "cm s-1"}, {"v": 0.01}),
        ({"t": "min"}, {"t": 60}),
        (
            {"t": "hours since 2000-01-01", "u": "km/h", "v": "km/h"},
            {"t": 3600, "u": 1 / 3.6, "v": 1 / 3.6},
        ),
        ({"x": "mm", "y": None}, {"x": 1e-3, "y": 1e-3}),
    ],
)
def test_other_units_become_si(units, factors):
    source = only(flow(**units))
    assert source.layout.units == SI
    assert_scaled(source, **factors)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "a.csv"])
def test_files_and_their_stores_keep_units(name, tmp_path, client):
    data, path = flow(x="mm", y="mm"), tmp_path / name
    if name == "a.csv":
        table = data.to_dataframe().reset_index()
        table.rename(columns=lambda n: f"{n} [{data[n].units}]").to_csv(path, index=False)
    else:
        (data.to_netcdf if name == "a.nc" else data.to_zarr)(path)
    store = sd.ingest(path, tmp_path / "store.zarr")
    for each in (path, store, xr.open_zarr(store)):
        assert only(each).layout.units == SI
        assert_scaled(only(each), x=1e-3, y=1e-3)


@pytest.mark.parametrize(
    "header",
    [
        "x (mm),u (m/s)",
        "x / mm,u / m/s",
        "x\uff08mm\uff09,u\uff3bm/s\uff3d",
        "x in mm,u in m/s",
        "x,u\nmm,m/s",
        "x u\n[mm] [m/s]",
    ],
)
def test_headers(header, tmp_path):
    rows = "".join(f"\n{k}{',' if ',' in header else ' '}{k * k}" for k in range(6))
    (path := tmp_path / "a.txt").write_text(header + rows, "utf-8")
    assert only(path).layout.converted_from == {"x": "mm"}
    assert only(path).layout.units == {"x": "m", "u": "m/s"}


def test_celsius_stays_unless_kelvins_lie_beside_it():
    data = with_units(dataset(GRID, a=P, b=U), x="mm", y="m", a="degC", b="°C")
    np.testing.assert_array_equal(read(only(data)), [P, U])
    np.testing.assert_allclose(read(only(with_units(data, b="K"))), [P + 273.15, U])


def test_the_step_of_frames_is_in_the_time_of_the_fields():
    data = flow(x="mm", y="mm", u="m/min", v="m/min").drop_vars("t")
    assert_scaled(only(data, dt=0.25), x=1e-3, y=1e-3, t=60, u=1 / 60, v=1 / 60)


def test_times_without_a_unit_are_not_guessed():
    source = only(flow(t=None, x="mm", y="mm", u="m/min", v="m/min"))
    assert "t" not in source.layout.units and "--units t=s" in source.layout.warnings[0]
    assert_scaled(source, x=1e-3, y=1e-3)


def test_options_are_in_the_units_of_the_file():
    options = {"grid_velocity": {"x": 450}, "mean_gradient": {"p": {"x": 2}}}
    layout = only(flow(x="mm", y="mm"), wall_at={"y-min": -0.25}, **options).layout
    assert (layout.grid_velocity, layout.mean_gradients) == ({"x": 0.45}, {"p": {"x": 2000}})
    assert layout.wall_position(*layout.walls) == -0.25e-3
    assert "as 450 mm per s" in layout.warnings[0]


def test_a_spacing_that_calibrates_an_axis_drops_its_unit():
    layout = only(flow(x="px", y="px"), spacing={"x": 3, "y": 3}).layout
    assert not layout.units.keys() & {"x", "y"}
    assert "Pixels cannot be converted" in only(flow(x="px", y="px")).layout.warnings[0]


def test_units_can_be_stated_or_ignored():
    bare = dataset(GRID, p=P, u=U, v=V)
    source = only(bare, units={"x": "mm", "y": "mm", "t": "s", "u": "m/s", "p": "Pa"})
    assert source.layout.units == SI
    assert_scaled(source, x=1e-3, y=1e-3)
    assert only(flow(x="mm"), units="none").fingerprint() == only(bare).fingerprint()
    assert only(flow(p="hPa")).fingerprint() != only(flow()).fingerprint()
    refused(bare, "names q, which is no axis", units={"q": "m"})
    refused(bare, "'furlungs', which is not known", units={"x": "furlungs"})
    with pytest.raises(sd.SpiderError, match='say units="none"'):
        DataOptions(units="mm")


def test_doubtful_units_are_named_and_left_out():
    layout = only(flow(p="PVU", v="Pa/s")).layout
    assert layout.units.keys() == {"x", "y", "t"}
    assert "'PVU' of p" in layout.warnings[0] and "not of one kind" in layout.warnings[1]


def in_millimetres(data):
    scaled = data.assign(u=1e3 * data.u, v=1e3 * data.v).assign_coords(
        x=1e3 * data.x, y=1e3 * data.y
    )
    return with_units(scaled, x="mm", y="mm", u="mm/s", v="mm/s")


def test_files_in_different_units_are_joined():
    early, late = flow().isel(t=slice(3)), in_millimetres(flow().isel(t=slice(3, 6)))
    assert_scaled(only([early, late]))
    refused([early, with_units(late, p="m^2/s^2")], "p is in Pa in .* and in m.2/s.2")


def test_stores_in_different_units_are_pooled(tmp_path, client):
    options = [(flow(), 0.3), (in_millimetres(flow()), 300)]
    stores = [
        sd.ingest(data, tmp_path / f"{speed}.zarr", grid_velocity={"x": speed})
        for data, speed in options
    ]
    first, second = open_sources(stores)
    assert first.layout.grid_velocity == second.layout.grid_velocity == {"x": 0.3}
    assert_scaled(second)


def test_inputs_follow_the_fields():
    data = in_millimetres(flow()).assign(nu=xr.DataArray(1e-6, attrs={"units": "m2 s-1"}))
    source = only(data)
    assert not source.layout.converted_from
    assert source.inputs["nu"].layout.units["nu"] == "mm^2/s"
    np.testing.assert_allclose(read(source.inputs["nu"]), 1)


def test_dates_are_in_seconds():
    dates = pd.date_range("2000-01-01", periods=6, freq="15min")
    assert_scaled(only(flow().assign_coords(t=dates)), t=3600)


def test_data_are_brought_into_the_units_of_a_model():
    assert_scaled(in_units_of_model(only(in_millimetres(flow())), SI.items()))
    with pytest.raises(sd.SpiderError, match="cannot be converted"):
        in_units_of_model(only(flow(p="m^2/s^2")), SI.items())
    with pytest.raises(sd.SpiderError, match="The model states no units"):
        in_units_of_model(only(flow(x="mm")), ())
