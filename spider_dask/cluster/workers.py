"""Keeps track of a client's workers as they come and go, and checks that each is fit."""

import logging
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Self
from weakref import WeakKeyDictionary, proxy

from distributed import Client, Worker
from distributed.system import MEMORY_LIMIT

from spider_dask.cluster.progress import format_duration
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)

SCHEDULER_LOST = (
    "The connection to the Dask scheduler was lost; "
    "check that it is running and run the same command again to go on from here."
)
FIRST_REMINDER_SECONDS = 30.0

METADATA_KEY = "spider-dask"

# Tasks are pickled, and only these have to agree for them to mean the same at both ends.
MUST_MATCH = ("Python", "spider-dask", "dask", "distributed")
SHOULD_MATCH = ("numpy", "numba", "xarray", "zarr")
SAME_ENVIRONMENT = "start the workers from the same Python environment as this command"


@dataclass(frozen=True)
class ExpectedWorkers:
    """What whoever started a cluster tells its clients about the workers to come.

    It is kept on the scheduler, so that later runs on the same cluster see it too.
    """

    # Seconds to go without any worker before giving up.
    patience: float = 120.0
    advice: str = "start workers for this scheduler and check that they can reach it"
    # The sentence that says why no worker will come, once that is known.
    failure: str | None = None

    @classmethod
    def of(cls, client: Client) -> Self:
        return cls(**client.get_metadata(METADATA_KEY, default={}))

    def publish(self, client: Client) -> None:
        client.set_metadata(METADATA_KEY, asdict(self))


@dataclass(frozen=True)
class WorkerInfo:
    threads: int
    memory_limit: int
    versions: dict[str, str]
    unseen_paths: tuple[str, ...]


@cache
def installed_versions() -> dict[str, str]:
    versions = {"Python": "{}.{}".format(*sys.version_info)}
    for package in MUST_MATCH[1:] + SHOULD_MATCH:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "(not installed)"
    return versions


def is_visible(path: str) -> bool:
    try:
        Path(path).stat()
    except OSError:
        return "://" in path
    return True


def describe_worker(paths: Sequence[str], dask_worker: Worker) -> WorkerInfo:
    return WorkerInfo(
        threads=dask_worker.state.nthreads,
        memory_limit=dask_worker.memory_manager.memory_limit or MEMORY_LIMIT,
        versions=installed_versions(),
        unseen_paths=tuple(path for path in paths if not is_visible(path)),
    )


def inspect_workers(
    client: Client, addresses: Sequence[str], paths: Sequence[str]
) -> dict[str, WorkerInfo]:
    """Facts by address, without workers that died meanwhile. An unfit worker is an error."""
    answers = client.run(describe_worker, list(paths), workers=list(addresses), on_error="return")
    workers = {}
    for address, answer in answers.items():
        if isinstance(answer, OSError):
            continue
        if isinstance(answer, Exception):
            raise SpiderError(
                f"The worker at {address} cannot run spider-dask ({answer}); {SAME_ENVIRONMENT}."
            )
        check_worker(address, answer)
        workers[address] = answer
    return workers


def check_worker(address: str, worker: WorkerInfo) -> None:
    for package, ours in installed_versions().items():
        theirs = worker.versions.get(package)
        if theirs != ours:
            difference = f"has {package} {theirs} where this command has {ours}; {SAME_ENVIRONMENT}"
            if package in MUST_MATCH:
                raise SpiderError(f"The worker at {address} {difference}.")
            warn_once(f"A worker {difference}.")
    if worker.unseen_paths:
        raise SpiderError(
            f"The worker at {address} cannot see {worker.unseen_paths[0]}; "
            "use a file system that every node mounts under the same path."
        )


@cache
def warn_once(message: str) -> None:
    log.warning(message)


class Roster:
    """Every worker is inspected when it is first seen, however late it arrives."""

    def __init__(self, client: Client) -> None:
        self._client: Client = proxy(client)
        self._paths: tuple[str, ...] = ()
        self._workers: dict[str, WorkerInfo] = {}

    @contextmanager
    def requiring(self, paths: Sequence[str]) -> Iterator[None]:
        """Meanwhile, a worker that cannot see `paths` is an error."""
        before = self._paths
        self._paths = (*before, *map(str, paths))
        self._workers = {}
        try:
            yield
        finally:
            self._paths = before

    def wait_for_workers(self) -> list[WorkerInfo]:
        """The workers, as soon as there is one."""
        start = time.monotonic()
        reminder = FIRST_REMINDER_SECONDS
        try:
            while not self._refresh():
                expected = ExpectedWorkers.of(self._client)
                waited = time.monotonic() - start
                if expected.failure:
                    raise SpiderError(expected.failure)
                if waited > expected.patience:
                    raise SpiderError(
                        f"No worker has arrived in {format_duration(waited)}; {expected.advice}."
                    )
                if waited > reminder:
                    log.info("Still waiting for a worker after %s", format_duration(waited))
                    reminder *= 2
                time.sleep(min(0.02 + waited / 50, 1.0))
        except (OSError, RuntimeError, AttributeError) as error:
            # A client that has lost its scheduler fails in any of these ways.
            if isinstance(error, OSError) or self._client.status != "running":
                raise SpiderError(SCHEDULER_LOST) from error
            raise
        return list(self._workers.values())

    def _refresh(self) -> bool:
        if self._client.status != "running":
            raise SpiderError(SCHEDULER_LOST)
        present = self._client.nthreads()
        if gone := self._workers.keys() - present:
            log.info("Workers gone: %d; any unfinished tasks will run again", len(gone))
            for address in gone:
                del self._workers[address]
        if new := [address for address in present if address not in self._workers]:
            self._workers |= inspect_workers(self._client, new, self._paths)
        return bool(self._workers)


_rosters: WeakKeyDictionary[Client, Roster] = WeakKeyDictionary()


def roster_of(client: Client) -> Roster:
    return _rosters.setdefault(client, Roster(client))
