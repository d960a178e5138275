"""Means and stresses equal plain NumPy, however the work is cut."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.cluster.in_process import InProcess
from spider_dask.integrals import blockwise
from tests.reynolds.support import summary

SHAPE = {"t": 11, "z": 10, "y": 13, "x": 21}
MODEL = ["div u", "dt u + (u.grad)u + grad p = 0.1 lap u + 0.1 div(|sym(grad u)| sym(grad u))"]


def noise(seed=0, shape=SHAPE, names="uvwp"):
    rng = np.random.default_rng(seed)
    fields = {name: (tuple(shape), rng.normal(size=tuple(shape.values()))) for name in names}
    return xr.Dataset(fields, {axis: 0.1 * np.arange(n) for axis, n in shape.items()})


def assert_like_numpy(found, data, over, weights=None, tolerance=1e-12):
    def mean(values):
        return values.mean(over) if weights is None else values.weighted(weights).mean(over)

    prime = data - mean(data)
    expected = {name: mean(data[name]) for name in data} | {
        "R_xx": mean(prime.u**2),
        "R_xy": mean(prime.u * prime.v),
        "R_yz": mean(prime.v * prime.w),
        "k": mean(prime.u**2 + prime.v**2 + prime.w**2) / 2,
        "p_variance": mean(prime.p**2),
        "p_flux_y": mean(prime.p * prime.v),
    }
    for name, values in expected.items():
        assert found[name].dims == values.dims
        np.testing.assert_allclose(found[name], values, 1e-13, tolerance, err_msg=name)


@pytest.mark.parametrize(
    "over", [each for n in (1, 2, 3, 4) for each in combinations(SHAPE, n)], ids="".join
)
def test_any_axes(over):
    assert_like_numpy(sd.average(noise(), over), noise(), over)


@pytest.mark.parametrize(
    "over", ["xzt", *(pytest.param(each, marks=pytest.mark.slow) for each in ("t", "yx"))]
)
def test_blocks_and_chunks_change_nothing(over, tmp_path, monkeypatch):
    data = noise(shape={"t": 19, "z": 6, "y": 12, "x": 30})
    options = {"model": ["div u", "dt p + u.grad p = 0.1 lap p"], "periodic": "x"}
    whole = sd.average(data, list(over), **options)
    data.chunk(t=5, z=4, y=7, x=16).to_zarr(tmp_path / "cut.zarr", consolidated=False)
    monkeypatch.setattr(blockwise, "_FEWEST_POINTS", 10_000)
    monkeypatch.setattr(InProcess, "memory", 40_000_000 if over == "t" else 6_000_000)
    cut = sd.average(tmp_path / "cut.zarr", list(over), out=tmp_path / "out", **options)
    assert len(list(tmp_path.glob("out/blocks/*/*.npz"))) > 3
    assert_like_numpy(cut, data, list(over))
    xr.testing.assert_allclose(cut, whole, rtol=1e-9, atol=1e-9)


def test_workers_change_nothing_in_functions_of_derivatives(client, monkeypatch):
    data = noise(shape={"t": 6, "z": 6, "y": 20, "x": 60})
    whole = sd.average(data, "x,z,t", model=MODEL)
    monkeypatch.setattr("spider_dask.reynolds.plan._MOST_MEMORY", 6_000_000)
    xr.testing.assert_allclose(sd.average(data, "x,z,t", model=MODEL), whole, rtol=1e-9, atol=1e-9)


def test_a_large_mean_costs_no_digits(monkeypatch):
    monkeypatch.setattr(blockwise, "_FEWEST_POINTS", 8000)
    small = np.round(1024 * noise()) / 1024
    large = small + 2.0**30 * (1 + np.arange(SHAPE["y"])[:, None])
    found, expected = (sd.average(each, "x,z,t") for each in (large, small))
    for name in ("R_xx", "R_xy", "p_flux_y", "R_xx_error"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-10)


def test_a_stretched_axis_has_the_trapezoidal_rule():
    y = np.linspace(0, 1, SHAPE["y"]) ** 2
    data = noise().assign_coords(y=y)
    weights = xr.DataArray(np.trapezoid(np.eye(len(y)), y), {"y": y})
    assert_like_numpy(sd.average(data, "y,t"), data, ["y", "t"], weights)


def test_cells_count_by_their_widths_and_walls_by_half():
    faces = np.tanh(np.linspace(-1.5, 1.5, SHAPE["y"] + 1)) / np.tanh(1.5)
    data = noise().assign_coords(y=(faces[1:] + faces[:-1]) / 2)
    widths = xr.DataArray(np.diff(faces), {"y": data.y})
    assert_like_numpy(sd.average(data, "y"), data, ["y"], widths, 1e-3)
    halves = xr.DataArray([0.5, *[1] * (SHAPE["y"] - 1)], dims="y")
    assert_like_numpy(sd.average(noise(), "y", walls="y-min"), noise(), ["y"], halves)


def test_a_periodic_axis_counts_a_repeated_point_once():
    data = noise()
    closed = xr.concat([data, data.isel(x=[0]).assign_coords(x=[0.1 * SHAPE["x"]])], "x")
    assert_like_numpy(sd.average(closed, "x,t", periodic="x"), data, ["x", "t"])


def test_holes_are_left_out():
    data = noise()
    data = data.where((noise(1).u < 1) & (data.y > 0))
    found = sd.average(data, "x,z,t")
    assert_like_numpy(found, data, ["x", "z", "t"])
    np.testing.assert_allclose(found.coverage, data.u.notnull().mean(["x", "z", "t"]))
    only_p = sd.average(noise().assign(p=data.p), "x,z,t")
    np.testing.assert_allclose(only_p.u, noise().u.mean(["x", "z", "t"]), atol=1e-14)


def test_cutouts_are_pooled():
    first, second = noise(), (noise(1) + 1).isel(t=slice(4))
    second = second.assign_coords(x=second.x + 50, t=second.t + 7)
    both = xr.concat([first, second.assign_coords(x=first.x)], "t")
    assert_like_numpy(sd.average([first, second], "x,z,t"), both, ["x", "z", "t"])
    with pytest.raises(sd.SpiderError, match="lie at different"):
        sd.average([first, second], "z,t")


def test_an_ensemble_of_runs():
    runs = xr.concat([noise(seed) for seed in range(3)], "member")
    assert_like_numpy(sd.average(runs, "runs", runs="member"), runs, ["member"])


def test_the_sampling_error_is_the_scatter_of_independent_averages():
    shape = {"t": 16, "y": 200, "x": 64}
    data = noise(shape=shape, names="uv")
    # Frames that repeat add nothing, which batches in time alone would not show.
    frozen = data.isel(t=0, drop=True) + 0 * data.t
    for fields, independent in ((data, 16 * 64), (frozen, 64)):
        found = sd.average(fields, "x,t")
        for name, variance in (("u", 1), ("R_xy", 1), ("R_xx", 2)):
            ratio = found[f"{name}_error"].mean() / np.sqrt(variance / independent)
            assert 0.85 < ratio < 1.25
    assert summary(found)["sample"]["batches"] == {"t": 8, "x": 8}
