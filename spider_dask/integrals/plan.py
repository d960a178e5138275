"""Cuts a sample into tasks that fit in memory. Reads nothing.

The number of workers plays no part, so checkpoints fit any cluster.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from dask.utils import format_bytes
from numpy.typing import NDArray

from spider_dask.errors import SpiderError
from spider_dask.grid import Integers
from spider_dask.integrals.axis_cache import CACHE_BYTES
from spider_dask.integrals.bounds import ALIGNMENT, Bounds, as_bounds, extents
from spider_dask.integrals.reading import Access, cut
from spider_dask.integrals.subdomains import Sample
from spider_dask.integrals.task import Job, Piece
from spider_dask.noise.functions import working_room
from spider_dask.weak.block import padded_length, working_bytes
from spider_dask.weak.stencils import HALO, WIDTH

_PIECE_POINTS = 2**23
# About twenty seconds a task: long beside the driver's share, short beside a job's wall time.
_MOST_LOADS = 3.5e11
# Less data is cut into this many tasks, but none of fewer loads than take about 60 ms.
_TASKS = 128
_LEAST_LOADS = 1e9
# To read and screen a value takes as long as so many.
_LOADS_TO_READ = 40
# For every two full pieces that a task could hold.
_TASK_PIECES = 64
_SLAB_POINTS = 2**20
# Wider planes fall out of cache.
_PLANE_POINTS = 2**14
# Along z, y and x, the extents down to which a cut that needs no halo pays.
_CACHED_EXTENTS = (32, 64, 64)
_LEAST_EXTENT = 8
# Of one axis. The weights grow as the square of its length.
_TABLE_BYTES = 2**25
_COPIES_TO_FIND_WILD = 7
_COPIES_OF_Q = 3


@dataclass(frozen=True, eq=False)
class Task:
    pieces: tuple[Piece, ...]
    # For each piece, the numbers of the subdomains that it touches.
    subdomains: tuple[Integers, ...]


@dataclass(frozen=True, eq=False)
class Plan:
    tasks: tuple[Task, ...]
    # Whole chunks, as often as they are decoded.
    decoded_bytes: int
    # In the tiles, each point once.
    sampled_bytes: int
    # The most that one task allocates.
    peak_bytes: int
    # The sums of all subdomains, and Q as it is made from them.
    driver_bytes: int

    @property
    def subdomains(self) -> int:
        return 1 + max(int(rows[-1]) for task in self.tasks for rows in task.subdomains)

    @property
    def peak_with_cache(self) -> int:
        """With the tables that earlier tasks leave on the worker."""
        return self.peak_bytes + CACHE_BYTES

    def __str__(self) -> str:
        return (
            f"{len(self.tasks)} task{'s' * (len(self.tasks) != 1)}, "
            f"{format_bytes(self.decoded_bytes)} to read "
            f"({self.decoded_bytes / self.sampled_bytes:.2f} times the sampled data), "
            f"peak memory {format_bytes(self.peak_with_cache)} a task "
            f"and {format_bytes(self.driver_bytes)} in the driver"
        )


class _Grain(NamedTuple):
    piece_points: int
    task_points: int
    # By axis, cuts lie this far past the end of a chunk, so that one chunk holds both halos.
    shifts: tuple[int, ...]
    # Pieces hold a multiple of so many frames, if chunks allow.
    frames: int
    plane_points: int = _PLANE_POINTS


# Its checkpoints are named after their pieces.
_FORMAT_1 = _Grain(_PIECE_POINTS, 2 * _PIECE_POINTS, (0,) * 4, ALIGNMENT)


def plan_tasks(job: Job, sample: Sample, budget: int, is_format_1: bool = False) -> Plan:
    """`budget` is the memory that one task may allocate."""
    points = float(sample.tile_points.sum())
    grain = _FORMAT_1 if is_format_1 else _grain(job, len(sample), points)
    return _plan(job, sample, budget, grain)


def plan_block(job: Job, sample: Sample, budget: int) -> Plan:
    """For one worker to run from start to end: a piece a task, cut so as to decode least."""
    shifts = tuple(HALO * has_halo for has_halo in job.halos)
    # A halo costs a whole chunk, which is more than a wide plane costs in the cache.
    plane = _PLANE_POINTS * (4 if any(job.halos[2:]) else 1)
    return _plan(job, sample, budget, _Grain(_PIECE_POINTS, 1, shifts, ALIGNMENT, plane))


def _plan(job: Job, sample: Sample, budget: int, grain: _Grain) -> Plan:
    most_pieces = _TASK_PIECES * ceil(grain.task_points / (2 * _PIECE_POINTS))
    tasks: list[Task] = []
    bundle: list[tuple[Piece, Integers]] = []
    decoded = points = results = peak = 0
    row_bytes = 8 * len(job.variants) * job.program.features
    for piece, subdomains, need in _pieces(job, sample, budget, grain):
        access, result = job.sources[piece.source], len(subdomains) * row_bytes
        full = points >= grain.task_points or len(bundle) >= most_pieces
        if bundle and (full or need + results > budget or results > budget // 8):
            tasks.append(Task(*zip(*bundle, strict=True)))
            bundle, points, results = [], 0, 0
        bundle.append((piece, subdomains))
        peak = max(peak, need + results)
        points, results = points + prod(extents(piece.owned)), results + result
        decoded += _decoded_bytes(access, piece)
    tasks.append(Task(*zip(*bundle, strict=True)))
    point_bytes = np.array([_point_bytes(access) for access in job.sources])
    sampled = sample.tile_points @ point_bytes[sample.sources]
    outputs = job.program.assembly[()].shape[1]
    driver = (
        8 * len(sample) * len(job.variants) * (2 * job.program.features + _COPIES_OF_Q * outputs)
    )
    return Plan(tuple(tasks), decoded, int(sampled), peak, driver)


def _grain(job: Job, subdomains: int, points: float) -> _Grain:
    tables, axes = job.program.tables, sum(side > 1 for side in job.size)
    windows = (subdomains * prod(job.size) / points) ** (1 / axes) * len(job.factors[2])
    loads = tables.factors.size + WIDTH * len(tables.operations) + windows * len(tables.after_y)
    loads += _LOADS_TO_READ * len(job.sources[0].components)
    most = max(_MOST_LOADS / loads, 2 * _PIECE_POINTS)
    task = ceil(min(max(points / _TASKS, _LEAST_LOADS / loads), most))
    frames = ALIGNMENT if task >= _PIECE_POINTS else _LEAST_EXTENT
    return _Grain(min(task, _PIECE_POINTS), task, (HALO, 0, 0, 0), frames)


def _pieces(
    job: Job, sample: Sample, budget: int, grain: _Grain
) -> Iterator[tuple[Piece, Integers, int]]:
    fitted = cache(lambda *key: _fit(job, budget, grain, *key))
    all_corners, starts = sample.corners.astype(np.int32), sample.starts.tolist()
    numbers = np.arange(len(sample))
    for number, (source, bounds) in enumerate(
        zip(sample.sources.tolist(), sample.tile_bounds, strict=True)
    ):
        tile, inside = as_bounds(bounds), slice(starts[number], starts[number + 1])
        corners, shape = all_corners[inside], extents(tile)
        windows = tuple(len(set(column)) for column in corners.T.tolist())
        lengths, slab, need = fitted(source, shape, windows, len(corners))
        if lengths == shape:
            piece = Piece(source, tile, tile, slab, corners.tobytes(), job.halos, job.further_halos)
            yield piece, numbers[inside], need
            continue
        parts = list(map(_parts, tile, lengths, grain.shifts))
        for owned, touched in _touched(parts, corners.T, job.size, np.arange(len(corners))):
            piece = Piece(
                source, tile, owned, slab, corners[touched].tobytes(), job.halos, job.further_halos
            )
            yield piece, numbers[inside][touched], need


def _touched(
    parts: Sequence[Sequence[tuple[int, int]]],
    corners: NDArray[np.int32],
    size: Sequence[int],
    rows: Integers,
) -> Iterator[tuple[Bounds, Integers]]:
    """Each box of `parts` that some of the subdomains `rows` reach into, and those that do."""
    if not parts:
        yield (), rows
        return
    starts = corners[0, rows]
    for low, high in parts[0]:
        if len(near := rows[(starts < high) & (starts + size[0] > low)]):
            for rest, touched in _touched(parts[1:], corners[1:], size[1:], near):
                yield ((low, high), *rest), touched


def _parts(span: tuple[int, int], length: int, shift: int) -> Sequence[tuple[int, int]]:
    start, stop = span
    if stop - start <= length:
        return [span]
    cuts = (end + shift for _, end in cut(span, length) if end + 2 * shift < stop)
    return list(pairwise([start, *cuts, stop]))


def _fit(
    job: Job,
    budget: int,
    grain: _Grain,
    source: int,
    shape: tuple[int, ...],
    windows: tuple[int, ...],
    rows: int,
) -> tuple[tuple[int, ...], int, int]:
    """The extents of a tile's pieces, the frames to read at once, and the memory for that."""
    access, lengths = job.sources[source], list(shape)
    for axis, least in enumerate(_CACHED_EXTENTS, 1):
        is_large = access.chunks[0] * prod(lengths[1:]) > _SLAB_POINTS
        if is_large and not job.halos[axis] and (chunk := access.chunks[axis]) > 1:
            lengths[axis] = min(lengths[axis], chunk * ceil(least / chunk))
    while prod(lengths[2:]) > grain.plane_points:
        widest = max((2, 3), key=lengths.__getitem__)
        lengths[widest] = _halved(lengths[widest])
    unit = min(max(grain.frames, access.chunks[0]), ALIGNMENT)
    frames = unit * ceil(grain.piece_points / prod(lengths[1:]) / unit)
    # A piece between two others reads a halo at both ends, which only a longer one repays.
    least = 2 * (unit if prod(lengths[1:]) * unit < _PIECE_POINTS else ALIGNMENT)
    frames = max(frames, least) if shape[0] > 2 * frames else frames
    lengths[0] = frames if shape[0] >= 2 * frames else shape[0]
    for axis in range(len(lengths)):
        while (
            _weight_bytes(job, axis, shape[axis], lengths[axis], windows[axis])
            > min(_TABLE_BYTES, budget // 4)
            and lengths[axis] > job.size[axis]
        ):
            lengths[axis] = _halved(lengths[axis])
    slab = access.chunks[0] * ceil(_SLAB_POINTS / prod(lengths[1:]) / access.chunks[0])
    while (need := _memory(job, access, shape, lengths, slab, windows, rows)) > budget:
        widest = max((1, 2, 3), key=lengths.__getitem__)
        if slab > _LEAST_EXTENT:
            slab = _halved(min(slab, 2 * shape[0]))
        elif lengths[widest] > _LEAST_EXTENT:
            lengths[widest] = _halved(lengths[widest])
        else:
            raise SpiderError(
                f"The smallest task needs {format_bytes(need)} and a worker has "
                f"{format_bytes(budget)} to spare; raise the workers' memory, lower --complexity "
                "or --subdomains, or copy the data to small chunks with `spider-dask ingest`."
            )
    return tuple(lengths), slab, need


def _halved(length: int) -> int:
    """A power of two, so that cuts fall between chunks."""
    return 1 << ((length - 1).bit_length() - 1)


def _memory(
    job: Job,
    access: Access,
    shape: Sequence[int],
    lengths: Sequence[int],
    slab: int,
    windows: Sequence[int],
    rows: int,
) -> int:
    halos = [job.halos[0], *(has_halo + job.further_halos for has_halo in job.halos[1:])]
    sides = zip(lengths, halos, shape, strict=True)
    read = [min(n + 2 * HALO * count, whole) for n, count, whole in sides]
    # A reader may hold a second copy of what it returns, and a chunk in two forms.
    frames = 2 * min(slab, read[0]) + min(WIDTH + HALO, read[0]) * job.halos[0]
    values = (frames * prod(read[1:]) + 2 * prod(access.chunks)) * _point_bytes(access)
    if access.mender and access.mender.wild_floors:
        values += (
            _COPIES_TO_FIND_WILD
            * min(slab, read[0])
            * prod(read[1:])
            * np.dtype(access.dtype).itemsize
        )
    # Functions join a further copy of the values, and need room for what they are made from.
    if access.functions:
        more = frames * prod(read[1:]) * (len(access.components) + len(access.functions) + 2)
        values += more * np.dtype(access.dtype).itemsize
        values += working_room(access.functions, len(access.components), prod(read[1:]))
    touching = list(map(_touching, windows, lengths, job.size, shape))
    weighted = [count * len(factors) for count, factors in zip(touching, job.factors, strict=True)]
    rows = min(rows, prod(touching)) * len(job.variants)
    tables = sum(
        _weight_bytes(job, k, *each)
        for k, each in enumerate(zip(shape, lengths, windows, strict=True))
    )
    # Stencils are found for the whole tile, and then cut.
    for orders, whole in zip(job.program.stencil_orders, shape, strict=True):
        tables += 8 * WIDTH * (orders + 3) * 2 * padded_length(whole)
    return values + tables + working_bytes(job.program, read, weighted, rows)


def _touching(windows: int, length: int, side: int, whole: int) -> int:
    """How many of the `windows` along an axis of a tile reach into a piece."""
    return min(windows, ceil(windows * (length + 2 * side) / whole))


def _weight_bytes(job: Job, axis: int, whole: int, length: int, windows: int) -> int:
    count = _touching(windows, length, job.size[axis], whole) * len(job.factors[axis])
    points = padded_length(min(length + WIDTH - 1, whole)) + job.size[axis]
    rows = len(job.program.weight_rows[axis]) or job.program.weight_orders[axis] + 1
    return 8 * count * rows * points


def _point_bytes(access: Access) -> int:
    return len(access.components) * np.dtype(access.dtype).itemsize


def _decoded_bytes(access: Access, piece: Piece) -> int:
    frames, *space = piece.read
    slabs = cut(frames, piece.slab) if piece.slab % access.chunks[0] else (frames,)
    depth = sum(_whole_chunks(slab, access.chunks[0], access.shape[0]) for slab in slabs)
    area = prod(map(_whole_chunks, space, access.chunks[1:], access.shape[1:]))
    return depth * area * _point_bytes(access)


def _whole_chunks(span: tuple[int, int], chunk: int, count: int) -> int:
    # A span across the seam of an angle reads past the end.
    return min(-(-span[1] // chunk) * chunk, max(count, span[1])) - span[0] // chunk * chunk
