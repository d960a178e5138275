"""Periodic axes, walls, and edges from the data."""

import numpy as np
import pytest

import spider_dask as sd
from tests.forecast.support import (
    BURGERS,
    MOMENTUM,
    burgers,
    error_of,
    forced_vortices,
    stretched,
    worst,
)
from tests.manufactured import dataset, heat, kovasznay, mesh, walled_heat, with_noise

GRIDS = {"even": np.linspace(0, 1, 64), "stretched": stretched(64)}
each_grid = pytest.mark.parametrize("x", GRIDS.values(), ids=GRIDS)


def test_periodic_axes_are_detected_and_can_be_set():
    data = burgers()
    cases = [(data, None), (data.isel(x=slice(125)), None), (data, [])]
    found = [sd.predict(each, BURGERS, periodic=periodic) for each, periodic in cases]
    assert [each.summary["periodic"] for each in found] == [["x"], [], []]
    assert max(map(worst, found)) < 1e-5
    assert error_of(data.isel(x=slice(100)), BURGERS, periodic=["x"]) > 0.01
    with pytest.raises(sd.SpiderError, match="along y are uneven"):
        sd.predict(heat(), "dt c = 0.05 lap c", periodic=["y"])


def test_a_last_point_that_repeats_the_first():
    data = burgers().pad(x=(0, 1), mode="wrap").assign_coords(x=np.linspace(0, 2 * np.pi, 129))
    prediction = sd.predict(data, BURGERS)
    assert prediction.summary["periodic"] == ["x"] and worst(prediction) < 1e-5


def test_edges_from_the_data_on_a_stretched_plane():
    prediction = sd.predict(heat(drift=0.8), "dt c + 0.8 dx c = 0.05 lap c")
    assert worst(prediction) < 1e-5
    faces = ("x-min", "x-max", "y-min", "y-max")
    assert prediction.summary["edges"] == {face: {"c": "data"} for face in faces}
    assert error_of(heat(drift=0.8), "dt c + 0.8 dx c = 0.025 lap c") > 0.05


@pytest.mark.parametrize("odd", [True, False])
def test_the_wall_conditions_of_a_run_are_used_where_its_walls_are(odd):
    data = walled_heat(odd)
    run = sd.discover(data, walls=["y-min"], grow=False)
    prediction = sd.predict(data, run, draws=0)
    assert prediction.summary["edges"]["y-min"] == {"c": "wall"} and worst(prediction) < 1e-4
    away = sd.predict(data.isel(y=slice(10, None)), run, draws=0)
    cut = sd.predict(data, run.relations, region={"y": (10, None)}, draws=0)
    for each in (away, cut):
        assert each.summary["edges"]["y-min"] == {"c": "data"} and worst(each) < 1e-4
        assert "wall y-min is not a face of this grid" in str(each)


@each_grid
def test_between_two_walls_nothing_is_taken_from_later_frames(x):
    t, x = mesh(coords := {"t": 0.02 * np.arange(17), "x": x})
    c = 2 + sum(np.exp(-0.2 * k**2 * t) * np.sin(k * x) for k in np.pi * np.array([0.5, 2.5]))
    model = ["dt c = 0.2 dx dx c", "c = 2 on x-min", "dn c = 0 on x-max"]
    prediction = sd.predict(dataset(coords, c=c).isel(t=[0, 1]), model, frames=16)
    np.testing.assert_allclose(prediction.fields.c, c[1:], atol=1e-5)
    assert len(prediction.errors["c"]) == 1


def test_walls_beyond_the_centres_of_cells():
    t, x = mesh(coords := {"t": 0.02 * np.arange(17), "x": (np.arange(40) + 0.5) / 40})
    data = dataset(coords, c=np.exp(-(np.pi**2) * t) * np.sin(np.pi * x))
    assert error_of(data, ["dt c = dx dx c", "c = 0 on x-min", "c = 0 on x-max"]) < 1e-5


@each_grid
@pytest.mark.parametrize(
    ("model", "frequency"),
    [
        (["dt c + dx c"], lambda k: k),
        (["dt c + 0.01 dx dx dx c"], lambda k: -0.01 * k**3),
        (["dt dt c = dx dx c"], lambda k: k),
        (["dt dt c + 0.01 dx dx dx dx c"], lambda k: 0.1 * k**2),
        (["dt c + dx b", "dt b + dx c"], lambda k: k),
    ],
)
def test_waves_cross_a_bounded_line_many_times(x, model, frequency):
    t, x = mesh(coords := {"t": 0.025 * np.arange(101), "x": x})
    c = sum(np.sin(k * x - frequency(k) * t) for k in (4, 7))
    assert error_of(dataset(coords, c=c, b=c), model, frames=100, tolerance=1e-5) < 1e-3


@pytest.mark.parametrize("is_measured", [True, False])
def test_a_cutout_of_a_flow(is_measured):
    data = forced_vortices().isel(x=slice(30))
    latent = "dt u + (u.grad)u = 0.03 lap u + f, up to a gradient"
    data, momentum = (data, MOMENTUM) if is_measured else (data.drop_vars("p"), latent)
    prediction = sd.predict(data, [momentum, "div u"])
    assert prediction.summary["periodic"] == ["y"] and worst(prediction) < 0.01
    assert error_of(data, [momentum.replace("0.03", "0.015"), "div u"]) > 5 * worst(prediction)


def test_a_steady_flow_stays_steady():
    data = kovasznay(5).isel(x=slice(None, None, 3), y=slice(None, None, 3))
    assert error_of(data, ["dt u + (u.grad)u + grad p = 0.025 lap u", "div u"]) < 1e-3


@pytest.mark.slow
def test_a_channel_between_walls(flow):
    model = ["dt u + (u.grad)u + grad p = 0.0625 lap u", "div u", "u on y-min", "u on y-max"]
    prediction = sd.predict(flow, model, frames=2)
    assert prediction.summary["periodic"] == ["x", "z"]
    assert prediction.summary["edges"] == {"y-min": {"u": "wall"}, "y-max": {"u": "wall"}}
    assert worst(prediction) < 1e-3


@pytest.mark.parametrize(
    ("make", "model"),
    [(burgers, BURGERS), (heat, "dt c = 0.05 lap c"), (forced_vortices, [MOMENTUM, "div u"])],
)
def test_a_noisy_start_is_smoothed(make, model):
    clean = make()
    prediction = sd.predict(with_noise(clean, 0.1), model, frames=8)
    name = "c" if "c" in clean else "u"
    assert prediction.summary["smoothed"] and "smoothed in space" in str(prediction)
    assert prediction.summary["noise"][name] == pytest.approx(0.1, rel=0.4)
    assert prediction.summary["useful_frames"] == 8
    off = prediction.fields[name][0] - clean[name][1]
    assert float(off.std() / clean[name].std()) < 0.05
    assert not sd.predict(clean, model, frames=1).summary["smoothed"]


def test_small_holes_are_bridged_and_large_ones_refused():
    data = burgers().copy(deep=True)
    data.u[0, 40] = data.u[5] = data.u[30, 20:60] = np.nan
    prediction = sd.predict(data, BURGERS)
    assert prediction.errors["u"][4] is None and max(filter(None, prediction.errors["u"])) < 1e-5
    with pytest.raises(sd.SpiderError, match="Frame 30 has holes"):
        sd.predict(data, BURGERS, start=30)
