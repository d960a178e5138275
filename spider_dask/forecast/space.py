"""Derivatives in space: spectral along periodic axes, and by finite differences along others.

Fields are held in mixed form: as Fourier coefficients along the periodic axes, and as values along
the bounded ones.
"""

from collections.abc import Collection, Mapping
from functools import cache, reduce
from math import prod
from operator import matmul
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval, chebvander
from numpy.typing import NDArray
from scipy import fft, sparse

from spider_dask.data.infer.rounding import is_uniform
from spider_dask.grid import AXES, Floats
from spider_dask.terms.polynomial import Orders

Array = NDArray[Any]

# On a longer axis a sparse matrix is faster than a dense one.
_MOST_DENSE = 160
# Near an end, stencils keep this many points beyond the order of the derivative. With more, the
# second derivative has complex eigenvalues, and waves would grow.
_ONE_SIDED = 4
# Stencils reach up to this far where their steps differ by less than this factor. On more uneven
# points wide ones are unstable.
WIDEST, _NEARLY_EVEN = 8, 1.3
# An axis is smoothly stretched where a slope along the index is off by less than this, in steps.
_SMOOTH = 1e-5


class Space:
    """A grid. Axes are numbered as in its arrays."""

    def __init__(
        self, coords: Mapping[str, Floats], periodic: Collection[str], reach: Mapping[str, int]
    ) -> None:
        """Along a bounded axis, centred stencils take at least `reach` points to either side."""
        self.names, self.points = tuple(coords), tuple(coords.values())
        self.shape = tuple(map(len, self.points))
        self.wrapped = tuple(k for k, name in enumerate(self.names) if name in periodic)
        self.bounded = tuple(k for k, name in enumerate(self.names) if name not in periodic)
        self.reach = {k: reach[self.names[k]] for k in self.bounded}
        # Where a field that is uniform along the periodic axes has its values.
        self.uniform = tuple(0 if k in self.wrapped else slice(None) for k in range(len(coords)))
        self.mixed_shape = self.forward(np.zeros(self.shape)).shape
        self._matrices: dict[tuple[int, int], Any] = {}
        self._symbols: dict[tuple[int, int], Array] = {}

    def forward(self, values: Floats) -> Array:
        """The mixed form of values whose last axes are those of the grid."""
        if not self.wrapped:
            return values
        axes = [k - len(self.shape) for k in self.wrapped]
        if len(axes) == 1:
            return np.fft.rfft(values, axis=axes[0], norm="forward")
        return np.asarray(fft.rfftn(values, axes=axes, norm="forward"))

    def back(self, mixed: Array) -> Floats:
        if not self.wrapped:
            return mixed
        sizes = [self.shape[k] for k in self.wrapped]
        if len(sizes) == 1:
            return np.fft.irfft(mixed, sizes[0], self.wrapped[0], norm="forward")
        return np.asarray(fft.irfftn(mixed, sizes, self.wrapped, norm="forward"))

    def zeros(self) -> Array:
        return np.zeros(self.mixed_shape, complex if self.wrapped else float)

    def mean(self, mixed: Array) -> float:
        return float(np.mean(mixed[self.uniform].real))

    def by_axis(self, orders: Orders) -> tuple[int, ...]:
        """A jet's orders along the axes of the grid."""
        return tuple(orders[AXES.index(name)] for name in self.names)

    def along(self, axis: int, line: Array) -> Array:
        """`line`, shaped to broadcast along that axis."""
        return line.reshape([-1 if k == axis else 1 for k in range(len(self.shape))])

    def symbol(self, axis: int, order: int) -> Array:
        """What a derivative along a periodic axis multiplies by."""
        if (axis, order) not in self._symbols:
            count, points = self.shape[axis], self.points[axis]
            frequencies = fft.rfftfreq if axis == self.wrapped[-1] else fft.fftfreq
            wavenumbers = 2 * np.pi * frequencies(count, np.ptp(points) / (count - 1))
            if order % 2 and not count % 2:
                wavenumbers[count // 2] = 0
            self._symbols[axis, order] = self.along(axis, 1j**order * wavenumbers**order)
        return self._symbols[axis, order]

    def multiplier(self, orders: tuple[int, ...]) -> Array | int:
        """The product of the symbols of the periodic axes."""
        return prod(self.symbol(k, orders[k]) for k in self.wrapped if orders[k])

    def differences(self, mixed: Array, orders: tuple[int, ...]) -> Array:
        """The derivative along the bounded axes alone."""
        for axis in self.bounded:
            if order := orders[axis]:
                if (axis, order) not in self._matrices:
                    matrix = derivative_matrix(self.points[axis], order, self.reach[axis])
                    self._matrices[axis, order] = compact(matrix)
                mixed = applied(self._matrices[axis, order], mixed, axis)
        return mixed

    def derivative(self, mixed: Array, orders: tuple[int, ...]) -> Array:
        mixed = self.differences(mixed, orders)
        return mixed * self.multiplier(orders) if any(orders[k] for k in self.wrapped) else mixed

    def slope(self, mixed: Array, axis: int) -> Array:
        return self.derivative(mixed, tuple(int(k == axis) for k in range(len(self.shape))))


def stencil(points: Floats, at: float, order: int, degree: int | None = None) -> Floats:
    """The weights that give a derivative of the polynomial fitted to values on `points`."""
    middle, half = (points[0] + points[-1]) / 2, np.ptp(points) / 2 or 1.0
    degree = len(points) - 1 if degree is None else degree
    # Chebyshev polynomials keep the weights of a wide stencil accurate to round-off.
    derivatives = chebval((at - middle) / half, chebder(np.eye(degree + 1), order, 1 / half))
    return np.asarray(
        np.linalg.lstsq(chebvander((points - middle) / half, degree).T, derivatives)[0]
    )


def end_stencil(points: Floats, at: float, order: int, is_upper: bool) -> Floats:
    """Weights on all `points` for a derivative at a place near one of their ends."""
    near = slice(-_ONE_SIDED - 2, None) if is_upper else slice(_ONE_SIDED + 2)
    weights = np.zeros(len(points))
    weights[near] = stencil(points[near], at, order)
    return weights


def derivative_matrix(points: Floats, order: int, reach: int, widest: int = WIDEST) -> Any:
    """A sparse matrix of centred differences, which become one-sided near the ends."""
    count = len(points)
    if order % 2 and 1 < order <= reach and not is_uniform(points):
        # A stencil of its own would make short waves grow.
        slope = derivative_matrix(points, 1, reach // order, reach // order)
        return reduce(matmul, [slope] * order)
    matrix = sparse.lil_array((count, count))
    for row in range(count):
        room = min(row, count - 1 - row)
        if room >= reach:
            weights = _centred(
                points, row, order, range(max(min(room, widest), reach), reach - 1, -1)
            )
            first = row - len(weights) // 2
        else:
            width = max(2 * room + 1, order + _ONE_SIDED)
            first = 0 if row == room else max(count - width, 0)
            weights = stencil(points[first : first + width], points[row], order)
        matrix[row, first : first + len(weights)] = weights
    return matrix.tocsr()


def _centred(points: Floats, row: int, order: int, reaches: range) -> Floats:
    """The stencil with the first of `reaches` that is safe, or else with the last."""
    for reach in reaches:
        offsets = points[row - reach : row + reach + 1] - points[row]
        steps, weights = np.diff(offsets), _on_even_points(reach, order)
        if is_uniform(offsets):
            return np.asarray(weights / steps.mean() ** order)
        # On a smoothly stretched axis, a slope along the index neither grows nor damps a wave.
        if order == 1 and abs(weights @ offsets**2) < _SMOOTH * (weights @ offsets) ** 2:
            return np.asarray(weights / (weights @ offsets))
        if order > 1 and steps.max() < _NEARLY_EVEN * steps.min():
            break
    return stencil(offsets, 0.0, order)


@cache
def _on_even_points(reach: int, order: int) -> Floats:
    return stencil(np.arange(-reach, reach + 1.0), 0.0, order)


def compact(matrix: Any) -> Any:
    """A sparse matrix in the form that is faster to apply."""
    return matrix.toarray() if matrix.shape[1] <= _MOST_DENSE else matrix


def applied(matrix: Any, values: Array, axis: int) -> Array:
    """The matrix times `values` along one axis."""
    shape = (*values.shape[:axis], matrix.shape[0], *values.shape[axis + 1 :])
    if not isinstance(matrix, np.ndarray):
        moved = np.moveaxis(values, axis, 0)
        product = matrix @ moved.reshape(len(moved), -1)
        return np.asarray(np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis))
    if axis == values.ndim - 1:
        return np.asarray(values.reshape(-1, values.shape[-1]) @ matrix.T).reshape(shape)
    stacked = np.ascontiguousarray(values).reshape(prod(shape[:axis]), values.shape[axis], -1)
    if values.dtype.kind == "c" and matrix.dtype.kind == "f":
        return np.asarray(matrix @ stacked.view(float)).view(complex).reshape(shape)
    return np.asarray(matrix @ stacked).reshape(shape)
