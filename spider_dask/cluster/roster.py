"""Keep track of a client's workers as they come and go."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from weakref import WeakKeyDictionary, proxy

from distributed import Client

from spider_dask.cluster.inspection import WorkerFacts, inspect_workers
from spider_dask.cluster.progress import format_duration
from spider_dask.cluster.promise import Promise
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)

SCHEDULER_LOST = (
    "The connection to the Dask scheduler was lost; "
    "check that it is running and run the same command again to go on from here."
)
FIRST_REMINDER_SECONDS = 30.0


class Roster:
    """Every worker is inspected when it is first seen, however late it arrives."""

    def __init__(self, client: Client) -> None:
        self._client: Client = proxy(client)
        self._paths: tuple[str, ...] = ()
        self._workers: dict[str, WorkerFacts] = {}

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

    def wait_for_workers(self) -> list[WorkerFacts]:
        """The workers, as soon as there is one."""
        start = time.monotonic()
        reminder = FIRST_REMINDER_SECONDS
        try:
            while not self._refresh():
                promise = Promise.of(self._client)
                waited = time.monotonic() - start
                if promise.failure:
                    raise SpiderError(promise.failure)
                if waited > promise.patience:
                    raise SpiderError(
                        f"No worker has arrived in {format_duration(waited)}; {promise.advice}."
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
