"""`check` beside reading, and `filter` beside `ingest`, on two workers of 1 GB.

    python benchmarks/whole_cutout.py [--folder SCRATCH] [--tile 8,8] [--rounds 2]
        [--only check,filter]

Each tile holds 85 MB. Filtering needs 3.5 times the store's room on disk, which is given back.
"""

import argparse
import os
import shutil
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from distributed import Client
from measuring import Timings, cluster_of, peak_bytes, read_on_workers, resident_bytes, worker_pids

import spider_dask as sd
from spider_dask.simulation import VISCOSITY

MODEL = ["div u", f"dt u + (u.grad)u + grad p - {VISCOSITY} lap u"]
_READ_AT_ONCE = (16, 64, 64, 64)


def check(store: Path, out: Path, **options: object) -> None:
    if not sd.check(store, MODEL, out=out, **options).holds:
        raise SystemExit("The flow does not pass the check.")


def coarsen(store: Path, out: Path, **options: object) -> None:
    sd.filter_fields(store, out, {"x": 3, "z": 3}, periodic=["x", "z"], **options)


def measure(client: Client, store: Path, only: str, rounds: int) -> None:
    timings, out = Timings(), store.with_name("out")
    works = {}
    if "check" in only:
        works["reading alone"] = partial(read_on_workers, client, store, _READ_AT_ONCE)
        works["check"] = partial(check, store, out)
        # Imports and compiled code are loaded on a small part first.
        check(store, out, region={"x": (0, 48), "z": (0, 48)})
    if "filter" in only:
        works |= {"ingest": partial(sd.ingest, store, out), "filter": partial(coarsen, store, out)}
        coarsen(store, store.with_name("small"), region={"t": (0, 2), "y": (0, 16)})
    for _ in range(rounds):
        for label, work in works.items():
            shutil.rmtree(out, ignore_errors=True)
            timings.measure(label, work, client)
    timings.show_ratio("check", "reading alone")
    timings.show_ratio("filter", "ingest")
    print(
        f"The workers peak at {max(map(peak_bytes, worker_pids(client))) / 1e6:.0f} MB, and the "
        f"driver holds {resident_bytes(os.getpid()) / 1e6:.0f} MB."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="for the temporary stores")
    parser.add_argument("--tile", default="8,8")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--only", default="check,filter")
    arguments = parser.parse_args()
    nx, nz = map(int, arguments.tile.split(","))
    with TemporaryDirectory(dir=arguments.folder) as name:
        print(f"Simulating a flow, and writing {nx * nz * 16 * 48**4 / 1e9:.1f} GB", flush=True)
        with cluster_of(2):
            store = sd.simulate(Path(name) / "tiled.zarr", tile=(nx, nz))
        with cluster_of(2) as client:
            measure(client, store, arguments.only, arguments.rounds)


if __name__ == "__main__":
    main()
