"""Variables beside the fields that terms may hold as given: f(t), K(x), or a saved number."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spider_dask.data.attributes import StoreAttributes
from spider_dask.data.combine.combined_source import CombinedSource
from spider_dask.data.combine.components import fitted_to_space, named_components
from spider_dask.data.combine.file_units import stated_units
from spider_dask.data.combine.join import Cutout, placed_at, require_cover
from spider_dask.data.combine.placed_array import PlacedArray
from spider_dask.data.infer.fields import FoundField, find_fields, unused_name
from spider_dask.data.infer.gridded_file import GriddedVariable
from spider_dask.data.options import DataOptions
from spider_dask.data.packing import require_real
from spider_dask.data.source import Layout, Source
from spider_dask.errors import SpiderError


def find_inputs(
    cutout: Cutout, layout: Layout, spare: Sequence[str], options: DataOptions
) -> dict[str, Source]:
    """`spare` are the variables on the whole grid that make none of the layout's fields."""
    variables = {name: cutout.variables[name] for name in spare}
    arrays = {name: list(cutout.arrays[name]) for name in spare}
    for file, places in zip(cutout.files, cutout.places, strict=True):
        for name, gridded in file.inputs.items():
            if name not in cutout.variables and _is_on(gridded, layout, places):
                variables.setdefault(name, gridded)
                arrays.setdefault(name, []).append(placed_at(places, name, gridded, layout.axes))
    taken = [*layout.components, *(each.name for each in layout.fields)]
    inputs: dict[str, Source] = {}
    for found in _as_fields(variables, layout):
        with suppress(SpiderError):  # It is then named among the variables that are not used.
            found = replace(found, name=unused_name(found.name, taken))
            tensors, _ = fitted_to_space([found], "".join(layout.directions), "", layout.geometry)
            (own,) = (each for each in tensors if each.name == found.name)
            source = _source(own, arrays, layout, taken)
            source.stated_units = stated_units(cutout, [own], source.layout.fields, options)
            inputs[found.name] = source
            taken += [found.name, *inputs[found.name].layout.components]
    return inputs


def _is_on(gridded: GriddedVariable, layout: Layout, places: Sequence[range]) -> bool:
    """Not so if the fields were moved to other points, as on a staggered grid."""
    lengths = dict(zip(layout.axes, map(len, places), strict=True))
    pairs = zip(gridded.axes, gridded.array.shape, strict=True)
    return all(axis is None or lengths.get(axis) == length for axis, length in pairs)


def _as_fields(variables: dict[str, GriddedVariable], layout: Layout) -> list[FoundField]:
    """Vectors are recognised as they are among fields, and a scalar keeps its own name."""
    clear = {n: each for n, each in variables.items() if each.is_tensor or not each.components}
    space = "".join(layout.directions)
    try:
        found = find_fields("", clear, space, StoreAttributes(), DataOptions(), layout.geometry)
    except SpiderError:  # Components whose directions are in doubt.
        found = [FoundField(n, {"": (n, ())}) for n, each in clear.items() if not each.components]
    return [
        replace(each, name=name) if (name := each.parts.get("", ("",))[0]).isidentifier() else each
        for each in found
    ]


def _source(
    own: FoundField, arrays: dict[str, list[PlacedArray]], layout: Layout, taken: Sequence[str]
) -> Source:
    names = tuple(dict.fromkeys(name for name, _ in own.parts.values()))
    for name in names:
        require_cover(arrays[name], layout.coords, name)
        for placed in arrays[name]:
            require_real(name, placed.packing)
    lacks = [
        axis
        for number, axis in enumerate(layout.axes)
        if not any(_varies(arrays[name], number) for name in names)
    ]
    (field,) = named_components([own], layout.geometry, taken)
    uses = [
        (placed, {slot: index})
        for slot, (name, index) in enumerate(own.parts.values())
        for placed in arrays[name]
    ]
    fields = (replace(field, lacks="".join(lacks)),)
    source = CombinedSource(own.name, replace(layout, fields=fields), uses, [], {})
    source.stored_as = {own.name: names}
    return source


def _varies(arrays: Sequence[PlacedArray], axis: int) -> bool:
    """Along one of its own dimensions, or from file to file."""
    if any(axis in placed.axes for placed in arrays):
        return True
    if len({placed.places[axis] for placed in arrays}) == 1:
        return False
    # Files that lie in a row along the axis; three stand for a long row.
    row = [
        p
        for p in arrays
        if all(
            own == first
            for k, (own, first) in enumerate(zip(p.places, arrays[0].places, strict=True))
            if k != axis
        )
    ]
    first, *others = (row[k].array.sample(64) for k in sorted({0, len(row) // 2, len(row) - 1}))
    return not all(np.array_equal(first, other) for other in others)
