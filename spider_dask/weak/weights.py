"""One-dimensional factors of the weight, with the quadrature folded in."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, comb, perm, sqrt

import numpy as np
from numpy.polynomial import Legendre, legendre

from spider_dask.grid import Floats
from spider_dask.weak.stencils import derivatives

_DIGITS = 13


@dataclass(frozen=True)
class Weight:
    """(1 - s^2)^beta times a Legendre series in s, for s in [-1, 1]."""

    beta: int
    series: tuple[float, ...] = (1.0,)

    def __call__(self, s: Floats, order: int = 0) -> Floats:
        """Its derivative. The factored form stays accurate for large beta."""
        total = np.zeros_like(s)
        for own in range(min(order, len(self.series) - 1) + 1):
            factor = legendre.legval(s, legendre.legder(self.series, own))
            rest = order - own
            for left in range(max(0, rest - self.beta), min(rest, self.beta) + 1):
                right = rest - left
                count = comb(order, own) * comb(rest, left) * (-1) ** right
                count *= perm(self.beta, left) * perm(self.beta, right)
                bump = (1 + s) ** (self.beta - left) * (1 - s) ** (self.beta - right)
                total += float(count) * factor * bump
        return total


def least_size(beta: int) -> int:
    """The weight's standard deviation must span 1.2 grid steps, or quadrature cannot follow it."""
    return ceil(1 + 2.4 * sqrt(2 * beta + 3))


@lru_cache(maxsize=256)
def legendre_weight(beta: int, degree: int) -> Weight:
    """With the factor P_degree, scaled so that every degree lets the same noise through."""
    s, quadrature = _gauss(2 * beta + degree + 1)
    unit = (0.0,) * degree + (1.0,)
    gain = np.sqrt((quadrature @ Weight(beta)(s) ** 2) / (quadrature @ Weight(beta, unit)(s) ** 2))
    return Weight(beta, (*unit[:-1], float(gain)))


def modulated(weight: Weight, degree: int, ends: tuple[float, float]) -> Weight:
    """Times P_degree of a coordinate that runs between `ends` as s runs from -1 to 1."""
    coordinate = Legendre([(ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2])
    product = Legendre(weight.series) * Legendre.basis(degree)(coordinate)
    return Weight(weight.beta, tuple(float(value) for value in product.coef))


def averaging(points: Floats, weight: Weight, highest: int, corrected: bool) -> Floats:
    """(order, point): dotted with f, row k is the weighted mean of the k-th derivative of f."""
    half = (points[-1] - points[0]) / 2
    # Rounded, so that all subdomains of an even grid share one rule.
    s = np.round((points - points[0]) / half - 1, _DIGITS)
    rule = _unit_rule(s.tobytes(), weight, highest, corrected)
    return np.asarray(rule * ((-1 / half) ** np.arange(highest + 1))[:, None])


@lru_cache(maxsize=1024)
def _unit_rule(places: bytes, weight: Weight, highest: int, corrected: bool) -> Floats:
    s = np.frombuffer(places)
    trapezoid = np.convolve(np.diff(s), [0.5, 0.5])
    orders = range(highest + 1)
    rule = np.array([weight(s, order) for order in orders]) * trapezoid
    if corrected:
        degree = len(s) // 3
        nodes, quadrature = _gauss(weight.beta + (len(weight.series) + degree) // 2 + 1)
        exact = np.array([weight(nodes, order) for order in orders]) * quadrature
        basis = legendre.legvander(s, degree)
        defect = exact @ legendre.legvander(nodes, degree) - rule @ basis
        # The smallest change that removes the defect.
        root = np.sqrt(trapezoid)
        rule += np.linalg.lstsq(basis.T * root, defect.T, rcond=1e-10)[0].T * root
    nodes, quadrature = _gauss(weight.beta + 1)
    volume = quadrature @ Weight(weight.beta)(nodes)
    return np.asarray(rule / volume)


def by_interpolation(points: Floats, weight: Weight, highest: int, degree: int) -> Floats:
    """As `averaging`, on too few points for quadrature: that of the polynomial fitted to them."""
    s, half = np.interp(points, points[[0, -1]], (-1, 1)), np.ptp(points) / 2
    nodes, quadrature = _gauss(weight.beta + (len(weight.series) + degree) // 2 + 1)
    series = np.linalg.pinv(legendre.legvander(s, degree))
    weighted = quadrature * weight(nodes) / (quadrature @ Weight(weight.beta)(nodes))
    slopes = (legendre.legder(series, order, 1 / half) for order in range(highest + 1))
    return np.array([legendre.legval(nodes, each) @ weighted for each in slopes])


def on_wall(
    points: Floats, highest: int, upper: bool, smoothing: bool = False, gap: float = 0.0
) -> Floats:
    """(order, point): the value and its one-sided derivatives at one end of a few points.

    With `smoothing` they are those of a least-squares polynomial, which passes far less noise.
    A `gap` puts the wall that far outside the points.
    """
    if gap:
        degree = min(highest + 2 if smoothing else len(points), len(points) - 1)
        wall = points[-1] + gap if upper else points[0] - gap
        series = [Legendre.basis(each, points[[0, -1]]) for each in range(degree + 1)]
        at_wall = [[each.deriv(order)(wall) for each in series] for order in range(highest + 1)]
        return np.asarray(at_wall @ np.linalg.pinv(np.transpose([each(points) for each in series])))
    rule = derivatives(points, highest)[:, -1 if upper else 0, : len(points)]
    if smoothing:
        s = np.interp(points, points[[0, -1]], (-1, 1))
        basis = np.linalg.qr(legendre.legvander(s, min(highest + 2, len(points) - 1)))[0]
        rule[1:] = rule[1:] @ basis @ basis.T
    return rule


@lru_cache(maxsize=256)
def _gauss(count: int) -> tuple[Floats, Floats]:
    return legendre.leggauss(count)
