"""xarray Datasets: in memory, lazily indexed or backed by Dask."""

import hashlib
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.base import optimize
from distributed import Client, futures_of, get_client, get_worker, worker_client

from spider_dask.data.arrays import Array, MemoryArray, Values, path_stamp
from spider_dask.data.contents import Contents, Variable
from spider_dask.data.source import Box


class LazyArray(MemoryArray):
    """An xarray variable that reads from its file when it is indexed."""

    def stamp(self) -> str:
        return hashlib.sha256(self.middle().tobytes()).hexdigest() + _file_stamp(self.path)


class DaskArray(MemoryArray):
    def read(self, box: Box) -> Values:
        return np.asarray(self._select(box).compute(scheduler="synchronous"))

    def part(self, box: Box) -> Array:
        part = super().part(box)
        assert isinstance(part, DaskArray)
        # Drops the tasks of all other blocks.
        (part.values,) = optimize(part.values)
        return part

    def stamp(self) -> str:
        return str(self.values.name) + _file_stamp(self.path)


class PersistedArray(DaskArray):
    """A Dask array whose blocks live on the cluster."""

    def read(self, box: Box) -> Values:
        try:
            get_worker()
        except ValueError:
            waiting: AbstractContextManager[Client] = nullcontext(get_client())
        else:
            waiting = worker_client()  # Frees the task's thread for the work that it waits for.
        with waiting as client:
            return np.asarray(client.compute(self._select(box)).result())


def read(dataset: xr.Dataset, origin: str) -> Contents:
    variables = {
        str(name): Variable(
            _array(variable, dataset.encoding), tuple(map(str, variable.dims)), variable.attrs
        )
        for name, variable in dataset.variables.items()
    }
    return Contents(origin, variables, {str(key): value for key, value in dataset.attrs.items()})


def _array(variable: xr.Variable, encoding: dict[Any, Any]) -> Array:
    array: Array
    if variable.chunks is not None:
        array = (PersistedArray if futures_of(variable.data) else DaskArray)(variable.data)
        array.chunks = tuple(max(sizes) for sizes in variable.chunks)
    elif variable._in_memory or variable.ndim < 2:  # xarray has no public test that loads nothing.
        return MemoryArray(variable.to_numpy())
    else:
        array = LazyArray(variable)
        preferred = variable.encoding.get("preferred_chunks", {})
        array.chunks = tuple(preferred.get(dimension, 1) for dimension in variable.dims)
    source = variable.encoding.get("source") or encoding.get("source")
    if isinstance(source, str) and Path(source).exists():
        array.path = str(Path(source).absolute())
    return array


def _file_stamp(path: str | None) -> str:
    return path_stamp(path) if path else ""
