"""The Source that every format ends as: stored arrays placed on one grid."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.attributes import layout_attrs
from spider_dask.data.combine.placed_array import Picks, PlacedArray, extent
from spider_dask.data.packing import packing_stamp, physical_dtype
from spider_dask.data.source import Box, Layout, Reader, Source
from spider_dask.data.stamps import SMALL_BYTES, Rigour


class Mask(NamedTuple):
    arrays: Sequence[PlacedArray]
    marks_holes: bool


class CombinedReader(Reader):
    def __init__(
        self,
        arrays: Sequence[tuple[PlacedArray, Picks]],
        masks: Sequence[Mask],
        count: int,
        dtype: np.dtype[Any],
    ) -> None:
        self.arrays, self.masks, self.count, self.dtype = arrays, masks, count, dtype

    def read(self, box: Box) -> NDArray[np.floating[Any]]:
        out = np.empty((self.count, *extent(box)), self.dtype)
        for placed, picks in self.arrays:
            placed.fill(out, box, picks)
        for mask in self.masks:
            flags = np.empty((1, *extent(box)), np.float32)
            for placed in mask.arrays:
                placed.fill(flags, box, {0: ()})
            np.copyto(out, np.nan, where=np.isnan(flags) | ((flags != 0) == mask.marks_holes))
        return out


class CombinedSource(Source):
    def __init__(
        self,
        name: str,
        layout: Layout,
        arrays: Sequence[tuple[PlacedArray, Picks]],
        masks: Sequence[Mask],
        wall_at: Mapping[str, float],
    ) -> None:
        self.wall_at = wall_at
        self.name, self.layout, self.arrays, self.masks = name, layout, arrays, masks
        self._all = [*(placed for placed, _ in arrays), *(t for mask in masks for t in mask.arrays)]
        self.dtype = np.result_type(*{physical_dtype(t.array.dtype, t.packing) for t, _ in arrays})
        self.chunks = tuple(
            max(
                (t.array.chunks[t.axes.index(axis)] for t, _ in arrays if axis in t.axes), default=1
            )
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
        pairs = (self.arrays[at] for at in near.tolist())
        arrays = [(part, picks) for placed, picks in pairs if (part := placed.within(box))]
        masks = [
            Mask([part for placed in mask.arrays if (part := placed.within(box))], mask.marks_holes)
            for mask in self.masks
        ]
        return CombinedReader(arrays, masks, len(self.layout.components), self.dtype)

    def fingerprint(self, former: bool = False) -> str:
        layout = self.layout
        size = math.prod(layout.shape) * len(layout.components) * self.dtype.itemsize
        rigour = Rigour.CONTENT if size <= SMALL_BYTES else Rigour.SAMPLE
        if former:
            layout, rigour = replace(layout, stated_ends={}, is_centred=False), Rigour.FORMER
        digest = hashlib.sha256(json.dumps(layout_attrs(layout, warnings=False)).encode())
        for wall, position in sorted(self.wall_at.items()):
            digest.update(f"{wall} {float(position)}".encode())
        for axis, points in self.layout.coords.items():
            digest.update(axis.encode() + points.tobytes())
        # Sorted, so that the order in which files are listed does not matter.
        uses = [*self.arrays, *((t, mask.marks_holes) for mask in self.masks for t in mask.arrays)]
        for line in sorted(
            f"{t.name} {t.axes} {t.places} {packing_stamp(t.packing, rigour)} {use} "
            + t.array.stamp(rigour)
            for t, use in uses
        ):
            digest.update(line.encode())
        return digest.hexdigest()

    @cached_property
    def _reader_of_all(self) -> Reader | None:
        """One reader serves every task when no box would make it smaller."""
        grid = tuple(slice(0, length) for length in self.layout.shape)
        if all(placed.box == grid and placed.within(grid) is placed for placed in self._all):
            return self._reader_of(grid)
        return None

    @cached_property
    def _bounds(self) -> NDArray[np.int64]:
        return np.array(
            [[(each.start, each.stop) for each in placed.box] for placed, _ in self.arrays]
        )
