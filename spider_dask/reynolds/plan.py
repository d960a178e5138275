"""Cuts an average into blocks that fit in memory, and its samples into batches.

The axes that are left are cut into patches. The blocks of one patch share out the averaged axes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import ceil, prod

import numpy as np

from spider_dask.data.source import Layout, Source
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES, Integers, Wall
from spider_dask.integrals.blockwise import Index, Span, block_shape
from spider_dask.integrals.bounds import Bounds
from spider_dask.integrals.reading import Access, cut
from spider_dask.reynolds.lines import Line, is_even, weights_along
from spider_dask.reynolds.moments import Moments
from spider_dask.terms.polynomial import Jet
from spider_dask.terms.term import Vocabulary
from spider_dask.weak.stencils import HALO

BATCHES = 8
# More memory does not enlarge blocks, so that a run can go on with other workers.
_MOST_MEMORY = 500_000_000
# The shares of it for the values that a task holds, and for one copy of the sums of a patch.
_FOR_VALUES, _FOR_SUMS = 0.6, 0.1
_FEWEST_FRAMES, _MOST_FRAMES = 2 * HALO, 256
# A slab of a small grid holds more frames, up to so many points.
_SLAB_POINTS = 2**20

Spans = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Cutout:
    """One source. Tuples go along AXES."""

    access: Access
    lines: tuple[Line, ...]
    spans: tuple[Spans, ...]
    # Frames that are read at once.
    frames: int
    # By frame: its batch among the frames of all cutouts.
    batches: Integers


@dataclass(frozen=True, eq=False)
class Plan:
    cutouts: tuple[Cutout, ...]
    is_kept: tuple[bool, ...]
    # The batches in time, and the place in AXES along which there are batches in space as well.
    in_time: int
    batched_axis: int | None

    @property
    def batches(self) -> list[int]:
        return [self.in_time] + [BATCHES] * (self.batched_axis is not None)

    def patches(self) -> Iterator[Index]:
        counts = zip(self.cutouts[0].spans, self.is_kept, strict=True)
        return product(*(range(len(spans) if is_kept else 1) for spans, is_kept in counts))

    def blocks(self, patch: Index) -> list[Index]:
        """An index is the number of the cutout, and that of a span along each of AXES."""
        return [
            (number, *index)
            for number, cutout in enumerate(self.cutouts)
            for index in product(
                *(
                    [at] if is_kept else range(len(spans))
                    for at, spans, is_kept in zip(patch, cutout.spans, self.is_kept, strict=True)
                )
            )
        ]

    def patch_of(self, block: Index) -> Index:
        return tuple(at * is_kept for at, is_kept in zip(block[1:], self.is_kept, strict=True))

    def owned(self, block: Index) -> Bounds:
        spans = self.cutouts[block[0]].spans
        return tuple(own[at] for own, at in zip(spans, block[1:], strict=True))

    def place(self, patch: Index) -> Bounds:
        """Return its bounds in the result, which has one point along each averaged axis."""
        pairs = zip(self.owned((0, *patch)), self.is_kept, strict=True)
        return tuple(span if is_kept else (0, 1) for span, is_kept in pairs)

    def with_halo(self, block: Index) -> Bounds:
        pairs = zip(self.cutouts[block[0]].lines, self.owned(block), strict=True)
        return tuple(line.with_halo(*span) for line, span in pairs)

    def read(self, block: Index) -> Bounds:
        """Return a box around all that it reads."""
        pairs = zip(self.cutouts[block[0]].lines, self.with_halo(block), strict=True)
        pieces = (line.pieces(*span) for line, span in pairs)
        return tuple((min(own)[0], max(stop for _, stop in own)) for own in pieces)

    @property
    def points(self) -> int:
        """How many are averaged for each point of the result."""
        return sum(
            prod(
                n for n, is_kept in zip(each.access.shape, self.is_kept, strict=True) if not is_kept
            )
            for each in self.cutouts
        )


def lines_of(
    layout: Layout, periods: Mapping[str, int], moments: Moments, vocabulary: Vocabulary | None
) -> tuple[Line, ...]:
    jets = {each.jet for each in moments.variables}
    # The derivatives inside a function reach further.
    behind = {jet: vocabulary.jets_behind(Jet(jet.component)) if vocabulary else () for jet in jets}
    lines = []
    for k, axis in enumerate(AXES):
        if axis not in layout.axes:
            lines.append(Line(np.zeros(1), np.ones(1)))
            continue
        order = max(jet.orders[k] for jet in jets)
        reach = HALO * max(
            bool(jet.orders[k]) + max((each.orders[k] for each in inner), default=0)
            for jet, inner in behind.items()
        )
        walls = tuple(wall in layout.walls for wall in Wall if wall.axis == axis) or (False, False)
        period = periods.get(axis, 0)
        weights = weights_along(layout, axis, period)
        lines.append(Line(layout.coords[axis], weights, period, order, reach, walls))
    return tuple(lines)


def batched_axis(layouts: Sequence[Layout], over: Sequence[str]) -> int | None:
    """Return the longest averaged axis in space along which all points are alike."""

    def is_homogeneous(layout: Layout, axis: str) -> bool:
        points, geometry = layout.coords[axis], layout.geometry
        is_walled = any(wall.axis == axis for wall in layout.walls)
        return is_even(points) and not (is_walled or axis in (geometry.radial, geometry.polar))

    axes = [a for a in over if a != "t" and all(is_homogeneous(each, a) for each in layouts)]
    # Batches along x cut the kernel's rows short, so it is taken only if it is much the longest.
    lengths = {axis: len(layouts[0].coords[axis]) / (4 if axis == "x" else 1) for axis in axes}
    return AXES.index(max(axes, key=lengths.__getitem__)) if axes else None


def plan_of(
    sources: Sequence[Source],
    lines: Sequence[tuple[Line, ...]],
    over: Sequence[str],
    batched: int | None,
    sizes: tuple[int, int],
    memory: int,
    skip_damaged: bool,
) -> Plan:
    """`sizes` are the components of a point with its functions, and the numbers in its sums."""
    memory = min(memory, _MOST_MEMORY)
    is_kept = tuple(axis in sources[0].layout.axes and axis not in over for axis in AXES)
    accesses = [Access.to(source, skip_damaged) for source in sources]
    batches = _batches_in_time([each.shape[0] for each in accesses], is_kept[0])
    in_time = int(batches[-1][-1]) + 1
    point_bytes = 8 * sizes[1] * (in_time + 1 + 2 * BATCHES * (batched is not None))
    patch = _patch(accesses[0], lines[0], is_kept, _FOR_SUMS * memory / point_bytes)
    cutouts: list[Cutout] = []
    for access, own, numbers in zip(accesses, lines, batches, strict=True):
        room = _FOR_VALUES * memory / (sizes[0] * np.dtype(access.dtype).itemsize)
        sides, frames = _block(access, own, patch, room)
        if not cutouts:
            patch = tuple(side if kept else 0 for side, kept in zip(sides, is_kept, strict=True))
        spans = tuple(
            tuple(cut((0, len(line.points)), kept)) if kept else _spans(line, side, chunk)
            for line, kept, side, chunk in zip(own, patch, sides, access.chunks, strict=True)
        )
        cutouts.append(Cutout(access, own, spans, frames, numbers))
    return Plan(tuple(cutouts), is_kept, in_time, batched)


def _batches_in_time(frames: Sequence[int], is_kept: bool) -> list[Integers]:
    """Runs of consecutive frames; or of whole cutouts, if time is not averaged."""
    starts = np.cumsum([0, *([1] * len(frames) if is_kept else frames)])
    count = min(BATCHES, starts[-1])
    return [
        (start + np.arange(n) * (not is_kept)) * count // starts[-1]
        for start, n in zip(starts, frames, strict=False)
    ]


def _span(line: Line, chunk: int, longest: int = 0) -> Span:
    return Span(len(line.points), len(line.points), 2 * line.reach + chunk - 1, longest or np.inf)


def _patch(access: Access, lines: Sequence[Line], is_kept: Sequence[bool], most: float) -> Index:
    """Its sides, with 0 along averaged axes."""
    kept = [k for k, each in enumerate(is_kept) if each]
    spans = [_span(lines[k], access.chunks[k]) for k in kept]
    sides = dict(zip(kept, block_shape(spans, most) if kept else (), strict=True))
    return tuple(sides.get(k, 0) for k in range(len(AXES)))


def _block(access: Access, lines: Sequence[Line], patch: Index, room: float) -> tuple[Index, int]:
    """Its sides, and the frames of a slab, if a task has `room` for so many points."""
    chunks, in_time = access.chunks, lines[0]
    # The slabs that stencils in time hold, and one more while the pieces of a slab are joined.
    slabs = 1 + bool(in_time.reach) + any(line.period and line.reach for line in lines) / 2
    least = _FEWEST_FRAMES if in_time.reach else 1
    frames = chunks[0] * ceil(least / chunks[0])
    if slabs * frames * prod(chunks[1:]) > room or frames > _MOST_FRAMES:
        frames = _FEWEST_FRAMES
    spans = list(map(_span, lines, chunks, patch))
    most = plane = room / slabs / min(frames, access.shape[0])
    while _with_halos(sides := block_shape(spans[1:], most), lines[1:]) > plane:
        if (most := 0.9 * most) < 1:
            raise SpiderError(
                "A worker has too little memory for the derivatives in this model; give a larger "
                "--memory-limit."
            )
    spans[1:] = (span._replace(longest=side) for span, side in zip(spans[1:], sides, strict=True))
    more = min(_SLAB_POINTS, plane * frames) // (frames * _with_halos(sides, lines[1:]))
    return block_shape(spans), frames * max(int(more), 1)


def _with_halos(sides: Sequence[int], lines: Sequence[Line]) -> int:
    return prod(
        side + 2 * line.reach if line.period else min(side + 2 * line.reach, len(line.points))
        for side, line in zip(sides, lines, strict=True)
    )


def _spans(line: Line, side: int, chunk: int) -> Spans:
    """Where it costs little, a span ends so that its halo ends with a chunk."""
    count = len(line.points)
    cuts = np.linspace(0, count, ceil(count / side) + 1)[1:-1]
    if side >= 2 * chunk + line.reach:
        cuts = np.round((cuts + line.reach) / chunk) * chunk - line.reach
    return tuple(pairwise(sorted({0, *map(int, cuts), count})))
