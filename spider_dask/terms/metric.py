"""The factors that curved coordinates put into products: powers of r, cos(lat) and sin(lat).

Each is a jet with a negative number and no derivative, so they sort first in a monomial.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from math import comb
from typing import Any

import numpy as np

from spider_dask.geometry import Geometry
from spider_dask.grid import Floats
from spider_dask.terms.polynomial import (
    INVERSE_RADIUS,
    Jet,
    Monomial,
    Polynomial,
    collect,
    split_metric,
)

RADIUS, COSINE, SECANT, SINE = Jet(-2), Jet(-3), Jet(-4), Jet(-5)
# The cosine of a right angle in single precision is below this.
_AT_A_POLE = 1e-6
METRIC_NAMES = {
    RADIUS: "r",
    INVERSE_RADIUS: "(1/r)",
    COSINE: "cos(lat)",
    SECANT: "(1/cos(lat))",
    SINE: "sin(lat)",
}
INVERSES = {RADIUS: INVERSE_RADIUS, INVERSE_RADIUS: RADIUS, COSINE: SECANT, SECANT: COSINE}
# Along the radius, and along the latitude in radians.
SLOPES: Mapping[Jet, Polynomial] = {
    RADIUS: {(): 1},
    INVERSE_RADIUS: {(INVERSE_RADIUS, INVERSE_RADIUS): -1},
    COSINE: {(SINE,): -1},
    SECANT: {(SINE, SECANT, SECANT): 1},
    SINE: {(COSINE,): 1},
}


def axis_of(factor: Jet, geometry: Geometry) -> str:
    """The only axis along which it changes."""
    return geometry.radial if factor in (RADIUS, INVERSE_RADIUS) else geometry.polar


def metric_value(factor: Jet, geometry: Geometry, coords: Mapping[str, Any]) -> Any:
    """At the coordinates `coords`, which are numbers or arrays by axis.

    An inverse is NaN on the axis and at the poles, where the cosine is zero but for rounding.
    """
    if factor in (INVERSE_RADIUS, SECANT):
        value = metric_value(INVERSES[factor], geometry, coords)
        return 1 / np.where(value > _AT_A_POLE * (factor == SECANT), value, np.nan)
    if factor == RADIUS:
        return geometry.radii(coords)
    return (np.sin if factor == SINE else np.cos)(geometry.latitudes(coords))


def typical_metric(geometry: Geometry, coords: Mapping[str, Floats]) -> dict[int, float]:
    """By component, the size of each factor on the grid whose lines are `coords`."""
    factors = [each for each in METRIC_NAMES if axis_of(each, geometry)]
    sizes = [np.nanmedian(np.abs(metric_value(each, geometry, coords))) for each in factors]
    return {each.component: float(size) or 1.0 for each, size in zip(factors, sizes, strict=True)}


def metric_inverse(polynomial: Polynomial) -> Polynomial:
    """One over a product of radii and cosines; empty for anything else."""
    if len(polynomial) != 1:
        return {}
    ((monomial, coefficient),) = polynomial.items()
    if not all(jet in INVERSES for jet in monomial):
        return {}
    return {tuple(sorted(INVERSES[jet] for jet in monomial)): 1 / Fraction(coefficient)}


def reduced(polynomial: Polynomial) -> Polynomial:
    """In the one form that has no factor beside its inverse, and no square of the sine."""
    if not any(monomial and monomial[0].component < 0 for monomial in polynomial):
        return polynomial
    return collect(
        ((*plain, *fields), share * coefficient)
        for monomial, coefficient in polynomial.items()
        for metric, fields in [split_metric(monomial)]
        for plain, share in _reduced(metric).items()
    )


@cache
def _reduced(metric: Monomial) -> Polynomial:
    def power(factor: Jet, more: int = 0) -> Monomial:
        count = metric.count(factor) - metric.count(INVERSES[factor]) + more
        return (factor if count > 0 else INVERSES[factor],) * abs(count)

    squares, odd = divmod(metric.count(SINE), 2)
    return {
        (*(SINE,) * odd, *power(COSINE, 2 * k), *power(RADIUS)): (-1) ** k * comb(squares, k)
        for k in range(squares + 1)
    }
