"""The correlation between the errors of different relations, which hold the same noisy fields."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from spider_dask.fitting.measurement import Measurement
from spider_dask.fitting.parameters import matrix_power
from spider_dask.grid import Floats, Integers
from spider_dask.qmatrix import RowGeometry

_DRAWS = 200
# The draws only approximate the estimator, so no error is trusted to cancel another in full.
_TRUST = 0.8


def correlation_root(measurements: Sequence[Measurement], rows: RowGeometry) -> Floats:
    """R, where R R' is the correlation of the misfits along the axes of all `measurements`.

    The twin is one draw of the noise in every relation. Moving it across the data gives further
    draws that keep what neighbouring rows and different relations share.
    """
    counts = [len(each.values) for each in measurements]
    if np.count_nonzero(counts) < 2 or measurements[0].weighted.problem.twin is None:
        return np.eye(sum(counts))
    moves = _moves(rows)
    draws = np.vstack([_whitened_draws(each, moves) for each in measurements])
    return matrix_power(_TRUST * draws @ draws.T + (1 - _TRUST) * np.eye(len(draws)), 0.5)


def _moves(rows: RowGeometry) -> Integers:
    """(draw, row): the row nearest to where a random, periodic shift takes each."""
    corners = (rows.corners - rows.corners.min(axis=0)) / rows.size
    periods = corners.max(axis=0) * (1 + 1 / np.array([len(set(each)) for each in corners.T]))
    periods = np.maximum(periods, 1e-9)
    # Rows of another run, or with another weight, are never the nearest.
    apart = 10 * (1 + periods.sum()) * np.c_[rows.source, rows.degrees]
    tree = KDTree(np.c_[corners, apart])
    shifts = np.random.default_rng(0).random((_DRAWS, len(periods))) * periods
    return np.array([tree.query(np.c_[(corners + s) % periods, apart])[1] for s in shifts])


def _whitened_draws(measurement: Measurement, moves: Integers) -> Floats:
    """(axis, draw), with orthonormal rows."""
    problem, weights = measurement.weighted.problem, measurement.weighted.weights
    assert problem.twin is not None
    pulls = problem.matrix @ measurement.directions * weights[..., None]
    noise = problem.twin @ measurement.coefficients * weights
    draws = sum(noise[k][moves] @ pulls[k] for k in range(len(noise))).T  # type: ignore[union-attr]
    return np.asarray(matrix_power(draws @ draws.T, -0.5) @ draws)
