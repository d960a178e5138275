"""Finds wild values, and bridges scattered holes by interpolation within each frame.

Nothing passes from one frame to another, so noise that is independent between frames stays so,
and the twin holds the bridged values' share of it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spider_dask.grid import Floats, Values
from spider_dask.weak.stencils import WIDTH, differences, neighbours

Flags = NDArray[np.bool_]

# A hole with fewer values than this among its eight nearest points, along every axis, is large.
_FEWEST_NEIGHBOURS = 5
# Beyond its last value a polynomial of high order would multiply the noise a hundredfold.
_ONE_SIDED_POINTS = 3
_HOLES_AT_ONCE = 2**14
# A wild value's fourth difference is this many times that of its roughest neighbours.
_WILD = 5
_REACH = 2


def bridge(values: Values, points: Sequence[Floats]) -> Flags:
    """Fill the scattered holes of `values` (t, z, y, x) in place, and say which those were."""
    holes = np.isnan(values)
    axes = [axis for axis in (1, 2, 3) if values.shape[axis] >= WIDTH]
    if not axes:
        return np.zeros_like(holes)
    # Most of a large hole is ruled out at once, by its neighbours being holes along each axis.
    is_inner = holes.copy()
    for axis in axes:
        is_inner &= np.roll(holes, 2, axis) & np.roll(holes, 1, axis) & np.roll(holes, -1, axis)
        is_inner &= np.roll(holes, -2, axis)
    places = np.argwhere(holes & ~is_inner)
    filled = np.full(len(places), np.nan)
    for start in range(0, len(places), _HOLES_AT_ONCE):
        batch = slice(start, start + _HOLES_AT_ONCE)
        guesses, trust = np.swapaxes(
            [_along(a, values, points[a], places[batch]) for a in axes], 0, 1
        )
        with np.errstate(invalid="ignore"):
            filled[batch] = (guesses * trust).sum(axis=0) / trust.sum(axis=0)
    values[*places.T] = filled
    return holes & ~np.isnan(values)


def _along(axis: int, values: Values, line: Floats, places: NDArray[np.intp]) -> Floats:
    """(2, hole): the polynomial through the nearest values, and one over its noise variance."""
    own, taps = places[:, axis, None], neighbours(len(line))[places[:, axis]]
    known = values[*(taps if k == axis else places[:, k, None] for k in range(4))]
    used = ~np.isnan(known)
    is_enough = used.sum(axis=1) >= _FEWEST_NEIGHBOURS
    fewer_side = np.minimum((used & (taps < own)).sum(axis=1), (used & (taps > own)).sum(axis=1))
    nearness = np.where(used, abs(taps - own), WIDTH).argsort(axis=1, kind="stable").argsort(axis=1)
    used &= nearness < _ONE_SIDED_POINTS + 2 * fewer_side[:, None]
    offsets = line[taps] - line[own]
    gaps = offsets[:, None, :] - offsets[:, :, None]
    is_factor = used[:, None, :] & (gaps != 0)
    ratios = np.divide(offsets[:, None, :], gaps, out=np.ones_like(gaps), where=is_factor)
    weights = ratios.prod(axis=2) * used
    # Each further point gains about a digit, so the axes with the most of them count.
    trust = is_enough * 4.0 ** used.sum(axis=1) / (np.square(weights).sum(axis=1) + 1e-300)
    return np.array([(weights * np.nan_to_num(known)).sum(axis=1), np.where(is_enough, trust, 0)])


def wild_values(values: Values, points: Sequence[Floats], least: float) -> Flags:
    """Lone points of `values` (t, z, y, x) that stand out along two axes, by more than `least`.

    A front, a peak or a patch of strong noise roughens its surroundings too, and is left alone.
    """
    flags = np.zeros(values.shape, bool)
    axes = [axis for axis in range(4) if values.shape[axis] > 4 * _REACH][-2:]
    if len(axes) < 2:
        return flags
    first, second = (_roughness(values, axis, points[axis]) for axis in axes)
    rough, either = (np.moveaxis(f(first, second), axes, (0, 1)) for f in (np.minimum, np.fmax))
    # Noise makes many points rough, so most are ruled out by two neighbours before the rest.
    beside = np.fmin(np.roll(either, (1, 1), (0, 1)), np.roll(either, (-1, -1), (0, 1)))
    i, j, *others = np.nonzero((rough > least) & (rough > _WILD * beside))
    steps = np.array([k for k in range(-_REACH, _REACH + 1) if k])
    rows = np.clip(i + steps[:, None, None], 0, rough.shape[0] - 1)
    columns = np.clip(j + steps[None, :, None], 0, rough.shape[1] - 1)
    around = np.sort(np.nan_to_num(either[rows, columns, *others]).reshape(len(steps) ** 2, -1), 0)
    is_wild = rough[i, j, *others] > _WILD * around[3 * len(around) // 4]
    np.moveaxis(flags, axes, (0, 1))[i, j, *others] = is_wild
    return flags


def _roughness(values: Values, axis: int, line: Floats) -> Values:
    """The size of the centred fourth difference; at the ends, that of the nearest."""
    lines, taps = np.moveaxis(values, axis, -1), differences(line, 2 * _REACH).astype(values.dtype)
    inner = sum(taps[:, k] * lines[..., k : k + len(taps)] for k in range(taps.shape[1]))
    padded = np.pad(np.abs(inner), [(0, 0)] * 3 + [(_REACH, _REACH)], mode="edge")
    return np.moveaxis(padded, -1, axis)
