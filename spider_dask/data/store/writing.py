"""Writing any source to a store: one task a shard, streaming through it in slabs."""

import logging
import math
import os
import uuid
from contextlib import ExitStack
from pathlib import Path

from dask.delayed import delayed
from distributed import Client

from spider_dask.cluster.connection import connect
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.runner import run_tasks, task_memory
from spider_dask.data.source import Box, Source
from spider_dask.data.store import UNFINISHED, geometry
from spider_dask.data.store.derived import DerivedReader, DerivedSource, derived_slab, geometry_for
from spider_dask.data.store.draft import Draft, drafting, writing_to
from spider_dask.data.store.geometry import Shape, cells, grow, within_cell
from spider_dask.data.store.shards import ShardWriter, seal_of, shard_path
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)

# Larger slabs are no faster, unless the source's own chunks are larger.
_SLAB_BYTES = 64 * 2**20
# At worst: the values as stored, as unpacked and as arranged, and the flags of holes.
_COPIES_WHILE_READING = 4
# As they are read, and as they are arranged.
_COPIES_OF_INPUTS = 3
# Few enough to stay in cache.
_CHUNKS_DERIVED_AT_ONCE = 2


class ShardTask:
    """Writes one shard of every component. Each file appears whole or not at all."""

    def __init__(self, source: Source, draft: Draft, index: Shape, box: Box, slab: Shape) -> None:
        self.reader, self.box, self.slab = source.reader(box), box, slab
        self.store, self.geometry, self.origin = draft.path, draft.geometry, draft.origin
        self.targets = [shard_path(draft.path, name, index) for name in source.layout.components]

    def __call__(self) -> None:
        with writing_to(self.store), ExitStack() as stack:
            drafts = [self.store / UNFINISHED / uuid.uuid4().hex for _ in self.targets]
            writers = []
            for draft in drafts:
                stack.callback(draft.unlink, missing_ok=True)
                writers.append(ShardWriter(stack.enter_context(draft.open("wb")), self.geometry))
            for _, part in cells(within_cell(self.box, self.geometry.shards), self.slab):
                self._copy(part, writers)
            for writer, draft, target in zip(writers, drafts, self.targets, strict=True):
                writer.finish(seal_of(self.origin, self.store, target))
                target.parent.mkdir(parents=True, exist_ok=True)
                draft.replace(target)

    def _copy(self, part: Box, writers: list[ShardWriter]) -> None:
        pairs = zip(self.box, part, strict=True)
        box = tuple(slice(shard.start + s.start, shard.start + s.stop) for shard, s in pairs)
        if isinstance(self.reader, DerivedReader):
            chunks = self.geometry.chunks
            size = grow(chunks, self.slab, _CHUNKS_DERIVED_AT_ONCE * math.prod(chunks))
            parts = self.reader.parts(box, size)
        else:
            parts = iter([(box, self.reader.read(box))])
        for inner, components in parts:
            for writer, values in zip(writers, components, strict=True):
                writer.add(inner, values)


def write_store(
    source: Source, path: str | os.PathLike[str], cluster: ClusterOptions | Client | None = None
) -> Path:
    """Write a new store, or finish the one that an earlier call began from the same source."""
    with drafting(source, path, geometry.CHUNKS_PER_SHARD) as draft:
        if not draft.missing:
            log.info("%s already holds all of these data.", path)
            return draft.path
        with connect(cluster, paths=(*source.paths, str(draft.path))) as client:
            slab = choose_slab(source, draft, task_memory(client))
            name = uuid.uuid4().hex[:8]
            tasks = (
                delayed(_run, pure=False)(
                    ShardTask(source, draft, index, box, slab),
                    dask_key_name=(f"write-shard-{name}", *index),
                )
                for index, box in draft.missing
            )
            done = draft.total - len(draft.missing)
            for _ in run_tasks(client, tasks, total=draft.total, label="Writing", done=done):
                pass
    return draft.path


def outline_of_store(source: Source) -> str:
    shape, shards = source.layout.shape, geometry_for(source, geometry.CHUNKS_PER_SHARD).shards
    count = math.prod(math.ceil(n / side) for n, side in zip(shape, shards, strict=True))
    return f"{count} task{'s' * (count != 1)}, each for {' x '.join(map(str, shards))} points"


def choose_slab(source: Source, draft: Draft, memory: int) -> Shape:
    """The part of a shard that a task reads at once."""
    chunks, shards = draft.geometry
    point_bytes = len(source.layout.components) * source.dtype.itemsize
    decoding = 2 * math.prod(source.chunks) * source.dtype.itemsize
    needed = decoding + _COPIES_WHILE_READING * math.prod(chunks) * point_bytes
    if needed > memory:
        raise SpiderError(
            f"Copying {source.name}, in chunks of {source.chunks}, takes {needed / 1e6:.0f} MB a "
            f"task and the workers allow {memory / 1e6:.0f} MB; raise --memory-limit."
        )
    if isinstance(source, DerivedSource):
        return derived_slab(source, draft.geometry, (memory - needed) // _COPIES_OF_INPUTS)
    points = (memory - decoding) // (_COPIES_WHILE_READING * point_bytes)
    spanning = grow(chunks, tuple(map(min, source.chunks, shards)), points)
    return grow(chunks, shards, min(points, _SLAB_BYTES // point_bytes), start=spanning)


def _run(task: ShardTask) -> None:
    task()
