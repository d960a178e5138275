"""The weak form, evaluated slowly and obviously: whole arrays, no sharing, nothing compiled."""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations
from math import factorial, prod

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from spider_dask.terms.parts import by_parts


@cache
def differentiation_matrix(points, order, stride=1):
    """From those of the nine nearest points that are a multiple of `stride` away."""
    points = np.array(points)
    matrix = np.zeros((len(points), len(points)))
    for row, point in enumerate(points):
        first = min(max(row - 4, 0), len(points) - 9)
        used = [k for k in range(first, first + 9) if (k - row) % stride == 0]
        offsets = points[used] - point
        unit = np.ptp(offsets)
        powers = np.vander(offsets / unit, increasing=True)
        matrix[row, used] = np.linalg.inv(powers)[order] * factorial(order) / unit**order
    return matrix


@cache
def quadrature(points, beta, order, corrected):
    """Dotted with f, the weighted mean of the derivative of f of this order."""
    points = np.array(points)
    half = np.ptp(points) / 2
    s = (points - points[0]) / half - 1
    bump = Polynomial([1, 0, -1]) ** beta
    trapezoid = np.trapezoid(np.eye(len(s)), s)
    rule = trapezoid * bump.deriv(order)(s)
    if corrected:
        basis = [Legendre.basis(k).convert(kind=Polynomial) for k in range(len(s) // 3 + 1)]
        exact = [(bump.deriv(order) * each).integ(lbnd=-1)(1) for each in basis]
        values = np.array([each(s) for each in basis])
        # Lagrange multipliers for the least sum of change^2 / trapezoid.
        rule += trapezoid * (
            np.linalg.solve(values * trapezoid @ values.T, exact - values @ rule) @ values
        )
    return rule * (-1 / half) ** order / bump.integ(lbnd=-1)(1)


@dataclass
class Oracle:
    """`values` (component, t, z, y, x) are a tile on the grid `coords`."""

    values: np.ndarray
    coords: list
    size: int
    beta: int
    corrected: bool = False
    # Under noise: the number of the twin's axis, and each component's variance.
    twin_axis: int | None = None
    variances: tuple = ()

    def mean(self, polynomial, corner, twin_start=None):
        """`corner` counts from the tile's start. The twin's sign is + at the index `twin_start`."""
        box = tuple(slice(start, start + self.size) for start in corner)
        total = 0
        for (outer, inner), share in by_parts(polynomial).items():
            rules = [
                quadrature(tuple(points[span]), self.beta, order, self.corrected)
                for points, span, order in zip(self.coords, box, outer, strict=True)
            ]
            if twin_start is not None:
                axis = self.twin_axis
                points = self.coords[axis][box[axis]]
                flipped = rules[axis] * (-1.0) ** (np.arange(self.size) + corner[axis] - twin_start)
                rules[axis] = flipped - Legendre.fit(points, flipped, self.size // 4)(points)
            product = np.broadcast_to(self.unbiased(inner), self.values.shape[1:])
            total += float(share) * np.sum(reduce(np.multiply.outer, rules) * product[box])
        return total

    def unbiased(self, jets):
        """The product, less each pair's noise covariance times the rest; up to three factors."""
        total = prod(map(self.derivative, jets))
        for a, b in combinations(range(len(jets)), 2) if self.variances else ():
            assert len(jets) <= 3
            if jets[a].component == jets[b].component:
                rest = prod(self.derivative(jet) for k, jet in enumerate(jets) if k not in (a, b))
                overlaps = [
                    (self.matrix(axis, jets[a]) * self.matrix(axis, jets[b])).sum(axis=1)
                    for axis in range(4)
                ]
                covariance = self.variances[jets[a].component] * reduce(np.multiply.outer, overlaps)
                total = total - covariance * rest
        return total

    def derivative(self, jet):
        array = self.values[jet.component].astype(float)
        for axis in np.flatnonzero(jet.orders):
            array = np.moveaxis(np.tensordot(self.matrix(axis, jet), array, (1, axis)), 0, axis)
        return array

    def matrix(self, axis, jet):
        stride = 2 if axis == self.twin_axis else 1
        return differentiation_matrix(tuple(self.coords[axis]), jet.orders[axis], stride)
