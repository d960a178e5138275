"""Subdomains that cover a region evenly, in blocks of which each is one task."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np

from spider_dask.grid import Integers
from spider_dask.integrals.blockwise import Index, Span, block_shape
from spider_dask.integrals.bounds import Bounds, extents
from spider_dask.integrals.subdomains import Sample

# Centres lie this share of a side apart, so that the weakest point between them still counts.
_SPACING = 3 / 8
# The most points that a block spans along each axis, by the number of axes.
_BLOCK_SIDE = {1: 2**16, 2: 2048, 3: 1024, 4: 512}


@dataclass(frozen=True)
class Lattice:
    region: Bounds
    size: tuple[int, ...]
    # Subdomains along each axis of a block.
    block: tuple[int, ...] = (1, 1, 1, 1)

    @cached_property
    def corners(self) -> list[Integers]:
        """By axis. The first subdomain starts with the region, and the last ends with it."""
        lines = []
        for (start, stop), side in zip(self.region, self.size, strict=True):
            count = 1 + ceil((stop - start - side) / _stride(side))
            lines.append(np.linspace(start, stop - side, count).round().astype(np.int64))
        return lines

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.corners))

    def in_blocks(self, chunks: Sequence[int], most: int) -> "Lattice":
        """With blocks of at most `most` subdomains, shaped for data in such `chunks`."""
        lengths = extents(self.region)
        longest = _BLOCK_SIDE[sum(length > 1 for length in lengths)]
        spans = [
            Span(count, length, side - _stride(side) + chunk - 1, longest)
            for count, length, side, chunk in zip(
                self.shape, lengths, self.size, chunks, strict=True
            )
        ]
        return replace(self, block=block_shape(spans, most))

    @property
    def blocks(self) -> tuple[int, ...]:
        return tuple(ceil(n / side) for n, side in zip(self.shape, self.block, strict=True))

    def __len__(self) -> int:
        return prod(self.shape)

    def indices(self) -> Iterator[Index]:
        return np.ndindex(*self.blocks)

    def places(self, index: Index) -> tuple[slice, ...]:
        """Of a block's subdomains, among all."""
        sides = zip(index, self.block, self.shape, strict=True)
        return tuple(slice(k * side, min((k + 1) * side, count)) for k, side, count in sides)

    def bounds(self, index: Index) -> Bounds:
        lines = zip(self.corners, self.places(index), self.size, strict=True)
        return tuple((int(line[own][0]), int(line[own][-1]) + side) for line, own, side in lines)

    def sample(self, index: Index, part: Sequence[slice] = (slice(None),) * 4) -> Sample:
        """The subdomains of a block, or a `part` of them."""
        places = zip(self.corners, self.places(index), part, strict=True)
        lines = [line[own][some] for line, own, some in places]
        corners = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
        return Sample(self.size, corners, np.zeros(len(corners), np.int64), np.zeros(1, np.int64))


def _stride(side: int) -> int:
    return max(int(_SPACING * side), 1)
