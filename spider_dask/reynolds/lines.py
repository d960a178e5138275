"""One axis of an average: the weight of each point, and the stencils that reach along it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spider_dask.data.cells import faces_around
from spider_dask.data.source import Layout
from spider_dask.grid import Floats, Integers, Wall
from spider_dask.integrals.reading import cut
from spider_dask.reynolds.quantities import geometry_of
from spider_dask.weak import stencils

# Steps that differ by less than this share are even, but for the rounding of the coordinates.
_EVEN = 1e-2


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
        """Return those of the points start:stop, counted from `start`.

        A higher derivative repeats the first. Only then does the product rule hold on average, so
        that dissipation which the grid cannot resolve does not pass for viscous transport.
        """
        count = stop - start
        taps = stencils.neighbours(count)
        firsts = np.tile(np.arange(count), (self.order + 1, 1))
        counts = np.ones_like(firsts)
        factors = np.zeros((*firsts.shape, 2 * stencils.HALO * self.order + 1))
        factors[0, :, 0] = 1
        rows = np.repeat(firsts[0], stencils.WIDTH)
        slopes = stencils.derivatives(self.coordinates(start, stop), 1)[1]
        first = sparse.csr_array((slopes.ravel(), (rows, taps.ravel())), (count, count))
        power = sparse.eye_array(count, format="csr")
        for order in range(1, self.order + 1):
            firsts[order] = firsts[order - 1, taps[:, 0]]
            counts[order] = (firsts + counts)[order - 1, taps[:, -1]] - firsts[order]
            power = first @ power
            each = power.tocoo()
            factors[order, each.row, each.col - firsts[order, each.row]] = each.data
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
    weights = widths * geometry_of(layout).volume_factor(axis, points)
    return np.asarray(weights / weights.mean())
