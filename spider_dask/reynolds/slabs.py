"""The frames of one block, with its halo and the functions that a model holds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, product

import numpy as np

from spider_dask.data.source import Reader
from spider_dask.geometry import Geometry
from spider_dask.grid import AXES, Floats, Integers, Values
from spider_dask.integrals.bounds import Bounds, extents
from spider_dask.integrals.reading import cut
from spider_dask.noise.functions import Differences
from spider_dask.reynolds.plan import Cutout
from spider_dask.terms.formula import Formula
from spider_dask.terms.polynomial import Jet
from spider_dask.weak.lanes import LANES
from spider_dask.weak.pointwise import Pointwise
from spider_dask.weak.stencils import HALO


@dataclass(frozen=True)
class Functions:
    # By component: the name, and the formula in stored values.
    formulas: Mapping[int, tuple[str, Formula]]
    geometry: Geometry

    def appended(self, slab: Values, points: Sequence[Floats]) -> Values:
        """Return the slab (component, t, z, y, x) on the grid `points`, and then the functions."""
        if not self.formulas:
            return slab
        wider = np.empty((len(slab) + len(self.formulas), *slab.shape[1:]), slab.dtype)
        wider[: len(slab)] = slab
        coords = dict(zip(AXES[1:], np.ix_(*points[1:]), strict=True))
        differences = Differences(points)
        for frame in range(slab.shape[1]):
            values = slab[:, frame : frame + 1].astype(float)
            own = Pointwise(self.formulas, values, differences, self.geometry, coords)
            for number in self.formulas:
                wider[number, frame : frame + 1] = own.jet(Jet(number))
        return wider


class Slabs:
    """Streams along t, and holds only the slabs that stencils still need."""

    def __init__(self, cutout: Cutout, bounds: Bounds, functions: Functions) -> None:
        self._cutout, self._bounds, self._functions = cutout, bounds, functions
        # Each with the number of its first frame in the block.
        self._held: list[tuple[int, Values]] = []
        self.damage: list[str] = []

    def read(self, reader: Reader) -> Iterator[int]:
        """Yield how many frames have come, after each slab."""
        cutout, (frames, *space) = self._cutout, self._bounds
        pairs = list(zip(cutout.lines, self._bounds, strict=True))
        points = [line.coordinates(*span) for line, span in pairs]
        pieces = [line.pieces(*span) for line, span in pairs[1:]]
        streams = [
            cutout.access.slabs(reader, (frames, *piece), cutout.frames, self.damage)
            for piece in product(*pieces)
        ]
        for start, stop in cut(frames, cutout.frames):
            slab = self._joined(streams, pieces, (stop - start, *extents(tuple(space))))
            slab = self._functions.appended(slab, points)
            if (lacking := LANES + 2 * HALO - slab.shape[-1]) > 0:
                slab = np.pad(slab, [(0, 0)] * 4 + [(0, lacking)])
            self._held.append((start - frames[0], np.ascontiguousarray(slab)))
            del slab
            yield stop - frames[0]

    def _joined(
        self,
        streams: Sequence[Iterator[Values]],
        pieces: Sequence[Sequence[tuple[int, int]]],
        shape: Sequence[int],
    ) -> Values:
        if len(streams) == 1:
            return next(streams[0])
        access = self._cutout.access
        slab = np.empty((len(access.components), *shape), access.dtype)
        places = (
            [slice(end - n, end) for n, end in zip(lengths, accumulate(lengths), strict=True)]
            for lengths in (extents(tuple(own)) for own in pieces)
        )
        for stream, place in zip(streams, product(*places), strict=True):
            slab[:, :, *place] = next(stream)
        return slab

    def held(self) -> tuple[Values, Integers, tuple[int, int]]:
        """Return them as the kernel takes them."""
        newest = self._held[-1][1]
        starts = np.zeros((len(newest), extents(self._bounds)[0]), np.int64)
        for first, slab in self._held:
            components, frames = np.indices(slab.shape[:2])
            places = (components * slab.shape[1] + frames) * slab[0, 0].size
            offset = (slab.ctypes.data - newest.ctypes.data) // slab.itemsize
            starts[:, first : first + slab.shape[1]] = offset + places
        return newest.reshape(-1), starts, (newest.shape[3], newest.shape[4])

    def drop_before(self, frame: int) -> None:
        self._held = [(first, slab) for first, slab in self._held if first + slab.shape[1] > frame]
