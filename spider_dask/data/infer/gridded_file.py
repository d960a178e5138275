"""Puts one file's arrays on that file's own grid."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spider_dask.data.arrays import Array
from spider_dask.data.attributes import StoreAttributes, read_attributes
from spider_dask.data.contents import Contents, Variable, find_name, require_sound
from spider_dask.data.infer.coordinates import (
    Coordinate,
    as_points,
    find_coordinates,
    physical_times,
)
from spider_dask.data.infer.dimensions import (
    MOST_COMPONENTS,
    Axes,
    Dimensions,
    component_axes,
    split_labelled,
)
from spider_dask.data.infer.rounding import Points
from spider_dask.data.options import DataOptions, named_fields
from spider_dask.data.packing import Packing, listed, packing_of
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES

_COMPONENT_DIMENSION = re.compile(r"(comp|dir|vec|dim|ax[ie]s|val|coord|xyz|row|col).*|[cijk]\d?")
_MASK = re.compile(r"(.*_)?mask(_.*)?", re.IGNORECASE)
_PERHAPS_MASK = re.compile(
    r".*mask.*|(is_?)?(land|sea|ocean|wet|dry|solid|fluid|obstacle|valid|invalid)", re.IGNORECASE
)


@dataclass(frozen=True)
class GriddedVariable:
    array: Array
    axes: Axes
    packing: Packing | None
    # For each component dimension, its length and, if the file says, the axis of each index.
    components: tuple[tuple[int, str | None], ...]
    # Whether their names say that they hold components, not samples; None if they have none.
    is_tensor: bool | None


@dataclass(frozen=True)
class GriddedFile:
    contents: Contents
    # In the file's order, so perhaps descending; length 1 is allowed.
    coords: Mapping[str, Points]
    # The date at which t is 0, if times are dates.
    epoch: Any
    variables: Mapping[str, GriddedVariable]
    # Variables that are no part of any field.
    unused: tuple[str, ...]
    recorded: StoreAttributes
    # Variables that nobody asked for and that may be masks. Those on the grid are in `variables`.
    mask_like: tuple[str, ...]

    @property
    def origin(self) -> str:
        return self.contents.origin


def put_on_grid(contents: Contents, options: DataOptions) -> GriddedFile:
    origin = contents.origin
    contents = split_labelled(contents)
    recorded = read_attributes(origin, contents.attrs)
    in_store = [name for parts in recorded.fields.values() for name in parts.values()]
    chosen = [name for *_, names in named_fields(options) for name in names]
    found = find_coordinates(contents, options, [*in_store, *chosen])
    coordinate_names = {name for each in found.values() for name in each.names}
    arrays = {
        name: variable
        for name, variable in contents.variables.items()
        if name not in coordinate_names and _could_be_field(name, variable)
    }
    masks = [name for name in (options.mask, options.valid, *contents.masks) if name]
    asked = {each for name in (*chosen, *masks) if (each := find_name(name, arrays))}
    may_mask = [] if options.mask or options.valid else arrays.keys() - {*asked, *in_store}
    mask_like = sorted(name for name in may_mask if _looks_like_mask(name, arrays[name]))
    candidates = {name: each for name, each in arrays.items() if name not in mask_like}
    if chosen and not recorded.fields and not _may_name_fields(options, arrays):
        candidates = {name: each for name, each in arrays.items() if name in asked}
    if not arrays:
        raise SpiderError(f"{origin} holds no arrays besides coordinates; check the path.")
    grid = Dimensions(origin, found, options)
    on_grid = _on_grid(candidates, asked, grid)
    for name in mask_like if on_grid else ():
        with suppress(SpiderError):  # One that is not on the grid is still pointed out.
            on_grid |= _on_grid({name: arrays[name]}, {name}, grid)
    placed = {name: _placed(name, contents, axes, options) for name, axes in on_grid.items()}
    coords, epoch = _grid_points(origin, found, placed, options)
    if "t" in coords:
        kind = found["t"].values.dtype.kind if "t" in found else "f"
        coords["t"], frame_time = physical_times(coords["t"], kind, origin, recorded, options)
        recorded = replace(recorded, frame_time=frame_time)
    unused = [name for name, each in arrays.items() if name not in placed and _is_sizeable(each)]
    return GriddedFile(contents, coords, epoch, placed, tuple(unused), recorded, tuple(mask_like))


def _on_grid(arrays: Mapping[str, Variable], asked: set[str], grid: Dimensions) -> dict[str, Axes]:
    """The arrays that span the whole grid, and those that are wanted although they may not."""
    matched = {}
    for name, variable in arrays.items():
        require_sound(name, variable, grid.origin)
        axes = grid.match(name, variable, may_lack_time=name in asked)
        grid.refuse_if_near_grid(name, variable, axes)
        if axes is not None:
            matched[name] = axes
        elif name in asked:
            raise grid.mismatch(name, variable.array.shape)
    spanned = {axis for axes in matched.values() for axis in axes if axis}
    kept = {
        name: axes
        for name, axes in matched.items()
        if name in asked or arrays[name].is_field or (spanned and spanned <= set(axes))
    }
    if arrays and not (asked and kept):
        # The largest array is surely a field, so missing it means the grid is misunderstood.
        largest = max(arrays, key=lambda name: (math.prod(arrays[name].array.shape), name in kept))
        if not kept or largest not in matched:
            raise grid.mismatch(largest, arrays[largest].array.shape)
    return kept


def _looks_like_mask(name: str, variable: Variable) -> bool:
    array = variable.array
    if math.prod(array.shape) <= MOST_COMPONENTS:
        return False
    if array.dtype.kind == "b" or variable.attrs.get("dtype") == "bool" or _MASK.fullmatch(name):
        return True
    return bool(_PERHAPS_MASK.fullmatch(name)) and bool(np.isin(array.middle(), (0, 1)).all())


def _is_sizeable(variable: Variable) -> bool:
    return sum(length > MOST_COMPONENTS for length in variable.array.shape) > 1


def _could_be_field(name: str, variable: Variable) -> bool:
    array = variable.array
    is_index = variable.dims == (name,)
    return array.dtype.kind in "biufc" and math.prod(array.shape) > 1 and not is_index


def _may_name_fields(options: DataOptions, arrays: Mapping[str, Variable]) -> bool:
    """A choice such as --vector u may mean a field whose variables have other names."""
    return any(
        len(names) == 1 and not (find_name(names[0], arrays) and (rank == 0 or names[0] != "u"))
        for _, rank, names in named_fields(options)
    )


def _placed(name: str, contents: Contents, axes: Axes, options: DataOptions) -> GriddedVariable:
    variable = contents.variables[name]
    shape = variable.array.shape
    extra = [at for at, axis in enumerate(axes) if axis is None and shape[at] > 1]
    dims = [variable.dims[at] if variable.dims else "" for at in extra]
    for at, dimension in zip(extra, dims, strict=True):
        if shape[at] > MOST_COMPONENTS or len(extra) > 2:
            raise SpiderError(
                f"{name} in {contents.origin} has a dimension {dimension} that is none of x, y, "
                f"z and t; say --coord AXIS={dimension} if it is a Cartesian axis, or else select "
                "one index of it (curvilinear grids and spectral coefficients cannot be used)."
            )
    labels = list(variable.component_axes or (component_axes(contents, d) for d in dims))
    is_tensor = all(
        label or _COMPONENT_DIMENSION.fullmatch(dimension.lower())
        for label, dimension in zip(labels, dims, strict=False)
    )
    attrs = dict(variable.attrs)
    if options.missing is not None:
        attrs["missing_value"] = [*listed(attrs, "missing_value"), options.missing]
    packing = packing_of(f"{name} in {contents.origin}", variable.array, attrs)
    components = tuple((shape[at], label) for at, label in zip(extra, labels, strict=False))
    return GriddedVariable(
        variable.array, axes, packing, components, is_tensor if variable.dims else None
    )


def _grid_points(
    origin: str,
    found: Mapping[str, Coordinate],
    placed: Mapping[str, GriddedVariable],
    options: DataOptions,
) -> tuple[dict[str, Points], Any]:
    coords, epoch = {}, None
    for axis in AXES:
        lengths = {p.array.shape[p.axes.index(axis)] for p in placed.values() if axis in p.axes}
        if axis in found:
            values = found[axis].values
            if lengths or len(values) == 1:
                coords[axis], start = as_points(axis, values, origin)
                epoch = start if axis == "t" else epoch
        elif len(lengths) > 1:
            raise SpiderError(f"The arrays in {origin} differ in length along {axis}; choose some.")
        elif lengths:
            # Frame numbers, which become times later.
            step = options.spacing.get(axis, 1.0 if axis == "t" and options.dt else None)
            if step is None:
                option = "--dt" if axis == "t" else f"--spacing {axis}=STEP"
                raise SpiderError(
                    f"{origin} has no coordinates for {axis}; name them with "
                    f"--coord {axis}=VARIABLE or give the step with {option}."
                )
            coords[axis] = step * np.arange(lengths.pop(), dtype=float)
    return coords, epoch
