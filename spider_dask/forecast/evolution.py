"""Steps a model from frame to frame, in the modes in which its linear part is diagonal."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from math import prod

import numpy as np

from spider_dask.forecast.domain import Modes
from spider_dask.forecast.dynamics import Instant, Key
from spider_dask.forecast.linear import Linearised, Row
from spider_dask.forecast.space import Array
from spider_dask.forecast.stepper import Stepper
from spider_dask.terms.polynomial import Jet

# A field has blown up once it is this many times as large as it ever is in the data.
BLOWN_UP = 1e4
# Fields are stepped together if their coupling turns a mode by more radians than this in a frame.
_STIFF = 10
# Eigenvectors whose determinant is smaller are too nearly parallel to be used.
_DEGENERATE = 1e-4


class Evolution:
    """The states as one vector of amplitudes."""

    def __init__(self, start: Instant, interval: float, tolerance: float) -> None:
        """`tolerance` is the error allowed in a step, over each field's standard deviation."""
        self._start, self._tolerance = start, tolerance
        model, dynamics = start.model, start.dynamics
        self._modes = {
            key: Modes(
                dynamics.domains[key[0]],
                [model.order_along(axis, key[0]) for axis in start.space.names],
            )
            for key in model.states
        }
        sizes = [prod(each.domain.shape) for each in self._modes.values()]
        self._firsts = np.cumsum([0, *sizes[:-1]])
        self._places = [slice(a, a + n) for a, n in zip(self._firsts, sizes, strict=True)]
        linearised = Linearised(start)
        self.is_ill_posed = linearised.is_ill_posed()
        rows = {key: linearised.row(key, modes.symbol) for key, modes in self._modes.items()}
        self._mixing: tuple[Array, Array] | None = None
        self._rates = self._diagonalised(rows, interval)
        self._scales, self._limits = np.transpose([self._sizes(key, interval) for key in rows])
        self.stepper = Stepper(self._rates, self._rest, self._excess, self._is_bounded)

    def frames(self, times: Sequence[float], fewest_steps: int) -> Iterator[Instant]:
        instant = self._start
        for time in times:
            y = self.stepper.advance(self._packed(instant), instant.time, time, fewest_steps)
            yield (instant := self._instant(time, y))

    def _packed(self, instant: Instant) -> Array:
        """By way of the grid, which removes the round-off that no real field could hold."""
        space = instant.space
        wholes = {key: space.forward(space.back(instant.mixed(*key))) for key in self._modes}
        return self._vector({k: wholes[k][each.domain.free] for k, each in self._modes.items()})

    def _vector(self, free: Mapping[Key, Array]) -> Array:
        parts = [modes.of(free[key]).ravel() for key, modes in self._modes.items()]
        return self._mixed(np.concatenate(parts) if parts[1:] else parts[0], inverse=True)

    def _instant(self, time: float, y: Array) -> Instant:
        y, pairs = self._mixed(y), zip(self._modes.items(), self._places, strict=True)
        states = {key: m.summed(y[place].reshape(m.domain.shape)) for (key, m), place in pairs}
        return Instant(self._start.dynamics, self._start.record, time, states)

    def _rest(self, time: float, y: Array) -> Array:
        instant = self._instant(time, y)
        rates = self._vector({key: instant.rate(*key) for key in self._modes})
        return np.asarray(rates - self._rates * y)

    def _mixed(self, y: Array, inverse: bool = False) -> Array:
        """From the eigenvectors that couple the states to the states, or back."""
        if self._mixing is None:
            return y
        stacked = y.reshape(len(self._modes), -1)
        return np.asarray(np.einsum("ijm,jm->im", self._mixing[inverse], stacked)).ravel()

    def _diagonalised(self, rows: Mapping[Key, Row], interval: float) -> Array:
        """The linear rate of each amplitude. Sets the mixing, if the coupling is stiff."""

        def entry(row: Key, column: Key) -> Array:
            return np.broadcast_to(
                rows[row].get(column, 0.0), self._modes[row].domain.shape
            ).ravel()

        own = np.concatenate([entry(key, key) for key in rows])
        bases = {(each.domain, *each.orders.items()) for each in self._modes.values()}
        turns = (abs(entry(a, b) * entry(b, a)).max() ** 0.5 for a, b in combinations(rows, 2))
        if (
            len(bases) > 1
            or self._start.model.projections
            or max(turns, default=0) * interval < _STIFF
        ):
            return own
        matrices = np.array([[entry(row, column) for column in rows] for row in rows])
        rates, vectors = np.linalg.eig(matrices.transpose(2, 0, 1))
        balanced = vectors / (abs(vectors).max(axis=2, keepdims=True) + 1e-300)
        is_poor = abs(np.linalg.det(balanced)) < _DEGENERATE
        rates[is_poor], vectors[is_poor] = own.reshape(len(rows), -1).T[is_poor], np.eye(len(rows))
        self._mixing = vectors.transpose(1, 2, 0), np.linalg.inv(vectors).transpose(1, 2, 0)
        return np.asarray(rates.T.ravel())

    def _sizes(self, key: Key, interval: float) -> tuple[float, float]:
        """The norms of a state's amplitudes against which errors and blow-up are measured."""
        start, (component, order) = self._start, key
        siblings = start.model.symbol_of(component).components
        largest = max(abs(start.record.values[each]).max() for each in siblings) or 1.0
        spread = max(start.values(Jet(each)).std() for each in siblings) or largest
        domain = self._modes[key].domain
        root = prod(domain.shape[axis] for axis in domain.lines) ** 0.5
        limit = BLOWN_UP * largest * root if not order else np.inf
        return spread * root / (10 * interval) ** order, limit

    def _norms(self, y: Array) -> Array:
        return np.asarray(np.add.reduceat(abs(self._mixed(y)) ** 2, self._firsts) ** 0.5)

    def _excess(self, error: Array, y: Array) -> float:
        # A field that starts nearly uniform and grows is measured against its present size.
        allowed = self._tolerance * np.maximum(self._scales, 1e-3 * self._norms(y))
        return float((self._norms(error) / allowed).max())

    def _is_bounded(self, y: Array) -> bool:
        return bool((self._norms(y) <= self._limits).all())
