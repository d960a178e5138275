"""Dedalus output: tasks of shape (write, components..., grid axes...)."""

from dataclasses import replace
from typing import Any

import numpy as np

from spider_dask.data.contents import Contents, Variable, coordinate
from spider_dask.data.formats.hdf5 import variable_of
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError

_UNNAMED = ("", "constant")
_SPECTRAL = "holds spectral coefficients; write the task with layout='g', or name the other fields"


def read(file: Any, origin: str, options: DataOptions) -> list[Contents]:
    times = file["scales/sim_time"][()]
    if not len(times):  # A run that ends as a set begins leaves that set empty.
        return []
    # The units say that these are times, even if they are whole numbers.
    variables = {"t": replace(coordinate("t", times), attrs={"units": "simulation time"})}
    labels: dict[int, str] = {}
    # The largest task defines the grid; others may be averages, slices or tau fields.
    for name, task in sorted(file["tasks"].items(), key=lambda item: -item[1].size):
        if name in variables:
            name += "_"
        in_grid_space = np.atleast_1d(task.attrs.get("grid_space", True))
        variable = variable_of(task, options)
        if not in_grid_space.all():
            variables[name] = replace(variable, defect=_SPECTRAL)
            continue
        rank = task.ndim - 1 - len(in_grid_space)
        if "grid_space" not in task.attrs:
            raise SpiderError(f"The task {name} in {origin} lacks grid_space; write it again.")
        grid = list(task.dims)[1 + rank :]
        dims = ("t", *(f"component_{at}" for at in range(rank)), *_grid_dims(grid, variables))
        named = {at: each.label for at, each in enumerate(grid) if each.label not in _UNNAMED}
        labels = named | labels
        names = [labels.get(at, "") for at in range(len(grid))]
        axes = _component_axes(names, options)
        if rank and (axes is None or set(task.shape[1 : 1 + rank]) != {len(axes)}):
            defect = "has components along unknown axes; name the coordinates with --coord"
            is_whole = set(task.shape[1 : 1 + rank]) == {len(names)}
            variable = replace(variable, defect=defect, component_names=(names,) * rank * is_whole)
        variables[name] = replace(variable, dims=dims, component_axes=(axes or "",) * rank)
    return [Contents(origin, variables)]


def _grid_dims(grid: list[Any], variables: dict[str, Variable]) -> list[str]:
    """Name each grid dimension, adding its coordinates to `variables`."""
    names = []
    for at, dimension in enumerate(grid):
        name = dimension.label
        if name in _UNNAMED or not len(dimension):
            names.append(f"constant_{at}")
            continue
        points = dimension[0][()].ravel()
        while name in variables and not np.array_equal(variables[name].array.read_all(), points):
            name += "_other"
        variables[name] = coordinate(name, points)
        names.append(name)
    return names


def _component_axes(labels: list[str], options: DataOptions) -> str | None:
    """Components follow the grid axes, of which a slice has lost the name of one."""
    renamed = {name: axis for axis, name in options.coords.items()}
    axes = [renamed.get(label, label.lower()) for label in labels]
    spare = [axis for axis in "xyz" if axis not in axes]
    if len(spare) == 1:
        axes = [axis or spare[0] for axis in axes]
    return "".join(axes) if set(axes) <= set("xyz") else None
