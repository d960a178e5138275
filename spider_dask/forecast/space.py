"""Derivatives in space: spectral along periodic axes, and by finite differences along others.

Fields are held in mixed form: as Fourier coefficients along the periodic axes, and as values along
the bounded ones.
"""

from collections.abc import Collection, Mapping
from math import factorial, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from spider_dask.grid import AXES, Floats
from spider_dask.terms.polynomial import Orders

Array = NDArray[Any]

# On a longer axis a sparse matrix is faster than a dense one.
_MOST_DENSE = 160
# Near an end, stencils keep this many points beyond the order of the derivative. With more, the
# second derivative has complex eigenvalues, and waves would grow.
_ONE_SIDED = 4


class Space:
    """A grid. Axes are numbered as in its arrays."""

    def __init__(
        self, coords: Mapping[str, Floats], periodic: Collection[str], reach: Mapping[str, int]
    ) -> None:
        """Along a bounded axis, centred stencils take `reach` points to either side."""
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
    width = np.ptp(points) or 1.0
    powers = np.vander((points - at) / width, len(points) if degree is None else degree + 1, True)
    if order >= powers.shape[1]:
        return np.zeros(len(points))
    inverse = np.linalg.inv(powers) if degree is None else np.linalg.pinv(powers)
    return np.asarray(inverse[order] * factorial(order) / width**order)


def end_stencil(points: Floats, at: float, order: int, is_upper: bool) -> Floats:
    """Weights on all `points` for a derivative at a place near one of their ends."""
    near = slice(-_ONE_SIDED - 2, None) if is_upper else slice(_ONE_SIDED + 2)
    weights = np.zeros(len(points))
    weights[near] = stencil(points[near], at, order)
    return weights


def derivative_matrix(points: Floats, order: int, reach: int) -> Any:
    """A sparse matrix of centred differences, which become one-sided near the ends."""
    count = len(points)
    matrix = sparse.lil_array((count, count))
    for row, at in enumerate(points):
        room = min(row, count - 1 - row)
        width = 2 * reach + 1 if room >= reach else max(2 * room + 1, order + _ONE_SIDED)
        first = max(min(row - (width - (2 * row >= count)) // 2, count - width), 0)
        matrix[row, first : first + width] = stencil(points[first : first + width], at, order)
    return matrix.tocsr()


def compact(matrix: Any) -> Any:
    """A sparse matrix in the form that is faster to apply."""
    return matrix.toarray() if matrix.shape[1] <= _MOST_DENSE else matrix


def applied(matrix: Any, values: Array, axis: int) -> Array:
    """The matrix times `values` along one axis."""
    shape = (*values.shape[:axis], matrix.shape[0], *values.shape[axis + 1 :])
    if not isinstance(matrix, np.ndarray):
        moved = np.moveaxis(values, axis, 0)
        product = matrix @ moved.reshape(len(moved), -1)
        return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
    if axis == values.ndim - 1:
        return np.asarray(values.reshape(-1, values.shape[-1]) @ matrix.T).reshape(shape)
    stacked = np.ascontiguousarray(values).reshape(prod(shape[:axis]), values.shape[axis], -1)
    if values.dtype.kind == "c" and matrix.dtype.kind == "f":
        return np.asarray(matrix @ stacked.view(float)).view(complex).reshape(shape)
    return np.asarray(matrix @ stacked).reshape(shape)
