"""Polynomials of the fields at every grid point, and the gradient part of a vector field."""

from collections.abc import Sequence
from functools import cache, reduce
from math import prod

import numpy as np
from scipy import linalg

from spider_dask.grid import Floats
from spider_dask.terms.polynomial import Jet, Polynomial
from spider_dask.weak import stencils

# Across a periodic seam, high differences are no larger than this many times those elsewhere.
_SEAMLESS = 3


def at_frame(
    polynomials: Sequence[Polynomial], values: Floats, points: Sequence[Floats], frame: int
) -> Floats:
    """(polynomial, z, y, x), from `values` (component, t, z, y, x) on the grid `points`."""

    @cache
    def factor(jet: Jet) -> Floats:
        in_time = stencils.derivatives(points[0], jet.orders[0])[-1, frame]
        frames = values[jet.component, stencils.neighbours(len(points[0]))[frame]]
        field = np.tensordot(in_time, frames, 1) if jet.orders[0] else values[jet.component, frame]
        for axis, (order, line) in enumerate(zip(jet.orders[1:], points[1:], strict=True)):
            if order:
                near = np.moveaxis(field, axis, -1)[..., stencils.neighbours(len(line))]
                slope = (near * stencils.derivatives(line, order)[-1]).sum(axis=-1)
                field = np.moveaxis(slope, -1, axis)
        return np.asarray(field)

    zero = np.zeros(values.shape[2:])
    return np.array(
        [sum((float(c) * prod(map(factor, m)) for m, c in p.items()), zero) for p in polynomials]
    )


def is_periodic(values: Floats, line: Floats, axis: int) -> bool:
    """Whether `values` go on as smoothly from their last point to their first as elsewhere."""
    if len(line) < stencils.WIDTH or not np.allclose(np.diff(line), np.diff(line).mean(), 1e-3):
        return False
    inside = np.diff(values, 2, axis)
    seam = np.diff(values.take([-2, -1, 0, 1], axis), 2, axis)
    return bool(np.nanmean(seam**2) <= _SEAMLESS**2 * np.nanmean(inside**2))


class Potential:
    """Finds the scalar whose gradient comes closest to a vector field, to second order."""

    def __init__(self, points: Sequence[Floats], periodic: Sequence[bool]) -> None:
        self._points = points
        self._to_modes, self._modes, rates = [], [], []
        for line, wraps in zip(points, periodic, strict=True):
            steps = np.diff(line, append=2 * line[-1] - line[-2]) if wraps else np.diff(line)
            left = np.eye(len(line))[: len(steps)]
            right = np.roll(left, 1, axis=1)
            widths = np.diag(steps @ (left + right) / 2)
            rate, modes = linalg.eigh((right - left).T / steps @ (right - left), widths)
            # To the modes' amplitudes: from the component along this axis, and from the others.
            self._to_modes.append(
                (modes.T @ (right - left).T @ (left + right) / 2, modes.T @ widths)
            )
            self._modes.append(modes)
            rates.append(rate)
        self._rates = reduce(np.add.outer, rates)
        self._rates.flat[0] = np.inf

    def of(self, vector: Floats) -> Floats:
        """`vector` has one component for each axis, in their order. The result has mean 0."""
        amplitudes = sum(
            _applied([pair[axis != own] for axis, pair in enumerate(self._to_modes)], component)
            for own, component in enumerate(vector)
        )
        return _applied(self._modes, amplitudes / self._rates)

    def gradient(self, scalar: Floats) -> Floats:
        slopes = np.gradient(scalar, *self._points, edge_order=2)
        return np.reshape(slopes, (-1, *scalar.shape))


def _applied(matrices: Sequence[Floats], values: Floats) -> Floats:
    """One matrix along each axis."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values
