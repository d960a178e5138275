"""The model linearised about its start, with each coefficient replaced by its mean.

The stepper treats that part exactly, which removes stiffness. Short waves in it show whether the
model is ill posed.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import product
from math import prod
from typing import Any

import numpy as np

from spider_dask.forecast.domain import reciprocal
from spider_dask.forecast.dynamics import Instant, Key
from spider_dask.forecast.model import Rule
from spider_dask.terms.polynomial import Jet, Polynomial

# What a derivative with these orders along the axes of the grid multiplies some modes by.
Symbols = Callable[[tuple[int, ...]], Any]
# By state: what a change of each of its modes adds.
Row = dict[Key, Any]

# Multiples of the grid's highest wavenumber at which growth is compared.
_SHORT_WAVES = np.array([1.0, 30.0, 900.0])
# From one of those to the next, growth that has no bound rises by more than this.
_UNBOUNDED = 3
# The real part of an eigenvalue is round-off below this share of its size.
_NEUTRAL = 1e-6


class Linearised:
    def __init__(self, start: Instant) -> None:
        self._start, self._model = start, start.model
        self._mean = cache(self._mean_of_product)

    def row(self, state: Key, symbols: Symbols) -> Row:
        """How the rate of a state responds to each state."""
        return self._response(state[0], state[1] + 1, symbols)

    def is_ill_posed(self) -> bool:
        """Whether some waves grow ever faster as they get shorter."""
        space, states = self._start.space, self._model.states
        directions = np.array([each for each in product((0, 1, -1), repeat=len(space.shape))][1:])
        highest = np.array([np.pi * len(line) / np.ptp(line) for line in space.points])
        # (axis, direction, length)
        waves = (directions * highest).T[:, :, None] * _SHORT_WAVES

        def symbols(orders: tuple[int, ...]) -> Any:
            return prod((1j * k) ** order for k, order in zip(waves, orders, strict=True))

        matrix = np.zeros((*waves.shape[1:], len(states), len(states)), complex)
        for place, state in enumerate(states):
            for other, entry in self.row(state, symbols).items():
                matrix[..., place, states.index(other)] = entry
        for vector in {tuple(c.vector.items()) for c in self._start.dynamics.constraints.values()}:
            rows = [states.index((component, 0)) for _, component in sorted(vector)]
            unit = np.moveaxis(waves / np.linalg.norm(waves, axis=0), 0, -1)[..., None]
            matrix[..., rows, :] -= unit * (unit * matrix[..., rows, :]).sum(axis=-2, keepdims=True)
        rates = np.linalg.eigvals(matrix)
        growth = rates.real.max(axis=-1) - _NEUTRAL * abs(rates).max(axis=-1)
        return bool(((growth[:, 1] > 0) & (growth[:, 2] > _UNBOUNDED * growth[:, 1])).any())

    def _response(self, component: int, order: int, symbols: Symbols) -> Row:
        """Of a time derivative of a component."""
        if formula := self._model.functions.get(component):
            row, slope = self._of_sum(formula.argument, symbols), self._mean_slope(component)
            return {state: slope * entry for state, entry in row.items()}
        rule = self._model.rules.get(component)
        if rule is None:
            return {}
        if order < rule.order:
            return {(component, order): 1.0}
        over = self._over_left_side(rule, symbols)
        return {state: over * entry for state, entry in self._of_sum(rule.rest, symbols).items()}

    def _over_left_side(self, rule: Rule, symbols: Symbols) -> Any:
        if not rule.operator:
            return 1 / sum(float(c) * self._mean(each) for each, c in rule.factor.items())
        by_axis = self._start.space.by_axis
        symbol = sum(c * symbols(by_axis(orders)) for orders, c in rule.operator.items())
        return reciprocal(np.asarray(symbol))

    def _of_sum(self, polynomial: Polynomial, symbols: Symbols) -> Row:
        weights: dict[Jet, float] = defaultdict(float)
        for factors, coefficient in polynomial.items():
            for place, jet in enumerate(factors):
                others = factors[:place] + factors[place + 1 :]
                weights[jet] += float(coefficient) * self._mean(others)
        row: Row = {}
        for (component, orders), weight in weights.items():
            symbol = weight * symbols(self._start.space.by_axis(orders))
            for state, entry in self._response(component, orders[0], symbols).items():
                row[state] = row.get(state, 0) + symbol * entry
        return row

    def _mean_of_product(self, factors: tuple[Jet, ...]) -> float:
        return float(np.mean(prod(map(self._start.values, factors))))

    def _mean_slope(self, function: int) -> float:
        """That of the straight line which fits a function best against its argument."""
        start = self._start
        argument = start.space.back(start.total(start.dynamics.arguments[function]))
        change = argument - argument.mean()
        if change.std() <= 1e-6 * abs(argument).max():
            return 0.0
        return float(np.mean(change * start.values(Jet(function))) / change.var())
