"""A pass over every point, a block a task, of which only small results come back."""

import io
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import ceil, inf, log, prod
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from zipfile import BadZipFile

import numpy as np
from dask.delayed import delayed

from spider_dask.cluster.runner import Runner, run_tasks
from spider_dask.data.source import Reader, Source
from spider_dask.files import write_atomically
from spider_dask.integrals.bounds import Bounds, reader_for
from spider_dask.integrals.task import load_job

Index = tuple[int, ...]
Shared = TypeVar("Shared")
Reduced = TypeVar("Reduced")

# Points in a block: enough to repay a task and its overlap, and at most about half a minute's work.
_FEWEST_POINTS, _MOST_POINTS = 2**26, 2**29
# Between those, the data is cut into at least so many.
_BLOCKS = 16


class Span(NamedTuple):
    """One axis of a pass, along which a block holds whole items: points, or subdomains."""

    items: int
    points: int
    # The points that two neighbouring blocks both decode: their overlap, and the rest of a chunk.
    shared: int
    # The most points that a block may span.
    longest: float = inf


def block_shape(spans: Sequence[Span], most_items: float = inf) -> tuple[int, ...]:
    """Items along each axis of a block. Blocks are cut where that adds least to what is decoded."""
    points, items = prod(each.points for each in spans), prod(each.items for each in spans)
    most_points = min(max(points / _BLOCKS, _FEWEST_POINTS), _MOST_POINTS)
    most = max(min(most_items, items * most_points / points), 1)
    counts = [min(max(ceil(each.points / each.longest), 1), each.items) for each in spans]

    def cost_of_a_cut(axis: int) -> float:
        span, count = spans[axis], counts[axis]
        more = span.shared / (span.points + (count - 1) * span.shared)
        return log(1 + more) / log(1 + 1 / count) if count < span.items else inf

    while prod(shape := [ceil(s.items / n) for s, n in zip(spans, counts, strict=True)]) > most:
        counts[min(range(len(spans)), key=cost_of_a_cut)] += 1
    return tuple(shape)


def over_blocks(
    client: Runner,
    source: Source | Sequence[Source],
    function: Callable[[Shared, Index, Reader], Reduced],
    shared: Shared,
    blocks: Iterable[tuple[Index, Bounds]],
    *,
    label: str,
    total: int,
    done: int = 0,
) -> Iterator[Reduced]:
    """`function(shared, index, reader)` of each block, on the workers, in the order they finish.

    The reader is good within the block's bounds. `total` includes the blocks that are `done`.
    Where there are several sources, an index begins with the number of its own.
    """
    run, task = uuid.uuid4().hex, delayed(function, pure=False)
    # One copy a worker, which the scheduler can rebuild if that worker dies.
    copy = client.submit(load_job, pickle.dumps(shared), key=f"load_job-{run}")

    def reader(index: Index, bounds: Bounds) -> Reader:
        return reader_for(source if isinstance(source, Source) else source[index[0]], bounds)

    tasks = (
        task(
            copy,
            index,
            reader(index, bounds),
            dask_key_name=(f"{function.__name__}-{run[:8]}", *index),
        )
        for index, bounds in blocks
    )
    return run_tasks(client, tasks, total=total, label=label, done=done)


@dataclass(frozen=True)
class BlockFiles:
    """A small file for each finished block, from which a pass goes on."""

    folder: Path

    def save(self, index: Index, arrays: Mapping[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        write_atomically(self._file(index), buffer.getvalue())

    def load(self, index: Index) -> dict[str, Any] | None:
        """None if the file is absent or damaged."""
        with (
            suppress(OSError, ValueError, KeyError, EOFError, BadZipFile),
            np.load(self._file(index), allow_pickle=False) as saved,
        ):
            return dict(saved)
        return None

    def saved(self, indices: Iterable[Index]) -> list[Index]:
        """Those of `indices` that have a file."""
        names = {each.name for each in self.folder.iterdir()}
        return [index for index in indices if self._file(index).name in names] if names else []

    @contextmanager
    def marked(self) -> Iterator[Path]:
        """A file that exists meanwhile. A worker that sees it shares the folder with this run."""
        for stale in self.folder.glob(".run-*"):
            stale.unlink()
        mark = self.folder / f".run-{uuid.uuid4().hex}"
        write_atomically(mark, "")
        try:
            yield mark
        finally:
            mark.unlink(missing_ok=True)

    def _file(self, index: Index) -> Path:
        return self.folder / ("-".join(map(str, index)) + ".npz")
