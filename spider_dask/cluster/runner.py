"""What tasks run on: a Client, or this process.

`distributed` takes as long to import as small work does to run, so it is imported on need.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, TypeAlias

from dask.delayed import Delayed

from spider_dask.cluster.in_process import InProcess
from spider_dask.cluster.memory import task_share
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.progress import Progress
from spider_dask.errors import SpiderError

if TYPE_CHECKING:
    from distributed import Client

Runner: TypeAlias = "Client | InProcess"
Cluster: TypeAlias = "ClusterOptions | Client | None"

# Values that one core integrates in less time than workers take to start.
SMALL_WORK = 2**26


def runner_for(
    cluster: Cluster, paths: Sequence[str], values: int
) -> AbstractContextManager[Runner]:
    """As `connect`; but work on few `values` stays in this process, if no cluster is named."""
    is_open = existing_client(cluster) is None and cluster in (None, ClusterOptions())
    if is_open and values <= SMALL_WORK:
        return nullcontext(InProcess())
    from spider_dask.cluster.connection import connect

    return connect(cluster, paths=paths)


def existing_client(cluster: Cluster) -> "Client | None":
    is_options = cluster is None or isinstance(cluster, ClusterOptions)
    if is_options and (cluster not in (None, ClusterOptions()) or "distributed" not in sys.modules):
        return None
    from distributed import Client

    if isinstance(cluster, Client):
        return cluster
    if not is_options:
        raise SpiderError(
            f"A {type(cluster).__name__} does not say where to run; "
            "pass ClusterOptions or a distributed.Client as the cluster."
        )
    try:
        current: Client = Client.current()
    except ValueError:
        return None
    return current


def run_tasks(
    client: Runner, tasks: Iterable[Delayed], *, total: int, label: str, done: int = 0
) -> Iterator[Any]:
    """Start `tasks` in order and yield their results as they finish.

    `total` includes the `done` tasks that an earlier run finished, which are not in `tasks`.
    """
    progress = Progress(label, total, done)
    if isinstance(client, InProcess):
        return client.run(tasks, progress)
    from spider_dask.cluster.stream import stream_tasks

    return stream_tasks(client, tasks, progress)


def task_memory(client: Runner) -> int:
    """Bytes that one task may allocate on the smallest worker."""
    if isinstance(client, InProcess):
        return client.memory
    from spider_dask.cluster.workers import roster_of

    workers = roster_of(client).wait_for_workers()
    return min(task_share(worker.memory_limit, worker.threads) for worker in workers)
