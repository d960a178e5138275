"""Frames of the data as functions of time: mended, smoothed if noisy, and interpolated."""

from functools import cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from spider_dask.forecast.space import Array, Space, stencil
from spider_dask.grid import Floats

# The frames that give a time derivative at the start.
RATE_FRAMES = 9
_SPLINE_DEGREE = 5
# What one more degree changes is noise, if it is within this factor of the least that any does.
_NOISE_LIKE = 2.5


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
        values, times = self.values[component, near], self.times[near]
        return self.space.forward(_time_derivative(values, times, self.times[frame], order))

    def _fitted(self, component: int) -> Array:
        return self.space.forward(np.tensordot(self._to_coefficients, self.values[component], 1))


def frames_for_rates(frame: int) -> slice:
    return slice(max(frame + 1 - RATE_FRAMES, 0), max(frame + 1, RATE_FRAMES))


def _time_derivative(values: Floats, times: Floats, at: float, order: int) -> Floats:
    """From the polynomial of the lowest degree that a higher one would change only by noise."""
    weights = np.array([stencil(times, at, order, degree) for degree in range(order, len(times))])
    changes = [
        float(np.linalg.norm(np.tensordot(each, values, 1)) / np.linalg.norm(each))
        for each in np.diff(weights, axis=0)
    ]
    # The last change may be the smallest only because the frames hold no noise.
    enough = (k for k in range(len(changes) - 1) if max(changes[k:]) <= _NOISE_LIKE * min(changes))
    return np.tensordot(weights[next(enough, -1)], values, 1)
