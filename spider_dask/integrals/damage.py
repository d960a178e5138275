"""Catches values that cannot be physics, which would otherwise dominate every sum."""

from collections.abc import Iterator, Sequence

import numpy as np

from spider_dask.grid import AXES, Values
from spider_dask.integrals.bounds import Bounds
from spider_dask.integrals.extremes import Extremes, extremes_of
from spider_dask.integrals.zeros import Place, ZeroWatch

# A spike lies this many ordinary ranges away, and gets there in one grid step.
_FAR = 1000
_SAMPLE = 1024
_ROUNDING = 1e-10
# The last step to a spike grows this much faster than the step before it did.
_SUDDEN = 100


class Screen:
    """Checks the frames of one box, which come in order and in slabs of any length."""

    def __init__(
        self, bounds: Bounds, frames_in_data: int, names: Sequence[str], axes: Sequence[str]
    ) -> None:
        self._bounds, self._names, self._axes = bounds, names, axes
        self._watches = [ZeroWatch(bounds[0][0] == 0, frames_in_data) for _ in names]

    def __call__(self, values: Values, slab: Bounds) -> Iterator[str]:
        """Turn spikes and lost blocks in `values` (component, t, z, y, x) into holes; say which."""
        lost: dict[Place, list[str]] = {}
        extremes = [extremes_of(part) for part in values]
        for name, watch, part, own in zip(
            self._names, self._watches, values, extremes, strict=True
        ):
            for place in watch.screen(part, own.has_zero):
                lost.setdefault(place, []).append(name)
        for place, names in lost.items():
            yield (
                f"The values of {', '.join(names)} drop to zero at index "
                f"{_index(place, self._bounds, self._axes)} over a whole block, as if unwritten "
                "or masked"
            )
        yield from _spikes(values, extremes, slab, self._names, self._axes)


def _index(place: Sequence[int | np.intp], bounds: Bounds, axes: Sequence[str]) -> str:
    along = zip(AXES, bounds, place, strict=True)
    return ", ".join(f"{axis}={start + at}" for axis, (start, _), at in along if axis in axes)


def _spikes(
    values: Values,
    extremes: Sequence[Extremes],
    bounds: Bounds,
    names: Sequence[str],
    axes: Sequence[str],
) -> Iterator[str]:
    for name, part, own in zip(names, values, extremes, strict=True):
        flat = part.reshape(-1)
        # An odd step, so that it does not keep to a few columns.
        sample = flat[:: len(flat) // _SAMPLE | 1]
        sample = np.sort(sample[np.isfinite(sample)]).astype(np.float64)
        if not len(sample):
            continue
        low, high = sample[len(sample) // 20], sample[-1 - len(sample) // 20]
        middle, usual = (low + high) / 2, high - low
        # A level that varies by rounding alone says nothing of how far the field may go.
        if 0 < usual < max(_ROUNDING, 8 * np.finfo(part.dtype).eps) * abs(middle):
            usual = abs(middle)
        reach = _FAR * usual
        if not reach or max(own.high - middle, middle - own.low) <= reach:
            continue
        distance = np.nan_to_num(abs(part.astype(np.float64) - middle), posinf=0)
        # The extremes may have been lost zeros, which are holes by now.
        if distance.max() > reach and _is_abrupt(distance, part):
            place = np.unravel_index(distance.argmax(), part.shape)
            yield (
                f"{name} jumps from about {middle:.3g} to {part[place]:.6g} at index "
                f"{_index(place, bounds, axes)}, like a fill value or a solver that diverged"
            )
            part[distance > reach] = np.nan


def _is_abrupt(distance: Values, part: Values) -> bool:
    """The tail of a pulse may grow many times a step too, but its growth does not speed up."""
    scaled = part.astype(np.float64) / distance.max()
    with np.errstate(invalid="ignore"):
        for axis in range(part.ndim):
            steps = np.moveaxis(abs(np.diff(scaled, axis=axis)), axis, 0)
            for way in (steps, steps[::-1]):
                last, before, first = way[2:], way[1:-1], way[:-2]
                if ((last > 0.9) & (last * first >= _SUDDEN * before**2)).any():
                    return True
    return False
