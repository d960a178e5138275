"""The components of each field: those that the space calls for, and their names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spider_dask.data.arrays import MemoryArray
from spider_dask.data.attributes import COMPLEX_PARTS, component_labels
from spider_dask.data.combine.join import Cutout
from spider_dask.data.combine.placed_array import PlacedArray
from spider_dask.data.infer.fields import FoundField, StoredComponent, unused_name
from spider_dask.data.infer.gridded_file import GriddedVariable
from spider_dask.data.source import Field
from spider_dask.errors import SpiderError
from spider_dask.geometry import Geometry

_VELOCITY_COMPONENTS = {"x": "u", "y": "v", "z": "w"}
ZERO = "0"


def with_complex_parts(found: FoundField, cutout: Cutout) -> FoundField:
    """A scalar whose values are complex in any file has two parts."""
    for variable, index in found.parts.values():
        if any(placed.packing and placed.packing.part for placed in cutout.arrays[variable]):
            if found.rank:
                raise SpiderError(
                    f"{variable} is complex, which only a scalar field can be; transform spectral "
                    "coefficients to the grid, or take each complex variable alone with --scalar."
                )
            return replace(found, parts=dict.fromkeys(COMPLEX_PARTS, (variable, index)))
    return found


def without_swirl(
    found: Sequence[FoundField], cutout: Cutout, geometry: Geometry
) -> tuple[list[FoundField], Cutout]:
    """A vector that was saved without the directions that the grid lacks has ZERO along them."""
    zeros: dict[str, StoredComponent] = dict.fromkeys(geometry.absent, (ZERO, ()))
    whole = [replace(e, parts=zeros | dict(e.parts)) if e.rank == 1 else e for e in found]
    if not any((ZERO, ()) in each.parts.values() for each in whole):
        return whole, cutout
    dtype = np.float32  # It never widens the type of the others.
    variable = GriddedVariable(MemoryArray(np.zeros(1, dtype)), (None,), None, (), None, "")
    places = tuple(range(len(points)) for points in cutout.coords.values())
    placed = PlacedArray(ZERO, variable.array, (None,), places, None)
    return whole, replace(
        cutout,
        variables={**cutout.variables, ZERO: variable},
        arrays={**cutout.arrays, ZERO: [placed]},
    )


def fitted_to_space(
    found: Sequence[FoundField], space: str, origin: str, geometry: Geometry
) -> tuple[list[FoundField], list[str]]:
    """Give each tensor exactly the components of the space, and keep the others as scalars."""
    tensors, warnings = [], []
    taken = [each.name for each in found]
    for each in found:
        labels = COMPLEX_PARTS if each.is_complex else component_labels(space, each.rank)
        if missing := [label for label in labels if label not in each.parts]:
            have = dict.fromkeys(variable for variable, _ in each.parts.values())
            raise SpiderError(
                f"The field {each.name} ({', '.join(have)}) in {origin} lacks its "
                f"{_spelt(missing[0], geometry)} component; add it, list the components with "
                "--vector or --tensor, or take each variable alone with --scalar."
            )
        tensors.append(FoundField(each.name, {label: each.parts[label] for label in labels}))
        for label, part in each.parts.items():
            if label not in labels:
                name = unused_name(_component_name(each, label, geometry), taken)
                taken.append(name)
                tensors.append(FoundField(name, {"": part}))
                warnings.append(
                    f"The {_spelt(label, geometry)} component of {each.name} is kept as the scalar "
                    f"{name}, since the data extend only in {', '.join(map(geometry.name, space))}"
                    "; relations that need derivatives across them cannot be found."
                )
    return sorted(tensors, key=lambda each: (each.rank, each.name)), warnings


def _component_name(tensor: FoundField, label: str, geometry: Geometry) -> str:
    has_letters = not geometry.is_curved or geometry.name(geometry.polar) == "lat"
    if (tensor.name, tensor.rank) == ("u", 1) and has_letters:
        return _VELOCITY_COMPONENTS[label]
    return f"{tensor.name}_{_spelt(label, geometry)}" if label else tensor.name


def _spelt(label: str, geometry: Geometry) -> str:
    return "".join(map(geometry.name, label))


def named_components(
    tensors: Sequence[FoundField], geometry: Geometry, others: Sequence[str] = ()
) -> list[Field]:
    """`others` are names that are taken."""
    taken = list(others)
    for each in tensors:
        for label in each.parts:
            taken.append(unused_name(_component_name(each, label, geometry), taken))
    names = iter(taken[len(others) :])
    return [
        Field(t.name, t.rank, tuple(next(names) for _ in t.parts), t.is_complex) for t in tensors
    ]
