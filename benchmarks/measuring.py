"""What the benchmarks share: clusters that are warm, and the workers' true peak memory."""

import json
import os
import resource
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from distributed import Client

import spider_dask as sd
from spider_dask.data.open import open_sources
from spider_dask.data.source import Box, Reader
from spider_dask.data.store.geometry import Shape, cells, whole


@contextmanager
def cluster_of(workers: int, memory_limit: str = "1GB") -> Iterator[Client]:
    with sd.connect(sd.ClusterOptions(workers=workers, memory_limit=memory_limit)) as client:
        client.wait_for_workers(workers)
        yield client


class Timings:
    """Seconds on the clock and of the processors, of work that is timed in turns."""

    def __init__(self) -> None:
        self._rounds: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def measure(self, label: str, work: Callable[[], object], client: Client | None = None) -> None:
        used, started = _processor_seconds(client), time.perf_counter()
        work()
        self.add(label, time.perf_counter() - started, _processor_seconds(client) - used)

    def add(self, label: str, clock: float, processors: float) -> None:
        self._rounds[label].append((clock, processors))
        print(f"{label:48}{clock:8.2f} s, {processors:8.2f} s of CPU", flush=True)

    def show_ratio(self, above: str, below: str) -> None:
        """The median over the rounds, and the range. Work that was not timed is passed over."""
        if self._rounds[above] and self._rounds[below]:
            clock, processors = (
                f"{np.median(each):.3g} ({each.min():.3g} to {each.max():.3g})"
                for each in np.divide(self._rounds[above], self._rounds[below]).T
            )
            print(f"{above} / {below}: {clock}; in CPU time {processors}", flush=True)


def _processor_seconds(client: Client | None) -> float:
    """Of this process, of its children that have ended, and of the workers."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    workers = client.run(lambda: time.process_time()).values() if client else ()
    return time.process_time() + children.ru_utime + children.ru_stime + sum(workers)


def read_on_workers(client: Client, store: Path, at_once: Shape) -> None:
    """Decode every value of a store once, and do nothing with it."""

    def read(reader: Reader, box: Box) -> None:
        for _, part in cells(box, at_once):
            reader.read(part)

    (source,) = open_sources(store)
    boxes = [box for _, box in cells(whole(source.layout.shape), (256, 128, 128, 128))]
    client.gather([client.submit(read, source.reader(box), box, pure=False) for box in boxes])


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
