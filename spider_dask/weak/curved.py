"""Weights that carry the volume element and the metric factors of curved coordinates.

Each such factor depends on one coordinate, so the weight stays a product and the kernel unchanged.
"""

from collections.abc import Sequence
from math import comb

import numpy as np

from spider_dask.geometry import Geometry
from spider_dask.grid import AXES, Floats
from spider_dask.terms.metric import COSINE, RADIUS, SLOPES, axis_of, metric_value, reduced
from spider_dask.terms.polynomial import Monomial, Orders, Polynomial, derivation

# The order of a derivative that has moved onto the weight, and the factors that stood before it.
WeightRow = tuple[int, Monomial]


class WeightRows:
    """Numbers the rows of weights that a program needs along each of AXES."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self.rows: list[dict[WeightRow, int]] = [{} for _ in AXES]

    def numbers(self, outer: Orders, metric: Monomial) -> Orders:
        """In a box, a row's number is the order of its derivative."""
        if not self._geometry.is_curved:
            return outer
        wanted = (
            (order, tuple(each for each in metric if axis_of(each, self._geometry) == axis))
            for axis, order in zip(AXES, outer, strict=True)
        )
        return tuple(
            own.setdefault(row, len(own)) for own, row in zip(self.rows, wanted, strict=True)
        )


def with_metric(
    rule: Floats, rows: Sequence[WeightRow], geometry: Geometry, axis: str, points: Floats
) -> Floats:
    """(row, point), from a plain `rule` (order, point). Each row includes the volume element."""
    volume: Monomial = (COSINE,) * (axis == geometry.polar)
    volume += (RADIUS,) * (axis == geometry.radial) * (1 + bool(geometry.polar))
    unit = geometry.unit(axis) * (geometry.northward if axis == geometry.polar else 1)
    weights = np.zeros((len(rows), len(points)))
    for weight, (order, metric) in zip(weights, rows, strict=True):
        factor = reduced({tuple(sorted(volume + metric)): 1})
        # G f'' = (G f)'' - 2 (G' f)' + G'' f, and so on.
        for k in range(order + 1):
            share = comb(order, k) * (-unit) ** k
            weight += share * _values(factor, geometry, axis, points) * rule[order - k]
            factor = reduced(derivation(factor, SLOPES.__getitem__))
    return weights


def _values(factor: Polynomial, geometry: Geometry, axis: str, points: Floats) -> Floats:
    total = np.zeros_like(points)
    for monomial, share in factor.items():
        parts = [metric_value(each, geometry, {axis: points}) for each in monomial]
        total += float(share) * np.prod(parts, axis=0)
    return total
