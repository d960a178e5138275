"""Index ranges on a grid. Every grid counts as (t, z, y, x), with one point on absent axes."""

from collections.abc import Sequence

import numpy as np

from spider_dask.data.source import Box, Layout
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES, Floats, Integers, Region

# Start and stop along each of AXES.
Bounds = tuple[tuple[int, int], ...]

# Tiles start on multiples of this, as the chunks of a store do. It is a constant, and not read
# from the store, so that the sample does not depend on chunking.
ALIGNMENT = 32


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
    bounds = []
    for axis, count in zip(AXES, padded(layout.shape, layout), strict=True):
        start, stop = region.get(axis, (None, None))
        start, stop = start or 0, count if stop is None else stop
        if not 0 <= start < stop <= count:
            raise SpiderError(
                f"--region {axis}={start}:{stop} is empty or outside the data; "
                f"give grid indices within {axis}=0:{count}."
            )
        bounds.append((start, stop))
    return tuple(bounds)
