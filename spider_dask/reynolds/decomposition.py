"""Reynolds decomposition: polynomials in the means of fields and in their fluctuations."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from spider_dask.data.source import Layout
from spider_dask.grid import AXES
from spider_dask.integrals.vocabulary import in_stored_values
from spider_dask.terms.polynomial import (
    Jet,
    Monomial,
    Polynomial,
    collect,
    split_metric,
    substitute,
)

# The mean of component c is component c + _MEAN, and its fluctuation keeps the number c.
_MEAN = 1_000_000


class Factors(NamedTuple):
    """Of one product. The jets of `means` have the numbers of their fields."""

    metric: Monomial
    means: Monomial
    fluctuations: Monomial


def mean_of(jet: Jet) -> Jet:
    return Jet(jet.component + _MEAN, jet.orders)


def factors_of(monomial: Monomial) -> Factors:
    metric, fields = split_metric(monomial)
    means = tuple(Jet(number - _MEAN, orders) for number, orders in fields if number >= _MEAN)
    return Factors(metric, means, fields[: len(fields) - len(means)])


def decomposed(polynomial: Polynomial) -> Polynomial:
    """Return it with each field written as its mean plus its fluctuation."""

    def parts(jet: Jet) -> Polynomial:
        return {(jet,): 1} if jet.component < 0 else {(jet,): 1, (mean_of(jet),): 1}

    return substitute(polynomial, parts)


def with_fluctuations(polynomial: Polynomial, count: int) -> Polynomial:
    """Return the products of a decomposed polynomial that hold so many fluctuations."""
    return {m: c for m, c in polynomial.items() if len(factors_of(m).fluctuations) == count}


@dataclass(frozen=True)
class Averaging:
    """What an average along some axes does to a decomposed polynomial."""

    layout: Layout
    over: Collection[str]

    def is_across(self, jet: Jet) -> bool:
        """Whether it is a derivative along an averaged axis, which no mean has."""
        return any(jet.orders[AXES.index(axis)] for axis in self.over)

    def on_grid(self, polynomial: Polynomial) -> Polynomial:
        """Return it in stored values, without the products whose average vanishes."""
        stored = substitute(polynomial, self._stored)
        return {m: c for m, c in stored.items() if self._survives(factors_of(m))}

    def _stored(self, jet: Jet) -> Polynomial:
        """A gradient that the stored values omit belongs to the mean."""
        if jet.component < 0:
            return {(jet,): 1}
        is_mean = jet.component >= _MEAN
        stored = in_stored_values(self.layout, {(Jet(jet.component % _MEAN, jet.orders),): 1})
        return collect(
            ((*metric, *(map(mean_of, fields) if is_mean else fields)), coefficient)
            for monomial, coefficient in stored.items()
            for metric, fields in [split_metric(monomial)]
            if is_mean or fields
        )

    def _survives(self, factors: Factors) -> bool:
        _, means, fluctuations = factors
        if "t" not in self.layout.axes and any(jet.orders[0] for jet in means + fluctuations):
            return False
        # A lone fluctuation has no mean, but its slope from end to end of the data has.
        is_lone = len(fluctuations) == 1 and not self.is_across(fluctuations[0])
        return not (is_lone or any(map(self.is_across, means)))
