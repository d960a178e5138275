"""A block of data in bounded memory: read in slabs with their halos, and worked in small tiles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil, prod

import numpy as np

from spider_dask.data.source import Reader
from spider_dask.data.store.geometry import cells, grow
from spider_dask.errors import SpiderError
from spider_dask.filtering.source import within, wrapped_parts
from spider_dask.grid import Values
from spider_dask.integrals.bounds import Bounds, extents
from spider_dask.integrals.reading import Access, cut
from spider_dask.subgrid.program import Program
from spider_dask.subgrid.workspace import Workspace, tile_shape, workspace_bytes

# More memory than this is no faster.
_MOST_BYTES = 320_000_000
# Slabs are at least so thick, and a column has at least so many points in each of them.
_THINNEST, _FEWEST_POINTS = 32, 2**18
_PART_POINTS = 2**18


@dataclass(frozen=True, eq=False)
class Tiling:
    """A block is cut into columns, which are read slab by slab along the first axis of space."""

    program: Program
    access: Access
    # Bytes that a task may take.
    memory: int

    def reach(self, bounds: Bounds) -> Bounds:
        """What is read for these points. Where it wraps round, that is all of the axis."""
        spans = zip(self._widened(bounds), self.access.shape, strict=True)
        return tuple((a, b) if a >= 0 and b <= count else (0, count) for (a, b), count in spans)

    def needs(self, bounds: Bounds) -> int:
        """The most bytes that a task on these points takes."""
        return self._bytes(self._slab(bounds))

    def computed(
        self, reader: Reader, bounds: Bounds, damage: list[str]
    ) -> tuple[Workspace, Iterator[Bounds]]:
        """A workspace, and the tiles. As each one is yielded, the workspace holds its results."""
        slab = self._slab(bounds)
        shape = tile_shape(slab, self.program.halo)
        workspace = Workspace(self.program, shape)
        cuts = [
            [span] if axis == self._along or span[1] - span[0] <= side else cut(span, side)
            for axis, (span, side) in enumerate(zip(bounds, slab, strict=True))
        ]

        def tiles() -> Iterator[Bounds]:
            for column in product(*cuts):
                for box, held, corner in self._slabs(reader, column, slab, damage):
                    for tile in product(*map(_divided, box, shape)):
                        workspace.compute(tile, held, corner)
                        yield tile

        return workspace, tiles()

    @property
    def _along(self) -> int:
        return next(axis for axis, count in enumerate(self.access.shape) if axis and count > 1)

    def _widened(self, bounds: Bounds) -> list[tuple[int, int]]:
        spans = zip(self.program.lines, bounds, self.program.halo, strict=True)
        return [line.widened(span, margin) for line, span, margin in spans]

    def _slabs(
        self, reader: Reader, column: Bounds, slab: Sequence[int], damage: list[str]
    ) -> Iterator[tuple[Bounds, Values, list[int]]]:
        """Boxes that make up the column, each with the values around it and where those begin."""
        axis, widened = self._along, self._widened(column)
        line, margin = self.program.lines[axis], self.program.halo[axis]
        # An axis that is needed whole is read once, and not again where it wraps round.
        spans = [
            (0, count) if b - a >= count and k != axis else (a, b)
            for k, ((a, b), count) in enumerate(zip(widened, self.access.shape, strict=True))
        ]

        def replaced(box: Sequence[tuple[int, int]], span: tuple[int, int]) -> Bounds:
            return (*box[:axis], span, *box[axis + 1 :])

        # Along that axis it is a ring, in which each slab replaces what is no longer needed.
        shape = extents(replaced(spans, (0, slab[axis] + 2 * margin)))
        ring = np.empty((len(self.program.stored), *shape), self.access.dtype)
        corner, (done, end) = [low for low, _ in spans], column[axis]
        for start, stop in cut(spans[axis], slab[axis]):
            self._read(reader, replaced(spans, (start, stop)), ring, corner, damage)
            ready = end if stop == spans[axis][1] else min(stop - margin, end)
            if ready > done and line.widened((done, ready), margin)[1] <= stop:
                yield replaced(column, (done, ready)), ring, corner
                done = ready

    def _read(
        self, reader: Reader, spans: Bounds, ring: Values, corner: list[int], damage: list[str]
    ) -> None:
        """In small parts, since the memory of a large array would be mapped afresh each time."""
        components = self.program.stored.values()
        for inside, box in wrapped_parts(spans, self.access.shape):
            starts = np.subtract([a for a, _ in spans], corner) + [each.start for each in inside]
            for _, part in cells(box, self._part):
                values = self.access.read(reader, tuple((s.start, s.stop) for s in part), damage)
                pairs = zip(starts.tolist(), within(part, box), strict=True)
                place = [(low + each.start, low + each.stop) for low, each in pairs]
                for source, target in wrapped_parts(place, ring.shape[1:]):
                    for own, component in zip(ring, components, strict=True):
                        own[target] = values[component][source]

    @property
    def _part(self) -> tuple[int, ...]:
        return grow(self.access.chunks, self.access.shape, _PART_POINTS)

    def _slab(self, bounds: Bounds) -> list[int]:
        """The shape of what is read at once, without its halo: whole chunks, if they fit."""
        sides, units = extents(bounds), list(self.access.chunks)
        halo, along = self.program.halo, self._along
        slab = list(sides)
        for axis, least in ((along, _THINNEST), (0, 1)):
            others = prod(slab[1:]) // slab[axis] * units[0] if axis else prod(slab[1:])
            least = max(least, 4 * halo[axis], _FEWEST_POINTS // others)
            slab[axis] = min(units[axis] * ceil(least / units[axis]), sides[axis])
        while self._bytes(slab) > min(self.memory, _MOST_BYTES):
            axis = max(
                range(len(slab)), key=lambda k: (slab[k] > units[k], slab[k] / (halo[k] + 4))
            )
            if slab[axis] > units[axis]:
                slab[axis] = units[axis] * min(
                    ceil(slab[axis] / units[axis] / 2), (slab[axis] - 1) // units[axis]
                )
            elif slab[axis] > 1:
                slab[axis] = ceil(slab[axis] / 2)
            elif self._bytes(slab) <= self.memory:
                break
            else:
                raise SpiderError(
                    f"The models need {self._bytes(slab) / 1e6:.0f} MB a task for this filter, and "
                    f"the workers allow {self.memory / 1e6:.0f} MB; raise --memory-limit."
                )
        return slab

    def _bytes(self, slab: Sequence[int]) -> int:
        """The slab with its halo, a part as it is decoded and read, and the workspace."""
        sides = np.add(slab, np.multiply(2, self.program.halo))
        is_along = np.arange(len(slab)) == self._along
        held = int(np.where(is_along, sides, np.minimum(sides, self.access.shape)).prod())
        part = min(prod(self._part), held)
        values = len(self.program.stored) * held + 2 * len(self.access.components) * part
        values += 2 * prod(self.access.chunks)
        workspace = workspace_bytes(self.program, tile_shape(slab, self.program.halo))
        return np.dtype(self.access.dtype).itemsize * values + workspace


def _divided(span: tuple[int, int], side: int) -> list[tuple[int, int]]:
    return [(start, min(start + side, span[1])) for start in range(span[0], span[1], side)]
