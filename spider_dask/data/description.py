"""What was understood of the data, for a person to check."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from dask.utils import format_bytes

from spider_dask.data.infer.rounding import Points, is_uniform
from spider_dask.data.source import Field, Source

_RANKS = ("scalar", "vector", "rank-2 tensor")
_MOST_SHOWN = 5


def describe_sources(sources: Sequence[Source]) -> str:
    """The fields, axes, chunks, walls and corrections of each cutout."""
    sections = ["\n".join(_lines(source)) for source in sources[:_MOST_SHOWN]]
    if len(sources) > 1:
        shown = f"; the first {_MOST_SHOWN} are shown" if len(sources) > _MOST_SHOWN else ""
        sections.append(f"{len(sources)} separate data sets, which discover pools{shown}.")
    return "\n\n".join(sections)


def _lines(source: Source) -> Iterator[str]:
    layout = source.layout
    size = math.prod(layout.shape) * len(layout.components) * source.dtype.itemsize
    chunks = ", ".join(f"{axis} {n}" for axis, n in zip(layout.axes, source.chunks, strict=True))
    corrections = [f"the grid moves at {v:g} in {axis}" for axis, v in layout.grid_velocity.items()]
    corrections += [
        f"{name} omits a mean gradient of {value:g} in {axis}"
        for name, gradient in layout.mean_gradients.items()
        for axis, value in gradient.items()
    ]
    axes = [f"{axis}: {_axis(points)}" for axis, points in reversed(list(layout.coords.items()))]
    if "t" not in layout.axes:
        axes.append("t: none, so no terms with time derivatives")
    rows = {
        "fields": [_field(each) for each in layout.fields],
        "axes": axes,
        "values": [f"{source.dtype}, {format_bytes(size)}"],
        "chunks": [chunks if max(source.chunks) > 1 else "none"],
        "walls": [", ".join(layout.walls) or "none recorded"],
        "corrections": corrections or ["none"],
        "warnings": list(layout.warnings),
    }
    yield source.name
    for title, entries in rows.items():
        for at, entry in enumerate(entries):
            yield f"  {'' if at else title:<13}{entry}"


def _field(each: Field) -> str:
    text = f"{each.name}: {_RANKS[each.rank]}"
    return f"{text} ({', '.join(each.components)})" if each.rank else text


def _axis(points: Points) -> str:
    steps = np.diff(points)
    spacing = f"uneven steps of {steps.min():.4g} to {steps.max():.4g}"
    if is_uniform(points):
        spacing = f"step {steps.mean():.6g}"
    first, last = np.where(np.abs(points[[0, -1]]) < 1e-6 * steps.min(), 0, points[[0, -1]])
    return f"{len(points)} points from {first:.6g} to {last:.6g}, {spacing}"
