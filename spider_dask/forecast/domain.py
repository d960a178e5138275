"""Where a component is computed, how its edges follow, and the modes in which it is solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from spider_dask.forecast.space import Array, Space, applied, derivative_matrix, end_stencil
from spider_dask.grid import Floats

# An eigenvalue this far below the largest is zero but for round-off.
_SINGULAR = 1e-13


class Condition(NamedTuple):
    """At `position`, a sum of derivatives along the axis equals `value`."""

    position: float
    # The coefficient of each order of derivative, from 0.
    coefficients: tuple[float, ...]
    value: float = 0.0


@dataclass(frozen=True)
class End:
    """One end of a bounded axis: `strip` points are given, and then one for each condition."""

    strip: int = 0
    conditions: tuple[Condition, ...] = ()

    @property
    def width(self) -> int:
        return self.strip + len(self.conditions)


class Line:
    """A bounded axis with its two ends."""

    def __init__(self, points: Floats, reach: int, lower: End, upper: End) -> None:
        self.points, self.reach, self.ends = points, reach, (lower, upper)
        count = len(points)
        self.free = slice(lower.width, count - upper.width)
        self.tied = np.r_[lower.strip : lower.width, count - upper.width : count - upper.strip]
        # Beyond a condition, the strip takes no part in any stencil.
        low, high = (end.strip * bool(end.conditions) for end in self.ends)
        self._used = slice(low, count - high)
        pairs = [(c, bool(side)) for side, end in enumerate(self.ends) for c in end.conditions]
        self.rows = np.reshape([self.row(*pair) for pair in pairs], (-1, count))
        self.values = np.array([condition.value for condition, _ in pairs])
        self.lift = np.linalg.inv(self.rows[:, self.tied])
        self.modes, self.symbol = cache(self._modes), cache(self._symbol)
        self.matrix = cache(self._matrix)

    def row(self, condition: Condition, is_upper: bool) -> Floats:
        """The weights on all points that give the left side of a condition."""
        row = np.zeros(len(self.points))
        for order, coefficient in enumerate(condition.coefficients):
            weights = end_stencil(self.points[self._used], condition.position, order, is_upper)
            row[self._used] += coefficient * weights
        return row

    def _matrix(self, order: int) -> Floats:
        """A derivative at the free points, from the values at all points."""
        whole = np.zeros((len(self.points),) * 2)
        used = derivative_matrix(self.points[self._used], order, self.reach)
        whole[self._used, self._used] = used.toarray()
        return whole[self.free]

    def _operator(self, order: int) -> Floats:
        """The same from the free points alone, where strips and conditions are zero."""
        matrix = self.matrix(order)
        return matrix[:, self.free] - matrix[:, self.tied] @ self.lift @ self.rows[:, self.free]

    def _modes(self, order: int) -> tuple[Array, Array]:
        """The eigenvectors of a derivative, and their inverse."""
        operator = self._operator(order)
        if abs(operator - operator.T).max() < 1e-8 * abs(operator).max():
            vectors = np.linalg.eigh(operator)[1]
            return vectors, vectors.T
        vectors = np.linalg.eig(operator)[1]
        return vectors, np.linalg.inv(vectors)

    def _symbol(self, order: int, basis: int) -> Array:
        """The diagonal of one derivative in the modes of another."""
        vectors, inverse = self.modes(basis)
        return np.asarray(np.einsum("ij,ji->i", inverse, self._operator(order) @ vectors))


class Domain:
    """The grid as one component sees it: a Line for each bounded axis."""

    def __init__(self, space: Space, lines: Mapping[int, Line]) -> None:
        self.space, self.lines = space, lines
        axes = range(len(space.shape))
        self.free = tuple(lines[k].free if k in lines else slice(None) for k in axes)
        self.shape = space.zeros()[self.free].shape
        self.needs_data = any(end.strip for line in lines.values() for end in line.ends)

    def filled(self, free: Array, data: Array | None = None, is_rate: bool = False) -> Array:
        """The whole field from its free part: strips from `data`, and walls by their conditions."""
        if not self.lines:
            return free
        whole = self.space.zeros() if data is None else data.copy()
        whole[self.free] = free
        for axis, line in self.lines.items():
            if len(line.tied):
                targets = np.zeros_like(whole.take(line.tied, axis))
                if not is_rate:
                    targets[self.space.uniform] = self.space.along(axis, line.values)[
                        self.space.uniform
                    ]
                self.impose(whole, axis, targets)
        return whole

    def impose(self, whole: Array, axis: int, targets: Array) -> None:
        """Set the tied points along the axis, so that its conditions take these values."""
        line = self.lines[axis]
        excess = applied(line.rows, whole, axis) - targets
        whole[(slice(None),) * axis + (line.tied,)] -= applied(line.lift, excess, axis)


class Modes:
    """A basis for the free part of a domain, in which chosen derivatives are diagonal."""

    def __init__(self, domain: Domain, orders: Sequence[int]) -> None:
        """Along each bounded axis the modes are those of that order of derivative, if above 1."""
        self.domain = domain
        self.orders = {axis: orders[axis] for axis in domain.lines if orders[axis] > 1}

    def of(self, free: Array) -> Array:
        for axis, order in self.orders.items():
            free = applied(self.domain.lines[axis].modes(order)[1], free, axis)
        return free

    def summed(self, amplitudes: Array) -> Array:
        for axis, order in self.orders.items():
            amplitudes = applied(self.domain.lines[axis].modes(order)[0], amplitudes, axis)
        return amplitudes if self.domain.space.wrapped else amplitudes.real

    def symbol(self, orders: tuple[int, ...]) -> Array | int:
        """What a derivative multiplies each mode by: exactly for the chosen orders, else about."""
        space, lines = self.domain.space, self.domain.lines
        bounded = [axis for axis in lines if orders[axis]]
        if not self.orders.keys() >= set(bounded):
            return 0
        own = (space.along(k, lines[k].symbol(orders[k], self.orders[k])) for k in bounded)
        return space.multiplier(orders) * prod(own)


def reciprocal(symbol: Array) -> Array:
    """One over the symbol of an operator, and zero for the modes that it annihilates."""
    is_null = abs(symbol) <= _SINGULAR * abs(symbol).max()
    return np.asarray(~is_null / np.where(is_null, 1, symbol))
