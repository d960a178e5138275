"""Steps that a file saves as numbers, such as dx, in place of coordinates."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spider_dask.data.contents import Contents, Variable, find_name
from spider_dask.data.names import axis_called, axis_of_cells
from spider_dask.data.options import DataOptions, named_variables
from spider_dask.grid import AXES, Floats

MOST_COMPONENTS = 3


def saved_steps(contents: Contents) -> dict[str, float]:
    """By axis, from variables or attributes."""
    steps = {}
    for axis in AXES:
        for wanted in (f"d{axis}", f"delta_{axis}", f"delta{axis}"):
            step: Any = None
            if name := find_name(wanted, contents.variables):
                array = contents.variables[name].array
                step = array.read_all() if math.prod(array.shape) == 1 else None
            elif name := find_name(wanted, contents.attrs):
                step = contents.attrs[name]
            step = np.ravel(step)
            if step.size == 1 and step.dtype.kind in "iuf" and 0 < step[0] < np.inf:
                steps[axis] = float(step[0])
    return steps


def about_ignored_steps(
    contents: Contents, coords: Mapping[str, Floats], options: DataOptions
) -> Iterator[str]:
    """A step that is saved beside coordinates which merely count the points."""
    counting = [
        axis
        for axis, points in coords.items()
        if len(points) > 1 and (np.diff(points) == 1).all() and axis not in options.spacing
    ]
    for axis, step in saved_steps(contents).items() if counting else ():
        if axis in counting and step != 1 and not (axis == "t" and options.dt):
            option = f"--dt {step:.10g}" if axis == "t" else f"--spacing {axis}={step:.10g}"
            yield (
                f"{axis} goes up in steps of 1, and the file also saves a step of {step:g}, which "
                f"is not used; if {axis} only counts points, say {option}."
            )


def known_axes(contents: Contents, options: DataOptions) -> set[str]:
    """Those that have coordinates of several points, or a step from the user."""
    known = set(options.spacing)
    chosen = {name.lower(): axis for axis, name in options.coords.items()}
    for name, variable in contents.variables.items():
        own = name.rpartition("/")[2]
        axis = chosen.get(own.lower()) or axis_called(own) or axis_of_cells(own)
        is_temperature = own == "T" and count_axes(variable) > 1
        if axis and variable.size > 1 and not is_temperature:
            known.add(axis)
    return known


def wanted_variables(contents: Contents, options: DataOptions) -> dict[str, Variable]:
    """Those that the user named as fields, so that no other has a say; else all."""
    variables = contents.variables
    names = [
        find_name(name, variables) or find_name(name.rpartition(":")[0], variables)
        for name in named_variables(options)
    ]
    return {name: variables[name] for name in names if name} or dict(variables)


def main_variable(contents: Contents, options: DataOptions) -> Variable:
    return max(wanted_variables(contents, options).values(), key=lambda each: each.size)


def count_axes(variable: Variable) -> int:
    return sum(length > MOST_COMPONENTS for length in variable.array.shape)


def with_saved_steps(contents: Contents, options: DataOptions) -> tuple[DataOptions, list[str]]:
    """The options with the steps that the arrays are short of, and the axes that got one."""
    known = known_axes(contents, options) | ({"t"} if options.dt else set())
    steps = {axis: step for axis, step in saved_steps(contents).items() if axis not in known}
    if not (steps and contents.variables):
        return options, []
    largest = main_variable(contents, options)
    named = {axis_called(name) for name in largest.dims or options.axes}
    needed = count_axes(largest) - len(known)
    # A snapshot may well save the time step, and a plane the step across it.
    for axes in (named, steps.keys(), {*"xyz"}):
        used = {axis: step for axis, step in steps.items() if axis in axes}
        if len(used) == needed:
            spacing = {axis: step for axis, step in used.items() if axis != "t"}
            dt = used.get("t", options.dt)
            return replace(options, spacing={**spacing, **options.spacing}, dt=dt), list(used)
    return options, []
