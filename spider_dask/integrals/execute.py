"""Runs a plan as dask.delayed tasks and adds up what comes back."""

import logging
import pickle
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from dask.delayed import Delayed, delayed
from numpy.typing import NDArray

from spider_dask.cluster.in_process import InProcess
from spider_dask.cluster.runner import Runner, run_tasks
from spider_dask.data.source import Reader, Source
from spider_dask.grid import Floats
from spider_dask.integrals.bounds import reader_for
from spider_dask.integrals.checkpoints import Checkpoints
from spider_dask.integrals.plan import Plan, Task
from spider_dask.integrals.task import Job, Outcome, Piece, integrate_pieces, load_job
from spider_dask.weak.block import load_kernel
from spider_dask.weak.moments import pooled

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Totals:
    features: Floats  # (subdomain, variant, feature)
    moments: Floats  # (source, component, probe, [count, mean, squared deviations])
    magnitudes: Floats  # (field, [count, sum])
    damage: set[str] = field(default_factory=set)
    counts: Counter[str] = field(default_factory=Counter)

    @cached_property
    def whole(self) -> NDArray[np.bool_]:
        """(subdomain,): those that touch no hole. Ask only once every task is added."""
        return np.asarray(np.isfinite(self.features).all(axis=(1, 2)))

    def add(self, task: Task, outcome: Outcome) -> None:
        add_features(self.features, task, outcome.features)
        sources = np.array([piece.source for piece in task.pieces])
        for source in set(sources.tolist()):
            parts = [self.moments[source, None], outcome.moments[sources == source]]
            self.moments[source] = pooled(np.concatenate(parts))
        self.magnitudes[:] += outcome.magnitudes.sum(axis=0)
        self.damage.update(outcome.damage)
        self.counts.update(outcome.counts)


def add_features(sums: Floats, task: Task, features: Floats) -> None:
    """Add those of a task's pieces to `sums` (subdomain, variant, feature)."""
    features, start = features.reshape(-1, *sums.shape[1:]), 0
    for rows in task.subdomains:
        sums[rows] += features[start : start + len(rows)]
        start += len(rows)


class _Work:
    """The pieces of a task and their readers, which Dask neither walks nor rebuilds."""

    def __init__(self, readers: Sequence[Reader], pieces: Sequence[Piece]) -> None:
        self._readers, self._pieces = readers, pickle.dumps([*map(tuple, pieces)])

    def __iter__(self) -> Iterator[tuple[Reader, Piece]]:
        return zip(self._readers, map(Piece._make, pickle.loads(self._pieces)), strict=True)


def delayed_tasks(
    job: Any, plan: Plan, numbers: Sequence[int], sources: Sequence[Source], label: str
) -> Iterator[Delayed]:
    """`job` is a Job or a future of one."""
    run, integrate = uuid.uuid4().hex[:8], delayed(integrate_pieces, pure=False)
    for number in numbers:
        pieces = plan.tasks[number].pieces
        work = _Work([reader_for(sources[each.source], each.read) for each in pieces], pieces)
        yield integrate(job, number, work, dask_key_name=(f"{label}-{run}", number))


def warm_up(client: Runner, sources: Sequence[Source]) -> None:
    """Have the workers that are here load the kernel, so that rates are those of real work."""
    name = f"load_kernel-{uuid.uuid4().hex[:8]}"
    count = 1 if isinstance(client, InProcess) else len(client.nthreads())
    load = delayed(_load_kernels, pure=False)
    dtypes = frozenset(source.dtype.name for source in sources)
    tasks = [load(dtypes, dask_key_name=(name, number)) for number in range(count)]
    list(run_tasks(client, tasks, total=count, label="Loading the kernel"))


def _load_kernels(dtypes: frozenset[str]) -> None:
    for dtype in dtypes:
        load_kernel(dtype)


def execute(
    client: Runner,
    job: Job,
    plan: Plan,
    sources: Sequence[Source],
    folder: Path | None,
    *,
    subject: str = "subdomains",
) -> Totals:
    """Tasks that have a checkpoint in `folder` are not run again.

    `subject` names a pass over the bulk in the progress lines and on the dashboard.
    """
    tables = job.program.tables
    totals = Totals(
        np.zeros((plan.subdomains, len(job.variants), job.program.features)),
        np.zeros((len(sources), *tables.surveyed.shape, 3)),
        np.zeros((len(tables.membership), 2)),
    )
    checkpoints, pending = Checkpoints(folder, job), []
    for number, task in enumerate(plan.tasks):
        if outcome := checkpoints.load(task, number):
            totals.add(task, outcome)
        else:
            pending.append(number)
    if done := len(plan.tasks) - len(pending):
        log.info("Resuming: %d of %d tasks are already done.", done, len(plan.tasks))

    # One copy a worker, which the scheduler can rebuild if that worker dies.
    shared = client.submit(load_job, pickle.dumps(job), key=f"load_job-{uuid.uuid4().hex}")
    part = "wall" if job.wall else "error" if job.half_grid else subject
    tasks = delayed_tasks(shared, plan, pending, sources, f"integrate_{part.replace(' ', '_')}")
    label = f"Integrating {part}"
    for outcome in run_tasks(client, tasks, total=len(plan.tasks), label=label, done=done):
        checkpoints.save(plan.tasks[outcome.task], outcome)
        totals.add(plan.tasks[outcome.task], outcome)
    return totals
