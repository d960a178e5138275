"""Finds blocks of exact zeros that a failed download or write has left in a field.

Zero is often physics: a wall, a state of rest, the far side of a front, a force that is switched
off. A block is lost only if a varied field of full strength stops dead along one of its faces.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from spider_dask.grid import Values

Flags = NDArray[np.bool_]
# Indices along t, z, y and x, from the corner of the box that is watched.
Place = tuple[int, ...]

# Only every second point in space is looked at, and the widths below count those.
_STRIDE = 2
# A front may sweep over a few points in one frame, but not over so many.
_WIDTH, _WIDTH_ON_A_LINE = 3, 6
# A block that is zero at all times shows only by a flat face that stays where it is.
_FLAT_WIDTH, _STILL_FRAMES = 6, 12
# A field that falls linearly to zero halves over its last step.
_FADING = 0.6
# Fewer values than this are a switch, or the last levels of packed integers.
_VARIED = 5
# Beside the frame's largest value: a tail that was cut off, or that underflowed.
_FAINT = 1e-3
_UNDERFLOW = 1e-30


class ZeroWatch:
    """Follows one component through the frames of a box, in slabs of any length."""

    def __init__(self, starts_the_data: bool, frames_in_data: int) -> None:
        self._starts_the_data = starts_the_data
        self._still_frames = min(frames_in_data, _STILL_FRAMES)
        self._recent: deque[Values] = deque(maxlen=3)
        self._count = 0
        self._zeros = self._lost = np.zeros((), bool)
        self._has_met_zeros = self._is_still = False

    def screen(self, slab: Values, has_zero: bool = True) -> list[Place]:
        """Turn the lost blocks of the next frames (t, z, y, x) into holes, and say where."""
        thinned = slab[:, ::_STRIDE, ::_STRIDE, ::_STRIDE]
        if not (self._has_met_zeros or has_zero):
            self._recent.extend(thinned[-2:].copy())
            self._count += len(slab)
            return []
        self._has_met_zeros, places = True, []
        are_zero = thinned == 0
        stay = (are_zero == are_zero[0]).all()
        for number, (thin, zeros) in enumerate(zip(thinned, are_zero, strict=True)):
            is_needed = not 0 < number < len(slab) - 2 or self._count + 1 == self._still_frames
            if stay and self._is_still and not is_needed:
                self._count += 1
                continue
            self._recent.append(thin.copy())
            self._is_still = not self._count or (
                self._is_still and np.array_equal(zeros, self._zeros)
            )
            self._zeros = zeros
            # Zeros that stay where they are, as on a wall, neither vanish nor appear.
            changes = () if self._is_still else ((0, self._vanished()), (2, self._appeared()))
            for age, points in (*changes, (0, self._walled())):
                if points is not None and not (points & self._lost).any():
                    corner = _STRIDE * np.argwhere(points)[0]
                    places.append((self._count - age, *corner.tolist()))
                    self._lost = self._lost | points
                    # Where the zeros lie in slabs that have gone by, this hole stands for them.
                    thin[points & ~zeros] = np.nan
            self._count += 1
        for frame, thin in zip(slab, thinned, strict=True) if self._lost.any() else ():
            if (self._lost & (thin == 0)).any():
                frame[frame == 0] = np.nan
        return places

    def _vanished(self) -> Flags | None:
        """Points that are zero in the newest frame, and were not just before."""
        *earlier, now = self._recent
        if not earlier:
            return None
        return _dead_stop(now == 0, earlier[-1], earlier[0] if earlier[1:] else None)

    def _appeared(self) -> Flags | None:
        """The end of a block that began before the box. The first frame may be at rest, though."""
        if len(self._recent) < 3 or (self._starts_the_data and self._count == 2):
            return None
        then, edge, beyond = self._recent
        return _dead_stop(then == 0, edge, beyond)

    def _walled(self) -> Flags | None:
        """The face of a block that has been zero from the start of the box."""
        frame, zeros = self._recent[-1], self._zeros
        axes = [axis for axis, length in enumerate(frame.shape) if length > 1]
        if self._count + 1 != self._still_frames or len(axes) < 2 or not self._is_still:
            return None
        for axis in axes:
            for step in (1, -1):
                face = np.zeros_like(zeros)
                values = frame.swapaxes(axis, 0)[::step]
                still, marks = (each.swapaxes(axis, 0)[::step] for each in (zeros, face))
                deep = still[2:-1] & still[3:] & ~still[1:-2]
                for at in np.flatnonzero(deep.any(axis=(1, 2))) + 2:
                    edge, beyond = values[at - 1], values[at - 2]
                    points = _dead_stop(deep[at - 2], edge, beyond, _FLAT_WIDTH)
                    if points is not None and _strength(edge[points]) > _FAINT * _largest(frame):
                        marks[at] = points
                        return face
        return None


def _dead_stop(zeros: Flags, edge: Values, beyond: Values | None, width: int = 0) -> Flags | None:
    """Those of `zeros` at which the field stops dead, after the layers `beyond` and `edge`."""
    points = zeros & (abs(edge) > _UNDERFLOW)
    if not points.any():
        return None
    is_line = sum(length > 1 for length in points.shape) < 2
    width = width or (_WIDTH_ON_A_LINE if is_line else _WIDTH)
    if not has_solid_patch(points, width):
        return None
    last = edge[points]
    if len(np.unique(last)) < _VARIED or _strength(last) < _FAINT * _largest(edge):
        return None
    if beyond is not None:
        before = beyond[points]
        if (last == before).all() or _strength(last) < _FADING * _strength(before):
            return None
    return np.asarray(points)


def has_solid_patch(flags: Flags, width: int) -> bool:
    """Whether some box of them is all true, `width` wide along each axis of over two points."""
    for axis in (axis for axis, length in enumerate(flags.shape) if length > 2):
        flags = flags.swapaxes(axis, 0)
        for _ in range(width - 1):
            flags = flags[1:] & flags[:-1]
        flags = flags.swapaxes(axis, 0)
    return bool(flags.any())


def _strength(values: Values) -> float:
    return float(np.nansum(abs(values), dtype=float) / values.size)


def _largest(values: Values) -> float:
    return float(np.fmax.reduce(abs(values), axis=None))
