"""Sums of products about an origin that can be moved, so that a large mean costs no digits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats
from spider_dask.terms.polynomial import Jet, Monomial


class Variable(NamedTuple):
    sample: str
    jet: Jet


class Moment(NamedTuple):
    """The product of no factors is the weight of the sample."""

    sample: str
    factors: Monomial


class Sums(NamedTuple):
    """The weighted sum of each moment, with every variable counted from its origin."""

    origins: Floats  # (variable, ...)
    totals: Floats  # (moment, ...)


@dataclass(frozen=True)
class Moments:
    """Moments with all of their sub-products, by sample and then by degree."""

    moments: tuple[Moment, ...]

    @classmethod
    def of(cls, needed: Iterable[Moment]) -> "Moments":
        every = {
            Moment(sample, some)
            for sample, factors in needed
            for count in range(len(factors) + 1)
            for some in combinations(factors, count)
        }
        return cls(tuple(sorted(every, key=lambda m: (m.sample, len(m.factors), m.factors))))

    @cached_property
    def numbers(self) -> dict[Moment, int]:
        return {moment: number for number, moment in enumerate(self.moments)}

    @cached_property
    def variables(self) -> list[Variable]:
        return [Variable(sample, *factors) for sample, factors in self.moments if len(factors) == 1]

    def weight(self, sample: str) -> int:
        """Return the number of the moment that is a sample's weight."""
        return self.numbers[Moment(sample, ())]

    def zeros(self, shape: Sequence[int]) -> Sums:
        return Sums(np.zeros((len(self.variables), *shape)), np.zeros((len(self.moments), *shape)))

    def about(self, sums: Sums, origins: Floats) -> Sums:
        """Return the same sums about other origins, by the binomial theorem."""
        totals, shifts = sums.totals.copy(), sums.origins - origins
        for variable, moment, lower, power, count in self._expansion:
            shift = shifts[variable] if power == 1 else shifts[variable] ** power
            totals[moment] += (shift if count == 1 else count * shift) * totals[lower]
        return Sums(origins, totals)

    def means(self, sums: Sums) -> Floats:
        """Return (variable, ...). Where there is no sample, it is the origin."""
        weights, firsts = (sums.totals[rows] for rows in self._first_moments)
        return np.asarray(sums.origins + firsts / np.where(weights > 0, weights, 1))

    def aligned(self, sums: Sums) -> Sums:
        """Return the parts along the first axis about one origin, so that they can be added."""
        weights = sums.totals[self._first_moments[0]]
        whole = weights.sum(axis=1, keepdims=True)
        shares = weights / np.where(whole > 0, whole, 1)
        return self.about(sums, (shares * self.means(sums)).sum(axis=1, keepdims=True))

    def pooled(self, sums: Sums) -> Sums:
        """Return the parts along the first axis as one."""
        origins, totals = self.aligned(sums)
        return Sums(origins[:, 0], totals.sum(axis=1))

    def add(self, sums: Sums, more: Sums) -> None:
        """Add `more` to `sums`, which keeps its origins wherever it has a sample."""
        origins, totals = sums
        np.copyto(origins, more.origins, where=totals[self._first_moments[0]] == 0)
        totals += self.about(more, origins).totals

    @cached_property
    def _first_moments(self) -> tuple[list[int], list[int]]:
        """For each variable, the moment that is its weight, and the one that is its sum."""
        weights = [self.weight(each.sample) for each in self.variables]
        return weights, [self.numbers[Moment(sample, (jet,))] for sample, jet in self.variables]

    @cached_property
    def _expansion(self) -> list[tuple[int, int, int, int, int]]:
        """One variable is moved at a time, and higher moments before the lower ones they use."""
        steps = []
        for variable, (own, jet) in enumerate(self.variables):
            for (sample, factors), moment in reversed(self.numbers.items()):
                times = factors.count(jet) if sample == own else 0
                for power in range(1, times + 1):
                    first = factors.index(jet)
                    lower = self.numbers[Moment(own, factors[:first] + factors[first + power :])]
                    steps.append((variable, moment, lower, power, comb(times, power)))
        return steps
