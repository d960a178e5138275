"""How a grid is cut into chunks, shards and reads. Pure functions of shapes."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from spider_dask.data.source import Box

Shape = tuple[int, ...]

# By the number of axes: points along t, and along each axis of space.
_CHUNK_SIDES = {1: (1, 65536), 2: (256, 256), 3: (32, 64), 4: (8, 32)}
CHUNKS_PER_SHARD = 64
_MOST_CHUNKS_PER_SHARD = 1024


class Geometry(NamedTuple):
    chunks: Shape
    shards: Shape


def choose_geometry(
    axes: Sequence[str], shape: Shape, source_chunks: Shape, per_shard: int
) -> Geometry:
    frames, side = _CHUNK_SIDES[len(axes)]
    chunks = tuple(min(frames if a == "t" else side, n) for a, n in zip(axes, shape, strict=True))
    # A shard that spans a chunk of the source saves decoding that chunk for several shards.
    spanning = grow(chunks, source_chunks, _MOST_CHUNKS_PER_SHARD * math.prod(chunks))
    return Geometry(chunks, grow(chunks, shape, per_shard * math.prod(chunks), start=spanning))


def grow(unit: Shape, limit: Shape, points: int, start: Shape | None = None) -> Shape:
    """Enlarge by whole units until `limit` is covered or `points` are reached.

    The last axis grows first, because files are read fastest in long rows.
    """
    shape = list(start or unit)
    for axis in reversed(range(len(unit))):
        needed = math.ceil(limit[axis] / unit[axis])
        room = points // (math.prod(shape) // shape[axis] * unit[axis])
        if room:
            even = math.ceil(needed / math.ceil(needed / room))
            shape[axis] = max(shape[axis], even * unit[axis])
    return tuple(shape)


def cells(box: Box, size: Shape) -> Iterator[tuple[Shape, Box]]:
    """The cells of a regular lattice that `box` meets: the index of each and its part of `box`."""
    along = [
        [
            (index, slice(max(each.start, index * n), min(each.stop, (index + 1) * n)))
            for index in range(each.start // n, math.ceil(each.stop / n))
        ]
        for each, n in zip(box, size, strict=True)
    ]
    for cell in product(*along):
        index, part = zip(*cell, strict=True)
        yield index, part


def whole(shape: Shape) -> Box:
    return tuple(slice(0, length) for length in shape)


def within_cell(box: Box, size: Shape) -> Box:
    """`box`, counted from the corner of the lattice cell in which it lies."""
    pairs = zip(box, size, strict=True)
    return tuple(slice(each.start % n, (each.stop - 1) % n + 1) for each, n in pairs)
