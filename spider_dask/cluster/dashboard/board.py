"""Carries a driver's progress to its scheduler, which sees only the few tasks in flight."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TypeAlias
from weakref import WeakKeyDictionary

from distributed import Client, Scheduler

from spider_dask.cluster.progress import Progress, Report, is_quiet

METADATA_KEY = "spider-dask-progress"
PASSES_SHOWN = 20
_INTERVAL_SECONDS = 1.0

# A report, after the time at which it was made.
Entry: TypeAlias = tuple[float, Report]

_finished: WeakKeyDictionary[Client, list[Entry]] = WeakKeyDictionary()


class Board:
    """Posts one pass, with those that the same client finished before it."""

    def __init__(self, client: Client, progress: Progress) -> None:
        self._client = client
        self._progress = progress
        self._earlier = _finished.setdefault(client, [])
        self._posted_at = -math.inf

    def update(self) -> None:
        if time.monotonic() - self._posted_at >= _INTERVAL_SECONDS:
            self._post([(time.time(), self._progress.report()), *self._earlier])

    def close(self) -> None:
        if not is_quiet():
            self._earlier.insert(0, (time.time(), self._progress.report()._replace(is_over=True)))
            del self._earlier[PASSES_SHOWN:]
        self._post(self._earlier)

    def _post(self, entries: list[Entry]) -> None:
        self._posted_at = time.monotonic()
        if self._client.status == "running":
            # A lost scheduler is for the tasks to report.
            with suppress(OSError, RuntimeError, AttributeError):
                key = [METADATA_KEY, self._client.id]
                self._client.set_metadata(key, [[at, *report] for at, report in entries])


def posted(scheduler: Scheduler) -> list[Report]:
    """The passes under way, and then the latest of the others."""
    entries = sorted(_entries(scheduler), key=lambda entry: (entry[1].is_over, -entry[0]))
    under_way = sum(not report.is_over for _, report in entries)
    return [report for _, report in entries[: max(under_way, PASSES_SHOWN)]]


def _entries(scheduler: Scheduler) -> Iterator[Entry]:
    for client, entries in scheduler.get_metadata([METADATA_KEY], default={}).items():
        for at, *values in entries:
            report = Report(*values)
            # A driver that was killed could not say that it had stopped.
            yield at, report if client in scheduler.clients else report._replace(is_over=True)
