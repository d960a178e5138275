"""`filter` agrees with SciPy, does not depend on chunks, and leads to closures."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

import spider_dask as sd
from spider_dask.api.filters import filtered_source
from spider_dask.cli.main import main
from spider_dask.data.store.derived import derived_slab, geometry_for
from spider_dask.data.store.geometry import whole
from spider_dask.simulation import VISCOSITY
from tests.manufactured import dataset, heat, mesh, plane
from tests.support import NO_SLIP, conditions, laws, navier_stokes

pytestmark = pytest.mark.usefixtures("client")

REFERENCE = {
    "gaussian": lambda a, axis: gaussian_filter1d(a, 3 / np.sqrt(12), axis, mode="wrap"),
    "box": lambda a, axis: uniform_filter1d(a, 3, axis, mode="wrap"),
}


@pytest.fixture(scope="module")
def rough():
    coords = {"t": np.arange(6.0), "y": 0.2 * np.arange(20), "x": 0.1 * np.arange(24)}
    return dataset(
        coords,
        **dict(zip("puvc", np.random.default_rng(0).normal(size=(4, 6, 20, 24)), strict=True)),
    )


@pytest.mark.parametrize("kind", REFERENCE)
def test_fields_stress_and_flux(rough, kind, tmp_path):
    def bar(values):
        return REFERENCE[kind](REFERENCE[kind](values.values, 1), 2)

    store = sd.filter_fields(
        rough, tmp_path / "a.zarr", {"x": 3, "y": 3}, kind=kind, periodic="x", every={"x": 2}
    )
    found, edge = xr.open_zarr(store), 3 if kind == "gaussian" else 1
    assert sorted(found) == [
        "c",
        "flux_c_x",
        "flux_c_y",
        "p",
        "tau_xx",
        "tau_xy",
        "tau_yy",
        "u",
        "v",
    ]
    expected = {
        "p": bar(rough.p),
        "tau_xy": bar(rough.u * rough.v) - bar(rough.u) * bar(rough.v),
        "flux_c_y": bar(rough.v * rough.c) - bar(rough.v) * bar(rough.c),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values[:, edge:-edge, ::2], atol=1e-12)
    assert f"{kind}, of width 0.3 in x, 0.6 in y" in sd.describe(store)


def test_any_box_gives_the_same_values(rough):
    source = filtered_source(rough, sd.DataOptions(), {"x": 5, "t": 1.5}, "box", {"y": 3}, "x")
    everything = tuple(slice(0, n) for n in source.layout.shape)
    whole = source.reader(everything).read(everything)
    for box in (np.s_[1:3, 2:5, 0:4], np.s_[0:1, 0:7, 9:15], np.s_[3:4, 6:7, 21:24]):
        np.testing.assert_array_equal(source.reader(box).read(box), whole[:, *box])


def test_an_uneven_axis_keeps_a_linear_field_and_a_linear_law(tmp_path):
    t, y, x = mesh(plane())
    data = heat().assign(ramp=(("t", "y", "x"), y + 0 * t * x))
    store = sd.filter_fields(data, tmp_path / "a.zarr", {"y": 5})
    found = xr.open_zarr(store)
    np.testing.assert_allclose(found.ramp[0, :, 0], found.y, atol=1e-12)
    law = laws(sd.discover(store, scalars={"c": "c"}, grow=False))
    assert law == {"dt c": pytest.approx({"dt c": 1, "lap c": -0.05}, rel=1e-3)}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--width", "z=3"], "axis z, which the data lacks"),
        (["--width", "x=3", "--kind", "sharp"], "x must wrap round"),
        (["--width", "x=0"], "one grid step or more"),
        (["--width", "x=60"], "would leave 0"),
        (["--width", "y=3", "--periodic", "y"], "y is uneven"),
        (["--width", "x=3", "--every", "x=1.5"], "whole number"),
    ],
)
def test_refusals(options, cause, tmp_path, capsys):
    heat(frames=4).to_netcdf(tmp_path / "heat.nc")
    assert main(["filter", str(tmp_path / "heat.nc"), str(tmp_path / "a.zarr"), *options]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "a.zarr").exists()


@pytest.mark.slow
def test_the_filtered_equation_and_its_closure(flow, tmp_path):
    store = sd.filter_fields(flow, tmp_path / "coarse.zarr", {"x": 3, "z": 3}, periodic=["x", "z"])
    result = sd.discover(store, explain="tau")
    assert laws(result)["dt u"] == pytest.approx(
        navier_stokes(VISCOSITY) | {"div tau": 1}, rel=1e-3
    )
    assert conditions(result) == {"y-min": NO_SLIP, "y-max": NO_SLIP}
    stress, gradient_model = result.candidates[0].terms
    width = 3 * max(float(flow[axis][1] - flow[axis][0]) for axis in "xz")
    assert stress.name == "tau" and "(dx u) (dx u)" in gradient_model.name
    assert gradient_model.coefficient == pytest.approx(-(width**2) / 12, rel=0.15)


def sharply(values, widths):
    for axis, width in widths.items():
        is_kept = abs(np.fft.fftfreq(values.shape[axis])) <= 0.5 / width
        values = np.fft.ifft(np.moveaxis(np.fft.fft(values, axis=axis), axis, -1) * is_kept).real
        values = np.moveaxis(values, -1, axis)
    return values


@pytest.mark.parametrize("at_once", [2**21, 1000])
def test_the_sharp_filter(rough, at_once, tmp_path, monkeypatch):
    monkeypatch.setattr("spider_dask.filtering.source._POINTS_AT_ONCE", at_once)
    options = {"kind": "sharp", "periodic": "xy", "every": {"x": 2}}
    found = xr.open_zarr(sd.filter_fields(rough, tmp_path / "a.zarr", {"x": 3, "y": 4}, **options))
    u, v, uv = (
        sharply(each.values, {1: 4, 2: 3}) for each in (rough.u, rough.v, rough.u * rough.v)
    )
    np.testing.assert_allclose(found.u, u[..., ::2], atol=1e-12)
    np.testing.assert_allclose(found.tau_xy, (uv - u * v)[..., ::2], atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "first", "second", "both", "error"),
    [
        ("gaussian", {"x": 3}, {"x": 4, "y": 3}, {"x": 5, "y": 3}, 2e-3),
        ("sharp", {"x": 2, "y": 5}, {"x": 4, "y": 3}, {"x": 4, "y": 5}, 1e-12),
    ],
)
def test_two_filters_make_one(rough, kind, first, second, both, error, tmp_path):
    def filtered(data, name, widths):
        return sd.filter_fields(data, tmp_path / name, widths, kind=kind, periodic="xy")

    twice = filtered(filtered(rough, "a.zarr", first), "b.zarr", second)
    once = filtered(rough, "c.zarr", both)
    xr.testing.assert_allclose(xr.open_zarr(twice), xr.open_zarr(once), rtol=0, atol=error)
    assert f"{kind}, of width {both['x'] / 10} in x, {both['y'] / 5:g} in y" in sd.describe(twice)
    with pytest.raises(sd.SpiderError, match="would miss what the first left out"):
        filtered(xr.open_zarr(once).drop_vars(["flux_c_x", "flux_c_y"]), "d.zarr", second)


def test_shards_and_slabs_are_long_where_the_filter_has_a_halo():
    grid = {axis: np.arange(float(n)) for axis, n in zip("tzyx", (16, 512, 64, 512), strict=True)}
    still = np.broadcast_to(np.float32(1), [len(line) for line in grid.values()])
    data = xr.Dataset({"c": (tuple(grid), still)}, grid)
    source = filtered_source(data, sd.DataOptions(), {"x": 3, "z": 3}, "gaussian", None, "xz")
    geometry = geometry_for(source, 64)
    assert geometry.shards == (8, 256, 32, 256)
    slab = derived_slab(source, geometry, 2 * 10**7)
    assert slab == (8, 128, 32, 128) and source.input_bytes(slab) == 4 * 8 * 134 * 32 * 134


def test_the_parts_of_one_read_make_up_the_whole():
    source = filtered_source(heat(), sd.DataOptions(), {"x": 4, "t": 2}, "box", {"y": 2}, "x")
    box = whole(source.layout.shape)
    reader = source.reader(box)
    joined = np.full_like(expected := reader.read(box), np.nan)
    for part, values in reader.parts(box, (5, 7, 17)):
        joined[:, *part] = values
    np.testing.assert_allclose(joined, expected, atol=1e-14)
