"""Runs that lie along a dimension of the arrays."""

import math

from spider_dask.data.arrays import Array
from spider_dask.data.contents import (
    Contents,
    runs_along,
    split_into_runs,
)
from spider_dask.data.infer.steps import (
    MOST_COMPONENTS,
    count_axes,
    main_variable,
    wanted_variables,
)
from spider_dask.data.names import (
    counts_runs,
)
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError


def split_runs(contents: Contents, options: DataOptions) -> list[Contents]:
    """One part for each index of a dimension that counts runs."""
    variables, wanted = contents.variables, options.runs
    if wanted and wanted.isdecimal() and variables:
        return _runs_at(contents, int(wanted), main_variable(contents, options).array)
    # A short dimension holds components if the user says that its array is a tensor.
    tensors = [*options.vectors.values(), *options.tensors.values()]
    for name, variable in wanted_variables(contents, options).items():
        for dimension, length in zip(variable.dims or (), variable.array.shape, strict=False):
            is_taken = dimension in options.coords.values() or (
                length <= MOST_COMPONENTS
                and any(each in (name, (name,), [name]) for each in tensors)
            )
            is_named = counts_runs(dimension) and not is_taken and count_axes(variable) > 1
            if length > 1 and (dimension == wanted or is_named):
                runs = split_into_runs(contents, dimension)
                return [part for run in runs for part in split_runs(run, options)]
    return [contents]


def _runs_at(contents: Contents, position: int, largest: Array) -> list[Contents]:
    arrays = {name: each.array for name, each in contents.variables.items()}
    if position >= len(largest.shape):
        raise SpiderError(
            f"The arrays in {contents.origin} have the shape {largest.shape}, with no dimension "
            f"{position}; count it from 0 in --runs."
        )
    # A scalar has a dimension less than a vector, and a coordinate far fewer values.
    places = {
        name: position
        for name, array in arrays.items()
        if array.shape[position : position + 1] == (largest.shape[position],)
        and MOST_COMPONENTS**2 * math.prod(array.shape) >= math.prod(largest.shape)
        and len(array.shape) > 1
    }
    return runs_along(contents, places, "run")
