"""Classic NetCDF, through SciPy, which unlike the C library notices a truncated file."""

from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from spider_dask.data.arrays import Array, MemoryArray, Values
from spider_dask.data.contents import Contents, Variable
from spider_dask.data.formats.hdf5 import NETCDF_FILL, plain_attrs
from spider_dask.data.source import Box
from spider_dask.errors import SpiderError


class ClassicArray(Array):
    def __init__(self, path: str, name: str, values: Values) -> None:
        super().__init__(values.shape, values.dtype)
        self.path, self.name = str(Path(path).absolute()), name

    def read(self, box: Box) -> Values:
        with netcdf_file(self.path, mmap=True) as file:
            return np.array(file.variables[self.name].data[box])


def read(path: str, version: int) -> Contents:
    if version > 2:
        raise SpiderError(
            f"{path} is in the CDF-5 format; convert it with `nccopy -k nc4`, or open it with "
            "xarray and pass the Dataset."
        )
    with Path(path).open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        variables = {name: _variable(path, name, file) for name in file.variables}
        return Contents(path, variables, plain_attrs(file._attributes))


def _variable(path: str, name: str, file: netcdf_file) -> Variable:
    stored = file.variables[name]
    attrs = plain_attrs(stored._attributes)
    if stored.data.dtype.kind == "f":
        attrs.setdefault("_FillValue", NETCDF_FILL)
    dims = tuple(stored.dimensions)
    array: Array = ClassicArray(path, name, stored.data)
    if array.dtype.kind == "S" and len(dims) == 2:  # Labels, stored a character at a time.
        labels = [b"".join(row).decode() for row in array.read_all()]
        array, dims = MemoryArray(np.array(labels)), dims[:1]
    return Variable(array, dims, attrs)
