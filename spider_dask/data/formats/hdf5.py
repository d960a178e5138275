"""HDF5 arrays, and files that are plain HDF5."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numpy as np

from spider_dask.data.arrays import Array, MemoryArray, Values
from spider_dask.data.contents import Contents, Variable, by_short_name
from spider_dask.data.failures import raise_unless_damage
from spider_dask.data.names import tells_time
from spider_dask.data.options import DataOptions, named_variables
from spider_dask.data.packing import listed
from spider_dask.data.source import Box
from spider_dask.data.stamps import Rigour, path_stamp
from spider_dask.errors import SpiderError

# Zstandard, Blosc, LZ4 and others. Unforced, h5py may load netCDF4's, built for another HDF5.
hdf5plugin.register(force=True)

# What NetCDF leaves in floating-point values that were never written.
NETCDF_FILL = 9.969209968386869e36
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_STRUCTURAL = ("DIMENSION_LIST", "REFERENCE_LIST")


def open_file(path: str) -> Any:
    # Parallel file systems often cannot lock, and nothing here writes.
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # Already open in this process, with locks.


class Hdf5Array(Array):
    def __init__(self, dataset: Any) -> None:
        super().__init__(
            dataset.shape, dataset.dtype, dataset.chunks if _is_filtered(dataset) else None
        )
        self.path, self.name = str(Path(dataset.file.filename).absolute()), str(dataset.name)

    def read(self, box: Box) -> Values:
        with open_file(str(self.path)) as file:
            return np.asarray(file[self.name][box])

    def stamp(self, rigour: Rigour) -> str:
        with open_file(str(self.path)) as file:
            parts = [str(path) for path, _ in _virtual_parts(file[self.name])]
        return " ".join([self.name, super().stamp(rigour), *(path_stamp(p, rigour) for p in parts)])


def plain_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes with text decoded and arrays of one value unwrapped."""
    plain = {}
    for key in attrs:
        if key not in _STRUCTURAL and not isinstance(attrs[key], h5py.Empty):
            values = [
                each.decode(errors="replace") if isinstance(each, bytes) else each
                for each in listed(attrs, key)
            ]
            plain[key] = values[0] if len(values) == 1 else values
    return plain


def variable_of(dataset: Any, options: DataOptions) -> Variable:
    attrs = plain_attrs(dataset.attrs)
    if dataset.parent.name != "/":  # A frame's time is often an attribute of its group.
        attrs = _times_above(dataset.parent) | attrs
    if dataset.dtype.kind == "f" and dataset.fillvalue == NETCDF_FILL:
        attrs.setdefault("_FillValue", NETCDF_FILL)
    is_hole = dataset.dtype.kind in "iuf" and (
        np.isnan(dataset.fillvalue) or dataset.fillvalue in listed(attrs, "_FillValue")
    )
    defect = _missing_parts(dataset, may_be_sparse=options.sparse or is_hole)
    return Variable(Hdf5Array(dataset), None, attrs, defect=defect)


def _times_above(group: Any) -> dict[str, Any]:
    own = {key: group.attrs[key] for key in group.attrs if tells_time(key)}
    return {} if group.name == "/" else _times_above(group.parent) | plain_attrs(own)


def read(file: Any, origin: str, options: DataOptions) -> Contents:
    variables = {}
    for name, dataset in walk(file, origin, named_variables(options)):
        variable = variable_of(dataset, options)
        if not str(variable.attrs.get("NAME")).startswith(_BARE_DIMENSION):
            if h5py.check_string_dtype(dataset.dtype):
                variable = replace(variable, array=MemoryArray(np.array(dataset.asstr()[()], str)))
            defect = variable.defect or missing_filter(dataset)
            variables[name] = replace(variable, dims=_dimension_names(dataset), defect=defect)
    return Contents(origin, by_short_name(variables), plain_attrs(file.attrs))


def walk(
    group: Any, origin: str, wanted: Sequence[str] = (), above: tuple[Any, ...] = ()
) -> Iterator[tuple[str, Any]]:
    """Every dataset, with its path. If some are `wanted`, other links may lead nowhere."""
    for name in group:
        item, path = group.get(name), f"{group.name}/{name}".lstrip("/")
        if item is None and (not wanted or {name, path} & {*wanted}):
            raise SpiderError(f"{path} in {origin} links to a missing file; put that beside it.")
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            yield path, item
        elif isinstance(item, h5py.Group) and not name.startswith("#") and item not in above:
            yield from walk(item, origin, wanted, (*above, group))


def _dimension_names(dataset: Any) -> tuple[str, ...] | None:
    if dataset.is_scale and dataset.ndim == 1:
        return (Path(dataset.name).name,)
    names = tuple(Path(each[0].name).name if len(each) else each.label for each in dataset.dims)
    if not any(names):
        return None
    return tuple(name or f"unnamed_{at}" for at, name in enumerate(names))


def _is_filtered(dataset: Any) -> bool:
    return bool(dataset.id.get_create_plist().get_nfilters())


def missing_filter(dataset: Any) -> str | None:
    settings = dataset.id.get_create_plist()
    for number, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            return (
                f"needs the HDF5 filter {number} {name.decode(errors='replace')}".rstrip()
                + ", which is not installed; add its plugin to HDF5_PLUGIN_PATH, or save the "
                "data without it"
            )
    return None


def _mapped_points(selection: Any, part: Any) -> int:
    """How many points of a virtual dataset come from `part`. An unlimited range takes it all."""
    is_slab = selection.get_select_type() == h5py.h5s.SEL_HYPERSLABS
    if not (is_slab and selection.is_regular_hyperslab()):
        return int(selection.get_select_npoints())
    *_, counts, blocks = selection.get_regular_hyperslab()
    if h5py.h5s.UNLIMITED in (*counts, *blocks):
        return int(part.size)
    return math.prod(counts) * math.prod(blocks)


def _virtual_parts(dataset: Any) -> list[tuple[Path, str]]:
    own = Path(dataset.file.filename)
    return [
        (own if each.file_name == "." else own.parent / each.file_name, each.dset_name)
        for each in _sources(dataset)
    ]


def _sources(dataset: Any) -> list[Any]:
    return list(dataset.virtual_sources()) if dataset.is_virtual else []


def _missing_parts(dataset: Any, *, may_be_sparse: bool) -> str | None:
    """HDF5 reads zeros, without a word, wherever nothing was stored."""
    mapped = 0
    for (path, name), source in zip(_virtual_parts(dataset), _sources(dataset), strict=True):
        try:
            with open_file(str(path)) as part:
                if defect := _missing_parts(part[name], may_be_sparse=may_be_sparse):
                    return defect
                mapped += _mapped_points(source.vspace, part[name])
        except (OSError, KeyError) as error:
            raise_unless_damage(str(path), error)
            state = "cannot be read" if path.exists() else "is missing"
            return f"is a virtual dataset whose part {path} {state}; restore it"
    if may_be_sparse or not dataset.size:
        return None
    if dataset.is_virtual:
        is_complete = mapped >= dataset.size
    elif dataset.chunks:
        counts = (
            math.ceil(n / size) for n, size in zip(dataset.shape, dataset.chunks, strict=True)
        )
        is_complete = dataset.id.get_num_chunks() >= math.prod(counts)
    else:
        is_complete = dataset.id.get_storage_size() > 0
    if is_complete:
        return None
    return (
        "has parts that were never written; write it again, or say --sparse if they are meant "
        f"to be {dataset.fillvalue}"
    )
