"""Finds the coordinates among a file's variables, and turns frame numbers into times."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spider_dask.data.arrays import Values
from spider_dask.data.attributes import StoreAttributes
from spider_dask.data.contents import Contents, Variable, require_name, require_sound
from spider_dask.data.infer.rounding import Points, float32_error
from spider_dask.data.jhtdb import channel
from spider_dask.data.options import DataOptions
from spider_dask.data.packing import packing_of, unpack
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES

_SPACE_NAME = re.compile(r"([xyz])(\1|s|_?(coor|coords?|coordinates?|grid))?")
_TIME_NAME = re.compile(r"t|tt|ts|times?|sim_time|t_?(coor|coords?|grid)")


@dataclass(frozen=True)
class Coordinate:
    # The variables that hold it: a vector, a meshgrid or both.
    names: tuple[str, ...]
    # As stored: numbers, dates or durations, in the file's order.
    values: Values
    dimension: str | None
    # The shape of a meshgrid and the dimension along which it varies.
    mesh: tuple[tuple[int, ...], int] | None


def axis_called(name: str) -> str | None:
    if _TIME_NAME.fullmatch(name.lower()):
        return "t"
    return name[0].lower() if _SPACE_NAME.fullmatch(name.lower()) else None


def find_coordinates(
    contents: Contents, options: DataOptions, fields: Collection[str]
) -> dict[str, Coordinate]:
    """By axis. Variables in `fields` are never taken for coordinates."""
    chosen = {
        axis: require_name(name, contents.variables, contents.origin)
        for axis, name in options.coords.items()
    }
    free = [name for name in contents.variables if name not in {*fields, *chosen.values()}]
    found = {}
    for axis in AXES:
        names = [chosen[axis]] if axis in chosen else [n for n in free if axis_called(n) == axis]
        candidates = [each for name in names if (each := _as_coordinate(name, contents))]
        if (
            axis not in chosen
            and names == ["T"]
            and not (candidates and candidates[0].values[1:].size)
        ):
            continue  # A temperature, or the final time.
        if candidates:
            found[axis] = _agreed(axis, candidates, contents.origin)
        elif names:
            raise SpiderError(
                f"{names[0]} in {contents.origin} varies along several dimensions, so the grid is "
                "curvilinear or moving; interpolate the data to a rectilinear grid, or say "
                f"--scalar NAME={names[0]} if it is a field."
            )
    return found


def as_points(axis: str, values: Values, origin: str) -> tuple[Points, Any]:
    """Checked float64 coordinates, and for dates the moment from which they count seconds."""
    epoch = values[0] if values.dtype.kind in "MO" else None
    if epoch is not None:
        values = np.array([moment - epoch for moment in values], "m8[ns]")
    points = values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)
    steps = np.diff(points)
    if not np.isfinite(points).all():
        raise SpiderError(f"{axis} in {origin} has missing values; repair the coordinate.")
    if not ((steps > 0).all() or (steps < 0).all()):
        distinct, counts = np.unique(points, return_counts=True)
        repeated = distinct[counts > 1]
        if axis == "t" and len(repeated):
            raise SpiderError(
                f"The time {repeated[0]:g} is repeated in {origin}, as after a restart; "
                "keep one frame for each time."
            )
        raise SpiderError(
            f"{axis} in {origin} is not strictly monotonic; sort the data along it without "
            "repeats, or interpolate scattered points to a rectilinear grid."
        )
    return points, epoch


def _as_coordinate(name: str, contents: Contents) -> Coordinate | None:
    """None if the variable changes along more than one dimension."""
    variable = contents.variables[name]
    require_sound(name, variable, contents.origin)
    shape = variable.array.shape
    if 0 in shape or variable.array.dtype.kind in "SUT":
        raise SpiderError(f"{name} in {contents.origin} holds no numbers; repair the coordinate.")
    along = [dimension for dimension, length in enumerate(shape) if length > 1]
    is_mesh = len(along) > 1
    if is_mesh:
        sample = variable.array.sample(2**20).astype(float)
        noise = min(float32_error(sample), 1e-4 * np.ptp(sample))
        along = [each for each in along if not np.ptp(sample, axis=each).max() <= noise]
        if len(along) > 1:
            return None
    line = tuple(slice(0, length if each in along else 1) for each, length in enumerate(shape))
    values = _decoded(name, variable, variable.array.read(line).ravel())
    dimension = (
        variable.dims[(along or [0])[0]] if variable.dims and (along or not is_mesh) else None
    )
    return Coordinate((name,), values, dimension, (shape, along[0]) if is_mesh and along else None)


def _decoded(name: str, variable: Variable, stored: Values) -> Values:
    if stored.dtype.kind in "MmO":
        return stored
    attrs = variable.attrs
    if " since " in str(attrs.get("units")) or str(attrs.get("dtype")).startswith("timedelta"):
        encoded = xr.Dataset({"time": ("frame", stored, dict(attrs))})
        return xr.decode_cf(encoded, decode_timedelta=True)["time"].to_numpy()
    packing = packing_of(name, variable.array, attrs)
    return unpack(name, stored, packing) if packing else stored


def _agreed(axis: str, candidates: list[Coordinate], origin: str) -> Coordinate:
    candidates = [each for each in candidates if len(each.values) > 1] or candidates
    first = candidates[0]
    names = tuple(each.names[0] for each in candidates)
    if not all(np.array_equal(each.values, first.values) for each in candidates[1:]):
        raise SpiderError(
            f"{' and '.join(names)} in {origin} could each be {axis}; choose with "
            f"--coord {axis}={names[0]}, or interpolate a staggered grid to one set of points."
        )
    return replace(first, names=names, mesh=next((c.mesh for c in candidates if c.mesh), None))


def physical_times(
    stored: Points, kind: str, origin: str, recorded: StoreAttributes, options: DataOptions
) -> tuple[Points, float | None]:
    """The times, and the time per frame number if they came from frame numbers.

    `kind` is the NumPy kind of the stored times: dates and durations are never frame numbers.
    """
    dt = options.dt
    if recorded.frame_time is not None:
        return (stored * (dt / recorded.frame_time), dt) if dt else (stored, recorded.frame_time)
    if dt is None:
        dt = channel.FRAME_TIME if options.preset and kind in "iu" else None
        return (stored * dt, dt) if dt else (stored, None)
    if kind in "iuf" and not (stored % 1).any():
        return stored * dt, dt
    if np.allclose(np.abs(np.diff(stored)), dt, rtol=1e-4, atol=0):
        return stored, None
    raise SpiderError(
        f"{origin} stores times, not frame numbers, and their step is not {dt:g}; leave out --dt."
    )
