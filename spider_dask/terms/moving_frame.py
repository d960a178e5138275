"""From a term in the true fields to a polynomial in the stored ones."""

from collections.abc import Mapping
from fractions import Fraction

from spider_dask.grid import AXES
from spider_dask.terms.polynomial import (
    NO_DERIVATIVE,
    ONE,
    Jet,
    Polynomial,
    combine,
    differentiate,
    raised,
    substitute,
)


def in_stored_fields(
    polynomial: Polynomial,
    grid_velocity: Mapping[str, float],
    mean_gradients: Mapping[int, Mapping[str, float]],
) -> Polynomial:
    """Allow for a moving grid and for gradients that the values omit.

    An omitted gradient is added to first derivatives only: as a ramp it would swamp bare factors.
    """

    def stored(jet: Jet) -> Polynomial:
        value: Polynomial = {(Jet(jet.component, (0, *jet.orders[1:])),): 1}
        for _ in range(jet.orders[0]):
            drift = [(-Fraction(v), differentiate(value, a)) for a, v in grid_velocity.items()]
            value = combine([(1, differentiate(value, AXES[0])), *drift])
        for axis, gradient in mean_gradients.get(jet.component, {}).items():
            if jet.orders == raised(NO_DERIVATIVE, axis):
                value = combine([(1, value), (Fraction(gradient), ONE)])
        return value

    return substitute(polynomial, stored) if grid_velocity or mean_gradients else polynomial
