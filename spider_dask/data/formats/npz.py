"""NumPy archives. Uncompressed members are mapped; nothing is ever unpickled."""

import struct
import zipfile
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.lib import format as npy

from spider_dask.data.arrays import Array, MemoryArray, Values
from spider_dask.data.contents import Contents, Variable
from spider_dask.data.source import Box
from spider_dask.errors import SpiderError

# A member's local header ends with the lengths of its name and of its extra field.
_LOCAL_HEADER = struct.Struct("<26xHH")


class MappedArray(Array):
    def __init__(self, path: str, offset: int, header: tuple[Any, bool, np.dtype[Any]]) -> None:
        shape, is_fortran, dtype = header
        super().__init__(shape, dtype)
        self.path, self.offset = str(Path(path).absolute()), offset
        self.order: Literal["C", "F"] = "F" if is_fortran else "C"

    def read(self, box: Box) -> Values:
        mapped = np.memmap(str(self.path), self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[box])


def read(path: str) -> Contents:
    variables, pickled = {}, []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                name = member.filename.removesuffix(".npy")
                if array := _array(path, archive, member):
                    variables[name] = Variable(array)
                else:
                    pickled.append(name)
    if pickled and all(len(each.array.shape) < 2 for each in variables.values()):
        raise SpiderError(
            f"{pickled[0]} in {path} holds pickled objects, which could run code and are never "
            "loaded; save plain numeric arrays."
        )
    return Contents(path, variables)


def _array(path: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array | None:
    with archive.open(member) as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        header = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(
            stream
        )
        if header[2].hasobject:
            return None
        start = stream.tell()
        if member.compress_type != zipfile.ZIP_STORED or len(header[0]) < 2:
            stream.seek(0)
            return MemoryArray(npy.read_array(stream, allow_pickle=False))
    if start + np.prod(header[0]) * header[2].itemsize > member.file_size:
        raise EOFError(f"{member.filename} is shorter than its shape")
    with Path(path).open("rb") as file:
        file.seek(member.header_offset)
        start += _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size)))
    return MappedArray(path, member.header_offset + start, header)
