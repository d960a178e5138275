"""Find out whether a worker is fit to run our tasks."""

import logging
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from distributed import Client, Worker
from distributed.system import MEMORY_LIMIT

from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)

# Tasks are pickled, and only these have to agree for them to mean the same at both ends.
MUST_MATCH = ("Python", "spider-dask", "dask", "distributed")
SHOULD_MATCH = ("numpy", "numba", "xarray", "zarr")
SAME_ENVIRONMENT = "start the workers from the same Python environment as this command"


@dataclass(frozen=True)
class WorkerFacts:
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


def describe_worker(paths: Sequence[str], dask_worker: Worker) -> WorkerFacts:
    return WorkerFacts(
        threads=dask_worker.state.nthreads,
        memory_limit=dask_worker.memory_manager.memory_limit or MEMORY_LIMIT,
        versions=installed_versions(),
        unseen_paths=tuple(path for path in paths if not is_visible(path)),
    )


def inspect_workers(
    client: Client, addresses: Sequence[str], paths: Sequence[str]
) -> dict[str, WorkerFacts]:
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


def check_worker(address: str, worker: WorkerFacts) -> None:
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
