"""Subdomains that cover a region evenly, in blocks of which each is one task."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod

import numpy as np

from spider_dask.grid import Integers
from spider_dask.integrals.bounds import Bounds, extents
from spider_dask.integrals.subdomains import Sample

# Centres lie this share of a side apart, so that the weakest point between them still counts.
_SPACING = 3 / 8
# The most points that a block spans along each axis, by the number of axes.
_BLOCK_SIDE = {1: 2**16, 2: 2048, 3: 288, 4: 96}

Index = tuple[int, ...]


@dataclass(frozen=True)
class Lattice:
    region: Bounds
    size: tuple[int, ...]

    @cached_property
    def corners(self) -> list[Integers]:
        """By axis. The first subdomain starts with the region, and the last ends with it."""
        lines = []
        for (start, stop), side in zip(self.region, self.size, strict=True):
            count = 1 + ceil((stop - start - side) / max(int(_SPACING * side), 1))
            lines.append(np.linspace(start, stop - side, count).round().astype(np.int64))
        return lines

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.corners))

    @cached_property
    def block(self) -> tuple[int, ...]:
        """Subdomains along each axis of a block. Blocks are as equal as can be."""
        lengths = extents(self.region)
        side = _BLOCK_SIDE[sum(length > 1 for length in lengths)]
        return tuple(
            ceil(n / ceil(length / side)) for n, length in zip(self.shape, lengths, strict=True)
        )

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

    def sample(self, index: Index) -> Sample:
        lines = [line[own] for line, own in zip(self.corners, self.places(index), strict=True)]
        corners = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
        return Sample(self.size, corners, np.zeros(len(corners), np.int64), np.zeros(1, np.int64))
