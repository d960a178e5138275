"""Stream tasks through a cluster, a few at a time."""

import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import count, islice
from queue import Empty, SimpleQueue
from typing import Any

from dask.base import annotate
from dask.delayed import Delayed
from distributed import Client, Future, KilledWorker
from distributed.comm.core import CommClosedError

from spider_dask.cluster.dashboard.board import Board
from spider_dask.cluster.progress import Progress
from spider_dask.cluster.workers import roster_of
from spider_dask.errors import SpiderError

# Enough that no worker waits for the driver, few enough that the graph stays small.
TASKS_PER_SLOT = 8
FETCH_SECONDS = 120
_BATCH_SECONDS = 10
# Results are fetched together, and wait at most this long for each other.
_PATIENCE_SECONDS = 0.5


def stream_tasks(client: Client, tasks: Iterable[Delayed], progress: Progress) -> Iterator[Any]:
    waiting = iter(tasks)
    roster = roster_of(client)
    window, board = Window(client), Board(client, progress)
    try:
        finished: list[Future[Any]] = []
        while True:
            # Before results are used, so that none comes from a worker that was never inspected.
            workers = roster.wait_for_workers()
            room = TASKS_PER_SLOT * sum(worker.threads for worker in workers)
            # A graph costs the scheduler more than a task does, so tasks go in batches.
            if 2 * (free := room - len(window) + len(finished)) >= room and (
                batch := list(islice(waiting, free))
            ):
                window.submit(batch)
            for result in window.collect(finished):
                progress.advance()
                yield result
            if not window:
                return
            progress.show(len(workers))
            board.update()
            finished = window.wait(enough=room // 2)
    finally:
        window.cancel()
        progress.close()
        board.close()


class Window:
    """The tasks that were submitted and whose results have not been collected."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._futures: dict[int, Future[Any]] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()
        self._numbers = count()

    def __len__(self) -> int:
        return len(self._futures)

    def submit(self, tasks: list[Delayed]) -> None:
        priorities = defaultdict(int, {task.key: -next(self._numbers) for task in tasks})
        with warnings.catch_warnings(), annotate(priority=priorities.__getitem__):
            # Data that is only in the caller's memory has to travel with its task.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.compute(tasks, optimize_graph=False)
        # Equal tasks come back as one future, and each needs its own to release.
        for future in (Future[Any](each.key, self._client) for each in futures):
            self._futures[id(future)] = future
            future.add_done_callback(self._finished.put)

    def wait(self, enough: int) -> list[Future[Any]]:
        """Those that have finished once there are `enough`, or after a while."""
        finished: list[Future[Any]] = []
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with suppress(Empty):
            while True:
                is_short = len(finished) < min(enough, len(self))
                left = max(deadline - time.monotonic(), 0) if is_short else 0
                finished.append(self._finished.get(timeout=left))
        return finished

    def collect(self, finished: list[Future[Any]]) -> Iterator[Any]:
        fetched = self._fetched([each for each in finished if each.status == "finished"])
        # Failures last, so that the caller can still save what succeeded.
        for future in sorted(finished, key=lambda each: each.status != "finished"):
            try:
                result = fetched.pop(id(future)) if id(future) in fetched else result_of(future)
            except TimeoutError:
                if future.status == "error":
                    raise
                # The result died with its worker and is being computed again.
                future.add_done_callback(self._finished.put)
                continue
            self._futures.pop(id(future)).release()
            yield result

    def _fetched(self, futures: list[Future[Any]]) -> dict[int, Any]:
        """All in one request; or none, and then asking for each tells which is at fault."""

        async def gathered() -> Any:
            return await self._client.gather(futures, asynchronous=True)

        with suppress(Exception, CancelledError):
            if len(futures) > 1:
                results = self._client.sync(gathered, callback_timeout=_BATCH_SECONDS)
                return dict(zip(map(id, futures), results, strict=True))
        return {}

    def cancel(self) -> None:
        while self._futures:
            self._futures.popitem()[1].release()


def result_of(future: Future[Any]) -> Any:
    if not future.done():
        raise TimeoutError
    try:
        return future.result(timeout=FETCH_SECONDS)
    except (CancelledError, CommClosedError) as error:
        raise SpiderError(
            f"Task {future.key} was lost, as happens when the scheduler stops or restarts; "
            "run the same command again to go on from here."
        ) from error
    except KilledWorker as error:
        raise SpiderError(
            f"Task {error.task} was on {error.allowed_failures + 1} workers when they died, "
            "most often from lack of memory or wall time; check their logs, give them more "
            "and run the same command again to go on from here."
        ) from error
