"""Walls, spikes and masks are inferred only from what ordinary data would not show by chance."""

import numpy as np
import pytest

from spider_dask.data.cells import box_around
from spider_dask.data.hints import about_cells
from spider_dask.grid import Wall
from spider_dask.integrals.damage import Screen
from tests.data.flow import make_flow, only


@pytest.mark.parametrize("count", [32, 96, 512])
@pytest.mark.parametrize("stretch", [np.positive, np.sin, np.tanh])
def test_half_a_channel_keeps_its_wall(count, stretch):
    y = stretch(np.linspace(-1.3, 1.3, count)) / stretch(1.3)
    assert box_around(y[: count // 2]) is box_around(y[count // 2 :]) is None


@pytest.mark.parametrize("count", [100, 1000, 6800, 6801, 7000])
def test_a_long_domain_is_no_multiple_of_pi(count):
    assert box_around(np.linspace(0, 1800, count)) is None
    assert box_around(np.linspace(10, 1800, count)) is None
    assert box_around((np.arange(count) + 0.5) * 1800 / count) == (0, 1800)


def test_arbitrary_cutouts_are_taken_at_their_word():
    random = np.random.default_rng(0)
    for start, step, count in random.uniform((-5, 0.01, 6), (5, 0.3, 200), (500, 3)):
        assert box_around(start + step * np.arange(int(count))) is None


def test_what_else_the_points_could_mean_is_said():
    x = (np.arange(32) + 0.5) * 0.0312713
    (hint,) = about_cells([only({"x": x, "c": x})], [Wall.X_MIN])
    assert hint.endswith("--wall-at x-min=0.")
    assert only({"x": x, "c": x}, wall_at={"x-min": 0}).layout.wall_position(Wall.X_MIN) == 0


def findings(values):
    bounds = ((0, len(values)), (0, 1), (0, 1), (0, values.shape[1]))
    return list(Screen(bounds, 1000, ["u"], "tx")(values[None, :, None, None].copy(), bounds))


@pytest.mark.parametrize(("level", "rounding"), [(1, 1e-14), (0, 1e-14), (0, 0), (293, 0)])
def test_the_tail_of_a_pulse_is_no_spike_and_a_fill_value_is(level, rounding):
    random = np.random.default_rng(0)
    t, x = np.ogrid[:32, :64]
    for centre in range(60, 130, 3):
        u = level + np.exp(-((x + 0.05 * t - centre) ** 2) / 6.5)
        u += rounding * random.normal(size=u.shape)
        assert findings(u) == []
    u = level + np.sin(x / 9 + t / 7)
    u[7, 0] = -9999
    (finding,) = findings(u)
    assert "to -9999 at index t=7, x=0" in finding


def test_a_flag_over_values_that_are_common_elsewhere_is_no_mask():
    flow = make_flow()
    rain = flow.p.clip(0) * (flow.x > flow.x[3])
    source = only(rain.to_dataset(name="rain").assign(land=1.0 * (flow.x < flow.x[2])))
    assert "land looks like a mask but is not applied" in source.layout.warnings[0]


def test_the_solids_of_oceananigans():
    flow = make_flow()
    solid = (flow.x > flow.x[3]).astype("i1")
    source = only((flow[["p"]] * (1 - solid)).assign(peripheral_nodes_ccc=solid))
    assert "peripheral_nodes_ccc is taken for a mask" in source.layout.warnings[0]
