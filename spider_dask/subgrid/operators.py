"""Derivatives and test filters along one axis, as weights for each of its points."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.filtering.kernels import kernel
from spider_dask.grid import Floats, Integers
from spider_dask.weak import stencils
from spider_dask.weak.stencils import HALO

# So many points at a cut face have no derivative. One-sided differences amplify short waves up to
# fifty times there, and a flux holds their cube. A grid is made to resolve a wall.
EDGE = 2


class Smoothing(NamedTuple):
    kind: str
    width: float


# The order of a derivative, or a filter.
Operator = int | Smoothing


class Taps(NamedTuple):
    """Point k sums `counts[k]` values from k + `offsets[k]` on. NaN weights leave it undefined."""

    offsets: Integers
    counts: Integers
    weights: Floats  # (point, tap)
    # How many points it reads to either side, away from the ends.
    reach: int


@dataclass(frozen=True, eq=False)
class Line:
    """One axis of the grid."""

    name: str
    points: Floats
    is_periodic: bool = False
    # Whether a wall lies at its start, and at its end.
    walls: tuple[bool, ...] = (False, False)
    # What each point adds to a mean; None on an even axis.
    lengths: Floats | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def weights(self) -> Floats:
        if self.lengths is not None:
            return self.lengths
        return np.full(len(self), np.ptp(self.points) / max(len(self) - 1, 1) or 1.0)

    def widened(self, span: tuple[int, int], margin: int) -> tuple[int, int]:
        """The points that operators of this reach read for `span`, one-sided ones included."""
        start, stop = span[0] - margin, span[1] + margin
        if self.is_periodic:
            return start, stop
        count, least = len(self), 2 * margin + 1
        return max(min(start, count - least), 0), min(max(stop, least), count)

    def taps(self, operator: Operator) -> Taps:
        if isinstance(operator, Smoothing):
            return self._filter(operator)
        return self._derivative(operator)

    def _derivative(self, order: int) -> Taps:
        count = len(self)
        width = stencils.WIDTH if self.is_periodic else min(count, stencils.WIDTH)
        if order >= width:
            raise SpiderError(
                f"A model needs {order} derivatives along {self.name}, and {width} points give up "
                f"to {width - 1}; give more points, or a model with fewer derivatives."
            )
        if self.is_periodic:
            weights = np.tile(stencils.derivatives(self._even(width), order)[-1, HALO], (count, 1))
            return Taps(np.full(count, -HALO), np.full(count, width), weights, HALO)
        taps = stencils.neighbours(count)
        if self.lengths is None:
            places = np.arange(count) - taps[:, 0]
            weights = stencils.derivatives(self._even(width), order)[-1, places]
        else:
            weights = stencils.derivatives(self.points, order)[-1]
        for edge, is_wall in zip((weights[:EDGE], weights[-EDGE:]), self.walls, strict=True):
            edge += 0 if is_wall else np.nan
        return Taps(taps[:, 0] - np.arange(count), np.full(count, width), weights, HALO)

    def _even(self, count: int) -> Floats:
        """Points without the rounding of the stored ones, so that all get the same weights."""
        return np.asarray(self.weights[0] * np.arange(count))

    def _filter(self, smoothing: Smoothing) -> Taps:
        points = self._even(len(self)) if self.lengths is None else self.points
        own = kernel(points, *smoothing, every=1, is_periodic=self.is_periodic)
        offsets, counts = np.zeros(len(self), np.int64), np.ones(len(self), np.int64)
        weights = np.full((len(self), own.weights.shape[1]), np.nan)
        offsets[own.centres], counts[own.centres] = own.firsts - own.centres, own.counts
        weights[own.centres] = own.weights[:1] if self.lengths is None else own.weights
        return Taps(
            offsets, counts, weights, int(max(-offsets.min(), (offsets + counts).max() - 1))
        )
