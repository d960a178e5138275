"""`check` and `filter` on stores larger than memory, on two workers of 1 GB.

    python benchmarks/whole_cutout.py [--folder SCRATCH] [--check 22,20] [--filter 10,10]

The options give the tiles of each store. The defaults need 31 GB of disk, which is given back.
"""

import argparse
import json
import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from distributed import Client
from measuring import cluster_of, peak_bytes, resident_bytes, worker_pids

import spider_dask as sd
from spider_dask.data.open import open_sources
from spider_dask.data.source import Box, Reader
from spider_dask.data.store.geometry import cells, whole
from spider_dask.simulation import VISCOSITY

MODEL = ["div u", f"dt u + (u.grad)u + grad p - {VISCOSITY} lap u"]
_READ_AT_ONCE = (16, 64, 64, 64)


def gigabytes(store: Path) -> float:
    (source,) = open_sources(store)
    values = np.prod(source.layout.shape, dtype=float) * len(source.layout.components)
    return float(values * source.dtype.itemsize / 1e9)


def read(reader: Reader, box: Box) -> None:
    for _, part in cells(box, _READ_AT_ONCE):
        reader.read(part)


def reading_seconds(client: Client, store: Path) -> float:
    (source,) = open_sources(store)
    boxes = [box for _, box in cells(whole(source.layout.shape), (256, 128, 256, 256))]
    started = time.perf_counter()
    client.gather([client.submit(read, source.reader(box), box, pure=False) for box in boxes])
    return time.perf_counter() - started


def check(folder: Path, store: Path) -> None:
    size, depth = gigabytes(store), len(open_sources(store)[0].layout.coords["z"])
    with cluster_of(2) as client:
        pids = worker_pids(client)
        for name, end in (("a tenth", depth // 10), ("all", depth)):
            found = sd.check(store, MODEL, out=folder / name, region={"z": (0, end)})
            seconds = json.loads(found.summary)["timings"]["integrate"]
            print(
                f"check of {name}, {size * end / depth:.1f} GB: {seconds:.0f} s, "
                f"{size * end / depth / seconds:.3f} GB/s; holds: {found.holds}; workers peak at "
                f"{max(map(peak_bytes, pids)) / 1e6:.0f} MB, and the driver holds "
                f"{resident_bytes(os.getpid()) / 1e6:.0f} MB",
                flush=True,
            )
        print(f"reading alone: {size / reading_seconds(client, store):.3f} GB/s", flush=True)


def filter_beside_ingest(folder: Path, store: Path) -> None:
    with cluster_of(2) as client:
        started = time.perf_counter()
        sd.ingest(store, folder / "copy.zarr")
        copying = time.perf_counter() - started
        sd.filter_fields(store, folder / "coarse.zarr", {"x": 3, "z": 3}, periodic=["x", "z"])
        filtering = time.perf_counter() - started - copying
        peak = max(map(peak_bytes, worker_pids(client)))
    print(
        f"{gigabytes(store):.1f} GB: ingest {copying:.0f} s, filter {filtering:.0f} s, "
        f"{filtering / copying:.1f} times as long; workers peak at {peak / 1e6:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="for the temporary stores")
    parser.add_argument("--check", default="22,20", help="empty to leave it out")
    parser.add_argument("--filter", default="10,10", help="empty to leave it out")
    arguments = parser.parse_args()
    for work, tiles in ((check, arguments.check), (filter_beside_ingest, arguments.filter)):
        if tiles:
            nx, nz = map(int, tiles.split(","))
            with TemporaryDirectory(dir=arguments.folder) as name:
                with cluster_of(2):
                    store = sd.simulate(Path(name) / "tiled.zarr", tile=(nx, nz))
                work(Path(name), store)


if __name__ == "__main__":
    main()
