"""From a term in the true fields to a polynomial in the stored, noisy ones."""

from collections.abc import Iterator, Mapping
from fractions import Fraction

from spider_dask.terms.polynomial import (
    AXES,
    NO_DERIVATIVE,
    ONE,
    Jet,
    Monomial,
    Orders,
    Polynomial,
    combine,
    differentiate,
    raised,
    substitute,
)

# The derivatives of one component in two factors; their noise is correlated.
NoisePair = tuple[Orders, Orders]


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


def noise_pairings(
    monomial: Monomial,
) -> Iterator[tuple[tuple[int, ...], tuple[NoisePair, ...], Monomial]]:
    """Each way to pair off factors of one component: the components, the pairs, the rest.

    Summed with minus the noise covariance of each pair, they estimate the clean product without
    bias (Wick's theorem). That is exact up to three such factors, and always for Gaussian noise.
    """
    if not monomial:
        yield (), (), ()
        return
    first, others = monomial[0], monomial[1:]
    for components, pairs, rest in noise_pairings(others):
        yield components, pairs, (first, *rest)
    for place, other in enumerate(others):
        if other.component == first.component:
            for components, pairs, rest in noise_pairings(others[:place] + others[place + 1 :]):
                yield (first.component, *components), ((first.orders, other.orders), *pairs), rest
