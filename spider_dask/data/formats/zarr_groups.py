"""Zarr 2 and 3 groups, local or behind an fsspec URL."""

import base64
import dataclasses
import hashlib
import struct
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import zarr
from zarr.core.sync import sync

from spider_dask.data.arrays import Array, MemoryArray, Values
from spider_dask.data.attributes import FORMAT_KEY, origin_of
from spider_dask.data.chunk_files import chunk_keys
from spider_dask.data.contents import Contents, Variable
from spider_dask.data.failures import first_line, is_passing, raise_unless_damage
from spider_dask.data.formats.remote import store_at
from spider_dask.data.options import DataOptions
from spider_dask.data.packing import listed
from spider_dask.data.source import Box, DamagedDataError
from spider_dask.data.stamps import Rigour, path_stamp
from spider_dask.data.store import UNFINISHED
from spider_dask.data.store.metadata import has_own_codecs
from spider_dask.data.store.shards import ShardedArray
from spider_dask.errors import SpiderError

RETRY_SECONDS = (1, 4)


class ZarrArray(Array):
    """Any Zarr array, through zarr-python, which by itself reads absent chunks as a fill value."""

    def __init__(
        self, location: str, array: Any, options: DataOptions, *, may_be_sparse: bool
    ) -> None:
        dtype = array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object)
        super().__init__(array.shape, dtype, array.chunks)
        self.location, self.name, self.version = location, array.path, array.metadata.zarr_format
        self.may_be_sparse = may_be_sparse or dtype.kind not in "iufc"
        self.path = None if "://" in location else location
        self.storage_options = {} if self.path else dict(options.storage_options)

    def read(self, box: Box) -> Values:
        for pause in RETRY_SECONDS:
            try:
                return self._read(box)
            except Exception as error:
                if not is_passing(error):
                    raise
            time.sleep(pause)
        return self._read(box)

    def _read(self, box: Box) -> Values:
        store = store_at(self.location, self.storage_options)
        array = zarr.open_array(store, path=self.name, mode="r", zarr_format=self.version)
        values = np.asarray(array[box])
        if not self.may_be_sparse and values.size and all(s.step in (None, 1) for s in box):
            self._require_stored(array, box, values)
        return values

    def stamp(self, rigour: Rigour) -> str:
        if self.path:
            return path_stamp(f"{self.path}/{self.name}", rigour)
        system, root = fsspec.url_to_fs(self.location, **self.storage_options)
        try:
            listing = system.find(f"{root}/{self.name}", detail=True)
        except (OSError, NotImplementedError):  # A plain web server lists nothing.
            listing = {}
        except Exception as error:
            raise_unless_damage(self.location, error)
            raise
        if not listing and rigour is not Rigour.FORMER:
            # Only its values vouch for it, and a blank middle says nothing.
            with suppress(Exception):  # The task that needs them names the cause.
                if len(np.unique(middle := self.middle())) > 2:
                    sample = f"{self.location} {MemoryArray(middle).stamp(rigour)}"
                    return self.stamp_of_values(rigour) or sample
            return self.stamp_of_values(rigour) or self._unknown
        marks = ("size", "mtime", "created", "ETag", "etag", "LastModified", "updated")
        lines = [[name, *(str(listing[name].get(m)) for m in marks)] for name in sorted(listing)]
        return hashlib.sha256(f"{self.location} {lines}".encode()).hexdigest()

    def _require_stored(self, array: Any, box: Box, values: Values) -> None:
        """A chunk that is all fill value is absent if it follows a change of the fill value."""
        fill = array.fill_value or 0
        is_fill = np.isnan(values) if np.isnan(fill) else values == fill
        if not is_fill.any():
            return
        starts = [
            np.unique([each.start, *range(each.start + -each.start % size, each.stop, size)])
            for each, size in zip(box, self.chunks, strict=True)
        ]
        for dimension, (each, at) in enumerate(zip(box, starts, strict=True)):
            is_fill = np.logical_and.reduceat(is_fill, at - each.start, axis=dimension)
        other = self.dtype.type(fill == 0)
        metadata = dataclasses.replace(array.metadata, fill_value=other)
        probe: Any = zarr.Array(zarr.AsyncArray(metadata, array.store_path))
        for cell in np.argwhere(is_fill):
            point = tuple(int(at[index]) for at, index in zip(starts, cell, strict=True))
            if probe[point] == other and not _has_shard(array, point):
                chunk = tuple(at // size for at, size in zip(point, self.chunks, strict=True))
                raise DamagedDataError(
                    f"Chunk {chunk} of {self.name} in {self.location} is missing; restore it, or "
                    f"say --sparse if absent chunks are meant to be {fill}."
                )


def _has_shard(array: Any, point: tuple[int, ...]) -> bool:
    """A chunk that the index of a stored shard leaves out was left out on purpose."""
    if not array.shards:
        return False
    shard = tuple(at // size for at, size in zip(point, array.shards, strict=True))
    return bool(sync((array.store_path / array.metadata.encode_chunk_key(shard)).exists()))


def location_of(origin: str) -> str:
    """The URL, or the path by which any worker finds the folder."""
    return origin if "://" in origin else str(Path(origin).absolute())


def read(origin: str, options: DataOptions) -> Contents:
    is_local, location = "://" not in origin, location_of(origin)
    if is_local and Path(origin, UNFINISHED).exists() and not Path(origin, "zarr.json").exists():
        raise SpiderError(
            f"{origin} is only half written; run the command that began it again to finish it."
        )
    group = _open_group(origin, location, options)
    attrs = dict(group.attrs)
    is_ours = FORMAT_KEY in attrs and not options.sparse
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        arrays = dict(sorted(group.arrays()))
        inner = tuple(f"{name}/" for name in group.group_keys())
    variables = {
        name: _variable(
            location, array, options, attrs if is_ours and has_own_codecs(array) else None
        )
        for name, array in arrays.items()
    }
    return Contents(origin, variables, attrs, is_whole=is_ours, skipped=inner)


def _open_group(origin: str, location: str, options: DataOptions) -> Any:
    try:
        store = store_at(location, options.storage_options)
        group = zarr.open_group(store, mode="r")
        # Consolidated metadata go stale when arrays are resized, so prefer the arrays' own.
        if "://" not in location and FORMAT_KEY not in group.attrs:
            return zarr.open_group(store, mode="r", use_consolidated=False)
        return group
    except Exception as error:
        raise_unless_damage(origin, error)
        raise SpiderError(
            f"{origin} cannot be opened as a Zarr group ({first_line(error)}); give the group "
            "that holds the fields and coordinates, and check that it may be read, at a URL "
            "perhaps only with a --storage-option; download files of other formats first, and "
            "pass an Icechunk repository as an xarray Dataset."
        ) from error


def _variable(
    location: str, array: Any, options: DataOptions, ours: Mapping[str, Any] | None
) -> Variable:
    """`ours` are the attributes of the store, if `ingest` laid the array out."""
    attrs = dict(array.attrs)
    fill = array.fill_value
    dims = attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    dims = tuple(dims) if dims and all(dims) else None
    # xarray adds this to the arrays that it copies, and leaves out the shards that are all hole.
    is_copy = "_FillValue" in attrs
    if ours and "://" not in location:
        warning = _absent_chunk(location, array) if is_copy else None
        sharded = ShardedArray(location, array, origin_of(ours), is_copy)
        return Variable(sharded, dims, attrs, warning=warning)
    if isinstance(attrs.get("_FillValue"), str) and array.dtype.kind in "iuf":
        attrs["_FillValue"] = _number_in(attrs["_FillValue"])
    elif array.dtype.kind not in "iuf":
        attrs.pop("_FillValue", None)
    # In Zarr 2 the fill value also marks holes, unless it is merely the default of zero.
    is_marker = array.dtype.kind in "iuf" and (fill or "scale_factor" in attrs)
    if array.metadata.zarr_format == 2 and is_marker:
        attrs.setdefault("_FillValue", fill)
    is_hole = fill != fill or fill in listed(attrs, "_FillValue")
    # A lone coordinate of zero is left out by writers as a chunk of fill values.
    is_single = array.size == 1 or (array.ndim == 1 and array.chunks == (1,))
    may_be_sparse = (options.sparse or is_hole or is_single) and (is_copy or not ours)
    stored = ZarrArray(location, array, options, may_be_sparse=may_be_sparse)
    warning = _absent_chunk(stored.path, array) if is_hole and stored.path else None
    return Variable(stored, dims, attrs, warning=warning)


def _number_in(text: str) -> float:
    """NCZarr spells a number out, as in "NaN"; xarray writes its bytes in base64."""
    try:
        return float(text)
    except ValueError:
        return float(struct.unpack("<d", base64.b64decode(text))[0])


def _absent_chunk(folder: str, array: Any) -> str | None:
    """Writers leave out chunks that are all hole, and those cannot be told from lost ones."""
    for key in chunk_keys(array):
        path = Path(folder, array.path, key)
        if not path.exists():
            return f"The chunk {path} is missing; it and any other absent chunks count as holes."
    return None
