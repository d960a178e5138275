"""Index ranges on a grid. Every grid counts as (t, z, y, x), with one point on absent axes."""

from collections.abc import Sequence

import numpy as np

from spider_dask.data.source import Box, Layout
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES, Floats, Integers, Region

# Start and stop along each of AXES.
Bounds = tuple[tuple[int, int], ...]

# Tiles start on multiples of this, as the chunks of a store do. It is a constant, and not read
# from the store, so that the sample does not depend on how a copy was chunked.
ALIGNMENT = 32


def alignment_of(layout: Layout) -> tuple[int, ...]:
    """Along each of AXES, the points on whose multiples tiles start."""
    return (ALIGNMENT, *[layout.chunk_side or ALIGNMENT] * len(AXES[1:]))


def padded(values: Sequence[int], layout: Layout) -> tuple[int, ...]:
    given = dict(zip(layout.axes, values, strict=True))
    return tuple(int(given.get(axis, 1)) for axis in AXES)


def padded_coords(layout: Layout) -> tuple[Floats, ...]:
    return tuple(layout.coords.get(axis, np.zeros(1)) for axis in AXES)


def as_box(bounds: Bounds, axes: Sequence[str]) -> Box:
    return tuple(slice(*bounds[AXES.index(axis)]) for axis in axes)


def as_bounds(pairs: Integers) -> Bounds:
    return tuple((start, stop) for start, stop in pairs.tolist())


def extents(bounds: Bounds) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in bounds)


def region_bounds(layout: Layout, region: Region) -> Bounds:
    if unknown := set(region) - set(layout.axes):
        raise SpiderError(
            f"--region names the axis {min(unknown)}, which the data lacks; "
            f"use {', '.join(layout.axes)}."
        )
    counts = zip(AXES, padded(layout.shape, layout), strict=True)
    return tuple(span_within(axis, count, region) for axis, count in counts)


def span_within(axis: str, count: int, region: Region) -> tuple[int, int]:
    """The start and the stop of the region, along an axis of `count` points."""
    start, stop = region.get(axis, (None, None))
    start, stop = start or 0, count if stop is None else stop
    if not 0 <= start < stop <= count:
        raise SpiderError(
            f"--region {axis}={start}:{stop} is empty or outside the data; "
            f"give grid indices within {axis}=0:{count}."
        )
    return start, stop
