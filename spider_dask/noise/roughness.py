"""How rough a block of values is along each axis, which is what tells noise from signal."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spider_dask.grid import Floats, Values
from spider_dask.weak.stencils import HALO, WIDTH, differences

LAGS = 2 ** np.arange(8)
# Points of the other axes that go into the statistics along one.
_LINES = 2000
# Noise never gives a difference this many standard deviations large; a shock or a front does.
_FRONT_SIGMAS = 6
_MEDIAN_OF_A_SQUARED_NORMAL = 0.455
_LEAK_SMOOTHINGS = 4
_SHORT_LINE = 64


@dataclass(frozen=True, eq=False)
class Roughness:
    """Mean squares, NaN where unknown. For white noise most equal its variance."""

    variance: Floats  # (component,)
    # (component, axis): the highest difference that fits, and the one two orders below, away
    # from fronts; and the first of them everywhere.
    rough: Floats
    less_rough: Floats
    rough_with_fronts: Floats
    # (component, axis): about how much signal is left in such a difference on every second point.
    strided_leak: Floats
    # (component, axis, lag): half the squared change over each of LAGS.
    structure: Floats
    # (component, axis, other axis): the product of neighbouring highest differences.
    neighbourly: Floats
    # (component, axis): the first two of the above on every second point.
    thinned_rough: Floats
    thinned_less_rough: Floats
    # (component, axis): the mean product of the squares of neighbouring highest differences,
    # over the square of their mean. It is 1 for white noise of one level.
    unevenness: Floats


def measure_roughness(values: Values, points: Sequence[Floats]) -> Roughness:
    """Of `values` (component, t, z, y, x) on the grid `points`."""
    count, axes = len(values), [axis for axis in range(4) if values.shape[axis + 1] > 1]
    rough, less_rough, with_fronts, leak, unevenness, *thinned = np.full((7, count, 4), np.nan)
    structure = np.full((count, 4, len(LAGS)), np.nan)
    neighbourly = np.full((count, 4, 4), np.nan)
    variances = []
    for axis in axes:
        lines = _central_lines(values, axis, round(_LINES ** (1 / max(len(axes) - 1, 1))))
        variances.append(_mean((lines - _mean(lines)[:, None, None, None, None]) ** 2))
        for place, lag in enumerate(LAGS[lines.shape[axis + 1] >= 2 * LAGS]):
            early, late = _shifted(lines, axis, lag)
            structure[:, axis, place] = _mean((late - early) ** 2) / 2
        if lines.shape[axis + 1] >= 2 * WIDTH - 1:
            second = lines.take(range(0, lines.shape[axis + 1], 2), axis + 1)
            for out, order in zip(thinned, (WIDTH - 1, WIDTH - 3), strict=True):
                own = _differenced(second, axis, points[axis][::2], order)
                out[:, axis] = _mean(_without_fronts(own) ** 2)
        if lines.shape[axis + 1] >= WIDTH + _LEAK_SMOOTHINGS:
            leak[:, axis] = _strided_leak(lines, axis, points[axis])
        highest = min(lines.shape[axis + 1], WIDTH) - 1
        lower = _differenced(lines, axis, points[axis], max(highest - 2, 0))
        less_rough[:, axis] = _mean(_without_fronts(lower) ** 2)
        lines = _differenced(lines, axis, points[axis], highest)
        with_fronts[:, axis] = _mean(lines**2)
        lines = _without_fronts(lines)
        rough[:, axis] = _mean(lines**2)
        for other in set(axes) - {axis}:
            neighbourly[:, axis, other] = _mean(np.multiply(*_shifted(lines, other, 1)))
            alike = _mean(np.multiply(*_shifted(lines**2, other, 1)))
            unevenness[:, axis] = alike / (rough[:, axis] ** 2 + 1e-300)
    variance = _mean(np.array(variances).T)
    return Roughness(
        variance,
        rough,
        less_rough,
        with_fronts,
        leak,
        structure,
        neighbourly,
        thinned[0],
        thinned[1],
        unevenness,
    )


def mean_roughness(blocks: Sequence[Roughness]) -> Roughness:
    stacks = (np.stack([getattr(t, each.name) for t in blocks], -1) for each in fields(Roughness))
    return Roughness(*(_mean(s.reshape(-1, len(blocks))).reshape(s.shape[:-1]) for s in stacks))


def _central_lines(values: Values, axis: int, width: int) -> Floats:
    window = [slice(max((n - width) // 2, 0), (n + width) // 2) for n in values.shape[1:]]
    window[axis] = slice(None)
    # In memory, the axis comes first.
    lines = np.moveaxis(values[:, *window], axis + 1, 1).astype(np.float64, order="C")
    lines = np.moveaxis(lines, 1, axis + 1)
    lines[np.isinf(lines)] = np.nan
    return lines


def _differenced(values: Floats, axis: int, points: Floats, order: int, stride: int = 1) -> Floats:
    lines, taps = np.moveaxis(values, axis + 1, 1), differences(points, order, stride)
    # One product of matrices is faster on short lines, but would spread a hole along its line.
    if len(points) <= _SHORT_LINE and not np.isnan(values.min()):
        matrix, rows = np.zeros((len(taps), len(points))), np.arange(len(taps))[:, None]
        matrix[rows, rows + stride * np.arange(order + 1)] = taps
        found = matrix @ lines.reshape(*lines.shape[:2], -1)
        return np.moveaxis(found.reshape(len(lines), -1, *lines.shape[2:]), 1, axis + 1)
    windows = sliding_window_view(lines, order * stride + 1, axis=1)
    found = np.einsum("cn...k,nk->cn...", windows[..., ::stride], taps)
    return np.asarray(np.moveaxis(found, 1, axis + 1))


def _strided_leak(values: Floats, axis: int, points: Floats) -> Floats:
    """Noise leaves as much in the slow part of those differences as in the alternating part."""
    slow = fast = np.moveaxis(_differenced(values, axis, points, HALO, stride=2), axis + 1, 1)
    for _ in range(_LEAK_SMOOTHINGS):
        slow, fast = (slow[:, 1:] + slow[:, :-1]) / 2, (fast[:, 1:] - fast[:, :-1]) / 2
    return _mean(slow**2 - fast**2)


def _without_fronts(differences: Floats) -> Floats:
    """With NaN for those that stand far above the rest of their component."""
    squares = differences**2
    typical = np.array([_median(each) for each in squares])
    limit = _FRONT_SIGMAS**2 * typical / _MEDIAN_OF_A_SQUARED_NORMAL
    is_front = squares > limit[:, None, None, None, None]
    return np.where(is_front, np.nan, differences) if is_front.any() else differences


def _median(values: Floats) -> float:
    """Without the holes. A single rank is found several times faster than np.nanmedian's two."""
    middle = (values.size - np.count_nonzero(np.isnan(values))) // 2
    return float(np.partition(values.ravel("K"), middle)[middle])


def _shifted(values: Floats, axis: int, lag: int) -> tuple[Floats, Floats]:
    moved = np.moveaxis(values, axis + 1, 1)
    return moved[:, :-lag], moved[:, lag:]


def _mean(values: Floats) -> Floats:
    """Over all but the first axis, without the holes."""
    axes = tuple(range(1, values.ndim))
    if np.isfinite(mean := values.mean(axis=axes)).all():
        return np.asarray(mean)
    is_known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(values.sum(axis=axes, where=is_known) / is_known.sum(axis=axes))
