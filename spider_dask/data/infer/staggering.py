"""Staggered grids, known by their coordinates: each variable on its own points, then all on one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spider_dask.data.cells import interleave
from spider_dask.data.centring import Centred
from spider_dask.data.contents import Contents, find_name
from spider_dask.data.infer.coordinates import decoded
from spider_dask.data.infer.gridded_file import GriddedFile
from spider_dask.data.infer.rounding import Points
from spider_dask.data.infer.steps import count_axes
from spider_dask.data.names import axis_called, axis_of_cells
from spider_dask.data.options import DataOptions, named_variables
from spider_dask.errors import SpiderError

_VELOCITY_ALONG = {"x": "u", "y": "v", "z": "w"}


def split_by_points(contents: Contents, options: DataOptions) -> list[Contents]:
    """A part for each set of points, with its coordinates under the names of the axes."""
    lines = _coordinate_lines(contents, options)
    if all(name == options.coords.get(axis) or axis_called(name) for axis, name in lines.values()):
        return [contents]
    coordinates = {name for _, name in lines.values()}
    arrays = {name: each for name, each in contents.variables.items() if name not in coordinates}
    spans = {name: lines.keys() & set(each.dims or ()) for name, each in arrays.items()}
    most = max(map(count_axes, arrays.values()), default=0)
    grids = dict.fromkeys(frozenset(spans[n]) for n in arrays if count_axes(arrays[n]) == most)
    full = [grid for grid in grids if not any(grid < other for other in grids)]
    if not all(len({lines[each][0] for each in grid}) == len(grid) > 0 for grid in full):
        return [contents]
    # Fields that the user leaves out have no say in where the others are moved.
    wanted = [find_name(name, arrays) for name in named_variables(options)]
    if wanted and all(wanted):
        full = [grid for grid in full if any(spans[name] <= grid for name in filter(None, wanted))]
    homes = {n: next((grid for grid in full if span <= grid), None) for n, span in spans.items()}
    parts = []
    for grid in full:
        variables = {n: v for n, v in arrays.items() if homes[n] == grid or not spans[n]}
        for dimension, (axis, name) in lines.items():
            if dimension in grid:
                variables[options.coords.get(axis, axis)] = contents.variables[name]
            elif not any(dimension in other for other in full) and axis_of_cells(name):
                variables[name] = contents.variables[name]
        homeless = (name for name, home in homes.items() if home is None)
        parts.append(replace(contents, variables=variables, skipped=(*contents.skipped, *homeless)))
    return parts or [contents]


def _coordinate_lines(contents: Contents, options: DataOptions) -> dict[str, tuple[str, str]]:
    """By dimension, an axis and the variable that holds it; those of one axis interleave."""
    chosen = {name: axis for axis, name in options.coords.items()}
    spans = [each.dims for each in contents.variables.values() if each.dims and each.dims[1:]]
    lines: dict[str, tuple[str, str]] = {}
    points: dict[str, Points] = {}
    # The usual names first, so that the others are judged against them.
    for name in sorted(
        contents.variables,
        key=lambda n: (n not in chosen, not axis_called(n), not axis_of_cells(n)),
    ):
        variable = contents.variables[name]
        axis = chosen.get(name) or axis_called(name) or axis_of_cells(name)
        dimension, *more = variable.dims or ("",)
        beside = {each for dims in spans if dimension in dims for each in dims}
        is_line = beside and not more and variable.array.dtype.kind in "iuf"
        if not is_line or axis == "t" or dimension in lines or not (axis or name == dimension):
            continue
        own = decoded(name, variable, variable.array.read_all()).astype(float)
        if axis and axis not in points:
            points[axis], lines[dimension] = own, (axis, name)
            continue
        # A name that says nothing stands for the one axis that its arrays lack.
        free = {axis} if axis else points.keys() - {lines[d][0] for d in beside if d in lines}
        fitting = [each for each in free if interleave(points[each], own)]
        if len(fitting) == 1:
            lines[dimension] = fitting[0], name
    return lines


def on_common_points(files: Sequence[GriddedFile], options: DataOptions) -> list[GriddedFile]:
    """Move the variables that lie on the faces of cells to the centres, where the others lie."""
    moved = list(files)
    for axis in "xyz":
        holders: dict[bytes, list[int]] = defaultdict(list)
        for at, file in enumerate(moved):
            if axis in file.coords:
                holders[file.coords[axis].tobytes()].append(at)
        sets = [
            (np.frombuffer(key), {name for at in own for name in moved[at].variables}, own)
            for key, own in holders.items()
        ]
        sets.sort(key=lambda each: (-_count_centred(each[1], axis), len(each[0]), each[0].min()))
        for rank, (faces, names, own) in enumerate(sets):
            for centres, others, _ in sets[:rank]:
                if names.isdisjoint(others) and interleave(faces, centres):
                    for at in own:
                        moved[at] = _moved(moved[at], axis, centres, options)
                    break
    return moved


def _count_centred(names: set[str], axis: str) -> int:
    """How many of the variables are not the component that crosses the faces along `axis`."""
    crossing = re.compile(rf"{_VELOCITY_ALONG[axis]}(vel|o|_.*)?|.+{axis}", re.IGNORECASE)
    return sum(not crossing.fullmatch(name) for name in names)


def _moved(file: GriddedFile, axis: str, centres: Points, options: DataOptions) -> GriddedFile:
    faces, variables = file.coords[axis], {}
    centres = np.sort(centres)[:: 1 if faces[0] < faces[-1] else -1]
    for name, each in file.variables.items():
        if axis not in each.axes:
            variables[name] = each
        elif name in (options.mask, options.valid):
            raise SpiderError(
                f"The mask {name} in {file.origin} lies on the faces of cells; name one that lies "
                "at their centres."
            )
        elif name not in file.mask_like:
            array = Centred(each.array, each.packing, each.axes.index(axis), faces, centres)
            variables[name] = replace(each, array=array, packing=None)
    return replace(
        file,
        coords={**file.coords, axis: centres},
        variables=variables,
        inputs={name: each for name, each in file.inputs.items() if axis not in each.axes},
        mask_like=tuple(name for name in file.mask_like if name in variables),
        cell_faces={**file.cell_faces, axis: (float(faces.min()), float(faces.max()))},
        left_out=(*file.left_out, *(file.variables.keys() - variables.keys())),
    )
