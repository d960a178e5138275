"""Recognising the exact grid behind coordinates that were rounded to float32."""

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.jhtdb.channel import greville_points

Points = NDArray[np.float64]

_GREVILLE_COUNTS = np.arange(16, 4097)
# Fewer points than this match some grid by chance.
_FEWEST_TO_RECOGNISE = 4


def float32_error(points: Points) -> float:
    """How far a float32 computation may have moved any of the points."""
    return float(np.finfo(np.float32).eps * np.abs(points).max())


def was_float32(points: Points) -> bool:
    """Judged by value, since files widen float32 to float64. Whole numbers are exact."""
    with np.errstate(over="ignore"):
        return bool((points.astype(np.float32) == points).all() and (points % 1).any())


def is_uniform(points: Points) -> bool:
    steps = np.diff(points)
    return bool(np.ptp(steps) <= 1e-6 * steps.mean())


def restore(points: Points) -> Points:
    """The even or Greville grid that ascending float32 `points` agree with, else `points`."""
    if len(points) < 3 or not np.ptp(np.diff(points)):
        return points
    line = _nearest_line(points)
    if np.abs(line - points).max() <= min(float32_error(points), 0.1 * (line[1] - line[0])):
        return line
    exact = matching_greville(points)
    return points if exact is None else exact


def printing_error(points: Points) -> float:
    """How far the points may have moved when printed, judged by the digits that they have."""
    digits = next(n for n in range(1, 18) if all(float(f"{p:.{n}g}") == p for p in points))
    return float(0.75 * 10 ** (np.floor(np.log10(np.abs(points).max())) + 1 - digits))


def evened(points: Points, error: float) -> Points:
    """The even grid that ascending `points` agree with to within `error`, else `points`."""
    if len(points) < 3 or is_uniform(points):
        return points
    line = _nearest_line(points)
    allowed = min(error + float32_error(points), 0.1 * (line[1] - line[0]))
    return line if np.abs(line - points).max() <= allowed else points


def looks_rounded(points: Points) -> bool:
    """Whether the points jitter about an even grid, as when printed with few digits."""
    if len(points) < 8 or is_uniform(points):
        return False
    bends = np.diff(points, 2)
    off_line = np.abs(_nearest_line(points) - points).max()
    # Gaussian latitudes bend too, but only once at each end.
    turns = np.count_nonzero(np.diff(np.sign(bends[np.abs(bends) > 0.1 * np.abs(bends).max()])))
    is_near = off_line < 0.1 * np.diff(points).mean()
    return bool(is_near and turns > 1 and np.abs(bends).max() > 0.5 * off_line)


def matching_greville(points: Points) -> Points | None:
    """The evenly strided part of a JHTDB-like wall-normal grid that `points` agree with."""
    tolerance = float(np.finfo(np.float32).eps)
    if len(points) < _FEWEST_TO_RECOGNISE or np.abs(points).max() > 1 + tolerance:
        return None
    firsts, lasts = (_first_index_above(end - tolerance) for end in points[[0, -1]])
    strides, remainders = np.divmod(lasts - firsts, len(points) - 1)
    possible = (strides > 0) & (remainders == 0)
    possible &= np.abs(greville_points(lasts, _GREVILLE_COUNTS) - points[-1]) <= tolerance
    for at in np.flatnonzero(possible):
        exact = greville_points(range(firsts[at], lasts[at] + 1, strides[at]), _GREVILLE_COUNTS[at])
        if np.abs(exact - points).max() <= float32_error(points):
            return exact
    return None


def _first_index_above(value: float) -> NDArray[np.int64]:
    """Bisect the grids of every size at once."""
    low, high = np.zeros_like(_GREVILLE_COUNTS), _GREVILLE_COUNTS - 1
    while (low < high).any():
        middle = (low + high) // 2
        below = greville_points(middle, _GREVILLE_COUNTS) < value
        low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
    return high


def _nearest_line(points: Points) -> Points:
    offsets = np.arange(len(points)) - (len(points) - 1) / 2
    step = offsets @ (points - points.mean()) / (offsets @ offsets)
    return np.asarray(points.mean() + step * offsets)
