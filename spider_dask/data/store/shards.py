"""Zarr 3 shard files, read and written directly: zarr-python's pipeline costs several times more.

A shard is its chunks, then an (offset, length) for each; chunks and index each end in a CRC-32C.
Just before the index, where Zarr allows spare bytes, a seal names the data that the shard was
written from. Any other writer drops it.
"""

import hashlib
import math
import os
from pathlib import Path
from typing import Any, BinaryIO

import google_crc32c
import numpy as np
from numcodecs import blosc

from spider_dask.data.arrays import Array, Values
from spider_dask.data.combine.placed_array import extent, relative
from spider_dask.data.failures import raise_unless_damage
from spider_dask.data.source import Box, DamagedDataError
from spider_dask.data.stamps import Rigour, files_in, files_stamp, path_stamp
from spider_dask.data.store.geometry import Geometry, Shape, cells, within_cell
from spider_dask.data.store.metadata import COMPRESSOR, LEVEL

_CHECKSUM_BYTES = 4
_INDEX_DTYPE = np.dtype("<u8")
_ABSENT = np.iinfo(_INDEX_DTYPE).max


def shard_path(store: str | Path, name: str, index: Shape) -> Path:
    return Path(store, name, "c", *map(str, index))


def seal_of(origin: str, store: str | Path, shard: Path) -> bytes:
    """`origin` is the fingerprint of the store's source."""
    return hashlib.sha256(f"{origin} {shard.relative_to(store).as_posix()}".encode()).digest()


class ShardedArray(Array):
    def __init__(self, store: str, array: Any, origin: str, may_lack_shards: bool) -> None:
        super().__init__(array.shape, array.dtype, array.chunks)
        self.path, self.name, self.shards = store, array.path, tuple(array.shards)
        self.origin, self.may_lack_shards = origin, may_lack_shards

    def __getstate__(self) -> dict[str, Any]:
        """Tasks take no stamps."""
        return {key: value for key, value in vars(self).items() if key != "origin"}

    def read(self, box: Box) -> Values:
        values = np.empty(extent(box), self.dtype)
        self.copy_to(box, values)
        return values[tuple(slice(None, None, each.step) for each in box)]

    def copy_to(self, box: Box, target: Values) -> None:
        chunk = np.empty(self.chunks, self.dtype)
        for shard, part in cells(box, self.shards):
            path = shard_path(str(self.path), self.name, shard)
            if self.may_lack_shards and not path.exists():
                target[relative(part, box)] = np.nan
                continue
            try:
                with path.open("rb", buffering=0) as file:
                    self._copy_shard(file, part, target[relative(part, box)], chunk)
            except (OSError, ValueError) as error:
                raise_unless_damage(f"The shard {path}", error)
                reason = error.strerror if isinstance(error, OSError) else error
                raise DamagedDataError(
                    f"The shard {path} is missing or damaged ({reason}); restore it, or delete it "
                    "and run the command that wrote the store again."
                ) from error

    def stamp(self, rigour: Rigour) -> str:
        """Shards that are sealed, damaged or absent all stand for what `ingest` wrote."""
        folder = Path(str(self.path), self.name)
        if rigour is Rigour.FORMER or self.may_lack_shards:
            return path_stamp(str(folder), rigour)
        rewritten = [path for path in files_in(folder / "c") if self._is_rewritten(path)]
        return self.origin + files_stamp(folder, rewritten, rigour)

    def _is_rewritten(self, path: Path) -> bool:
        seal = seal_of(self.origin, str(self.path), path)
        try:
            with path.open("rb", buffering=0) as file:
                _, start = self._index(file)
                file.seek(max(start - len(seal), 0))
                return file.read(len(seal)) != seal
        except ValueError:
            return False
        except OSError:
            return True

    def _index(self, file: BinaryIO) -> tuple[Values, int]:
        """(*chunk, [offset, length]), and where in the file it starts."""
        shape = _index_shape(Geometry(self.chunks, self.shards))
        size = math.prod(shape) * _INDEX_DTYPE.itemsize + _CHECKSUM_BYTES
        start = os.fstat(file.fileno()).st_size - size
        index = np.frombuffer(_read_checked(file, start, size, "its index"), _INDEX_DTYPE)
        return index.reshape(shape), start

    def _copy_shard(self, file: BinaryIO, box: Box, target: Values, chunk: Values) -> None:
        index, _ = self._index(file)
        inside = within_cell(box, self.shards)
        for at, part in cells(inside, self.chunks):
            offset, length = index[at].tolist()
            place = target[relative(part, inside)]
            is_whole = place.shape == self.chunks and place.dtype == self.dtype
            out = place if is_whole and place.flags.c_contiguous else chunk
            if offset == _ABSENT:
                out.fill(np.nan)
            else:
                blosc.decompress(_read_checked(file, offset, length, f"chunk {at}"), out)
            if out is chunk:
                place[...] = chunk[within_cell(part, self.chunks)]


class ShardWriter:
    """Appends chunks to a file in any order, holding one at a time."""

    def __init__(self, file: BinaryIO, geometry: Geometry) -> None:
        self.file, self.geometry = file, geometry
        self.index = np.full(_index_shape(geometry), _ABSENT, _INDEX_DTYPE)

    def add(self, box: Box, values: Values) -> None:
        """`box` starts on a chunk's corner, and ends on one or at the end of the grid."""
        chunks = self.geometry.chunks
        inside = within_cell(box, self.geometry.shards)
        chunk = np.empty(chunks, values.dtype)
        for at, part in cells(inside, chunks):
            if extent(part) != chunks:
                chunk.fill(np.nan)
            chunk[within_cell(part, chunks)] = values[relative(part, inside)]
            packed = blosc.compress(chunk, COMPRESSOR.encode(), LEVEL, blosc.SHUFFLE)
            self.index[at] = self.file.tell(), len(packed) + _CHECKSUM_BYTES
            self._write_checked(packed)

    def finish(self, seal: bytes) -> None:
        self.file.write(seal)
        self._write_checked(self.index.tobytes())
        self.file.flush()
        os.fsync(self.file.fileno())

    def _write_checked(self, content: bytes) -> None:
        self.file.write(content)
        self.file.write(_checksum(content))


def _index_shape(geometry: Geometry) -> Shape:
    return (*(n // size for n, size in zip(geometry.shards, geometry.chunks, strict=True)), 2)


def _checksum(content: Any) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(_CHECKSUM_BYTES, "little")


def _read_checked(file: BinaryIO, offset: int, length: int, what: str) -> Values:
    file.seek(max(offset, 0))
    stored = file.read(length) if offset >= 0 else b""
    content = np.frombuffer(stored, np.uint8)[:-_CHECKSUM_BYTES]
    if len(stored) != length or _checksum(content) != stored[-_CHECKSUM_BYTES:]:
        raise ValueError(f"{what} fails its checksum")
    return content
