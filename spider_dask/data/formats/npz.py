"""NumPy's .npy and .npz files. What is not compressed is mapped; nothing is ever unpickled."""

import struct
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Literal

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
    with zipfile.ZipFile(path) as archive:
        arrays = {
            member.filename.removesuffix(".npy"): _member(path, archive, member)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
    if not arrays:
        raise SpiderError(
            f"{path} is a ZIP archive or a spreadsheet without NumPy arrays; unpack it, or save "
            "the sheet as CSV."
        )
    return _contents(path, arrays)


def read_npy(path: str) -> Contents:
    """One variable, named as the file is."""
    with Path(path).open("rb") as stream:
        array = _array(path, stream, Path(path).stat().st_size, start=0)
    return _contents(path, {Path(path).stem: array})


def as_one(files: Sequence[Contents], folder: str) -> Contents:
    """The .npy files of a folder are its variables, as the members of an archive are."""
    variables = {name: each for file in files for name, each in file.variables.items()}
    return Contents(folder if files[1:] else files[0].origin, variables)


def _contents(path: str, arrays: Mapping[str, Array | None]) -> Contents:
    variables = {name: Variable(array) for name, array in arrays.items() if array}
    pickled = tuple(name for name in arrays if name not in variables)
    if pickled and all(len(each.array.shape) < 2 for each in variables.values()):
        raise SpiderError(
            f"{pickled[0]} in {path} holds pickled objects, which could run code and are never "
            "loaded; save plain numeric arrays."
        )
    return Contents(path, variables, skipped=pickled)


def _member(path: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array | None:
    start = None
    if member.compress_type == zipfile.ZIP_STORED:
        with Path(path).open("rb") as file:
            file.seek(member.header_offset)
            lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        start = member.header_offset + _LOCAL_HEADER.size + sum(lengths)
    with archive.open(member) as stream:
        return _array(path, stream, member.file_size, start)


def _array(path: str, stream: IO[bytes], size: int, start: int | None) -> Array | None:
    """`start` is where `stream` lies in the file, unless it is compressed."""
    is_first_version = npy.read_magic(stream) == (1, 0)
    header = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(stream)
    shape, _, dtype = header
    if dtype.hasobject:
        return None
    if start is None or len(shape) < 2:
        stream.seek(0)
        return MemoryArray(npy.read_array(stream, allow_pickle=False))
    if stream.tell() + np.prod(shape) * dtype.itemsize > size:
        raise EOFError("an array is shorter than its shape")
    return MappedArray(path, start + stream.tell(), header)
