"""One level, month or other layer of each array, picked by the value of its coordinate."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from spider_dask.data.arrays import Layer
from spider_dask.data.contents import Contents
from spider_dask.data.infer.coordinates import decoded
from spider_dask.data.infer.dimensions import labels_of
from spider_dask.errors import SpiderError

_MOST_LISTED = 12


def selected(found: Sequence[Contents], wanted: Mapping[str, Any]) -> Sequence[Contents]:
    """`wanted` gives a value for some dimensions. One without a coordinate counts from 0."""
    for dimension, value in wanted.items():
        if not any(dimension in _lengths(each) for each in found):
            known = sorted({name for each in found for name in _lengths(each)})
            raise SpiderError(
                f"--select names {dimension}, which is no dimension of {found[0].origin}; "
                + (f"use {', '.join(known)}." if known else "its dimensions have no names.")
            )
        found = [_at(e, dimension, value) if dimension in _lengths(e) else e for e in found]
    return found


def how_to_select(contents: Contents, dimension: str) -> str:
    """The advice for a dimension that may count levels."""
    values = _values(contents, dimension)
    listed = ", ".join(map(_text, values[:_MOST_LISTED])) + ", ..." * bool(values[_MOST_LISTED:])
    return f"pick one of {listed} as in --select {dimension}={_text(values[0])}"


def _lengths(contents: Contents) -> dict[str, int]:
    return {
        name: length
        for each in contents.variables.values()
        for name, length in zip(each.dims or (), each.array.shape, strict=False)
    }


def _values(contents: Contents, dimension: str) -> list[Any]:
    variable = contents.variables.get(dimension)
    if variable is None or variable.dims != (dimension,):
        return list(range(_lengths(contents)[dimension]))
    values = labels_of(contents, dimension) or decoded(
        dimension, variable, variable.array.read_all()
    )
    return list(values)


def _text(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return f"{value:.7g}" if isinstance(value, float | np.floating) else str(value)


def _is_it(value: Any, wanted: Any) -> bool:
    """A date may be cut short, as in 2020-01."""
    if isinstance(value, int | float | np.number):
        with suppress(TypeError, ValueError):
            return bool(np.isclose(float(value), float(wanted), rtol=1e-6, atol=0))
    return str(wanted) in (_text(value), str(value)) or (
        not isinstance(value, str | int | float | np.number) and str(value).startswith(str(wanted))
    )


def _at(contents: Contents, dimension: str, wanted: Any) -> Contents:
    places = [k for k, value in enumerate(_values(contents, dimension)) if _is_it(value, wanted)]
    if len(places) != 1:
        raise SpiderError(
            f"{len(places) or 'None'} of the values of {dimension} in {contents.origin} match "
            f"{wanted}; {how_to_select(contents, dimension)}, or take a range with --region."
        )
    variables = dict(contents.variables)
    for name, each in contents.variables.items():
        if each.dims and dimension in each.dims:
            at = each.dims.index(dimension)
            rest = each.dims[:at] + each.dims[at + 1 :]
            variables[name] = replace(each, array=Layer(each.array, at, places[0]), dims=rest)
    return replace(contents, variables=variables)
