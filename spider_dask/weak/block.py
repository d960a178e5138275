"""Integrates a block of frames, fed in order, against many windows at once."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from math import prod
from pathlib import Path
from typing import Any, cast

import numpy as np

from spider_dask.grid import Floats, Integers, Values
from spider_dask.locks import LOCK_NAME, one_at_a_time
from spider_dask.terms.polynomial import ONE
from spider_dask.weak import stencils
from spider_dask.weak.kernel import Axis, Contractions, Sums, accumulate
from spider_dask.weak.lanes import LANES
from spider_dask.weak.program import Program, Tables, compile_program
from spider_dask.weak.stencils import HALO, WIDTH

# In values of float64.
_CACHE_LINE = 8


@dataclass(frozen=True, eq=False)
class Partial:
    """Sums over one block. Those of the blocks of a tile combine into the tile's."""

    features: Floats
    moments: Floats
    magnitudes: Floats


def stencil_table(points: Floats, highest: int, stride: int, noise_stride: int = 1) -> Floats:
    """The derivatives up to `highest`, then the two stencils of the survey."""
    return np.concatenate(
        [
            stencils.derivatives(points, highest, stride),
            stencils.derivatives(points, 1, width=3)[1:],
            stencils.highest_difference(points, noise_stride)[None],
        ]
    )


def with_halo(first: int, last: int, extent: int) -> tuple[int, int]:
    """The points of a tile of `extent` points that the stencils of first:last reach."""
    start = min(max(first - HALO, 0), max(extent - WIDTH, 0))
    return start, max(min(last + HALO, extent), min(WIDTH, extent))


def padded_length(points: int) -> int:
    """Lanes may start at any point. An odd number of cache lines spreads rows over the cache."""
    return (_whole_lanes(points) + LANES) | _CACHE_LINE


def _whole_lanes(points: int) -> int:
    return -(-points // LANES) * LANES


def aligned_zeros(*shape: int) -> Floats:
    buffer = np.zeros(prod(shape) + _CACHE_LINE)
    start = -buffer.ctypes.data // buffer.itemsize % _CACHE_LINE
    return buffer[start : start + prod(shape)].reshape(shape)


def block_axis(
    table: Floats,
    owned: tuple[int, int],
    pairs: Sequence[tuple[int, int]],
    windows: Sequence[tuple[int, Floats]],
    has_halo: bool = True,
) -> Axis:
    """Cut a tile's stencil `table` and its (start, weights) `windows` to the points `owned`."""
    start, stop = with_halo(*owned, table.shape[1]) if has_halo else owned
    room = padded_length(stop - start)
    weights = np.zeros((len(windows), len(windows[0][1]), room))
    spans = np.zeros((len(windows), 2), dtype=np.int64)
    for number, (corner, rule) in enumerate(windows):
        low, high = max(corner, owned[0]), min(corner + rule.shape[1], owned[1])
        weights[number, :, low - start : high - start] = rule[:, low - corner : high - corner]
        spans[number] = low - start, high - start
    cut = np.zeros((len(table), WIDTH, room))
    cut[..., : stop - start] = table[:, start:stop].mT
    taps = np.clip(stencils.neighbours(table.shape[1])[start:stop] - start, 0, stop - start - 1)
    if not has_halo:
        taps[:] = np.arange(stop - start)[:, None]
    covariances = np.array([(cut[a] * cut[b]).sum(axis=0) for a, b in pairs]).reshape(-1, room)
    return Axis(owned[0] - start, owned[1] - start, start, taps, cut, covariances, weights, spans)


def working_bytes(program: Program, shape: Sequence[int], windows: Sequence[int], rows: int) -> int:
    """What a Block allocates beside its frames, for (t, z, y, x) `shape` and window counts."""
    tables = program.tables
    lines = (program.planes + 1) * shape[2] + min(windows[1] * windows[2], rows) * len(
        tables.after_z
    )
    strips = windows[2] * len(tables.after_y)
    return 8 * (lines * padded_length(shape[3]) + strips * LANES + 2 * rows * program.features)


def _worth_keeping(tables: Tables, y: Axis) -> Integers:
    """(integrand,): whether storing it saves loads; a store costs about three."""
    depth = np.diff(y.spans).sum() / (y.last - y.first)
    uses = depth * np.bincount(tables.after_y[:, 0])
    loads = np.add.reduceat((tables.factors >= 0).sum(axis=1), tables.sums[:-1])
    return np.asarray(uses * loads > loads + 3 * np.diff(tables.sums) + uses, np.int64)


class Block:
    """Holds only the frames that stencils along t still need."""

    def __init__(
        self,
        program: Program,
        axes: tuple[Axis, Axis, Axis, Axis],
        windows: Integers,
        survey_stride: int,
    ) -> None:
        """`windows` (row, axis) picks each row's window along t, z, y and x."""
        self._program, self._axes, self._survey_stride = program, axes, survey_stride
        # Each with the number of its first frame.
        self._slabs: list[tuple[int, Values]] = []
        self._received, self._next = 0, axes[0].first
        self._row_of, stages = windows[:, 2], []
        for axis in (1, 3, 0):
            count = len(axes[axis].spans)
            codes, self._row_of = np.unique(
                self._row_of * count + windows[:, axis], return_inverse=True
            )
            stages.append(np.stack(np.divmod(codes, count), axis=1))
        self._rows = Contractions(
            stages[0], stages[1], stages[2], _worth_keeping(program.tables, axes[2])
        )
        tables, height, width = program.tables, len(axes[2].taps), padded_length(len(axes[3].taps))
        self._sums = Sums(
            planes=aligned_zeros(program.planes + 1, height, width),
            stencil=(np.zeros(WIDTH**2, np.int64), np.zeros(WIDTH**2)),
            after_y=aligned_zeros(len(axes[2].spans), len(tables.after_y), LANES),
            after_z=aligned_zeros(len(stages[0]), len(tables.after_z), width),
            after_x=np.zeros(len(tables.after_x)),
            features=np.zeros((len(stages[2]), program.features)),
            moments=np.zeros((*tables.surveyed.shape, 3)),
            magnitudes=np.zeros((len(tables.membership), 2)),
        )

    def feed(self, slab: Values) -> None:
        """Take the next frames (component, t, z, y, x), halo included. They must not change."""
        t = self._axes[0]
        if (lacking := LANES - slab.shape[-1]) > 0:
            slab = np.pad(slab, [(0, 0)] * 4 + [(0, lacking)])
        slab = np.ascontiguousarray(slab)
        self._slabs.append((self._received, slab))
        self._received += slab.shape[1]
        ready = min(int(np.searchsorted(t.taps[:, -1], self._received)), t.last)
        if ready > self._next:
            state = self._program.tables, self._axes, self._rows, self._sums
            accumulate((slab, self._starts(slab)), (self._next, ready), self._survey_stride, *state)
            self._next = ready
        self._drop_before(t.taps[self._next, 0] if self._next < t.last else self._received)

    def result(self) -> Partial:
        sums = self._sums
        return Partial(sums.features[self._row_of], sums.moments, sums.magnitudes)

    def _starts(self, newest: Values) -> Integers:
        """(frame, component): where each begins, in values from the start of the newest slab."""
        starts = np.empty((len(self._axes[0].taps), len(newest)), np.int64)
        for first, slab in self._slabs:
            components, frames = (np.arange(slab.shape[k]) * slab.strides[k] for k in (0, 1))
            places = slab.ctypes.data - newest.ctypes.data + frames[:, None] + components
            starts[first : first + len(frames)] = places // slab.itemsize
        return starts

    def _drop_before(self, frame: int) -> None:
        """A slab goes once none of it is needed, or if a copy of the needed end is much smaller."""
        self._slabs = [
            (frame, slab[:, frame - first :].copy()) if frame - first >= HALO else (first, slab)
            for first, slab in self._slabs
            if first + slab.shape[1] > frame
        ]


@cache
def load_kernel(dtype: str) -> None:
    """Compile the kernel, or load it from Numba's cache.

    That cache has no lock of its own, so one worker compiles while the others wait to load.
    """
    folder = cast(Any, accumulate).stats.cache_path
    with one_at_a_time(Path(folder) / LOCK_NAME) if folder else nullcontext():
        _integrate_one_point(dtype)


def _integrate_one_point(dtype: str) -> None:
    program = compile_program([ONE], [(0,)], ())
    table = stencil_table(np.zeros(1), 0, 1)
    point = block_axis(table, (0, 1), [(0, 0)], [(0, np.ones((1, 1)))])
    block = Block(program, (point, point, point, point), np.zeros((1, 4), np.int64), 1)
    block.feed(np.zeros((1,) * 5, dtype))
