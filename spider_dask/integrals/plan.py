"""Cuts a sample into tasks that fit in memory. Reads nothing.

The number of workers plays no part, so checkpoints fit any cluster.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from dask.utils import format_bytes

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

# A task has two such pieces at most: long beside Dask's overhead, short beside a job's wall time.
_PIECE_POINTS = 2**23
# Less data is cut into this many tasks, but none of fewer loads than take about 60 ms.
_TASKS = 128
_LEAST_LOADS = 1e9
# To read and screen a value takes as long as so many.
_LOADS_TO_READ = 40
_TASK_PIECES = 64
_SLAB_POINTS = 2**20
# Wider planes fall out of cache.
_PLANE_POINTS = 2**14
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
    # Cuts along t lie this far past the end of a chunk, so that one chunk holds both halos.
    shift: int
    # Pieces hold a multiple of so many frames, if chunks allow.
    frames: int


# Its checkpoints are named after their pieces.
_FORMAT_1 = _Grain(_PIECE_POINTS, 2 * _PIECE_POINTS, 0, ALIGNMENT)


def plan_tasks(job: Job, sample: Sample, budget: int, is_format_1: bool = False) -> Plan:
    """`budget` is the memory that one task may allocate."""
    volumes = sample.tile_points
    grain = _FORMAT_1 if is_format_1 else _grain(job, len(sample), float(volumes.sum()))
    tasks: list[Task] = []
    bundle: list[tuple[Piece, Integers]] = []
    decoded = points = results = peak = 0
    row_bytes = 8 * len(job.variants) * job.program.features
    for piece, subdomains, need in _pieces(job, sample, budget, grain):
        access, result = job.sources[piece.source], len(subdomains) * row_bytes
        full = points >= grain.task_points or len(bundle) >= _TASK_PIECES
        if bundle and (full or need + results > budget or results > budget // 8):
            tasks.append(Task(*zip(*bundle, strict=True)))
            bundle, points, results = [], 0, 0
        bundle.append((piece, subdomains))
        peak = max(peak, need + results)
        points, results = points + prod(extents(piece.owned)), results + result
        decoded += _decoded_bytes(access, piece)
    tasks.append(Task(*zip(*bundle, strict=True)))
    sampled = volumes @ np.array([_point_bytes(access) for access in job.sources])[sample.sources]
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
    task = ceil(min(max(points / _TASKS, _LEAST_LOADS / loads), 2 * _PIECE_POINTS))
    return _Grain(
        min(task, _PIECE_POINTS), task, HALO, ALIGNMENT if task >= _PIECE_POINTS else _LEAST_EXTENT
    )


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
            yield Piece(source, tile, tile, slab, corners.tobytes()), numbers[inside], need
            continue
        for owned in product(*map(_parts, tile, lengths, (grain.shift, 0, 0, 0))):
            low, high = np.array(owned).T
            touched = ((corners < high) & (corners + job.size > low)).all(axis=1)
            if touched.any():
                piece = Piece(source, tile, owned, slab, corners[touched].tobytes())
                yield piece, numbers[inside][touched], need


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
    while prod(lengths[2:]) > _PLANE_POINTS:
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
    read = [min(n + WIDTH - 1, whole) for n, whole in zip(lengths, shape, strict=True)]
    # A reader may hold a second copy of what it returns, and a chunk in two forms.
    frames = 2 * min(slab, read[0]) + min(WIDTH, read[0])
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
    return 8 * count * (job.program.weight_orders[axis] + 1) * points


def _point_bytes(access: Access) -> int:
    return len(access.components) * np.dtype(access.dtype).itemsize


def _decoded_bytes(access: Access, piece: Piece) -> int:
    frames, *space = piece.read
    slabs: Bounds = (
        (frames,) if piece.slab % access.chunks[0] == 0 else tuple(cut(frames, piece.slab))
    )
    depth = sum(_whole_chunks(slab, access.chunks[0], access.shape[0]) for slab in slabs)
    area = prod(map(_whole_chunks, space, access.chunks[1:], access.shape[1:]))
    return depth * area * _point_bytes(access)


def _whole_chunks(span: tuple[int, int], chunk: int, count: int) -> int:
    return min(-(-span[1] // chunk) * chunk, count) - span[0] // chunk * chunk
