"""Puts one file's arrays on that file's own grid."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spider_dask.data.arrays import Array
from spider_dask.data.attributes import StoreAttributes, read_attributes
from spider_dask.data.cells import interleave
from spider_dask.data.contents import Contents, Variable, find_name, require_sound
from spider_dask.data.infer.coordinates import Coordinate, as_points, find_coordinates
from spider_dask.data.infer.dimensions import Axes, Dimensions, by_index, component_axes
from spider_dask.data.infer.levels import how_to_select
from spider_dask.data.infer.rounding import Points
from spider_dask.data.infer.steps import (
    MOST_COMPONENTS,
    about_ignored_steps,
    count_axes,
    with_saved_steps,
)
from spider_dask.data.names import axis_of_cells
from spider_dask.data.options import DataOptions, named_fields, named_variables
from spider_dask.data.packing import Packing, listed, packing_of
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES

_COMPONENT_DIMENSION = re.compile(r"(comp|dir|vec|dim|ax[ie]s|val|coord|xyz|row|col).*|[cijk]\d?")
_MASK = re.compile(r"(.*_)?mask(_.*)?", re.IGNORECASE)
_PERHAPS_MASK = re.compile(
    r".*mask.*|(is_?)?(land|sea|ocean|wet|dry|solid|fluid|obstacle|(in)?valid|flags?)"
    r"|(peripheral|inactive)_nodes_ccc",
    re.IGNORECASE,
)
_SAVED_DT = (
    "The time between frames is taken from the dt in the file; if that is the solver's step and "
    "frames were saved less often, give their step with --dt."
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
    units: str


@dataclass(frozen=True)
class GriddedFile:
    contents: Contents
    # In the file's order, so perhaps descending; length 1 is allowed.
    coords: Mapping[str, Points]
    # The date at which t is 0, if times are dates.
    epoch: Any
    variables: Mapping[str, GriddedVariable]
    # NumPy's kind of the stored times: dates and durations are never frame numbers.
    time_kind: str
    # By axis.
    units: Mapping[str, str]
    # By axis, the outermost faces of the cells, where the file gives faces.
    cell_faces: Mapping[str, tuple[float, float]]
    # The variables that play no part, and those of them that look like fields.
    left_out: tuple[str, ...]
    unused: tuple[str, ...]
    recorded: StoreAttributes
    # Variables that nobody asked for and that may be masks. Those on the grid are in `variables`.
    mask_like: tuple[str, ...]
    # Those left out that lie along some axes of the grid, or are one number.
    inputs: Mapping[str, GriddedVariable]

    @property
    def origin(self) -> str:
        return self.contents.origin


def put_on_grid(contents: Contents, options: DataOptions) -> GriddedFile:
    origin = contents.origin
    options, stepped = with_saved_steps(contents, options)
    recorded = read_attributes(origin, contents.attrs)
    in_store = [name for parts in recorded.fields.values() for name in parts.values()]
    chosen = named_variables(options)
    found = find_coordinates(contents, options, [*in_store, *chosen])
    faces = _cell_faces(contents, found)
    coordinate_names = {name for each in found.values() for name in each.names}
    coordinate_names |= {name for name, _ in faces.values()}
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
    warnings = [*contents.warnings, *about_ignored_steps(contents, coords, options)]
    if "t" in stepped and "t" in coords:
        assert options.dt
        coords["t"], recorded = coords["t"] * options.dt, replace(recorded, frame_time=options.dt)
        warnings.append(_SAVED_DT)
    steps = {f"d{axis}" for axis in stepped}
    left_out = [n for n in contents.variables if n not in {*placed, *coordinate_names, *steps}]
    return GriddedFile(
        contents=replace(contents, warnings=tuple(warnings)),
        coords=coords,
        epoch=epoch,
        variables=placed,
        time_kind=found["t"].values.dtype.kind if "t" in found else "f",
        units={axis: each.units for axis, each in found.items()},
        cell_faces={axis: ends for axis, (_, ends) in faces.items()},
        left_out=(*left_out, *contents.skipped),
        unused=tuple(n for n in left_out if n in arrays and _looks_like_field(arrays[n], grid)),
        recorded=recorded,
        mask_like=tuple(mask_like),
        inputs=_inputs(
            [n for n in left_out if n not in mask_like], contents, grid, coords, options
        ),
    )


def _inputs(
    names: Sequence[str],
    contents: Contents,
    grid: Dimensions,
    coords: Mapping[str, Points],
    options: DataOptions,
) -> dict[str, GriddedVariable]:
    inputs, lengths = {}, {axis: len(points) for axis, points in coords.items() if len(points) > 1}
    for name in names:
        variable = contents.variables[name]
        if variable.array.dtype.kind in "iuf" and not variable.defect and variable.dims != (name,):
            with suppress(SpiderError):  # It is then named among the variables that are not used.
                if (axes := grid.match_some(name, variable, lengths)) is not None:
                    inputs[name] = _placed(name, contents, axes, options)
    return inputs


def _cell_faces(
    contents: Contents, found: Mapping[str, Coordinate]
) -> dict[str, tuple[str, tuple[float, float]]]:
    """By axis, the variable with CF's bounds or the faces between its points, and its range."""
    faces = {}
    for axis in found.keys() & set("xyz"):
        bounds = contents.variables[found[axis].names[0]].attrs.get("bounds")
        for name, variable in contents.variables.items():
            array, is_bounds = variable.array, name in (bounds, f"{axis}_bnds", f"{axis}_bounds")
            is_line = axis_of_cells(name) == axis and count_axes(variable) == 1
            if (is_bounds or is_line) and array.dtype.kind in "iuf":
                points = np.unique(array.read_all()).astype(float)
                if is_bounds or interleave(points, found[axis].values):
                    faces[axis] = name, (float(points[0]), float(points[-1]))
    return faces


def _on_grid(arrays: Mapping[str, Variable], asked: set[str], grid: Dimensions) -> dict[str, Axes]:
    """The arrays that span the whole grid, and those that are wanted although they may not."""
    matched = {}
    for name, variable in arrays.items():
        if not _is_on_boundary(variable, grid):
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
    for name in kept:
        require_sound(name, arrays[name], grid.origin)
    if arrays and not (asked and kept):
        # The largest array is a field that the grid misses, unless it has nothing of the grid.
        largest = max(arrays, key=lambda name: (arrays[name].size, name in kept))
        shares = {*arrays[largest].array.shape} & {*grid.lengths.values()}
        if not kept or (largest not in matched and (shares or len(spanned) < 2)):
            raise grid.mismatch(largest, arrays[largest].array.shape)
    return kept


def is_plainly_mask(name: str, variable: Variable) -> bool:
    is_boolean = variable.array.dtype.kind == "b" or variable.attrs.get("dtype") == "bool"
    return is_boolean or bool(_MASK.fullmatch(name))


def _looks_like_mask(name: str, variable: Variable) -> bool:
    if variable.size <= MOST_COMPONENTS:
        return False
    return is_plainly_mask(name, variable) or bool(
        _PERHAPS_MASK.fullmatch(name) and np.isin(variable.array.sample(2**18), (0, 1)).all()
    )


def _is_on_boundary(variable: Variable, grid: Dimensions) -> bool:
    """What is wrong with such an array, a tau field for one, matters only if it is used."""
    return not variable.is_field and sum(n > 1 for n in variable.array.shape) < len(grid.lengths)


def _looks_like_field(variable: Variable, grid: Dimensions) -> bool:
    lengths = [length for length in variable.array.shape if length > MOST_COMPONENTS]
    return len(lengths) > 1 or any(length in grid.lengths.values() for length in lengths)


def _could_be_field(name: str, variable: Variable) -> bool:
    array = variable.array
    is_index = variable.dims == (name,)
    return array.dtype.kind in "biufc" and variable.size > 1 and not is_index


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
        is_level = dimension in contents.variables and not variable.component_axes
        if is_level and contents.geometry.is_curved:
            raise SpiderError(
                f"{name} in {contents.origin} has a dimension {dimension} besides the grid's; "
                f"{how_to_select(contents, dimension)}, or say --runs {dimension} to pool them all "
                f"or --coord t={dimension} if it is the time."
            )
        if shape[at] > MOST_COMPONENTS or len(extra) > 2:
            raise SpiderError(
                f"{name} in {contents.origin} has a dimension {dimension} that is none of x, y, "
                f"z and t; say --coord AXIS={dimension} if it is a Cartesian axis or --runs "
                f"{dimension} if it counts runs, pick one layer with --select, or else "
                f"{by_index(name)} (spectral coefficients cannot be used)."
            )
    labels = list(variable.component_axes or (component_axes(contents, d) for d in dims))
    is_tensor = all(
        label or _COMPONENT_DIMENSION.fullmatch(dimension.lower())
        for label, dimension in zip(labels, dims, strict=False)
    )
    attrs = dict(variable.attrs)
    if options.missing is not None:
        attrs["missing_value"] = [*listed(attrs, "missing_value"), options.missing]
    packing = packing_of(variable.array, attrs)
    components = tuple((shape[at], label) for at, label in zip(extra, labels, strict=False))
    units = variable.units
    return GriddedVariable(
        variable.array, axes, packing, components, is_tensor if variable.dims else None, units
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
        elif lengths and max(lengths) - min(lengths) > bool(options.staggered and axis != "t"):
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
            coords[axis] = step * np.arange(min(lengths), dtype=float)
    return coords, epoch
