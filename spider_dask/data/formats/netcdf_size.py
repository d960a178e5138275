"""How long a classic NetCDF file must be. The C library reads zeros past the end of a short one."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

# By NetCDF's number for each type.
_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def require_whole(path: str) -> None:
    with Path(path).open("rb") as stream:
        needed = _Header(stream).end_of_data()
    if (size := Path(path).stat().st_size) < needed:
        raise EOFError(f"it has {size} of its {needed} bytes")


class _Header:
    def __init__(self, stream: BinaryIO) -> None:
        self.stream, version = stream, stream.read(4)[3]
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._number()
        if records == 256**self.count_bytes - 1:  # A streamed file does not count its records.
            records = 0
        lengths = [self._number() for _ in self._named_entries()]
        self._skip_attributes()
        fixed: list[tuple[int, int]] = []
        by_record: list[tuple[int, int]] = []
        for _ in self._named_entries():
            shape = [lengths[self._number()] for _ in range(self._number())]
            self._skip_attributes()
            size = _TYPE_BYTES[self._number(4)] * math.prod(length or 1 for length in shape)
            self._number()  # The stated size, which overflows at 4 GiB.
            (by_record if 0 in shape else fixed).append((self._number(self.offset_bytes), size))
        stride = sum(_padded(size) if by_record[1:] else size for _, size in by_record)
        last = [(start + (records - 1) * stride, size) for start, size in by_record if records]
        return max((start + size for start, size in (*fixed, *last)), default=0)

    def _named_entries(self) -> Iterator[None]:
        self._number(4)
        for _ in range(self._number()):
            self._skip(self._number())
            yield

    def _skip_attributes(self) -> None:
        for _ in self._named_entries():
            self._skip(_TYPE_BYTES[self._number(4)] * self._number())

    def _skip(self, size: int) -> None:
        self.stream.seek(_padded(size), 1)

    def _number(self, size: int | None = None) -> int:
        size = size or self.count_bytes
        if len(stored := self.stream.read(size)) < size:
            raise EOFError("it ends within its header")
        return int.from_bytes(stored, "big")


def _padded(size: int) -> int:
    return size + -size % 4
