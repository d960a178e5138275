"""`closures` beside reading its filtered store, on two workers of 1 GB.

    python benchmarks/closures.py [--folder SCRATCH] [--tile 7,6] [--rounds 2] [--store FILTERED]

Each tile makes 212 MB of filtered values. The flow and its filtered copy need 1.4 times that on
disk, which is given back. `--store` measures a store that exists already.
"""

import argparse
import os
import shutil
from functools import partial
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr
from distributed import Client
from measuring import Timings, cluster_of, peak_bytes, read_on_workers, resident_bytes, worker_pids
from whole_cutout import coarsen

import spider_dask as sd
from spider_dask.data.open import open_sources

_READ_AT_ONCE = (16, 64, 64, 64)


def show_memory(client: Client, when: str) -> None:
    print(
        f"{when}, the workers peak at {max(map(peak_bytes, worker_pids(client))) / 1e6:.0f} MB, "
        f"and the driver holds {resident_bytes(os.getpid()) / 1e6:.0f} MB.",
        flush=True,
    )


def measure(client: Client, store: Path, out: Path, rounds: int) -> None:
    (source,) = open_sources(store)
    frames = source.layout.shape[0]
    size = prod(source.layout.shape) * len(xr.open_zarr(store)) * source.dtype.itemsize
    print(f"The filtered store holds {size / 1e9:.1f} GB of values.", flush=True)
    # This also loads the imports and the compiled code. Memory is flat if it grows no further.
    print(sd.closures(store, out=out, region={"t": (0, max(frames // 3, 2))}).table.iloc[:, :4])
    show_memory(client, "After a third of the frames")
    timings = Timings()
    for _ in range(rounds):
        shutil.rmtree(out)
        timings.measure("closures", partial(sd.closures, store, out=out), client)
        show_memory(client, "After all of them")
        reading = partial(read_on_workers, client, store, _READ_AT_ONCE)
        timings.measure("reading alone", reading, client)
    timings.show_ratio("closures", "reading alone")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="for the temporary stores")
    parser.add_argument("--tile", default="7,6")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--store", type=Path)
    arguments = parser.parse_args()
    nx, nz = map(int, arguments.tile.split(","))
    with TemporaryDirectory(dir=arguments.folder) as name:
        store = arguments.store or Path(name) / "filtered.zarr"
        if not arguments.store:
            print("Simulating a flow, and filtering it", flush=True)
            with cluster_of(2):
                coarsen(fine := sd.simulate(Path(name) / "tiled.zarr", tile=(nx, nz)), store)
            shutil.rmtree(fine)
        with cluster_of(2) as client:
            measure(client, store, Path(name) / "out", arguments.rounds)


if __name__ == "__main__":
    main()
