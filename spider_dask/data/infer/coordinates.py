"""Finds the coordinates among a file's variables."""

import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from spider_dask.data.arrays import Values
from spider_dask.data.contents import Contents, Variable, require_name, require_sound
from spider_dask.data.infer.rounding import Points, float32_error
from spider_dask.data.names import axis_called
from spider_dask.data.options import DataOptions
from spider_dask.data.packing import packing_of, require_real, unpack
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES

# Times that differ by less than this share of a step are the same.
SAME_TIME = 1e-6
_FRAMES_A_RESTART = 8
_SECOND = timedelta(seconds=1)
_NOT_FOR_COORDINATES = ("valid_range", "valid_min", "valid_max")


@dataclass(frozen=True)
class Coordinate:
    # The variables that hold it: a vector, a meshgrid or both.
    names: tuple[str, ...]
    # As stored: numbers, dates or durations, in the file's order.
    values: Values
    dimension: str | None
    # The shape of a meshgrid and the dimension along which it varies.
    mesh: tuple[tuple[int, ...], int] | None
    units: str


def find_coordinates(
    contents: Contents, options: DataOptions, fields: Collection[str]
) -> dict[str, Coordinate]:
    """By axis. Variables in `fields` are never taken for coordinates."""
    chosen = {
        axis: require_name(name, contents.variables, contents.origin)
        for axis, name in options.coords.items()
    }
    free = [name for name in contents.variables if name not in {*fields, *chosen.values()}]
    found, doubtful = {}, {}
    for axis in AXES:
        names = [chosen[axis]] if axis in chosen else [n for n in free if axis_called(n) == axis]
        candidates = [each for name in names if (each := as_coordinate(name, contents))]
        if (
            axis not in chosen
            and names == ["T"]
            and not (candidates and candidates[0].values[1:].size)
        ):
            continue  # A temperature, or the final time.
        if candidates:
            found[axis] = _agreed(axis, candidates, contents.origin)
        elif names:
            doubtful[axis] = names[0]
    for axis, name in doubtful.items():
        if axis in chosen or not _lies_on(contents.variables[name], found):
            raise SpiderError(
                f"{name} in {contents.origin} varies along several dimensions, so the grid is "
                "curvilinear or moving; interpolate the data to a rectilinear grid, or if it is a "
                f"field, say --scalar NAME={name} and name the coordinates with --coord."
            )
    return found


def _lies_on(variable: Variable, found: Mapping[str, Coordinate]) -> bool:
    """Whether the other coordinates span it, as they do a height or a geopotential called z."""
    if variable.dims:
        spanned = {each.dimension for each in found.values()}
        pairs = zip(variable.dims, variable.array.shape, strict=True)
        return all(length == 1 or dimension in spanned for dimension, length in pairs)
    lengths = Counter(length for length in variable.array.shape if length > 1)
    return lengths <= Counter(len(each.values) for each in found.values())


def as_points(axis: str, values: Values, origin: str) -> tuple[Points, Any]:
    """Checked float64 coordinates, and for dates and huge counts the moment at which they start."""
    epoch = values[0] if values.dtype.kind in "MO" else None
    if epoch is not None:
        values = np.array([seconds(moment - epoch) for moment in values])
    elif axis == "t" and _outgrows_floats(values):
        epoch, values = int(values[0]), values.astype(np.int64) - int(values[0])
    points = values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)
    steps = np.diff(points)
    if not np.isfinite(points).all():
        raise SpiderError(f"{axis} in {origin} has missing values; repair the coordinate.")
    if not ((steps > 0).all() or (steps < 0).all() or (axis == "t" and _has_restarts(points))):
        raise SpiderError(
            f"{axis} in {origin} is not strictly monotonic; sort the data along it without "
            "repeats, or interpolate scattered points to a rectilinear grid."
        )
    return points, epoch


def _outgrows_floats(values: Values) -> bool:
    """As nanoseconds since 1970 do, of which float64 holds only every 256th."""
    if values.dtype.kind not in "iu" or abs(values).max(initial=0) <= 2**53:
        return False
    steps = abs(np.diff(values.astype(np.int64)))
    return bool(not steps.size or np.spacing(float(abs(values).max())) > SAME_TIME * steps.min())


def seconds(span: Any) -> float:
    """Of a difference between dates of NumPy, pandas or cftime. A count stays as it is."""
    if isinstance(span, int):
        return float(span)
    return float(span / (np.timedelta64(1, "s") if isinstance(span, np.timedelta64) else _SECOND))


def _has_restarts(times: Points) -> bool:
    """After a restart times are repeated, or go back once in a while. Shuffled ones do so often."""
    steps = np.diff(np.sort(times))
    is_rare = _FRAMES_A_RESTART * (np.diff(times) < 0).sum() <= len(times)
    return bool(is_rare or (steps <= SAME_TIME * steps.max()).any())


def as_coordinate(name: str, contents: Contents) -> Coordinate | None:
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
    values = decoded(name, variable, variable.array.read(line).ravel())
    dimension = (
        variable.dims[(along or [0])[0]] if variable.dims and (along or not is_mesh) else None
    )
    mesh = (shape, along[0]) if is_mesh and along else None
    return Coordinate((name,), values, dimension, mesh, variable.units)


def decoded(name: str, variable: Variable, stored: Values) -> Values:
    if stored.dtype.kind in "MmO":
        return stored
    # Archives often keep the valid range of an axis that they have since shifted or extended.
    attrs = {key: value for key, value in variable.attrs.items() if key not in _NOT_FOR_COORDINATES}
    unit, since, _ = str(attrs.get("units")).partition(" since ")
    if since or str(attrs.get("dtype")).startswith("timedelta"):
        import xarray as xr

        # A start that is no date, as in "seconds since start", leaves a duration.
        for each in (attrs, attrs | {"units": unit}):
            with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
                encoded = xr.Dataset({"time": ("frame", stored, each)})
                return xr.decode_cf(encoded, decode_timedelta=True)["time"].to_numpy()
    packing = packing_of(variable.array, attrs)
    require_real(name, packing)
    if packing is None or (packing.is_bounds_only and _outgrows_floats(stored[stored > 0])):
        return stored
    return unpack(name, stored, packing)


def _agreed(axis: str, candidates: list[Coordinate], origin: str) -> Coordinate:
    candidates = [each for each in candidates if len(each.values) > 1] or candidates
    first = candidates[0]
    names = tuple(each.names[0] for each in candidates)
    if not all(np.array_equal(each.values, first.values) for each in candidates[1:]):
        raise SpiderError(
            f"{' and '.join(names)} in {origin} could each be {axis}; say "
            f"{' or '.join(f'--coord {axis}={name}' for name in names)}."
        )
    return replace(first, names=names, mesh=next((c.mesh for c in candidates if c.mesh), None))
