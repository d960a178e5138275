"""The whole command, and a store's way to Q, on one core beside PySPIDER.

    python benchmarks/speed.py [--peer PYTHON] [--rounds 3] [--side 128] [--more]

PYTHON belongs to an environment of its own: Python 3.12, pyspider-sr==2.1.0 and numpy<2.4.
"""

import argparse
import json
import logging
import os
import subprocess
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import numpy as np
from distributed import Client
from measuring import Timings, cluster_of, command_seconds, read_on_workers

from spider_dask.api.discovery import setup_of
from spider_dask.cluster.launch.environment import WORKER_ENVIRONMENT
from spider_dask.data.open import open_sources
from spider_dask.data.source import Box, Field, Layout, Reader, Source
from spider_dask.data.store.geometry import whole
from spider_dask.data.store.writing import write_store
from spider_dask.integrals.integrate import integrate_q
from spider_dask.simulation import channel_flow

SUBDOMAINS, PEER_SUBDOMAINS = 256, 8
PEER, COMMAND, WARM = "PySPIDER, scaled", "the whole command", "store to Q"
ONE, TWO = "no overlap", "no overlap, two workers"
READING, READING_PIECES = "reading alone", "reading alone, a subdomain at a time"
FIRST = "the whole command, the first time ever"
VARIANTS: dict[str, dict[str, Any]] = {
    "store to Q, --method paper": {"method": "paper"},
    "store to Q, 50 % noise added": {"noise": 0.5},
    "store to Q, random corners": {"sampling": "random"},
}


@dataclass
class Mirrored(Source, Reader):
    """A flow mirrored out to `side` points an axis: no solution, but it compresses like one."""

    file: Path
    side: int

    def __post_init__(self) -> None:
        coords = {axis: np.arange(float(self.side)) for axis in "tzyx"}
        coords["y"] = np.sin(np.linspace(-1.5, 0, self.side))
        self.layout = Layout(coords, (Field("p", 0, ("p",)), Field("u", 1, ("u", "v", "w"))))
        self.name, self.dtype, self.chunks, self.paths = "the flow", np.dtype("f4"), (1,) * 4, ()

    def reader(self, box: Box) -> Reader:
        return self

    def read(self, box: Box) -> np.ndarray:
        values = np.load(self.file, mmap_mode="r")
        for axis, part in enumerate(box, 1):
            mirrored = np.pad(np.arange(values.shape[axis]), (0, self.side), "reflect")
            values = values.take(mirrored[part], axis)
        return np.asarray(values)

    def fingerprint(self, former: bool = False) -> str:
        return str(self.side)


def to_q(store: Path, client: Client, **settings: object) -> partial[object]:
    """The work that `timings.integrate` of a run measures."""
    usual = {"size": 32, "subdomains": SUBDOMAINS, "walls": (), "grow": False}
    return partial(integrate_q, client, setup_of(store, None, usual | settings), None)


def on_one_core(store: Path, **options: Any) -> None:
    """The whole command."""
    flags = "--size", "32", "--subdomains", str(SUBDOMAINS), "--no-grow"
    core = {min(os.sched_getaffinity(0))}
    command_seconds(store, *flags, preexec_fn=lambda: os.sched_setaffinity(0, core), **options)


def read_in_slabs(store: Path) -> None:
    (source,) = open_sources(store)
    frames, *space = whole(source.layout.shape)
    for start in range(0, frames.stop, 8):
        box = (slice(start, start + 8), *space)
        source.reader(box).read(box)


def peer_seconds(python: str, file: Path) -> tuple[float, float]:
    """On the clock and of the processor. Every subdomain costs it the same, wherever it lies."""
    command = [python, str(Path(__file__).with_name("peer.py")), str(file), str(PEER_SUBDOMAINS)]
    output = subprocess.check_output(command, env=os.environ | WORKER_ENVIRONMENT, text=True)
    each = json.loads(output.splitlines()[-1])
    return SUBDOMAINS * each["seconds"], SUBDOMAINS * each["cpu_seconds"]


def one_round(timings: Timings, paper: Path, wide: Path, covering: int, more: bool) -> None:
    timings.measure(COMMAND, partial(on_one_core, paper))
    with cluster_of(1) as client:
        to_q(paper, client)()
        timings.measure(WARM, to_q(paper, client), client)
        for label, settings in VARIANTS.items() if more else ():
            timings.measure(label, to_q(paper, client, **settings), client)
        timings.measure(READING, partial(read_in_slabs, wide))
        timings.measure(READING_PIECES, partial(read_on_workers, client, wide, (32,) * 4), client)
        timings.measure(ONE, to_q(wide, client, subdomains=covering), client)
    if more:
        fresh = os.environ | {"NUMBA_CACHE_DIR": mkdtemp(dir=paper.parent)}
        timings.measure(FIRST, partial(on_one_core, paper, env=fresh))
        with cluster_of(2) as client:
            to_q(paper, client)()
            timings.measure(TWO, to_q(wide, client, subdomains=covering), client)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", metavar="PYTHON")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--side", type=int, default=128, help="of the data without overlap")
    parser.add_argument("--more", action="store_true", help="other settings, and two workers")
    arguments = parser.parse_args()
    # The mirrored flow has kinks, which every run would warn of.
    logging.getLogger("spider_dask").setLevel(logging.ERROR)
    timings = Timings()
    with TemporaryDirectory() as name:
        print("Simulating a flow, and writing two stores", flush=True)
        flow, for_peer = Path(name, "flow.npy"), Path(name, "paper.npy")
        np.save(flow, channel_flow()[list("puvw")].to_dataarray().values.astype("f4"))
        np.save(for_peer, Mirrored(flow, 64).read(whole((64,) * 4)))
        with cluster_of(2, "2GB"):
            paper = write_store(Mirrored(flow, 64), Path(name, "paper.zarr"))
            wide = write_store(Mirrored(flow, arguments.side), Path(name, "wide.zarr"))
        on_one_core(paper)
        # The machine's speed drifts, so what is compared is timed in turns.
        for _ in range(arguments.rounds):
            if arguments.peer:
                timings.add(PEER, *peer_seconds(arguments.peer, for_peer))
            one_round(timings, paper, wide, (arguments.side // 32) ** 4, arguments.more)
    for label in (COMMAND, FIRST, WARM, *VARIANTS):
        timings.show_ratio(PEER, label)
    for label in (READING, READING_PIECES, TWO):
        timings.show_ratio(ONE, label)


if __name__ == "__main__":
    main()
