"""The faces of finite-volume cells, from their centres."""

import numpy as np
from numpy.polynomial import Polynomial

from spider_dask.grid import Floats

_FEWEST_CELLS = 6
# How far from the middle of its cell a centre may lie, in widths of the cell.
_OFF_MIDDLE = 0.125


def faces_around(centres: Floats) -> Floats:
    """The smoothest n + 1 faces that have n ascending `centres` halfway between them."""
    signs = (-1.0) ** np.arange(len(centres) + 1)
    faces = signs * np.cumsum([0, *(2 * (centres - centres[0]) * signs[1:])])
    # Any other solution differs by a zigzag, which high differences see and nothing else.
    order = min(len(centres), 6)
    rough, zigzag = np.diff(faces, order), np.diff(signs, order)
    return np.asarray(centres[0] + faces - signs * (rough @ zigzag) / (zigzag @ zigzag))


def interleave(first: Floats, second: Floats) -> bool:
    """Whether the points of each lie about halfway between those of the other, end to end."""
    if min(len(first), len(second)) < 3 or abs(len(first) - len(second)) > 1:
        return False
    both = np.concatenate([first, second])
    order = np.argsort(both)
    steps = np.diff(both[order])
    if not (np.diff(order < len(first)).all() and steps.all()):
        return False
    # The median, since the cells beside a wall may grow fast.
    return bool(np.median(abs(steps[1:] / (steps[1:] + steps[:-1]) - 0.5)) < _OFF_MIDDLE)


def box_around(points: Floats) -> tuple[float, float] | None:
    """The ends of the domain, if ascending `points` are evidently the centres of its cells.

    They are when half a cell further out lies a round number, and they do not end on one.
    """
    if len(points) < _FEWEST_CELLS:
        return None
    ends = points[[0, -1]]
    # A stretched grid has its centres halfway between faces, or halfway in the index.
    for faces in (faces_around(points)[[0, -1]], _half_an_index_beyond(points)):
        gaps = (faces - ends) * (-1, 1)
        if (gaps <= 0).any():
            continue
        tolerance = np.minimum(1e-2 * gaps + 2e-7 * abs(ends), gaps / 10)
        unit = 10 ** np.floor(np.log10(1.001 * np.ptp(faces))) / 2
        nearest = _nearest_round(faces, unit)
        is_round = abs(nearest - faces) <= tolerance
        ends_round = (abs(_nearest_round(ends, unit) - ends) <= tolerance).any()
        if (is_round & (nearest == 0)).any() or (is_round.any() and not ends_round):
            low, high = np.where(is_round, nearest, faces)
            return float(low) + 0.0, float(high) + 0.0
    return None


def _half_an_index_beyond(points: Floats) -> Floats:
    index = np.arange(_FEWEST_CELLS)
    lines = (points[:_FEWEST_CELLS], points[::-1][:_FEWEST_CELLS])
    return np.array([Polynomial.fit(index, line, _FEWEST_CELLS - 1)(-0.5) for line in lines])


def _nearest_round(values: Floats, unit: float) -> Floats:
    decimal, of_pi = (np.round(values / each) * each for each in (unit, np.pi))
    return np.where(abs(decimal - values) <= abs(of_pi - values), decimal, of_pi)
