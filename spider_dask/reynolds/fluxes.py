"""Parts what a term does to a fluctuation's square into transport, and what is left."""

from fractions import Fraction

from spider_dask.forecast.equations import jets_of, slope
from spider_dask.grid import AXES
from spider_dask.reynolds.decomposition import decomposed, factors_of
from spider_dask.terms.parts import by_parts
from spider_dask.terms.polynomial import (
    Jet,
    Monomial,
    Number,
    Polynomial,
    collect,
    combine,
    differentiate,
    multiply,
    raised,
    split_metric,
)

# By axis.
Flux = dict[str, Polynomial]


def is_linear_in(polynomial: Polynomial, components: tuple[int, ...]) -> bool:
    """Whether each product is one derivative of one of the components, times a constant."""
    return all(
        len(monomial) == 1 and monomial[0].component in components and any(monomial[0].orders)
        for monomial in polynomial
    )


def beyond_transport(component: int, summand: Polynomial) -> Polynomial | None:
    """Return q' times the summand, less a divergence; None unless the summand is a divergence."""
    if is_linear_in(summand, (component,)):
        parts = by_parts(multiply({(Jet(component),): 1}, summand))
        return {inner: share for (outer, inner), share in parts.items() if not any(outer)}
    if (flux := _flux_of(summand)) is None:
        return None
    # The flux of the mean fields does no work on a fluctuation.
    varying = {
        axis: {m: c for m, c in decomposed(each).items() if factors_of(m).fluctuations}
        for axis, each in flux.items()
    }
    return combine((-1, multiply({(slope(component, a),): 1}, f)) for a, f in varying.items())


def _flux_of(summand: Polynomial) -> Flux | None:
    """A flux is unique only up to a curl, so the way that it was written is tried first."""
    if any(split_metric(monomial)[0] for monomial in summand):
        return None
    factors = sorted({jet.component for jet in jets_of(summand)}, reverse=True)
    for flux in (*(_flux_with(summand, each) for each in factors), _canonical_flux(summand)):
        if combine((1, differentiate(each, axis)) for axis, each in flux.items()) == summand:
            return flux
    return None


def _flux_with(summand: Polynomial, factor: int) -> Flux:
    """If the summand is div(f A), then A stands beside the gradient of f."""
    flux = {}
    for axis in AXES[1:]:
        gradient = slope(factor, axis)
        flux[axis] = collect(
            (tuple(sorted((*m[:k], Jet(factor), *m[k + 1 :]))), c)
            for m, c in summand.items()
            if gradient in m
            for k in [m.index(gradient)]
        )
    return flux


def _canonical_flux(summand: Polynomial) -> Flux:
    """A mixed derivative is shared evenly among its axes."""
    parts: dict[str, list[tuple[Monomial, Number]]] = {axis: [] for axis in AXES[1:]}
    for (outer, inner), share in by_parts(summand).items():
        for axis in (each for each in parts if outer[AXES.index(each)]):
            rest: Polynomial = {inner: share * Fraction(outer[AXES.index(axis)], sum(outer))}
            for other, order in zip(AXES, raised(outer, axis, -1), strict=True):
                for _ in range(order):
                    rest = differentiate(rest, other)
            parts[axis] += rest.items()
    return {axis: collect(own) for axis, own in parts.items()}
