"""What the data says about coefficients that can move only in some directions.

Fixed terms are summed into one column, and each direction gives another. The estimator of
`discover` is then applied to those columns.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from spider_dask.grid import Floats
from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate
from spider_dask.regression.problem import Booleans, Problem
from spider_dask.regression.weighted import WeightedProblem

# A term that vanishes exactly leaves less than this share of its scale in Q.
_ROUND_OFF = 1e-11


@dataclass(frozen=True, eq=False)
class Measurement:
    """`projection @ c = values`, to within `covariance`, for the coefficients c of all columns.

    A unit change along any of these axes adds a unit sum of squares to the weighted rows.
    """

    weighted: WeightedProblem
    # (axis, column), (axis,) and (axis, axis)
    projection: Floats
    values: Floats
    covariance: Floats
    # (column,): the coefficients that fit best, and (column, axis) how each axis moves them.
    coefficients: Floats
    directions: Floats

    def gap(self, coefficients: Floats) -> Floats:
        return np.asarray(self.projection @ coefficients - self.values)

    def widened(self, covariance: Floats) -> "Measurement":
        """With a further (column, column) covariance of the coefficients."""
        further = self.projection @ covariance @ self.projection.T
        return replace(self, covariance=self.covariance + further)

    def no_finer_than(self, error: float) -> "Measurement":
        """With a standard deviation of at least `error` along every axis."""
        variances, axes = np.linalg.eigh(self.covariance)
        return replace(self, covariance=axes * np.maximum(variances, error**2) @ axes.T)


def measured(weighted: WeightedProblem, point: Floats, directions: Floats) -> Measurement:
    """The fit of the coefficients `point` plus any sum of `directions` (column, direction)."""
    matters = ~_unseen_terms(weighted, directions)
    point, axes = point * matters, determined(weighted, directions * matters[:, None])
    count, projection = axes.shape[1], axes.T @ weighted.observed * matters
    if not count:
        return Measurement(weighted, projection, np.zeros(0), np.zeros((0, 0)), point, axes)
    estimate = Estimate(_summed(weighted, np.c_[point, axes]), tuple(range(count + 1)), 0)
    coefficients = point + axes @ estimate.coefficients[1:]
    covariance = estimate.covariance()
    return Measurement(
        weighted, projection, projection @ coefficients, covariance, coefficients, axes
    )


def determined(weighted: WeightedProblem, directions: Floats) -> Floats:
    """(column, axis): orthonormal sums of `directions`, without those that the data cannot see.

    It cannot see a sum whose terms cancel to a negligible share, or one that is all noise.
    """
    rounding = 10 * weighted.ridge + _ROUND_OFF**2 * weighted.rows
    negligible = np.sqrt(limits.NEGLIGIBLE**2 * weighted.variation + rounding)[:, None]
    scaled = directions * negligible
    basis = linalg.orth(scaled / (np.linalg.norm(scaled, axis=0) + 1e-300), 1e-10) / negligible
    # The rows keep digits that their sums of squares have lost.
    rows = weighted.problem.matrix @ basis * weighted.weights[..., None]
    _, sizes, turns = np.linalg.svd(rows.reshape(weighted.rows, -1), full_matrices=False)
    axes = basis @ turns[sizes > 1].T / sizes[sizes > 1]
    if weighted.problem.twin is None or not axes.size:
        return np.asarray(axes)
    axes = axes @ np.linalg.eigh(axes.T @ weighted.noise @ axes)[1]
    summed = _summed(weighted, axes)
    return np.asarray(axes[:, [summed.visibility(k) > limits.MARGIN for k in range(axes.shape[1])]])


def _unseen_terms(weighted: WeightedProblem, directions: Floats) -> Booleans:
    """(column,): whether it is free by itself, and holds only noise or rounding.

    Such a term is left out, or its chance likeness to the others would put them in doubt too.
    """
    basis = linalg.orth(directions / (np.linalg.norm(directions, axis=0) + 1e-300), 1e-10)
    is_free, each = np.square(basis).sum(axis=1) > 1 - 1e-12, np.eye(len(directions))
    return np.array(
        [free and not determined(weighted, each[:, [k]]).size for k, free in enumerate(is_free)]
    )


def _summed(weighted: WeightedProblem, sums: Floats) -> WeightedProblem:
    """A problem with one column for each of `sums` (column, sum), and no yardstick."""
    problem, order = weighted.problem, np.arange(sums.shape[1])
    twin = None if problem.twin is None else problem.twin @ sums
    lawless = np.zeros((len(problem.matrix), 1, len(order)))
    summed = Problem(problem.matrix @ sums, problem.design, order, order, twin, lawless=lawless)
    return WeightedProblem(summed, weighted.weights)
