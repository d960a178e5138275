"""Ingest JHTDB-style files several times larger than the cluster's memory.

Reports the workers' peak memory, the rate beside a plain copy, and the cost of reading the store.

    python benchmarks/ingest.py [--folder SCRATCH] [--workers 2] [--memory-limit 1GB] [--ratio 8]
"""

import argparse
import math
import os
import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
import psutil
from dask.utils import parse_bytes
from measuring import cluster_of, peak_bytes, worker_pids

from spider_dask.api.data import ingest
from spider_dask.data.jhtdb import channel
from spider_dask.data.open import open_sources
from spider_dask.data.options import DataOptions

GRID = {"z": 128, "y": 128, "x": 256}
COMPONENTS = {"Velocity": 3, "Pressure": 1}
FRAME_BYTES = 4 * math.prod(GRID.values()) * sum(COMPONENTS.values())
FRAMES_PER_FILE = 32


def write_cutout(folder: Path, frames: int) -> list[Path]:
    """Random values, which compress less than a flow does."""
    random = np.random.default_rng(0)
    files = []
    for name, components in COMPONENTS.items():
        frame = random.standard_normal((*GRID.values(), components), np.float32)
        for first in range(0, frames, FRAMES_PER_FILE):
            files.append(folder / f"{name}_{first}.h5")
            with h5py.File(files[-1], "w") as file:
                for axis, length in GRID.items():
                    file[f"{axis}coor"] = channel.channel_points(axis, np.arange(length))
                for number in range(first + 1, min(first + FRAMES_PER_FILE, frames) + 1):
                    file[f"{name}_{number:04d}"] = frame * np.float32(random.uniform(1, 2))
    return files


def flush_and_forget(path: Path) -> None:
    """So that every timing ends on the disk and the next starts from it."""
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def time_copy(files: list[Path]) -> float:
    seconds = 0.0
    for path in files:
        flush_and_forget(path)
        start = time.perf_counter()
        copy = shutil.copyfile(path, path.with_suffix(".copy"))
        flush_and_forget(copy)
        seconds += time.perf_counter() - start
        copy.unlink()
        flush_and_forget(path)
    return seconds


def time_reading(store: Path) -> tuple[int, float]:
    """The bytes in a box of up to 64^4 points, and the CPU seconds to read them from the cache."""
    (source,) = open_sources(store)
    box = tuple(slice(0, min(64, length)) for length in source.layout.shape)
    reader = source.reader(box)
    size = reader.read(box).nbytes
    start = time.process_time()
    reader.read(box)
    return size, time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="for the temporary files, twice the data's size")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--memory-limit", default="1GB", help="of each worker")
    parser.add_argument("--ratio", type=float, default=8, help="data size over cluster memory")
    arguments = parser.parse_args()
    memory = arguments.workers * parse_bytes(arguments.memory_limit)
    frames = max(2, math.ceil(arguments.ratio * memory / FRAME_BYTES))
    size = frames * FRAME_BYTES
    with TemporaryDirectory(dir=arguments.folder) as name:
        files, store = write_cutout(Path(name), frames), Path(name) / "store.zarr"
        copying = time_copy(files)
        with cluster_of(arguments.workers, arguments.memory_limit) as client:
            pids = worker_pids(client)
            start = time.perf_counter()
            ingest(files, store, data_options=DataOptions(preset=channel.PRESET), cluster=client)
            ingesting = time.perf_counter() - start
            survivors = [pid for pid in pids if psutil.pid_exists(pid)]
            peak = max(map(peak_bytes, survivors), default=0)
        stored = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
        read_bytes, reading = time_reading(store)
    print(
        f"files               {size / 1e9:.2f} GB, {size / memory:.1f} times the cluster's memory"
    )
    print(f"store               {stored / 1e9:.2f} GB")
    print(f"plain copy          {copying:.1f} s, {size / copying / 1e6:.0f} MB/s")
    print(f"ingest              {ingesting:.1f} s, {size / ingesting / 1e6:.0f} MB/s")
    print(f"peak worker memory  {peak / 1e6:.0f} MB of {arguments.memory_limit}")
    print(f"worker restarts     {len(pids) - len(survivors)}")
    print(f"reading the store   {read_bytes / 1e6:.0f} MB in {reading:.3f} CPU seconds")


if __name__ == "__main__":
    main()
