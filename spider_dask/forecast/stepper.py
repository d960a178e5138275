"""Adaptive exponential Runge-Kutta steps for y' = rates * y + rest(t, y).

The scheme is Krogstad's, of fourth order (J. Comput. Phys. 203, 2005). The first stage of the next
step gives one of third order, and so an estimate of the error.
"""

from collections.abc import Callable
from math import ceil, factorial

import numpy as np

from spider_dask.forecast.space import Array

_MOST_STEPS = 20_000
_SHORTEST_STEP = 1e-10
# Below this size of the argument, the functions phi are summed as series of so many terms.
_SMALL, _SERIES = 0.3, 10


class StoppedError(Exception):
    """The solution cannot be followed beyond `time`."""

    def __init__(self, time: float, blows_up: bool) -> None:
        super().__init__(time, blows_up)
        self.time, self.blows_up = time, blows_up


class Stepper:
    def __init__(
        self,
        rates: Array,
        rest: Callable[[float, Array], Array],
        excess: Callable[[Array, Array], float],
        is_bounded: Callable[[Array], bool],
    ) -> None:
        """`excess(error, y)` is the error of a step over what is allowed."""
        self._rates, self._rest, self._excess, self._is_bounded = rates, rest, excess, is_bounded
        self._wanted, self._step = np.inf, 0.0
        self._weights: tuple[Array, ...] = ()
        self.steps = 0

    def advance(self, y: Array, time: float, end: float, fewest: int = 1) -> Array:
        """y at `end`, after at least `fewest` steps."""
        interval, first = end - time, self._rest(time, y)
        for _ in range(_MOST_STEPS):
            count = ceil((end - time) / min(self._wanted, interval / fewest) - 1e-6)
            step = (end - time) / count
            new, last, error = self._attempt(y, time, step, first)
            excess = self._excess(error, new)
            change = 0.85 * max(excess, 1e-4) ** -0.25 if np.isfinite(excess) else 0.2
            if excess <= 1:
                self.steps += 1
                if not self._is_bounded(new):
                    raise StoppedError(time + step, blows_up=True)
                # A new step needs new weights, so small gains are passed over.
                self._wanted = step * min(change, 4) if change > 1.25 else max(step, self._wanted)
                if count == 1:
                    return new
                y, time, first = new, time + step, last
            else:
                self._wanted = step * max(change, 0.2)
                if self._wanted < _SHORTEST_STEP * interval:
                    raise StoppedError(time, blows_up=True)
        raise StoppedError(time, blows_up=False)

    def _attempt(
        self, y: Array, time: float, step: float, first: Array
    ) -> tuple[Array, Array, Array]:
        """The new y, the rest there, and the error."""
        if abs(step - self._step) > 1e-9 * step:
            self._step, self._weights = step, _weights(self._rates, step)
        half, half_1, half_2, whole, whole_1, whole_2, middle, end = self._weights
        midway, euler = half * y + half_1 * first, whole * y + whole_1 * first
        second = self._rest(time + step / 2, midway) - first
        third = self._rest(time + step / 2, midway + half_2 * second) - first
        fourth = self._rest(time + step, euler + whole_2 * third)
        new = euler + middle * (second + third) + end * (fourth - first)
        last = self._rest(time + step, new)
        return new, last, end * (last - fourth)


def _weights(rates: Array, step: float) -> tuple[Array, ...]:
    half, half_1, half_2, _ = _phi(step * rates / 2)
    whole, one, two, three = _phi(step * rates)
    of_rest = (one, 2 * two, 2 * two - 4 * three, 4 * three - two)
    return half, step / 2 * half_1, step * half_2, whole, *(step * each for each in of_rest)


def _phi(z: Array) -> list[Array]:
    """exp(z) and the next three of phi_(n+1) = (phi_n - 1 / n!) / z."""
    is_small = abs(z) < _SMALL
    large, small = np.where(is_small, 1, z), z[is_small]
    found = [np.exp(large)]
    for n in range(3):
        found.append((found[-1] - 1 / factorial(n)) / large)
    series = np.zeros_like(small)
    for n in reversed(range(_SERIES + 3)):
        series = series * small + 1 / factorial(n)
        if n < len(found):
            found[n][is_small] = series
    return found
