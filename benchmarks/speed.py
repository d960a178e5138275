"""From a Zarr store to the finished Q, on one core, beside PySPIDER; then on two workers.

    python benchmarks/speed.py [--peer PYTHON]

PYTHON belongs to an environment of its own: Python 3.12, pyspider-sr==2.1.0 and numpy<2.4.
"""

import argparse
import json
import logging
import os
import subprocess
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import xarray as xr
from measuring import cluster_of, integration_seconds

import spider_dask as sd
from spider_dask.cluster.launch.environment import WORKER_ENVIRONMENT
from spider_dask.data.open import open_sources
from spider_dask.integrals.execute import warm_up
from spider_dask.simulation import channel_flow

PEER_SUBDOMAINS = 8
REPEATS = 5
WORK = {"size": 32, "subdomains": 256, "walls": (), "grow": False}


def write_store(path: Path, flow: xr.Dataset, shape: tuple[int, ...]) -> Path:
    """The flow mirrored out to `shape`: no solution, but it compresses like one."""
    padding = [(0, n - have) for n, have in zip(shape, flow.u.shape, strict=True)]
    arrays = {name: (flow.u.dims, np.pad(flow[name], padding, "reflect")) for name in "puvw"}
    coords = {axis: np.arange(float(n)) for axis, n in zip(flow.u.dims, shape, strict=True)}
    coords["y"] = np.sin(np.linspace(-1.5, 0, len(coords["y"])))
    sd.ingest(xr.Dataset(arrays, coords), path)
    return path


def timed(store: Path, **settings: object) -> float:
    runs = (sd.discover(store, **WORK | settings) for _ in range(REPEATS))
    return median(map(integration_seconds, runs))


def reading_seconds(store: Path) -> float:
    (source,) = open_sources(store)
    started = time.perf_counter()
    for start in range(0, source.layout.shape[0], 8):
        box = (slice(start, start + 8), *(slice(0, n) for n in source.layout.shape[1:]))
        source.reader(box).read(box)
    return time.perf_counter() - started


def peer_seconds(python: str, store: Path) -> float:
    """For one subdomain. Every subdomain costs it the same, wherever it lies."""
    file = store.with_suffix(".npy")
    np.save(file, xr.open_zarr(store)[list("puvw")].to_dataarray().values)
    command = [python, str(Path(__file__).with_name("peer.py")), str(file), str(PEER_SUBDOMAINS)]
    output = subprocess.check_output(command, env=os.environ | WORKER_ENVIRONMENT, text=True)
    return json.loads(output.splitlines()[-1])["seconds_per_subdomain"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", metavar="PYTHON")
    arguments = parser.parse_args()
    # The mirrored flow has kinks, which every run would warn of.
    logging.getLogger("spider_dask").setLevel(logging.ERROR)
    with TemporaryDirectory() as name:
        folder, flow = Path(name), channel_flow()
        with cluster_of(2, "8GB"):
            paper = write_store(folder / "paper.zarr", flow, (64,) * 4)
            wide = write_store(folder / "wide.zarr", flow, (128,) * 4)
        peer = 256 * peer_seconds(arguments.peer, paper) if arguments.peer else np.nan
        print(f"{'PySPIDER, scaled to 256 subdomains':44}{peer:7.1f} s")

        def show(label: str, seconds: float) -> float:
            print(f"{label:44}{seconds:7.2f} s {peer / seconds:6.0f} times the peer", flush=True)
            return seconds

        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "cache")):
            for label in ("first run ever, with compiling", "first run of a new worker"):
                with cluster_of(1) as client:
                    started = time.perf_counter()
                    warm_up(client, open_sources(paper))
                    loading = time.perf_counter() - started
                    seconds = integration_seconds(sd.discover(paper, **WORK))
                show(f"64^4, {label}", loading + seconds)
                print(f"    of which {loading:.2f} s to load the kernel")
        with cluster_of(1):
            show("64^4, lattice", timed(paper))
            show("64^4, lattice, --method paper", timed(paper, method="paper"))
            show("64^4, lattice, 50 % noise added", timed(paper, noise=0.5))
            show("64^4, random corners", timed(paper, sampling="random"))
            show("64^4, reading alone", reading_seconds(paper))
            one = show("128^4, no overlap", timed(wide))
            show("128^4, reading alone", reading_seconds(wide))
        with cluster_of(2):
            two = show("128^4, no overlap, two workers", timed(wide))
        print(f"two workers are {one / two:.2f} times as fast as one")


if __name__ == "__main__":
    main()
