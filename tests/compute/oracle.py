"""The weak form, evaluated slowly and obviously: whole arrays, no sharing, nothing compiled."""

from functools import reduce
from math import factorial, prod

import numpy as np
from numpy.polynomial import Polynomial

from spider_dask.terms.parts import by_parts


def differentiation_matrix(points, order):
    matrix = np.zeros((len(points), len(points)))
    for row, point in enumerate(points):
        first = min(max(row - 4, 0), len(points) - 9)
        offsets = points[first : first + 9] - point
        unit = np.ptp(offsets)
        powers = np.vander(offsets / unit, increasing=True)
        matrix[row, first : first + 9] = (
            np.linalg.inv(powers)[order] * factorial(order) / unit**order
        )
    return matrix


def weak_mean(polynomial, values, coords, corner, size, beta):
    """`values` (component, t, z, y, x) are a tile; `corner` counts from its start."""

    def jet_values(jet):
        array = values[jet.component].astype(float)
        for axis, order in enumerate(jet.orders):
            if order:
                matrix = differentiation_matrix(coords[axis], order)
                array = np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
        return array[box]

    box = tuple(slice(start, start + size) for start in corner)
    bump = Polynomial([1, 0, -1]) ** beta
    points = [each[span] for each, span in zip(coords, box, strict=True)]
    halves = [np.ptp(each) / 2 for each in points]
    total = 0
    for (outer, inner), share in by_parts(polynomial).items():
        factors = [
            bump.deriv(order)((each - each[0]) / half - 1) * (-1 / half) ** order
            for each, half, order in zip(points, halves, outer, strict=True)
        ]
        integrand = reduce(np.multiply.outer, factors) * prod(map(jet_values, inner))
        for each in reversed(points):
            integrand = np.trapezoid(integrand, each)
        total += float(share) * integrand
    return total / prod(half * 2 * bump.integ()(1) for half in halves)
