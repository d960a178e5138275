"""Renames curved coordinates to the slots x, y and z, so that the rest reads them as any grid."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spider_dask.data.arrays import MemoryArray
from spider_dask.data.contents import Contents, Variable
from spider_dask.data.infer.coordinates import as_coordinate
from spider_dask.data.infer.curved import Line, Reading, recognise
from spider_dask.data.infer.dimensions import labels_of
from spider_dask.data.names import axis_called, direction_called
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.geometry import Geometry
from spider_dask.grid import AXES

_OTHER_TIMES = re.compile(r"valid_time|date")


def in_slots(
    found: Sequence[Contents], options: DataOptions
) -> tuple[Sequence[Contents], DataOptions]:
    """The files with their geometry, and the options with its axes as slots."""
    reading = recognise(found, options)
    if reading is None:
        _require_cartesian_options(options, found[0].origin)
        return found, options
    slots = {line.name: slot for slot, line in reading.lines.items()}
    # A geopotential may be called z.
    others = {name for each in found for name in each.variables if name not in slots}
    moved = {n: f"{n}_" for n in others if slots and axis_called(n) in ("x", "y", "z")}
    renamed = [_renamed(each, reading, slots | moved, options) for each in found]
    return renamed, _in_slots(options, reading, moved)


def _renamed(
    contents: Contents, reading: Reading, names: Mapping[str, str], options: DataOptions
) -> Contents:
    geometry = reading.geometry
    dims = {line.dimension: slot for slot, line in reading.lines.items() if line.dimension}
    if (
        dims
        and any("y" in (each.dims or ()) for each in contents.variables.values())
        and "y" not in dims
    ):
        raise SpiderError(
            f"{contents.origin} lies on a Cartesian grid, and other files have {geometry}; use "
            "them in separate runs."
        )
    names = {**names, **_time_name(contents, options)}
    variables = {}
    for name, variable in contents.variables.items():
        variable = _with_component_axes(variable, contents, geometry)
        own = variable.dims and tuple(dims.get(d) or names.get(d, d) for d in variable.dims)
        variables[names.get(name, name)] = replace(variable, dims=own)
    for slot, line in reading.lines.items():
        if line.name in contents.variables:
            variables[slot] = _straightened(slot, line, contents, geometry) or variables[slot]
    return replace(contents, variables=variables, geometry=geometry)


def _time_name(contents: Contents, options: DataOptions) -> dict[str, str]:
    """Reanalyses have other names for time."""
    if "t" in options.coords or any(
        axis_called(n) == "t" for n in {*contents.variables} - {"t", "T"}
    ):
        return {}
    for name, variable in contents.variables.items():
        is_time = _OTHER_TIMES.fullmatch(name) or variable.attrs.get("standard_name") == "time"
        if is_time and variable.dims == (name,) and name != "t":
            return {name: "time"}
    return {}


def _straightened(slot: str, line: Line, contents: Contents, geometry: Geometry) -> Variable | None:
    """A depth as a height, or an azimuth without its jump of a full turn; None if it is neither."""
    coordinate = as_coordinate(line.name, contents)
    assert coordinate
    values, turn = coordinate.values, 2 * math.pi / geometry.unit(slot)
    if line.is_downward and not geometry.is_angle(slot):
        values = -values.astype(float)
    elif slot == geometry.azimuthal and (abs(np.diff(values.astype(float))) > 0.75 * turn).any():
        values = np.unwrap(values.astype(float), period=turn)
    else:
        return None
    dims = (slot,) if coordinate.dimension else None
    return Variable(MemoryArray(values), dims, {"units": coordinate.units})


def _with_component_axes(variable: Variable, contents: Contents, geometry: Geometry) -> Variable:
    """With the slot of each component, where the file labels them."""
    listed = [labels_of(contents, d) for d in variable.dims or () if len(variable.dims or ()) > 1]
    named = variable.component_names or [each for each in listed if each]
    axes = tuple("".join(direction_called(geometry, each) or "?" for each in own) for own in named)
    if not axes or any("?" in each for each in axes):
        return variable
    # The format could not place them, which is now done.
    defect = None if variable.component_names else variable.defect
    return replace(variable, component_axes=axes, defect=defect)


def _in_slots(options: DataOptions, reading: Reading, moved: Mapping[str, str]) -> DataOptions:
    geometry = reading.geometry
    slots = {line.name: slot for slot, line in reading.lines.items()}
    slots |= {geometry.name(slot): slot for slot in geometry.directions}

    def slot_of(word: str) -> str:
        if (slot := slots.get(word, word)) not in AXES:
            raise SpiderError(f"There is no axis {word} here; use {', '.join(geometry.names)}.")
        return slot

    def by_slot(by_name: Mapping[str, Any]) -> dict[str, Any]:
        return {slot_of(name): value for name, value in by_name.items()}

    def fields(named: Mapping[str, Any]) -> dict[str, Any]:
        return {k: moved.get(v, v) if isinstance(v, str) else v for k, v in named.items()}

    units = options.units
    if not isinstance(units, str):
        units = {slots.get(name) or moved.get(name, name): unit for name, unit in units.items()}
    faces = ((*face.rpartition("-"), place) for face, place in options.wall_at.items())
    changed = replace(
        options,
        coords={axis: name for axis, name in options.coords.items() if axis == "t"},
        scalars=fields(options.scalars),
        spacing=by_slot(options.spacing),
        axes=tuple(map(slot_of, options.axes)),
        wall_at={f"{slot_of(axis)}-{end}": place for axis, _, end, place in faces},
        grid_velocity=by_slot(options.grid_velocity),
        mean_gradient={name: by_slot(each) for name, each in options.mean_gradient.items()},
        units=units,
    )
    for own in (changed.grid_velocity, *changed.mean_gradient.values()):
        if bent := [
            axis for axis, value in own.items() if value and not geometry.is_straight(axis)
        ]:
            raise SpiderError(
                f"A grid velocity or a mean gradient cannot lie along {geometry.name(bent[0])}, "
                "but only along the axis of a cylinder; put it back into the values instead."
            )
    return changed


def _require_cartesian_options(options: DataOptions, origin: str) -> None:
    gradients = (axis for each in options.mean_gradient.values() for axis in each)
    faces = (face.rpartition("-")[0] for face in options.wall_at)
    words = (*options.coords, *options.spacing, *options.axes, *options.grid_velocity)
    if options.radius is not None:
        raise SpiderError(f"{origin} is read as Cartesian; drop --radius, or give --geometry.")
    if curved := [word for word in (*words, *gradients, *faces) if word not in AXES]:
        raise SpiderError(
            f"{origin} is read as Cartesian, and has no axis {curved[0]}; use x, y, z and t, or "
            "name each curved coordinate with --coord."
        )
