"""`average` beside reading, on two workers of 1 GB.

    python benchmarks/average.py [--folder SCRATCH] [--tile 10,10] [--rounds 1]

Each tile holds 85 MB, so the default is 8.5 GB, in the store that whole_cutout.py makes. It is
deleted at the end. The time of an average includes its store and its report.
"""

import argparse
import os
import shutil
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from distributed import Client
from measuring import Timings, cluster_of, peak_bytes, read_on_workers, resident_bytes, worker_pids
from whole_cutout import _READ_AT_ONCE, MODEL

import spider_dask as sd


def average(store: Path, out: Path, **options: object) -> None:
    shutil.rmtree(out, ignore_errors=True)
    found = sd.average(store, "x,z,t", out=out, **options)
    if "model" in options and abs(found.k_imbalance).max() > 0.01 * abs(found.k_dissipation).max():
        raise SystemExit("The energy budget does not close.")


def show_memory(label: str, client: Client) -> None:
    print(
        f"After {label}, the workers have peaked at "
        f"{max(map(peak_bytes, worker_pids(client))) / 1e6:.0f} MB, and the driver holds "
        f"{resident_bytes(os.getpid()) / 1e6:.0f} MB.",
        flush=True,
    )


def measure(client: Client, store: Path, rounds: int) -> None:
    timings, run = Timings(), partial(average, store, store.with_name("out"))
    # This also loads the imports and the compiled code.
    run(model=MODEL, region={"t": (0, 16)})
    show_memory("a third of the frames", client)
    works = {
        "reading alone": partial(read_on_workers, client, store, _READ_AT_ONCE),
        "with budgets": partial(run, model=MODEL),
        "without a model": run,
    }
    for _ in range(rounds):
        for label, work in works.items():
            timings.measure(label, work, client)
    timings.show_ratio("with budgets", "reading alone")
    timings.show_ratio("without a model", "reading alone")
    show_memory("all of them", client)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="for the temporary store")
    parser.add_argument("--tile", default="10,10")
    parser.add_argument("--rounds", type=int, default=1)
    arguments = parser.parse_args()
    nx, nz = map(int, arguments.tile.split(","))
    with TemporaryDirectory(dir=arguments.folder) as name:
        print(f"Simulating a flow, and writing {nx * nz * 16 * 48**4 / 1e9:.1f} GB", flush=True)
        with cluster_of(2):
            store = sd.simulate(Path(name) / "tiled.zarr", tile=(nx, nz))
        with cluster_of(2) as client:
            measure(client, store, arguments.rounds)


if __name__ == "__main__":
    main()
