"""The whole command, and a store's way to Q, on one core beside PySPIDER; then on two workers.

    python benchmarks/speed.py [--peer PYTHON]

PYTHON belongs to an environment of its own: Python 3.12, pyspider-sr==2.1.0 and numpy<2.4.
"""

import argparse
import json
import logging
import os
import subprocess
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client
from measuring import cluster_of, command_seconds, integration_seconds

import spider_dask as sd
from spider_dask.cluster.launch.environment import WORKER_ENVIRONMENT
from spider_dask.data.open import open_sources
from spider_dask.simulation import channel_flow

PEER_SUBDOMAINS = 8
REPEATS = 5
WORK = {"size": 32, "subdomains": 256, "walls": (), "grow": False}
PEER, READING = "PySPIDER, scaled to 256 subdomains", "128^4, reading alone"
ONE, TWO = "128^4, no overlap", "128^4, no overlap, two workers"


def write_store(path: Path, flow: xr.Dataset, shape: tuple[int, ...]) -> Path:
    """The flow mirrored out to `shape`: no solution, but it compresses like one."""
    padding = [(0, n - have) for n, have in zip(shape, flow.u.shape, strict=True)]
    arrays = {name: (flow.u.dims, np.pad(flow[name], padding, "reflect")) for name in "puvw"}
    coords = {axis: np.arange(float(n)) for axis, n in zip(flow.u.dims, shape, strict=True)}
    coords["y"] = np.sin(np.linspace(-1.5, 0, len(coords["y"])))
    sd.ingest(xr.Dataset(arrays, coords), path)
    return path


def timed(store: Path, client: Client, repeats: int, **settings: object) -> float:
    runs = (sd.discover(store, cluster=client, **WORK | settings) for _ in range(repeats))
    return median(map(integration_seconds, runs))


def on_one_core(store: Path, **options: Any) -> float:
    """The whole command."""
    flags = "--size", "32", "--subdomains", "256", "--no-grow"
    core = {min(os.sched_getaffinity(0))}
    return command_seconds(
        store, *flags, preexec_fn=lambda: os.sched_setaffinity(0, core), **options
    )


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


def one_round(paper: Path, wide: Path, cache: Path) -> dict[str, float]:
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    times = {
        "64^4, the whole command": on_one_core(paper),
        "64^4, the same the first time ever": on_one_core(paper, env=fresh),
    }
    with cluster_of(1) as client:
        timed(paper, client, 1)
        times |= {
            "64^4, store to Q": timed(paper, client, 3),
            "64^4, --method paper": timed(paper, client, 1, method="paper"),
            "64^4, 50 % noise added": timed(paper, client, 1, noise=0.5),
            "64^4, random corners": timed(paper, client, 1, sampling="random"),
            "64^4, reading alone": reading_seconds(paper),
            READING: reading_seconds(wide),
            ONE: timed(wide, client, 1),
        }
    with cluster_of(2) as client:
        timed(paper, client, 1)
        return times | {TWO: timed(wide, client, 1)}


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
        # The machine's speed drifts, so what is compared is timed in turns.
        rounds: dict[str, list[float]] = defaultdict(list)
        on_one_core(paper)
        for number in range(REPEATS):
            peer = 256 * peer_seconds(arguments.peer, paper) if arguments.peer else np.nan
            for label, seconds in {
                PEER: peer,
                **one_round(paper, wide, folder / f"{number}"),
            }.items():
                rounds[label].append(seconds)
    for label, own in rounds.items():
        print(f"{label:40}{median(own):7.2f} s; the peer over it {ratio(rounds[PEER], own)}")
    print(f"no overlap over reading alone: {ratio(rounds[ONE], rounds[READING])}")
    print(f"one worker over two: {ratio(rounds[ONE], rounds[TWO])}")


def ratio(above: Sequence[float], below: Sequence[float]) -> str:
    each = np.divide(above, below)
    return f"{np.median(each):.3g} ({each.min():.3g} to {each.max():.3g})"


if __name__ == "__main__":
    main()
