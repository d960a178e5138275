"""The faces of finite-volume cells, from their centres."""

import numpy as np
from numpy.polynomial import Polynomial

from spider_dask.grid import Floats

_FEWEST_CELLS = 6
_BY_CHANCE = 1e-3
# In a longer domain, nobody counts in multiples of pi.
_MOST_TURNS = 65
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

    They are when half a cell beyond each end lies a number far rounder than the end itself. One
    end is no evidence: half of a grid that starts on a wall ends half a cell short of the middle.
    """
    ends = points[[0, -1]]
    for faces in outer_faces(points):
        rounded, chances = zip(*(_nearest_round(face, faces) for face in faces), strict=True)
        bounds = [min(_nearest_round(end, faces)[1] / 2, _BY_CHANCE) for end in ends]
        if np.less(chances, bounds).all() and (abs(rounded - faces) < abs(faces - ends) / 10).all():
            return rounded[0], rounded[1]
    return None


def outer_faces(points: Floats) -> list[Floats]:
    """Where the outermost cells end if the points lie halfway between faces, or so in the index."""
    if len(points) < _FEWEST_CELLS:
        return []
    pairs = faces_around(points)[[0, -1]], _half_an_index_beyond(points)
    return [faces for faces in pairs if faces[0] < points[0] and faces[1] > points[-1]]


def _half_an_index_beyond(points: Floats) -> Floats:
    index = np.arange(_FEWEST_CELLS)
    lines = (points[:_FEWEST_CELLS], points[::-1][:_FEWEST_CELLS])
    return np.array([Polynomial.fit(index, line, _FEWEST_CELLS - 1)(-0.5) for line in lines])


def _nearest_round(value: float, ends: Floats) -> tuple[float, float]:
    """A round number, and the chance that any value lies as near to one that is as round."""
    length, precision = float(np.ptp(ends)), 2e-7 * float(abs(ends).max())
    units = [10 ** np.floor(np.log10(1.001 * length)) / part for part in (1, 2, 10, 100)]
    units += [np.pi / part for part in (1, 2) if np.pi / 4 < length < _MOST_TURNS * np.pi]
    near = ((round(value / unit) * unit + 0.0, unit) for unit in units)
    chance, nearest = min((2 * max(abs(n - value), precision) / unit, n) for n, unit in near)
    return float(nearest), float(chance)
