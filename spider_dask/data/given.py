"""A source together with some of its inputs or coordinates, which are read as further fields."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.arrays import MemoryArray
from spider_dask.data.combine.combined_source import CombinedSource
from spider_dask.data.combine.placed_array import PlacedArray
from spider_dask.data.source import Box, Field, Layout, Reader, Source
from spider_dask.errors import SpiderError


def with_inputs(source: Source, names: Sequence[str]) -> Source:
    """Names of fields that the source has already are passed over."""
    layout, inputs = source.layout, []
    fields = [each.name for each in layout.fields]
    for name in (name for name in dict.fromkeys(names) if name not in fields):
        if name in layout.width_symbols:
            inputs.append(_filter_width(layout, name))
            continue
        if name not in (*layout.axis_names, *source.inputs):
            raise SpiderError(
                f"--given names {name}, which is no variable on the grid of {source.name}; use "
                f"{', '.join([*fields, *source.inputs, *layout.axis_names])}."
            )
        inputs.append(source.inputs.get(name) or _coordinate(layout, name))
    return _Together(source, inputs) if inputs else source


def varying_inputs(sources: Sequence[Source]) -> list[str]:
    """Those of every source that lack axes, but are not one and the same number throughout."""
    names = []
    for name, first in sources[0].inputs.items():
        lacks = first.layout.fields[0].lacks
        if lacks and all(name in source.inputs for source in sources):
            is_number = len(lacks) == len(first.layout.axes)
            if not is_number or len({_corner(each.inputs[name]) for each in sources}) > 1:
                names.append(name)
    return names


def about_unused_inputs(sources: Sequence[Source]) -> Iterator[str]:
    for name in varying_inputs(sources):
        yield (
            f"{name} ({extent_in_words(sources[0].inputs[name].layout)}) is not used; to let it "
            f"into the terms, say --given {name}."
        )


def extent_in_words(layout: Layout) -> str:
    """Of the only field of an input."""
    along = [
        layout.geometry.name(axis) for axis in layout.axes if axis not in layout.fields[0].lacks
    ]
    return f"along {', '.join(along)}" if along else "a number"


def _corner(source: Source) -> bytes:
    box = (slice(0, 1),) * len(source.layout.axes)
    return source.reader(box).read(box).astype(float).tobytes()


def _coordinate(layout: Layout, name: str) -> Source:
    """An angle is in radians."""
    geometry, axis = layout.geometry, layout.geometry.axis_called(name)
    points = layout.coords[axis] * geometry.unit(axis) + geometry.radius * (axis == geometry.radial)
    field = Field(name, 0, (name,), lacks="".join(each for each in layout.axes if each != axis))
    places = tuple(map(range, layout.shape))
    values = MemoryArray(points)
    placed = PlacedArray(axis, values, (layout.axes.index(axis),), places, None)
    return CombinedSource(axis, Layout(layout.coords, (field,)), [(placed, {0: ()})], [], {})


def _filter_width(layout: Layout, name: str) -> Source:
    field = Field(name, 0, (name,), lacks="".join(layout.axes))
    values = MemoryArray(np.array(layout.width_symbols[name]))
    placed = PlacedArray(name, values, (), tuple(map(range, layout.shape)), None)
    unit = layout.units.get(name.partition("_")[2] or layout.axes[-1])
    own = Layout(layout.coords, (field,), units={name: unit} if unit else {})
    return CombinedSource(name, own, [(placed, {0: ()})], [], {})


class _Together(Source):
    def __init__(self, source: Source, inputs: Sequence[Source]) -> None:
        self._parts = (source, *inputs)
        fields = tuple(field for each in self._parts for field in each.layout.fields)
        self.name, self.dtype, self.chunks = source.name, source.dtype, source.chunks
        layouts = [each.layout for each in reversed(self._parts)]
        self.layout = replace(
            source.layout,
            fields=fields,
            units={name: unit for each in layouts for name, unit in each.units.items()},
            converted_from={n: unit for each in layouts for n, unit in each.converted_from.items()},
        )
        self.paths = tuple(dict.fromkeys(path for each in self._parts for path in each.paths))
        self.stored_as = {n: v for each in self._parts for n, v in each.stored_as.items()}
        self.stored_axes, self.are_fields_named = source.stored_axes, source.are_fields_named
        used = {name for names in self.stored_as.values() for name in names}
        self.left_out = tuple(name for name in source.left_out if name not in used)
        self.inputs = {name: each for name, each in source.inputs.items() if each not in inputs}

    def reader(self, box: Box) -> Reader:
        return _Readers([each.reader(box) for each in self._parts])

    def fingerprint(self, former: bool = False) -> str:
        parts = "".join(each.fingerprint(former) for each in self._parts)
        return hashlib.sha256(parts.encode()).hexdigest()


class _Readers(Reader):
    def __init__(self, readers: Sequence[Reader]) -> None:
        self._readers = readers

    def read(self, box: Box) -> NDArray[np.floating[Any]]:
        parts = [reader.read(box) for reader in self._readers]
        return np.concatenate(parts, dtype=parts[0].dtype)
