"""Weights and stencils against analytic answers."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial, legendre

from spider_dask.data.jhtdb.channel import channel_points
from spider_dask.weak import stencils
from spider_dask.weak.weights import Weight, averaging, legendre_weight, on_wall

GRIDS = {
    "uniform": lambda n: np.linspace(0, 1, n),
    "stretched": lambda n: np.sinh(2 * np.linspace(0, 1, n)) / np.sinh(2),
    "geometric": lambda n: np.expm1(2.4 * np.linspace(0, 1, n)) / np.expm1(2.4),
}


def wave(y, order=0, k=5.0):
    return k**order * np.cos(k * y + 0.3 + order * np.pi / 2)


def error(points, order, beta, corrected, k=5.0):
    """Of the weighted mean of a derivative, beside Gauss's rule for the derivative itself."""
    s, quadrature = legendre.leggauss(80)
    w = quadrature * (1 - s**2) ** beta
    exact = w @ wave(np.interp(s, (-1, 1), points[[0, -1]]), order, k) / w.sum()
    found = averaging(points, Weight(beta), order, corrected)[order] @ wave(points, 0, k)
    return abs(found - exact) / k**order


def rate(errors):
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("beta", [1, 3, 5])
def test_trapezoid_on_a_uniform_grid_gains_an_order_with_beta(beta):
    errors = [error(GRIDS["uniform"](n), 0, beta, False) for n in (33, 65)]
    assert rate(errors) == pytest.approx(beta + 1, abs=0.2)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("grid", ["stretched", "geometric"])
def test_trapezoid_is_second_order_on_stretched_grids(grid, order):
    errors = [error(GRIDS[grid](n), order, 8, False) for n in (65, 129)]
    assert rate(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("first", [8, 200])
def test_trapezoid_is_second_order_on_the_jhtdb_grid(first):
    y = channel_points("y", np.arange(first, first + 129))
    k = 5 / np.ptp(y)
    assert rate([error(y[::step], 1, 8, False, k) for step in (2, 1)]) == pytest.approx(2, abs=0.1)


def test_the_jhtdb_grid_is_the_real_one(shared):
    real = np.loadtxt(shared / "jhtdb" / "channel_y.txt")
    np.testing.assert_allclose(channel_points("y", np.arange(512)), real, rtol=0, atol=1e-15)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_corrected_weights_are_exact_on_any_grid(order):
    jittered = np.linspace(0, 1, 32) + np.random.default_rng(0).uniform(-0.01, 0.01, 32)
    for points in (jittered, GRIDS["geometric"](32), channel_points("y", np.arange(32))):
        k = 3 / np.ptp(points)
        assert error(points, order, 8, True, k) < 1e-8 < error(points, order, 8, False, k) / 100


@pytest.mark.parametrize(("order", "stride", "expected"), [(1, 1, 8), (2, 1, 7), (1, 2, 3)])
@pytest.mark.parametrize("grid", GRIDS)
def test_stencils_keep_their_order_up_to_the_ends(grid, order, stride, expected):
    def worst(n):
        y = GRIDS[grid](n)
        found = (stencils.derivatives(y, 2, stride)[order] * wave(y)[stencils.neighbours(n)]).sum(1)
        return abs(found - wave(y, order)).max()

    assert rate([worst(48), worst(96)]) > expected - 0.9


def test_short_axes_are_differentiated_exactly_where_they_can_be():
    y = np.array([0, 0.3, 1.0, 1.4, 2.5])
    found = (stencils.derivatives(y, 1)[1] * (y**4)[stencils.neighbours(5)]).sum(1)
    np.testing.assert_allclose(found, 4 * y**3, atol=1e-11)


@pytest.mark.parametrize("upper", [False, True])
def test_wall_derivatives(upper):
    y = channel_points("y", np.arange(9) + 503 * upper)
    expected = [wave(y[-1 if upper else 0], order, 100.0) for order in range(3)]
    np.testing.assert_allclose(on_wall(y, 2, upper) @ wave(y, 0, 100.0), expected, rtol=1e-7)


def test_derivatives_of_a_weight_with_a_legendre_factor():
    weight, s = legendre_weight(4, 3), np.linspace(-1, 1, 11)
    expanded = Polynomial([1, 0, -1]) ** 4 * Polynomial(legendre.leg2poly(weight.series))
    for order in range(5):
        np.testing.assert_allclose(weight(s, order), expanded.deriv(order)(s), atol=1e-9)
