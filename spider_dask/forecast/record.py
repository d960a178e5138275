"""Frames of the data as functions of time: mended, smoothed if noisy, and interpolated."""

from functools import cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from spider_dask.forecast.space import Array, Space, stencil
from spider_dask.grid import Floats

# The frames that give a time derivative at the start.
RATE_FRAMES = 9
_SPLINE_DEGREE = 5
# That of the polynomial fitted to those frames if they are noisy.
_NOISY_DEGREE = 4


class Record:
    """`values` (component, t, *space) at `times`, which are handed out in mixed form."""

    def __init__(self, space: Space, times: Floats, values: Floats, is_noisy: bool) -> None:
        self.space, self.times, self.values, self.is_noisy = space, times, values, is_noisy
        # The spline of each frame alone gives the weights of any field's spline.
        degree = min(_SPLINE_DEGREE, len(times) - 1)
        spline = make_interp_spline(times, np.eye(len(times)), degree)
        self._to_coefficients = spline.c
        self._basis = BSpline(spline.t, np.eye(len(times)), degree)
        self._coefficients = cache(self._fitted)

    def at(self, component: int, order: int, time: float) -> Array:
        """A time derivative of a component. Outside the frames it stays as at their ends."""
        weights = self._basis(min(max(time, self.times[0]), self.times[-1]), order)
        used = np.flatnonzero(weights)
        if not len(used):
            return self.space.zeros()
        near = slice(used[0], used[-1] + 1)
        return np.tensordot(weights[near], self._coefficients(component)[near], 1)

    def at_frame(self, component: int, order: int, frame: int) -> Array:
        """The same at a frame, from that frame and as few later ones as possible."""
        if not order:
            return self.space.forward(self.values[component, frame])
        near = frames_for_rates(frame)
        times = self.times[near]
        degree = max(_NOISY_DEGREE, order) if self.is_noisy else len(times)
        weights = stencil(times, self.times[frame], order, degree if degree < len(times) else None)
        return self.space.forward(np.tensordot(weights, self.values[component, near], 1))

    def _fitted(self, component: int) -> Array:
        return self.space.forward(np.tensordot(self._to_coefficients, self.values[component], 1))


def frames_for_rates(frame: int) -> slice:
    return slice(max(frame + 1 - RATE_FRAMES, 0), max(frame + 1, RATE_FRAMES))
