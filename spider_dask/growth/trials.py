"""A wider library tried on a small part of the data: in the driver, or side by side on workers."""

import pickle
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dask.delayed import delayed

from spider_dask.cluster.in_process import InProcess
from spider_dask.cluster.progress import quietly
from spider_dask.cluster.runner import Runner, run_tasks, task_memory
from spider_dask.growth.cost import Standings
from spider_dask.integrals.integrate import integrate_q
from spider_dask.integrals.outlook import Outlook
from spider_dask.integrals.setup import Setup
from spider_dask.noise.functions import UndefinedError
from spider_dask.qmatrix import QMatrix
from spider_dask.selection.select import standings_in
from spider_dask.selection.standing import Standing

# The bound on the terms of all trials seldom allows more.
_MOST_AT_ONCE = 16
# Data that is not on disk travels with each trial, so there must be few values of it.
_MOST_VALUES_SENT = 2**23


class Attempt(NamedTuple):
    """What a trial needs."""

    options: str
    setup: Setup
    outlook: Outlook
    # Those of the libraries before it.
    terms_tried: int


class Outcome(NamedTuple):
    options: str
    # None if one of its functions does not exist for this data.
    standings: Standings | None
    # Spent on integration.
    seconds: float = 0.0


def by_component(q: QMatrix, standings: Mapping[str, Standing]) -> dict[int, Standing]:
    return {n: standings[each.name] for each in q.vocabulary.unknowns for n in each.components}


def trials_at_once(client: Runner, setup: Setup) -> int:
    """One for each worker. Selection is mostly Python, so a worker's threads would not help."""
    can_travel = all(each.paths for each in setup.opened) or setup.values <= _MOST_VALUES_SENT
    if isinstance(client, InProcess) or not can_travel:
        return 1
    return min(max(len(client.nthreads()), 1), _MOST_AT_ONCE)


def outcomes(
    client: Runner, attempts: Sequence[Attempt], checkpoints: Path | None
) -> Iterator[Outcome]:
    """The outcome of each attempt, as they finish. A lone one spreads its integrals instead."""
    if len(attempts) < 2:
        return (_outcome(client, each, checkpoints) for each in attempts)
    name, memory = f"try_library-{uuid.uuid4().hex[:8]}", task_memory(client)
    on_a_worker = delayed(_on_a_worker, pure=False)
    tasks = (
        on_a_worker(pickle.dumps(each), memory, dask_key_name=(name, number))
        for number, each in enumerate(attempts)
    )
    return run_tasks(client, tasks, total=len(attempts), label="Trying wider libraries")


def _on_a_worker(attempt: bytes, memory: int) -> Outcome:
    return _outcome(InProcess(threads=1, memory=memory), pickle.loads(attempt), None)


def _outcome(client: Runner, attempt: Attempt, checkpoints: Path | None) -> Outcome:
    with quietly():
        try:
            q = integrate_q(client, attempt.setup, checkpoints, attempt.outlook)
        except UndefinedError:
            return Outcome(attempt.options, None)
        standings = standings_in(replace(q, terms_tried=attempt.terms_tried))
    return Outcome(attempt.options, by_component(q, standings), q.seconds)
