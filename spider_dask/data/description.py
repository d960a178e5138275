"""What was understood of the data, for a person to check."""

import logging
import math
from collections.abc import Iterator, Sequence

import numpy as np
from dask.utils import format_bytes

from spider_dask.data.given import extent_in_words
from spider_dask.data.hints import about_cells
from spider_dask.data.infer.rounding import Points, is_uniform
from spider_dask.data.source import Field, Source, units_in_words
from spider_dask.grid import Wall

log = logging.getLogger(__name__)

_RANKS = ("scalar", "vector", "rank-2 tensor")
_MOST_SHOWN = 5
_MOST_NAMED = 40


def announce(sources: Sequence[Source]) -> None:
    """Log the lines with which a run begins: what was understood, and what was left out."""
    first, layout = sources[0], sources[0].layout
    fields = ", ".join(_field_as_stored(each, first) for each in layout.fields)
    steps = dict.fromkeys(_steps(each.layout.coords["t"]) for each in sources if "t" in layout.axes)
    time = f"time {_listed(list(steps), _MOST_SHOWN)}" if steps else "no time axis"
    pooled = f", the first of {len(sources)} that are pooled" if sources[1:] else ""
    axes = _order(first) + f"; {layout.geometry}" * layout.geometry.is_curved
    log.info("Read %s%s: %s; axes %s; %s.", first.name, pooled, fields, axes, time)
    if layout.units:
        log.info(
            "Units: %s.",
            "; ".join(units_in_words(layout.units, layout.converted_from, layout.geometry)),
        )
    if left_out := sorted({name for source in sources for name in source.left_out}):
        log.info("Left out: %s.", _listed(left_out, _MOST_NAMED))


def _field_as_stored(each: Field, source: Source) -> str:
    stored = source.stored_as.get(each.name, each.components)
    origin = "" if stored == (each.name,) else f" from {', '.join(stored)}"
    return f"{each.name} ({_kind(each)}{origin})"


def _kind(each: Field) -> str:
    return "complex scalar" if each.is_complex else _RANKS[each.rank]


def _order(source: Source) -> str:
    """The axes as the arrays have them, after any that run from file to file."""
    coords, stored = source.layout.coords, source.stored_axes
    axes = [*(a for a in coords if a not in stored), *(a for a in stored if a in coords)]
    names = map(source.layout.geometry.name, axes)
    order = f"{', '.join(names)} ({' x '.join(str(len(coords[axis])) for axis in axes)})"
    return order + (", moved from the faces of cells to their centres" * source.layout.is_centred)


def _listed(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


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
    geometry = layout.geometry
    chunks = ", ".join(
        f"{axis} {n}" for axis, n in zip(layout.axis_names, source.chunks, strict=True)
    )
    axes = [
        f"{geometry.name(axis)}: {_axis(points)}"
        for axis, points in reversed(list(layout.coords.items()))
    ]
    if "t" not in layout.axes:
        axes.append("t: none, so no terms with time derivatives")
    faces = (wall for wall in Wall if wall.axis in layout.space and layout.wall_gap(wall))
    ends = [f"{geometry.face(wall)} at {layout.wall_position(wall):.7g}" for wall in faces]
    rows = {
        "fields": [_field(each) for each in layout.fields],
        "can be given": [f"{n}: {extent_in_words(e.layout)}" for n, e in source.inputs.items()],
        "geometry": [str(geometry)] if geometry.is_curved else [],
        "axes": axes,
        "units": units_in_words(layout.units, layout.converted_from, layout.geometry),
        "stored as": [_order(source)],
        "left out": [_listed(source.left_out, _MOST_NAMED)] if source.left_out else [],
        "values": [f"{source.dtype}, {format_bytes(size)}"],
        "chunks": [chunks if max(source.chunks) > 1 else "none"],
        "walls": [", ".join(map(geometry.face, layout.walls)) or "none recorded"],
        "cells end": [", ".join(ends)] if ends else [],
        "filter": [str(layout.filter)] if layout.filter else [],
        "corrections": layout.corrections or ["none"],
        "warnings": [*layout.warnings, *about_cells([source])],
    }
    yield source.name
    for title, entries in rows.items():
        for at, entry in enumerate(entries):
            yield f"  {'' if at else title:<13}{entry}"


def _field(each: Field) -> str:
    text = f"{each.name}: {_kind(each)}"
    return f"{text} ({', '.join(each.components)})" if each.rank else text


def _axis(points: Points) -> str:
    ends = points[[0, -1]]
    first, last = np.where(np.abs(ends) < 1e-6 * np.diff(points).min(), 0, ends)
    return f"{len(points)} points from {first:.6g} to {last:.6g}, {_steps(points)}"


def _steps(points: Points) -> str:
    steps = np.diff(points)
    if is_uniform(points):
        return f"step {steps.mean():.6g}"
    return f"uneven steps of {steps.min():.4g} to {steps.max():.4g}"
