"""One axis of an average: the weight of each point, and the stencils that reach along it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spider_dask.data.cells import faces_around
from spider_dask.data.source import Layout
from spider_dask.grid import Floats, Integers, Wall
from spider_dask.integrals.reading import cut
from spider_dask.weak import stencils

# Steps that differ by less than this share are even, but for the rounding of the coordinates.
_EVEN = 1e-2
# Where the data is cut off, stencils narrow to this order of accuracy. A wide one-sided stencil
# amplifies the eddies of a few cells that a simulation has everywhere but at a wall.
_LEAST_ACCURACY = 4


class Stencils(NamedTuple):
    """By (order, point): the first point that a derivative uses, how many, and their factors."""

    firsts: Integers
    counts: Integers
    factors: Floats


@dataclass(frozen=True, eq=False)
class Line:
    points: Floats
    # They average 1.
    weights: Floats
    # The number of points after which the axis repeats, or 0.
    period: int = 0
    # The highest derivative, and how far beyond a point its stencils and functions reach.
    order: int = 0
    reach: int = 0
    # Whether the lower and the upper end are walls.
    walls: tuple[bool, ...] = (False, False)

    def with_halo(self, first: int, last: int) -> tuple[int, int]:
        """Return the points that first:last need. On a periodic axis they may pass its ends."""
        if self.period or not self.reach:
            return first - self.reach, last + self.reach
        # Near an end, stencils are one-sided and reach further inwards.
        count, least = len(self.points), self.reach + stencils.HALO + 1
        start = min(first - self.reach, count - least)
        return max(start, 0), min(max(last + self.reach, least), count)

    def pieces(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Return the spans of stored points that make up start:stop."""
        if not self.period:
            return [(start, stop)]
        spans = cut((start, stop), self.period)
        return [(a % self.period, a % self.period + b - a) for a, b in spans]

    def coordinates(self, start: int, stop: int) -> Floats:
        if not self.period:
            return self.points[start:stop]
        step = np.ptp(self.points) / (len(self.points) - 1)
        return np.asarray(self.points[0] + step * np.arange(start, stop))

    def stencils(self, start: int, stop: int) -> Stencils:
        """Return those of the points start:stop, counted from `start`."""
        points = self.coordinates(start, stop)
        factors, own = stencils.derivatives(points, self.order), np.arange(len(points))
        lower, upper = (np.full_like(own, stencils.HALO) if w else own for w in self.walls)
        symmetric = 2 * np.minimum(lower, upper[::-1]) + 1
        for order in range(1, self.order + 1):
            widths = np.maximum(symmetric, order + _LEAST_ACCURACY)
            for width in np.unique(widths[widths < stencils.WIDTH]):
                narrow = stencils.derivatives(points, order, width=width)[order]
                factors[order, widths == width] = narrow[widths == width]
        firsts = np.tile(stencils.neighbours(len(points))[:, 0], (self.order + 1, 1))
        counts = np.full_like(firsts, min(len(points), stencils.WIDTH))
        firsts[0], counts[0], factors[0] = own, 1, 1
        return Stencils(firsts, counts, factors)


def is_even(points: Floats) -> bool:
    steps = np.diff(points)
    return bool(np.ptp(steps) <= _EVEN * steps.mean())


def weights_along(layout: Layout, axis: str, period: int) -> Floats:
    """Return each point's share of the axis, times their number.

    The points of an even axis count alike, but half if they lie on a wall. An uneven axis has the
    trapezoidal rule, or the widths of its cells if the points are their centres.
    """
    points = layout.coords[axis]
    faces = [wall for wall in Wall if wall.axis == axis]
    if period:
        widths = 1.0 * (np.arange(len(points)) < period)
    elif is_even(points):
        widths = np.ones(len(points))
        for wall in (each for each in faces if each in layout.walls and not layout.wall_gap(each)):
            widths[-1 if wall.is_upper else 0] = 0.5
    else:
        ends = [layout.wall_position(wall) for wall in faces] or points[[0, -1]]
        widths = np.diff([ends[0], *(points[1:] + points[:-1]) / 2, ends[1]])
        if faces and all(map(layout.wall_gap, faces)):
            cells = np.diff(faces_around(points))
            widths = cells if np.allclose(cells, widths, rtol=0.25, atol=0) else widths
    weights = widths * layout.geometry.volume_factor(axis, points)
    return np.asarray(weights / weights.mean())
