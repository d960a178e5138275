"""NetCDF of every version, through the netCDF4 library."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from xarray.backends.locks import NETCDFC_LOCK

from spider_dask.data.arrays import Array, MemoryArray, Values
from spider_dask.data.contents import Contents, Variable, by_short_name
from spider_dask.data.formats import hdf5
from spider_dask.data.formats.netcdf_size import require_whole
from spider_dask.data.options import DataOptions
from spider_dask.data.packing import DEFAULT_FILL
from spider_dask.data.source import Box
from spider_dask.data.stamps import Rigour

# What NetCDF-4 puts before a variable that shares its name with a dimension and is not its scale.
_CLASH = "_nc4_non_coord_"


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    # The C library is not safe in threads; xarray guards it with the same lock.
    with NETCDFC_LOCK, netCDF4.Dataset(path, auto_complex=True) as file:
        file.set_auto_maskandscale(False)
        yield file


class NetcdfArray(Array):
    def __init__(self, path: str, name: str, variable: Any, in_hdf5: Array | None) -> None:
        super().__init__(variable.shape, variable.dtype, in_hdf5.chunks if in_hdf5 else None)
        self.path, self.name, self.is_classic = path, name, in_hdf5 is None

    def read(self, box: Box) -> Values:
        with _opened(str(self.path)) as file:
            return np.asarray(file[self.name][box or ...])

    def stamp(self, rigour: Rigour) -> str:
        return ("" if self.is_classic else f"/{self.name} ") + super().stamp(rigour)


def is_netcdf4(file: Any) -> bool:
    """False where h5py has added arrays to which netCDF4 gives no dimensions, or no type."""
    if not file.attrs.keys() & {"_NCProperties", "_nc3_strict"}:
        return False
    return all(
        (each.is_scale or not each.ndim or "DIMENSION_LIST" in each.attrs)
        and each.dtype not in (np.float16, bool)
        for _, each in hdf5.walk(file, file.filename)
    )


def read(origin: str, options: DataOptions, as_hdf5: Any = None) -> Contents:
    """`as_hdf5` is the open file behind NetCDF-4: only that tells which chunks were written."""
    path = str(Path(origin).absolute())
    if as_hdf5 is None:
        require_whole(origin)
    # netCDF4 warns of each variable of a type that it cannot read.
    with warnings.catch_warnings(action="ignore"), _opened(path) as file:
        variables = {
            name: _variable(path, name, each, as_hdf5, options) for name, each in _walk(file)
        }
        return Contents(origin, by_short_name(variables), _attrs(file))


def default_fill(dtype: np.dtype[Any]) -> Any:
    """Bytes have too few values to spare one."""
    return netCDF4.default_fillvals.get(dtype.str[1:]) if dtype.itemsize > 1 else None


def _walk(group: Any) -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        yield f"{group.path}/{name}".lstrip("/"), variable
    for inner in group.groups.values():
        yield from _walk(inner)


def _attrs(item: Any) -> dict[str, Any]:
    return hdf5.plain_attrs({key: item.getncattr(key) for key in item.ncattrs()})


def _variable(path: str, name: str, stored: Any, as_hdf5: Any, options: DataOptions) -> Variable:
    dims, dtype = tuple(stored.dimensions), np.dtype(stored.dtype)
    if dtype.kind in "SU":
        labels = np.asarray(stored[...])
        if labels.dtype == "S1" and labels.ndim > 1:  # Stored a character at a time.
            labels = netCDF4.chartostring(labels, encoding="bytes")
        labels = np.char.decode(labels, errors="replace") if labels.dtype.kind == "S" else labels
        return Variable(MemoryArray(labels.astype(str)), dims[: labels.ndim])
    if as_hdf5 is None:
        variable = Variable(NetcdfArray(path, name, stored, None), dims, _attrs(stored))
        is_filled = True
    else:
        dataset = as_hdf5[stored.group().path].get(_CLASH + stored.name, as_hdf5[name])
        is_filled = dataset.dtype.kind in "iuf" and dataset.fillvalue == default_fill(dtype)
        variable = hdf5.variable_of(dataset, replace(options, sparse=options.sparse or is_filled))
        # h5py reads several times faster, but does not pad a variable that ends before the others.
        if dataset.shape != stored.shape or hdf5.missing_filter(dataset):
            variable = replace(variable, array=NetcdfArray(path, name, stored, variable.array))
    attrs = dict(variable.attrs)
    if is_filled and "_FillValue" not in attrs:
        attrs["_FillValue" if dtype.kind == "f" else DEFAULT_FILL] = default_fill(dtype)
    return replace(variable, dims=dims, attrs=attrs)
