"""What the benchmarks share: clusters that are warm, and the workers' true peak memory."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from distributed import Client

import spider_dask as sd


@contextmanager
def cluster_of(workers: int, memory_limit: str = "1GB") -> Iterator[Client]:
    with sd.connect(sd.ClusterOptions(workers=workers, memory_limit=memory_limit)) as client:
        client.wait_for_workers(workers)
        yield client


def integration_seconds(result: sd.Result) -> float:
    return json.loads(result.to_json())["timings"]["integrate"]


def worker_pids(client: Client) -> set[int]:
    return set(client.run(os.getpid).values())


def peak_bytes(pid: int) -> int:
    return _status_bytes(pid, "VmHWM")


def resident_bytes(pid: int) -> int:
    return _status_bytes(pid, "VmRSS")


def _status_bytes(pid: int, key: str) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(status.partition(f"{key}:")[2].split()[0])


def command_seconds(*arguments: str | Path, **options: Any) -> float:
    """Of `spider-dask discover`, from start to exit, into a new run folder."""
    with TemporaryDirectory() as folder:
        return python_seconds(
            "-m", "spider_dask", "discover", *arguments, "--out", f"{folder}/run", **options
        )


def python_seconds(*arguments: str | Path, **options: Any) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, **options)
    return time.perf_counter() - started
