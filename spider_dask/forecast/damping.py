"""Damps the shortest waves along bounded axes, as an upwind scheme of high order would.

Centred differences carry those waves the wrong way, and edges from the data reflect them.
"""

from collections import defaultdict
from math import comb, prod
from typing import Any

import numpy as np
from scipy import sparse

from spider_dask.forecast.dynamics import Instant
from spider_dask.forecast.space import WIDEST, compact
from spider_dask.grid import Floats
from spider_dask.terms.polynomial import Jet

# A shorter stencil would damp waves that the differences resolve.
_NARROWEST = 3


def damping_of(start: Instant) -> dict[int, dict[int, Any]]:
    """By component and axis, a matrix that gives what is added to the rate.

    The shortest wave decays in the time in which the fastest signal at the start crosses a cell.
    """
    found: dict[int, dict[int, Any]] = defaultdict(dict)
    for axis in start.space.bounded:
        carried, points = _carried(start, axis), start.space.points[axis]
        for own in {own for own, _ in carried}:
            pairs = (
                carried[a, b] * carried[b, a] for a, b in carried if a == own and (b, a) in carried
            )
            if (squares := max(pairs, key=np.max, default=None)) is not None:
                rates = np.sqrt(squares) / np.gradient(points)
                found[own][axis] = compact(sparse.diags_array(-rates) @ _roughness(len(points)))
    return dict(found)


def _carried(start: Instant, axis: int) -> dict[tuple[int, int], Floats]:
    """By a component and another: the largest coefficient of the other's slope in its rate, at
    each point of the axis."""
    space, found = start.space, dict[tuple[int, int], Any]()
    first = tuple(int(k == axis) for k in range(len(space.shape)))
    others = tuple(k for k in range(len(space.shape)) if k != axis)

    def value(factors: tuple[Jet, ...]) -> Any:
        return prod(map(start.values, factors))

    for own, rule in start.model.rules.items():
        over = sum(float(c) * value(factors) for factors, c in rule.factor.items())
        for factors, coefficient in rule.rest.items() if rule.order == 1 else ():
            for place, jet in enumerate(factors):
                if space.by_axis(jet.orders) == first and not (jet.orders[0] or rule.operator):
                    share = float(coefficient) * value(factors[:place] + factors[place + 1 :])
                    found[own, jet.component] = found.get((own, jet.component), 0) + share / over
    return {key: abs(np.broadcast_to(each, space.shape)).max(others) for key, each in found.items()}


def _roughness(count: int) -> Any:
    """The highest centred difference that fits, scaled to leave the shortest wave as it is."""
    matrix = sparse.lil_array((count, count))
    for row in range(_NARROWEST, count - _NARROWEST):
        reach = min(row, count - 1 - row, WIDEST)
        taps = [(-1) ** (k + reach) * comb(2 * reach, k) / 4**reach for k in range(2 * reach + 1)]
        matrix[row, row - reach : row + reach + 1] = taps
    return matrix.tocsr()
