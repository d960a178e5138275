"""Progress on standard error: one live line on a terminal, occasional lines in a log."""

import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

log = logging.getLogger(__name__)


Item = TypeVar("Item")
# Seconds of silence that nobody minds.
PATIENCE = 2.0

_is_quiet = ContextVar("is_quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """For short work that is a step of something whose own progress is shown."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def is_quiet() -> bool:
    return _is_quiet.get()


def counted(items: Sequence[Item], label: str) -> Iterator[Item]:
    """The items, with a line now and then if going through them takes long."""
    start = shown = time.monotonic()
    for done, item in enumerate(items):
        if (now := time.monotonic()) - shown >= max(PATIENCE, (now - start) / 5):
            log.info("%s: %d/%d", label, done, len(items))
            shown = now
        yield item


def format_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


class Report(NamedTuple):
    """How far one pass has come."""

    label: str
    done: int
    total: int
    seconds: float
    # Tasks a second, without those of an earlier run; 0 until one has finished.
    rate: float
    is_over: bool = False

    @property
    def pace(self) -> str:
        if not self.rate:
            return ""
        return f"{self.rate:.1f} tasks/s" if self.rate >= 1 else f"{1 / self.rate:.1f} s/task"

    @property
    def time_left(self) -> str:
        return f"{format_duration((self.total - self.done) / self.rate)} left" if self.rate else ""


class Progress:
    def __init__(
        self, label: str, total: int, done: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._label = label
        self._total = total
        self._done = self._done_before = done
        self._clock = clock
        self._start = clock()
        self._shown_at = -math.inf
        self._live = sys.stderr.isatty()

    def advance(self) -> None:
        self._done += 1

    def report(self) -> Report:
        elapsed = self._clock() - self._start
        rate = (self._done - self._done_before) / elapsed if elapsed > 0 else 0.0
        return Report(self._label, int(self._done), int(self._total), elapsed, float(rate))

    def show(self, workers: int) -> None:
        report = self.report()
        elapsed = report.seconds
        # The longer the run, the rarer the lines: a day of them fits on a few screens.
        interval = 0.1 if self._live else min(max(5.0, elapsed / 5), 600.0)
        if elapsed - self._shown_at < interval or self._done >= self._total:
            return
        self._shown_at = elapsed
        details = [f"{workers} worker{'s' * (workers != 1)}"]
        if report.rate:
            details += [report.pace, report.time_left]
        self._write(", " + ", ".join(details), "\r" if self._live else "\n")

    def close(self) -> None:
        self._write(f" after {format_duration(self._clock() - self._start)}", "\n")

    def _write(self, details: str, end: str) -> None:
        if log.isEnabledFor(logging.INFO) and not is_quiet():
            erase_rest = "\x1b[K" if self._live else ""
            line = f"{self._label}: {self._done}/{self._total} tasks{details}{erase_rest}"
            print(line, end=end, file=sys.stderr, flush=True)
