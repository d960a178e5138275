"""Joins the files of one cutout on a common grid, with nothing missing or contradictory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spider_dask.data.combine.placed_array import PlacedArray, extent, intersect, probes
from spider_dask.data.infer.gridded_file import GriddedFile, GriddedVariable
from spider_dask.data.infer.rounding import (
    Points,
    evened,
    float32_error,
    printing_error,
    restore,
    was_float32,
)
from spider_dask.data.source import Box
from spider_dask.errors import SpiderError

# The service rounds coordinates to seven decimals.
_JHTDB_ROUNDING = 1e-7


@dataclass(frozen=True)
class Cutout:
    name: str
    files: Sequence[GriddedFile]
    # Ascending, without the axes of length 1.
    coords: Mapping[str, Points]
    arrays: Mapping[str, Sequence[PlacedArray]]
    # One file's account of each variable; the others agree on its components.
    variables: Mapping[str, GriddedVariable]
    # For each of `files`, the grid indices of its points along each axis.
    places: Sequence[tuple[range, ...]]


class MismatchError(SpiderError):
    """The points of one file lie between those of another."""


class ContradictionError(SpiderError):
    """Two files hold different values for the same points."""


def join(files: Sequence[GriddedFile]) -> Cutout:
    origins = list(dict.fromkeys(file.origin for file in files))
    if origins[1:]:
        origins = list(dict.fromkeys(file.contents.container or file.origin for file in files))
    name = origins[0] + (f" and {len(origins) - 1} more" if origins[1:] else "")
    merged = {axis: _merge([p.coords[axis] for p in files]) for axis in files[0].coords}
    coords = {axis: points for axis, (points, _) in merged.items() if len(points) > 1}
    if not coords.keys() - {"t"}:
        raise SpiderError(f"{name} has no spatial axis; name one with --coord x=VARIABLE.")
    arrays: dict[str, list[PlacedArray]] = {}
    owners: dict[str, list[GriddedFile]] = {}
    places = [
        tuple(_places(a, file, points, files) for a, points in coords.items()) for file in files
    ]
    for file, own in zip(files, places, strict=True):
        for variable, gridded in file.variables.items():
            arrays.setdefault(variable, []).append(placed_at(own, variable, gridded, list(coords)))
            owners.setdefault(variable, []).append(file)
    for variable in arrays:
        _require_agreement(arrays[variable], owners[variable])
        require_cover(arrays[variable], coords, name)
    variables = {variable: held[0].variables[variable] for variable, held in owners.items()}
    exact = {axis: restore(each) if merged[axis][1] else each for axis, each in coords.items()}
    if files[0].contents.is_printed:
        exact = {axis: evened(each, printing_error(each)) for axis, each in exact.items()}
    elif files[0].contents.is_jhtdb:
        exact |= {axis: evened(exact[axis], _JHTDB_ROUNDING) for axis in exact.keys() - {"t"}}
    return Cutout(name, files, exact, arrays, variables, places)


def placed_at(
    places: tuple[range, ...], name: str, gridded: GriddedVariable, axes: Sequence[str]
) -> PlacedArray:
    numbers = tuple(axes.index(axis) if axis else None for axis in gridded.axes)
    return PlacedArray(name, gridded.array, numbers, places, gridded.packing)


def _merge(axes: list[Points]) -> tuple[Points, bool]:
    """The union of the points, and whether any is known only to float32 precision."""
    points = np.concatenate(axes)
    rounded = np.concatenate([np.full(len(each), was_float32(each)) for each in axes])
    step = min(np.abs(np.diff(each)).min(initial=np.inf) for each in axes)
    tolerance = float32_error(points) * (2 if rounded.any() else 1e-6)
    if np.isfinite(step):
        tolerance = min(max(tolerance, 1e-6 * step), step / 4)
    order = np.argsort(points)
    points, rounded = points[order], rounded[order]
    cluster = np.cumsum(np.diff(points, prepend=-np.inf) > tolerance)
    best_first = np.lexsort((rounded, cluster))
    best = best_first[np.unique(cluster, return_index=True)[1]]
    return points[best], bool(rounded[best].any())


def _places(axis: str, file: GriddedFile, grid: Points, files: Sequence[GriddedFile]) -> range:
    own = file.coords[axis]
    index = np.searchsorted((grid[1:] + grid[:-1]) / 2, own)
    step = 1 if own[-1] >= own[0] else -1
    skips = np.flatnonzero(np.diff(index) != step)
    if len(skips):
        between = grid[index[skips[0]] + step]
        other = next(each for each in files if between in each.coords[axis])
        raise MismatchError(
            f"The grids of {file.origin} and {other.origin} do not match: only the second has "
            f"{axis} = {between:g}; use files with the same strides, or interpolate them to "
            "one set of points."
        )
    return range(index[0], index[-1] + step, step)


def require_cover(arrays: Sequence[PlacedArray], coords: Mapping[str, Points], name: str) -> None:
    """Check cell by cell, where cells are cut at the faces of every array."""
    boxes = [placed.box for placed in arrays]
    cuts = [
        np.unique([0, len(points), *(end for b in boxes for end in (b[at].start, b[at].stop))])
        for at, points in enumerate(coords.values())
    ]
    covered = np.zeros([len(each) - 1 for each in cuts], bool)
    for box in boxes:
        pairs = zip(cuts, box, strict=True)
        covered[tuple(slice(*np.searchsorted(c, (s.start, s.stop))) for c, s in pairs)] = True
    if not covered.all():
        cell = np.argwhere(~covered)[0]
        where = ", ".join(
            f"{axis} from {points[cut[at]]:g} to {points[cut[at + 1] - 1]:g}"
            for (axis, points), cut, at in zip(coords.items(), cuts, cell, strict=True)
            if len(cut) > 2
        )
        raise SpiderError(
            f"There is a gap in {name}: no file holds {arrays[0].name} for {where}; add the "
            "missing file, or leave out those that reach beyond the rest."
        )


def _require_agreement(arrays: Sequence[PlacedArray], owners: Sequence[GriddedFile]) -> None:
    name = arrays[0].name
    components = owners[0].variables[name].components
    for owner in owners:
        if owner.variables[name].components != components:
            raise SpiderError(
                f"{name} has other components in {owner.origin} than in {owners[0].origin}; "
                "use them in separate runs."
            )
    picks = dict(enumerate(np.ndindex(*(length for length, _ in components))))
    for first, second, common in _overlaps(arrays):
        for probe in probes(common):
            ours, theirs = np.empty((2, len(picks), *extent(probe)))
            arrays[first].fill(ours, probe, picks)
            arrays[second].fill(theirs, probe, picks)
            # Loose enough for files that were packed with different scales.
            tolerance = 1e-4 * np.abs(np.nan_to_num(ours)).max()
            if not np.allclose(ours, theirs, rtol=0, atol=tolerance, equal_nan=True):
                raise ContradictionError(
                    f"{owners[first].origin} and {owners[second].origin} hold different values "
                    f"of {name} for the same points and times; keep one of them, or ingest "
                    "separate runs into separate stores."
                )


def _overlaps(arrays: Sequence[PlacedArray]) -> Iterator[tuple[int, int, Box]]:
    bounds = np.array([[(each.start, each.stop) for each in placed.box] for placed in arrays])
    starts, stops = bounds[..., 0], bounds[..., 1]
    for at, placed in enumerate(arrays):
        meets = ((starts[:at] < stops[at]) & (stops[:at] > starts[at])).all(axis=1)
        for earlier in np.flatnonzero(meets).tolist():
            if common := intersect(arrays[earlier].box, placed.box):
                yield earlier, at, common
