"""Index ranges on a grid. Every grid counts as (t, z, y, x), with one point on absent axes."""

from collections.abc import Sequence

import numpy as np

from spider_dask.data.source import Box, Layout, Reader, Source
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


def periods_of(layout: Layout) -> tuple[int, ...]:
    """Along each of AXES, the points in a full circle, or 0."""
    return tuple(map(layout.geometry.period, AXES, padded_coords(layout)))


def unrolled_coords(layout: Layout) -> tuple[Floats, ...]:
    """`padded_coords`, with a second turn of an angle that goes full circle."""
    lines = zip(AXES, padded_coords(layout), periods_of(layout), strict=True)
    return tuple(
        np.append(points, points[-period:] + 2 * np.pi / layout.geometry.unit(axis))
        if period
        else points
        for axis, points, period in lines
    )


def across_the_seam(region: Bounds, size: Sequence[int], layout: Layout) -> Bounds:
    """With a full circle so much longer that subdomains of this `size` cover its seam too."""
    spans = zip(region, size, periods_of(layout), strict=True)
    return tuple(
        (start, max(stop, period + 3 * side // 4))
        if period and stop - start >= period
        else (start, stop)
        for (start, stop), side, period in spans
    )


def reader_for(source: Source, bounds: Bounds) -> Reader:
    """One that serves `bounds`, even if they run across a seam."""
    spans = zip(as_box(bounds, source.layout.axes), source.layout.shape, strict=True)
    return source.reader(tuple(span if span.stop <= n else slice(0, n) for span, n in spans))


def clear_of_the_axis(region: Bounds, layout: Layout) -> Bounds:
    """Without the points that lie on or close to the axis or a pole."""
    clear = map(layout.geometry.clear_span, AXES, padded_coords(layout))
    spans = zip(region, clear, strict=True)
    return tuple((max(a, low), max(min(b, high), a, low)) for (a, b), (low, high) in spans)


def as_box(bounds: Bounds, axes: Sequence[str]) -> Box:
    return tuple(slice(*bounds[AXES.index(axis)]) for axis in axes)


def as_bounds(pairs: Integers) -> Bounds:
    return tuple((start, stop) for start, stop in pairs.tolist())


def extents(bounds: Bounds) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in bounds)


def region_bounds(layout: Layout, region: Region) -> Bounds:
    if unknown := [name for name in region if not layout.axis_called(name)]:
        raise SpiderError(
            f"--region names the axis {min(unknown)}, which the data lacks; "
            f"use {', '.join(layout.axis_names)}."
        )
    names = {layout.axis_called(name): name for name in region}
    counts = zip(AXES, padded(layout.shape, layout), strict=True)
    return tuple(span_within(names.get(axis, ""), count, region) for axis, count in counts)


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
