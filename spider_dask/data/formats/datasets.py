"""xarray Datasets, in memory, lazily indexed or backed by Dask; and plain arrays as Datasets."""

import hashlib
import logging
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.base import is_dask_collection, optimize, tokenize

from spider_dask.data.arrays import Array, MemoryArray, Values
from spider_dask.data.contents import Contents, Variable
from spider_dask.data.failures import first_line
from spider_dask.data.formats.netcdf import default_fill
from spider_dask.data.packing import DEFAULT_FILL, valid_span
from spider_dask.data.source import Box
from spider_dask.data.stamps import Rigour, path_stamp
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)

# A chunk that needs so many others is worth computing once and for all.
_MANY_CHUNKS = 8


class LazyArray(MemoryArray):
    """An xarray variable that reads from its file when it is indexed."""

    # The path or the URL that xarray opened.
    location: str | None = None

    def stamp(self, rigour: Rigour) -> str:
        if whole := self.stamp_of_values(rigour):
            return whole
        middle, (name, size, keys) = self.middle(), _selection(self.values)
        known = hashlib.sha256(middle.tobytes()).hexdigest() + _file_stamp(self.path, rigour)
        if rigour is Rigour.FORMER:
            # It told one part of a variable from another by the middle alone.
            is_part = size != self.values.size
            return self._unknown if is_part and len(np.unique(middle)) < 3 else known
        if not (name and keys and self.location):
            return self._unknown
        return known + tokenize(name, keys, None if self.path else self.location)


def _wrappers(lazy: Any) -> Iterator[Any]:
    """From the outermost to the stored array."""
    yield lazy
    if hasattr(lazy, "array"):
        yield from _wrappers(lazy.array)


def _selection(variable: xr.Variable) -> tuple[str | None, int, list[tuple[Any, ...]]]:
    """The stored name and size of a lazy variable, and the indices that were applied to it.

    xarray tells these only through the wrappers that it puts round the stored array.
    """
    *outer, inner = _wrappers(variable._data)
    keys = [each.key.tuple for each in outer if hasattr(each, "key")]
    name = getattr(getattr(inner, "_array", None), "path", None)
    if hasattr(inner, "variable_name"):
        name = f"{getattr(inner.datastore, '_group', '')}/{inner.variable_name}"
    return name, math.prod(inner.shape), keys


class DaskArray(MemoryArray):
    def read(self, box: Box) -> Values:
        return np.asarray(self._select(box).compute(scheduler="synchronous"))

    def part(self, box: Box) -> Array:
        part = super().part(box)
        assert isinstance(part, DaskArray)
        # Drops the tasks of all other blocks.
        (part.values,) = optimize(part.values)
        return part

    def stamp(self, rigour: Rigour) -> str:
        if whole := self.stamp_of_values(rigour):
            return whole
        # Dask's name follows a file's time of change, but not that of the chunks in a folder.
        folders = () if rigour is Rigour.FORMER else sorted(set(self._zarr_folders()))
        return str(self.values.name) + "".join(
            _file_stamp(p, rigour) for p in (self.path, *folders)
        )

    def _zarr_folders(self) -> Iterator[str]:
        """Of the local Zarr arrays that it is computed from."""
        for name, layer in self.values.dask.layers.items():
            if str(name).startswith("original-"):
                *_, inner = _wrappers(layer[name])
                array = getattr(inner, "_array", inner)
                if root := getattr(getattr(array, "store", None), "root", None):
                    yield str(Path(root, array.path))


class PersistedArray(DaskArray):
    """A Dask array whose blocks live on the cluster."""

    def read(self, box: Box) -> Values:
        from distributed import get_client, get_worker, worker_client

        try:
            get_worker()
        except ValueError:
            waiting: AbstractContextManager[Any] = nullcontext(get_client())
        else:
            waiting = worker_client()  # Frees the task's thread for the work that it waits for.
        with waiting as client:
            return np.asarray(client.compute(self._select(box)).result())


def read(dataset: xr.Dataset, origin: str) -> Contents:
    # xarray makes up dim_0, dim_1 and so on. They say nothing unless a coordinate lies along one.
    lines = {each.dims[0] for each in dataset.variables.values() if each.ndim == 1}
    unnamed = {d for d in dataset.dims if re.fullmatch(r"(phony_)?dim_\d+", str(d))}
    variables = {
        str(name): Variable(
            _array(variable, dataset.encoding),
            None
            if variable.dims and set(variable.dims) <= unnamed and not lines & unnamed
            else tuple(map(str, variable.dims)),
            _attrs(variable),
        )
        for name, variable in dataset.variables.items()
    }
    _suggest_persisting(variables)
    return Contents(origin, variables, {str(key): value for key, value in dataset.attrs.items()})


def read_arrays(arrays: Mapping[Any, Any], origin: str) -> Contents:
    """NumPy, Dask or xarray arrays and numbers, by name."""
    named = {str(name): each for name, each in arrays.items() if isinstance(each, xr.DataArray)}
    try:
        variables = dict(read(xr.Dataset(named), origin).variables)
        for name, values in arrays.items():
            if str(name) not in named:
                # xarray turns masked points into NaN, and leaves a Dask array lazy.
                plain = xr.DataArray(
                    values if is_dask_collection(values) else np.asanyarray(values)
                )
                variables[str(name)] = Variable(_array(plain.variable, {}))
    except ValueError as error:
        raise SpiderError(
            f"The entries of {origin} are not all arrays ({first_line(error)}); give one array for "
            "each field and coordinate."
        ) from error
    _suggest_persisting({name: each for name, each in variables.items() if name not in named})
    return Contents(origin, variables)


def _attrs(variable: xr.Variable) -> dict[str, Any]:
    """xarray unpacks a file's values, but neither applies its valid range nor unpacks that."""
    attrs, encoding = dict(variable.attrs), variable.encoding
    if "dtype" not in encoding or "scale_factor" in attrs or variable.dtype.kind not in "iuf":
        return attrs
    stored, as_stored = np.dtype(encoding["dtype"]), attrs | encoding
    if as_stored.get("_FillValue") is None and "source" in encoding:
        as_stored[DEFAULT_FILL] = default_fill(stored)
    return attrs | {"valid_range": valid_span(as_stored, stored)}


def _array(variable: xr.Variable, encoding: dict[Any, Any]) -> Array:
    array: Array
    source = variable.encoding.get("source") or encoding.get("source")
    if variable.chunks is not None:
        from distributed import futures_of

        array = (PersistedArray if futures_of(variable.data) else DaskArray)(variable.data)
        array.chunks = tuple(max(sizes) for sizes in variable.chunks)
    elif variable._in_memory or variable.ndim < 2:  # xarray has no public test that loads nothing.
        return MemoryArray(variable.to_numpy())
    else:
        array = LazyArray(variable)
        array.location = source
        preferred = variable.encoding.get("preferred_chunks", {})
        array.chunks = tuple(preferred.get(dimension, 1) for dimension in variable.dims)
    if isinstance(source, str) and Path(source).exists():
        array.path = str(Path(source).absolute())
    return array


def _suggest_persisting(variables: Mapping[str, Variable]) -> None:
    """Tasks share nothing, so each computes afresh all that its own chunks depend on."""
    for name, variable in variables.items():
        if type(variable.array) is DaskArray and variable.array.values.npartitions > 1:
            values = variable.array.values
            graph = values.dask.cull({(values.name, *(0,) * values.ndim)})
            if (needed := max(map(len, graph.layers.values()))) >= _MANY_CHUNKS:
                log.warning(
                    "Each chunk of %s is computed from about %d others, again for every task; "
                    "call .persist() or .compute() on it first, or save it.",
                    name,
                    needed,
                )


def _file_stamp(path: str | None, rigour: Rigour) -> str:
    return path_stamp(path, rigour) if path else ""
