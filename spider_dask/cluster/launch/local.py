"""A cluster on this machine, reachable only over loopback and with its credentials."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

from dask.system import CPU_COUNT
from distributed import Client

from spider_dask.cluster.launch.credentials import Credentials
from spider_dask.cluster.launch.environment import WORKER_ENVIRONMENT
from spider_dask.cluster.launch.scheduler import LOOPBACK, address_of, start_scheduler
from spider_dask.cluster.memory import available_memory, parse_worker_memory
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.workers import ExpectedWorkers

COMFORTABLE_LIMIT = 1_000_000_000


class LocalSize(NamedTuple):
    workers: int
    memory_limit: int


def local_size(options: ClusterOptions) -> LocalSize:
    """By default a worker for each core, or as many as memory allows."""
    limit = parse_worker_memory(options.memory_limit) if options.memory_limit else None
    memory = available_memory()
    fitting = max(1, memory // (limit or COMFORTABLE_LIMIT))
    workers = int(options.workers or min(CPU_COUNT, fitting))
    return LocalSize(workers, limit or parse_worker_memory(memory, workers))


@contextmanager
def local_cluster(options: ClusterOptions) -> Iterator[Client]:
    size = local_size(options)
    with ExitStack() as stack:
        output = stack.enter_context(tempfile.TemporaryFile())
        # First, so that its imports overlap those of the dashboard.
        nannies = stack.enter_context(start_nannies(output))
        credentials = Credentials.generate()
        client = stack.enter_context(start_scheduler({"host": LOOPBACK}, credentials))
        expected = ExpectedWorkers(advice="check that this machine has memory to spare")
        expected.publish(client)

        assert nannies.stdin is not None
        orders = {"scheduler": address_of(client), **size._asdict(), **vars(credentials)}
        with suppress(BrokenPipeError):
            nannies.stdin.write(json.dumps(orders).encode() + b"\n")
        watcher = threading.Thread(
            target=report_failure, args=(nannies, output, client, expected), daemon=True
        )
        watcher.start()
        # Workers go first, so that none is still writing when the caller moves on.
        stack.callback(watcher.join)
        stack.callback(nannies.stdin.close)
        yield client


def start_nannies(output: IO[bytes]) -> "subprocess.Popen[bytes]":
    """Not through multiprocessing, which would run the caller's script again in each worker."""
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "spider_dask.cluster.launch.nannies"],
        env={**os.environ, **WORKER_ENVIRONMENT, "PYTHONPATH": search_path},
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        # Ctrl-C is for the driver, which then stops the workers.
        start_new_session=True,
    )


def report_failure(
    nannies: "subprocess.Popen[bytes]", output: IO[bytes], client: Client, expected: ExpectedWorkers
) -> None:
    if status := nannies.wait():
        output.seek(0)
        lines = output.read().decode(errors="replace").strip().splitlines()
        cause = lines[-1] if lines and status > 0 else f"exit status {status}"
        failure = f"The workers on this machine stopped ({cause}); {expected.advice}."
        replace(expected, failure=failure).publish(client)
