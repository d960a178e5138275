"""The table agrees with plain NumPy, whatever the chunks, the memory and the workers."""

import json
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import spider_dask as sd
from spider_dask.cluster.in_process import InProcess
from spider_dask.integrals import blockwise
from spider_dask.subgrid import cases, tiles
from tests.subgrid.oracle import Flow

SMAGORINSKY = -2 * np.sqrt(2) * 0.17**2
approx = partial(pytest.approx, rel=1e-7, abs=1e-10)


def random_fields(coords, names, seed=0):
    shape = [len(points) for points in coords.values()]
    noise = np.random.default_rng(seed).normal(size=(len(names), *shape))
    smooth = gaussian_filter(noise, [0, *(1.5 * (a != "t") for a in coords)], mode="wrap")
    return xr.Dataset({n: (tuple(coords), f) for n, f in zip(names, smooth, strict=True)}, coords)


def scored(entry, expected):
    return {name: entry[name] for name in expected}


def by_name(table):
    return {each["name"]: each for each in table["models"]}


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    """Periodic in x, cut in z, and uneven in y; with a scalar."""
    y = np.cumsum(0.1 * 1.05 ** np.arange(14))
    coords = {"t": np.arange(4.0), "z": 0.1 * np.arange(44), "y": y, "x": 0.2 * np.arange(36)}
    path = tmp_path_factory.mktemp("slab") / "slab.zarr"
    store = sd.filter_fields(random_fields(coords, "uvwc"), path, {"x": 3, "z": 4}, periodic="x")
    flow = Flow(xr.load_dataset(store), {"x": 3, "z": 4}, "x")
    typed = "tau = 0.01 Delta_x^2 exp(-y) |grad u|^0.5 sym(grad u) - 2e-4 lap(sqrt(1 + c^2) u u)"
    return store, flow, sd.closures(store, {"mine": typed})


def test_the_standard_models(slab):
    _, flow, found = slab
    first, second = flow.series(1, flow.u) / 12, flow.series(2, flow.u) / 288
    models = {
        "smagorinsky": SMAGORINSKY * flow.viscous(),
        "similarity": flow.similarity(flow.u),
        "mixed": flow.similarity(flow.u) + SMAGORINSKY * flow.viscous(),
        "gradient": first,
        "gradient, next order": first + second,
    }
    for name, stress in models.items():
        expected = flow.stress_scores(stress)
        assert scored(by_name(found.summary)[name], expected) == approx(expected), name
    truth = flow.stress_scores(flow.tau)
    assert found.truth["transfer"] == approx(truth["transfer"])
    assert found.truth["backscatter"] == approx(truth["backscatter"])
    assert found.summary["stores"][0]["periodic"] == ["x"]


def test_a_typed_model_with_functions(slab):
    _, flow, found = slab
    size = (flow.grad(flow.u) ** 2).sum((0, 1)) ** 0.25
    damped = flow.widths["x"] ** 2 * np.exp(-flow.data.y.values[:, None]) * size * flow.strain()
    # The parser multiplies the derivative out, and differentiates the function as a field.
    root, product = np.sqrt(1 + flow.data.c.values**2), flow.outer(flow.u, flow.u)
    laplacian = 0
    for axis in "xyz":
        slope, bend = flow.d(flow.u, axis), flow.d(flow.u, axis, axis)
        once = flow.outer(slope, flow.u) + flow.outer(flow.u, slope)
        twice = flow.outer(bend, flow.u) + 2 * flow.outer(slope, slope) + flow.outer(flow.u, bend)
        laplacian += (
            flow.d(root, axis, axis) * product + 2 * flow.d(root, axis) * once + root * twice
        )
    expected = flow.stress_scores(0.01 * damped - 2e-4 * laplacian)
    assert scored(by_name(found.summary)["mine"], expected) == approx(expected)


def test_profiles_by_height(slab):
    _, flow, found = slab
    profiles = by_name(found.summary)["gradient"]["stores"][0]["by_height"]
    for level in (2, 7, 11):
        expected = flow.stress_scores(flow.series(1, flow.u) / 12, np.arange(14)[:, None] == level)
        assert {name: profiles[name][level] for name in expected} == approx(expected)
    assert profiles["backscatter"][:2] == [None, None]


def test_the_dynamic_model(slab):
    _, flow, found = slab
    resolved = flow.dev(flow.similarity(flow.u, np.sqrt(3)))
    modelled = flow.dev(4 * flow.viscous(np.sqrt(3)) - flow.bar(flow.viscous(), np.sqrt(3)))
    product, square = (
        np.nansum((each * modelled).sum((0, 1))[:2], (0, 1, 3))[2:-2]
        for each in (resolved, modelled)
    )
    coefficients = np.pad(np.minimum(product / square, 0), 2, "edge")
    entry = by_name(found.summary)["dynamic smagorinsky"]
    assert 0 < np.mean(coefficients < 0) < 1
    assert entry["stores"][0]["by_height"]["coefficient"] == approx(coefficients)
    expected = flow.stress_scores(coefficients[:, None] * flow.viscous())
    assert scored(entry, expected) == approx(expected)


def test_discovered_models_are_scored_on_the_other_half(slab):
    store, flow, found = slab
    entry = by_name(found.summary)["discovered 2"]
    first, second = (each["coefficient"] for each in entry["terms"])
    stress = first * flow.series(1, flow.u) + second * flow.series(2, flow.u)
    expected = flow.stress_scores(stress, np.arange(4)[:, None, None, None] >= 2)
    assert scored(entry, expected) == approx(expected)
    changed = xr.load_dataset(store)
    changed["tau_xy"][2:] *= 3
    again = by_name(sd.closures(changed).summary)["discovered 2"]
    assert again["terms"] == entry["terms"] and again["stress_correlation"] < 0.8


def test_the_flux_of_a_scalar(slab):
    _, flow, found = slab
    c, table = flow.data.c.values, found.summary["scalars"]["c"]
    truth = np.array([flow.data[f"flux_c_{axis}"] for axis in "xyz"])
    size = np.sqrt(2 * (flow.strain() ** 2).sum((0, 1)))
    models = {
        "gradient": flow.series(1, c) / 12,
        "similarity": flow.similarity(c),
        "smagorinsky": -((0.17 * flow.delta) ** 2) / 0.6 * size * flow.grad(c),
    }
    for name, flux in models.items():
        expected = flow.scores(truth, flux, flow.grad(c))
        assert scored(by_name(table)[name], expected) == approx(expected), name


def numbers(found):
    text = json.dumps([found.summary[key] for key in ("truth", "models", "scalars")])
    listed = []
    json.loads(text, parse_float=lambda each: listed.append(float(each)))
    return listed


@pytest.mark.parametrize("chunks", [(1, 5, 14, 7), (3, 16, 4, 36)])
def test_chunks_blocks_and_memory_change_nothing(slab, chunks, tmp_path, monkeypatch):
    store, _, found = slab
    data = xr.load_dataset(store).drop_encoding()
    data.to_zarr(
        tmp_path / "a.zarr",
        encoding={name: {"chunks": chunks} for name in data},
        consolidated=False,
    )
    monkeypatch.setattr(blockwise, "_FEWEST_POINTS", 20_000)
    monkeypatch.setattr(tiles, "_THINNEST", 1)
    monkeypatch.setattr(tiles, "_FEWEST_POINTS", 1)
    monkeypatch.setattr(InProcess, "memory", 25_000_000)
    again = sd.closures(tmp_path / "a.zarr", {"mine": by_name(found.summary)["mine"]["text"]})
    assert numbers(again) == approx(numbers(found))


def test_workers_change_nothing(slab, client):
    store, _, found = slab
    again = sd.closures(store, {"mine": by_name(found.summary)["mine"]["text"]}, cluster=client)
    assert numbers(again) == approx(numbers(found))


@pytest.mark.parametrize("uneven", "xy")
def test_a_snapshot_of_a_plane_with_holes(uneven, tmp_path):
    """The height may be x, enstrophy is scored too, and a hole spoils only what it reaches."""
    even = "xy".replace(uneven, "")
    coords = {"y": 0.1 * np.arange(40), "x": 0.1 * np.arange(45)}
    coords[uneven] = coords[uneven] + 0.1 * coords[uneven] ** 2
    fine = random_fields(coords, "uv")
    fine["u"][20, 30] = np.nan
    store = sd.filter_fields(fine, tmp_path / "a.zarr", {even: 4}, periodic=even)
    flow, found = Flow(xr.load_dataset(store), {even: 4}, even), sd.closures(store)
    stress, entry = flow.series(1, flow.u) / 12, by_name(found.summary)["gradient"]
    expected = flow.stress_scores(stress)
    assert scored(entry, expected) == approx(expected)
    level = (flow.data[uneven] == flow.data[uneven][17]).broadcast_like(flow.data.u).values
    profile = entry["stores"][0]["by_height"]["transfer"]
    assert profile[17] == approx(flow.stress_scores(stress, level)["transfer"])
    slope = np.array([flow.d(flow.u[1], "x", a) - flow.d(flow.u[0], "y", a) for a in "xy"])
    expected = flow.scores(flow.vorticity_flux(flow.tau), flow.vorticity_flux(stress), slope)
    assert scored(entry["enstrophy"], expected) == approx(expected)


def test_the_flux_of_vorticity_is_that_of_the_unfiltered_flow(tmp_path):
    x = np.arange(64) * np.pi / 32
    stream = gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 4, mode="wrap")
    fine = xr.Dataset({n: (("y", "x"), stream) for n in "uv"}, {"y": x, "x": x})
    d = Flow(fine.assign(dict.fromkeys(["tau_xx", "tau_xy", "tau_yy"], fine.u)), {"x": 1}, "xy").d
    u, v = d(stream, "y"), -d(stream, "x")
    fine = fine.copy(data={"u": u, "v": v}).assign(omega=(("y", "x"), d(v, "x") - d(u, "y")))
    store = sd.filter_fields(fine, tmp_path / "a.zarr", {"x": 5, "y": 5}, periodic=["x", "y"])
    summary = sd.closures(store).summary
    as_scalar = summary["scalars"]["omega"]["truth"]
    for name in ("transfer", "flux_rms", "backscatter"):
        assert summary["truth"]["enstrophy"][name] == pytest.approx(as_scalar[name], rel=5e-3)


def test_a_large_half_is_fitted_on_a_sample(slab, monkeypatch):
    store, _, found = slab
    monkeypatch.setattr(cases, "_WHOLE_SAMPLE", 1000)
    monkeypatch.setitem(cases._BOX_SIDE, 3, 16)
    sampled, whole = (by_name(each.summary) for each in (sd.closures(store), found))
    assert sampled["gradient"]["transfer"] == approx(whole["gradient"]["transfer"])
    first, second = (each["discovered 1"]["terms"][0]["coefficient"] for each in (sampled, whole))
    assert first != second and first == pytest.approx(second, rel=0.05)
