"""From sums to the value of each quantity, and its sampling error by the jackknife."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from spider_dask.geometry import Geometry
from spider_dask.grid import Floats
from spider_dask.reynolds.decomposition import Averaging, Factors, factors_of
from spider_dask.reynolds.moments import Moment, Moments, Sums, Variable
from spider_dask.reynolds.quantities import Quantity
from spider_dask.terms.metric import metric_value
from spider_dask.terms.polynomial import Jet


@dataclass(frozen=True)
class Estimator:
    # By quantity: its sample, and its products on the grid with their coefficients.
    recipes: Sequence[tuple[str, Sequence[tuple[float, Factors]]]]
    # The derivatives along averaged axes, which are fluctuations as they stand.
    across: frozenset[Jet]
    # Those along periodic axes. Their means vanish in the whole, however they scatter in batches.
    wrapped: frozenset[Jet]
    geometry: Geometry

    @classmethod
    def of(
        cls, quantities: Sequence[Quantity], averaging: Averaging, periodic: Collection[str]
    ) -> "Estimator":
        recipes = [
            (
                q.sample,
                [(float(c), factors_of(m)) for m, c in averaging.on_grid(q.polynomial).items()],
            )
            for q in quantities
        ]
        jets = (jet for _, products in recipes for _, each in products for jet in each.fluctuations)
        across = frozenset(filter(averaging.is_across, jets))
        round_about = Averaging(averaging.layout, {*averaging.over}.intersection(periodic))
        return cls(
            recipes,
            across,
            frozenset(filter(round_about.is_across, across)),
            averaging.layout.geometry,
        )

    @cached_property
    def moments(self) -> Moments:
        return Moments.of(
            Moment(sample, factors)
            for sample, products in self.recipes
            for _, each in products
            for factors in (each.fluctuations, *((jet,) for jet in each.means))
        )

    def estimates(
        self, sums: Sums, batches: Sequence[int], coords: Mapping[str, Any]
    ) -> tuple[Floats, Floats, Floats]:
        """Return (quantity, ...) values, errors and the weights of their samples.

        Along its first axis, `sums` holds all of the data several times, cut into so many
        `batches`. Batches that are too thin to be independent give too small an error, so the
        largest counts.
        """
        errors, start = [], 0
        for count in batches:
            own = Sums(*(each[:, start : start + count] for each in sums))
            origins, parts = self.moments.aligned(own)
            whole = parts.sum(axis=1, keepdims=True)
            values = self._values(Sums(origins, whole), coords)[:, 0]
            others = self._values(Sums(origins, whole - parts), coords, self.wrapped)
            errors.append(_jackknife(others, parts[self._weights] > 0))
            start += count
        return values, np.fmax.reduce(errors), whole[self._weights, 0]

    @property
    def _weights(self) -> list[int]:
        return [self.moments.weight(sample) for sample, _ in self.recipes]

    def _values(
        self, sums: Sums, coords: Mapping[str, Any], vanishing: Collection[Jet] = ()
    ) -> Floats:
        moments, means = self.moments, self.moments.means(sums)
        means[[each.jet in self.across for each in moments.variables]] = 0
        mean_of = dict(zip(moments.variables, means, strict=True))
        totals = moments.about(sums, means).totals
        lone = (Moment(sample, (jet,)) for sample, jet in moments.variables if jet in vanishing)
        totals[[moments.numbers[each] for each in lone]] = 0

        def summands(sample: str, products: Sequence[tuple[float, Factors]]) -> Iterator[Floats]:
            for coefficient, (metric, outside, inside) in products:
                factors = [metric_value(jet, self.geometry, coords) for jet in metric]
                factors += [mean_of[Variable(sample, jet)] for jet in outside]
                yield (
                    prod(factors, start=coefficient)
                    * totals[moments.numbers[Moment(sample, inside)]]
                )

        # There may be no sample, and metric factors are infinite on an axis.
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.array([sum(summands(*each)) for each in self.recipes])
            values /= totals[self._weights]
        return np.where(np.isfinite(values), values, np.nan)


def _jackknife(others: Floats, is_present: Any) -> Floats:
    """`others` (quantity, batch, ...) are the values without one batch. NaN for a lone batch."""
    count = is_present.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = np.where(is_present, others, 0).sum(axis=1) / count
        squares = np.where(is_present, (others - centre[:, None]) ** 2, 0).sum(axis=1)
        return np.where(count > 1, np.sqrt(squares * (count - 1) / count), np.nan)
