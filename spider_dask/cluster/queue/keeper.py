"""Keep a fixed number of worker jobs in the queue, and none once the run is over."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from distributed import Client

from spider_dask.cluster.launch.credentials import Credentials
from spider_dask.cluster.launch.scheduler import address_of, scheduler_of, start_scheduler
from spider_dask.cluster.launch.signals import uninterrupted
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.queue.cluster_file import read_cluster_file
from spider_dask.cluster.queue.diagnosis import advice_on_waiting, explain_failure
from spider_dask.cluster.queue.jobs import make_job
from spider_dask.cluster.queue.request import JobRequest
from spider_dask.cluster.queue.submission import RefusedError, cancel, submit
from spider_dask.cluster.queue.systems import Ticket
from spider_dask.cluster.workers import ExpectedWorkers, warn_once
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)

# Failures in a row after which more jobs would only fail too.
TOLERATED_FAILURES = 3
# A job has this long to restart a worker that died.
RESTART_SECONDS = 60.0
SLOWEST_POLL_SECONDS = 30.0


@contextmanager
def queue_cluster(options: ClusterOptions) -> Iterator[Client]:
    assert options.file is not None
    request = read_cluster_file(options.file)
    request = replace(request, jobs=request.jobs_for(options.workers))
    with ExitStack() as stack:
        credentials = keys = None
        if request.credentials_folder:
            credentials = Credentials.generate()
            keys = stack.enter_context(credentials.saved_under(request.credentials_folder))
        else:
            log.warning("Without TLS, anyone who can reach the scheduler can run code as you.")
        client = stack.enter_context(start_scheduler(request.scheduler_options, credentials))
        keeper = JobKeeper(request, client, keys)
        stack.callback(keeper.stop)
        keeper.start()
        yield client


@dataclass
class Submitted:
    job: Any
    ticket: Ticket
    had_worker: bool = False
    last_seen: float = field(default_factory=time.monotonic)


class JobKeeper(threading.Thread):
    """Dask's adaptive scaling would cancel and requeue jobs whenever the load changes."""

    def __init__(self, request: JobRequest, client: Client, keys: Credentials | None) -> None:
        super().__init__(name="job keeper", daemon=True)
        self._request = request
        self._client = client
        self._keys = keys
        self._scheduler = scheduler_of(client)
        self._address = address_of(client)
        self._expected = ExpectedWorkers(
            patience=request.patience,
            advice=advice_on_waiting(request, self._address),
        )
        self._expected.publish(client)
        self._jobs: dict[str, Submitted] = {}
        self._working: set[str] = set()
        self._names = (f"job{number}" for number in count())
        self._failures = 0
        self._accepted_once = False
        self._changed_at = self._polled_at = time.monotonic()
        self._stopping = threading.Event()

    def stop(self) -> None:
        with uninterrupted():
            self._stopping.set()
            if self.is_alive():
                self.join()
            for name in list(self._jobs):
                self._cancel(name)

    def run(self) -> None:
        try:
            self._top_up()
            while not self._stopping.wait(0.5):
                self._note_workers()
                # Quick after a change, and then gentle with the batch system.
                now = time.monotonic()
                if now - self._polled_at > min((now - self._changed_at) / 4, SLOWEST_POLL_SECONDS):
                    self._polled_at = now
                    self._drop_ended()
                    self._top_up()
        except Exception as error:
            if isinstance(error, SpiderError):
                failure = error.on_command_line
            else:
                failure = f"Cannot manage worker jobs ({error}); check {self._request.file}."
            replace(self._expected, failure=failure).publish(self._client)

    def _top_up(self) -> None:
        added = []
        while len(self._jobs) < self._request.jobs and not self._stopping.is_set():
            if self._failures >= TOLERATED_FAILURES:
                break
            name = next(self._names)
            job = make_job(self._request, name, self._address, self._keys)
            try:
                ticket = submit(self._request, job)
            except RefusedError as refusal:
                if not self._accepted_once:
                    raise
                # The script is good, so this is a limit on jobs or a busy system: try again later.
                warn_once(refusal.on_command_line)
                break
            self._accepted_once = True
            self._jobs[name] = Submitted(job, ticket)
            added.append(ticket.id)
        if added:
            self._changed_at = time.monotonic()
            log.info("Submitted worker job%s %s", "s" * (len(added) > 1), ", ".join(added))

    def _note_workers(self) -> None:
        workers = list(self._scheduler.workers.values())
        working = {str(worker.name).partition("-")[0] for worker in workers}
        now = time.monotonic()
        for name, entry in self._jobs.items():
            if name in working:
                if not entry.had_worker:
                    self._failures = 0
                entry.had_worker = True
                entry.last_seen = now
            elif name in self._working:
                self._changed_at = now
        self._working = working

    def _drop_ended(self) -> None:
        idle = {name: entry for name, entry in self._jobs.items() if name not in self._working}
        by_cluster = defaultdict(list)
        for entry in idle.values():
            by_cluster[entry.ticket.where].append(entry.ticket.id)
        ended = {
            Ticket(job_id, where)
            for where, job_ids in by_cluster.items()
            for job_id in self._request.system.ended(job_ids, where)
        }
        for name, entry in idle.items():
            stuck = entry.had_worker and time.monotonic() - entry.last_seen > RESTART_SECONDS
            if not stuck and entry.ticket not in ended:
                continue
            self._cancel(name)
            self._failures = 0 if entry.had_worker else self._failures + 1
            if self._failures:
                failure = explain_failure(self._request, entry.ticket.id, self._address)
                if self._failures >= TOLERATED_FAILURES and not self._jobs:
                    raise SpiderError(failure)
                if self._working:
                    log.warning(failure)

    def _cancel(self, name: str) -> None:
        entry = self._jobs.pop(name)
        cancel(self._request, entry.job, entry.ticket)
