"""The source that every format ends as: tiles on one grid."""

import hashlib
import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spider_dask.fields.facts import layout_attrs
from spider_dask.fields.layout import Layout
from spider_dask.fields.packing import physical_dtype
from spider_dask.fields.source import Box, Reader, Source
from spider_dask.fields.tiles import Picks, Tile, extent


class Mask(NamedTuple):
    tiles: Sequence[Tile]
    marks_holes: bool


class MosaicReader(Reader):
    def __init__(
        self,
        tiles: Sequence[tuple[Tile, Picks]],
        masks: Sequence[Mask],
        count: int,
        dtype: np.dtype[Any],
    ) -> None:
        self.tiles, self.masks, self.count, self.dtype = tiles, masks, count, dtype

    def read(self, box: Box) -> NDArray[np.floating[Any]]:
        out = np.empty((self.count, *extent(box)), self.dtype)
        for tile, picks in self.tiles:
            tile.fill(out, box, picks)
        for mask in self.masks:
            flags = np.empty((1, *extent(box)), np.float32)
            for tile in mask.tiles:
                tile.fill(flags, box, {0: ()})
            np.copyto(out, np.nan, where=np.isnan(flags) | ((flags != 0) == mask.marks_holes))
        return out


class Mosaic(Source):
    def __init__(
        self, name: str, layout: Layout, tiles: Sequence[tuple[Tile, Picks]], masks: Sequence[Mask]
    ) -> None:
        self.name, self.layout, self.tiles, self.masks = name, layout, tiles, masks
        self._all = [*(tile for tile, _ in tiles), *(t for mask in masks for t in mask.tiles)]
        self.dtype = np.result_type(*{physical_dtype(t.array.dtype, t.packing) for t, _ in tiles})
        self.chunks = tuple(
            max((t.array.chunks[t.axes.index(axis)] for t, _ in tiles if axis in t.axes), default=1)
            for axis in range(len(layout.axes))
        )
        self.chunks = tuple(map(min, self.chunks, layout.shape))
        self.paths = tuple(dict.fromkeys(t.array.path for t in self._all if t.array.path))

    def reader(self, box: Box) -> Reader:
        return self._reader_of_all or self._reader_of(box)

    def _reader_of(self, box: Box) -> Reader:
        near = np.flatnonzero(
            (self._bounds[..., 0] < [each.stop for each in box]).all(axis=1)
            & (self._bounds[..., 1] > [each.start for each in box]).all(axis=1)
        )
        pairs = (self.tiles[at] for at in near.tolist())
        tiles = [(part, picks) for tile, picks in pairs if (part := tile.within(box))]
        masks = [
            Mask([part for tile in mask.tiles if (part := tile.within(box))], mask.marks_holes)
            for mask in self.masks
        ]
        return MosaicReader(tiles, masks, len(self.layout.components), self.dtype)

    def fingerprint(self) -> str:
        digest = hashlib.sha256(json.dumps(layout_attrs(self.layout, warnings=False)).encode())
        for axis, points in self.layout.coords.items():
            digest.update(axis.encode() + points.tobytes())
        # Sorted, so that the order in which files are listed does not matter.
        uses = [*self.tiles, *((t, mask.marks_holes) for mask in self.masks for t in mask.tiles)]
        for line in sorted(
            f"{t.name} {t.axes} {t.places} {t.packing} {use} {t.array.stamp()}" for t, use in uses
        ):
            digest.update(line.encode())
        return digest.hexdigest()

    @cached_property
    def _reader_of_all(self) -> Reader | None:
        """One reader serves every task when no box would make it smaller."""
        grid = tuple(slice(0, length) for length in self.layout.shape)
        if all(tile.box == grid and tile.within(grid) is tile for tile in self._all):
            return self._reader_of(grid)
        return None

    @cached_property
    def _bounds(self) -> NDArray[np.int64]:
        return np.array([[(each.start, each.stop) for each in tile.box] for tile, _ in self.tiles])
