"""The time of the driver and the scheduler for each GB covered, at the JHTDB channel's full shape.

    python benchmarks/driver.py [--workers 32] [--subdomains 400000] [--frames 4000]

The store holds no values. Planning, tasks, transfers, checkpoints and sums are real, but a task
only returns a result of the true size. The scheduler runs in this process, whose CPU time counts.
"""

import argparse
import asyncio
import logging
import multiprocessing
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import dask
import numpy as np
import zarr
from distributed import Client, LocalCluster, Worker
from measuring import resident_bytes
from whole_cutout import MODEL

from spider_dask.api.checks import prepared
from spider_dask.api.discovery import setup_of
from spider_dask.checking import run
from spider_dask.checking.tally import Sampled, Share, Tally
from spider_dask.checking.task import Assignment, Reduced
from spider_dask.cluster.runner import task_memory
from spider_dask.integrals import execute
from spider_dask.integrals.outlook import plain_outlook
from spider_dask.integrals.passes import design_passes
from spider_dask.integrals.plan import plan_tasks
from spider_dask.integrals.task import Job, Outcome

SHAPE = (4000, 1536, 512, 2048)
CHANNEL = {"preset": "jhtdb-channel"}


def empty_channel(path: Path) -> Path:
    for name, count in (("velocity", 3), ("pressure", 1)):
        shape, chunks = (*SHAPE, count), (1, 64, 64, 64, count)
        zarr.create_array(path / name, shape=shape, chunks=chunks, dtype="f4", zarr_format=2)
    return path


def serve(address: str, count: int) -> None:
    """Many workers in one process."""

    async def work() -> None:
        options = {"nthreads": 1, "memory_limit": "1GB", "host": "127.0.0.1", "dashboard": False}
        workers = [
            await Worker(address, dashboard_address="127.0.0.1:0", **options) for _ in range(count)
        ]
        await asyncio.gather(*(each.finished() for each in workers))

    logging.disable(logging.CRITICAL)
    # Each worker would take the memory of the whole process for its own.
    with dask.config.set({f"distributed.worker.memory.{k}": False for k in ("pause", "spill")}):
        asyncio.run(work())


@contextmanager
def stand_in_workers(count: int) -> Iterator[Client]:
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=quiet) as cluster,
        Client(cluster) as client,
    ):
        arguments = cluster.scheduler_address, count
        process = multiprocessing.get_context("spawn").Process(target=serve, args=arguments)
        process.start()
        try:
            client.wait_for_workers(count, timeout=300)
            yield client
        finally:
            logging.disable(logging.CRITICAL)
            process.kill()


def stand_in_sums(job: Job, task: int, work: Any) -> Outcome:
    tables, rng = job.program.tables, np.random.default_rng(task)
    work = list(work)
    rows = sum(len(piece.corners) for _, piece in work) // 16 * len(job.variants)
    shapes = [
        (rows, job.program.features),
        (len(work), *tables.surveyed.shape, 3),
        (len(work), len(tables.membership), 2),
    ]
    return Outcome(task, *map(rng.random, shapes), [], {"all": 1})


def stand_in_block(assignment: Assignment, index: tuple[int, ...], reader: Any) -> Reduced:
    places, rng, shares = assignment.work.lattice.places(index), np.random.default_rng(index), []
    for reducer in assignment.reducers:
        pairs = zip(reducer.bins, places, strict=True)
        spans = [slice(int(bins[own][0]), int(bins[own][-1]) + 1) for bins, own in pairs]
        count, lengths = len(reducer.relative_errors), [own.stop - own.start for own in spans]
        profiles = [rng.random((4 + count, length)) for length in lengths]
        plane = rng.random((4 + count, *(lengths[axis] for axis in sorted(reducer.plane))))
        worst = [(rank, rank, index) for rank in rng.random(10).tolist()]
        products = rng.random((3, count, count))
        shares.append(Share(spans, profiles, plane, products[:2], products[2], 0.0, 0, worst))
    return Reduced(index, shares, [])


def report(label: str, seconds: float, gigabytes: float, tasks: int) -> None:
    print(
        f"{label}: {gigabytes / 1000:.1f} TB in {tasks} tasks; {seconds:.1f} s of CPU, "
        f"{1000 * seconds / tasks:.1f} ms a task, {1000 * seconds / gigabytes:.2f} ms a GB",
        flush=True,
    )


def discover_pass(client: Client, store: Path, subdomains: int) -> None:
    setup = setup_of(store, None, CHANNEL | {"subdomains": subdomains, "size": 32, "walls": ()})
    checkpoints = store.with_name("checkpoints")
    checkpoints.mkdir()
    outlook, budget, used = plain_outlook(setup), task_memory(client), time.process_time()
    bulk = design_passes(setup, outlook.accesses, outlook.noise)[0]
    plan = plan_tasks(bulk.job, bulk.sample, budget)
    with patch.object(execute, "integrate_pieces", stand_in_sums):
        execute.execute(client, bulk.job, plan, setup.sources, checkpoints)
    report("discover", time.process_time() - used, plan.sampled_bytes / 1e9, len(plan.tasks))


def check_pass(client: Client, store: Path, frames: int) -> None:
    setup, claims, _ = prepared(store, MODEL, 0.01, None, CHANNEL | {"region": {"t": (0, frames)}})
    print(run.outline(setup, claims, task_memory(client)), flush=True)
    held, add = [], Tally.add

    def watched(tally: Tally, share: Share) -> None:
        held.append(resident_bytes(os.getpid()) if len(held) % 64 == 0 else held[-1])
        add(tally, share)

    with (
        patch.object(run, "_outlook", lambda _, own: plain_outlook(own)),
        patch.object(run, "_vanishing_divergences", lambda *_: []),
        patch.object(run, "check_and_store", stand_in_block),
        patch.object(Tally, "add", watched),
    ):
        folder, used = store.with_name("check"), time.process_time()
        folder.mkdir()
        # The test on a sample costs the same for any size of data, and needs real values.
        untested = [Sampled(None, "not tested")] * len(claims)
        checked = run.run_check(client, setup, claims, 0.01, False, folder, lambda _: untested)
    gigabytes = 16 * frames * prod(SHAPE[1:]) / 1e9
    report("check", time.process_time() - used, gigabytes, prod(checked.lattice.blocks))
    sizes = ", ".join(f"{held[len(held) * k // 4 - 1] / 1e6:.0f}" for k in range(1, 5))
    print(f"After each quarter of the check the driver holds {sizes} MB.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--subdomains", type=int, default=400_000, help="of discover's pass")
    parser.add_argument("--frames", type=int, default=SHAPE[0], help="that are checked")
    arguments = parser.parse_args()
    with TemporaryDirectory() as name, stand_in_workers(arguments.workers) as client:
        store = empty_channel(Path(name, "channel.zarr"))
        check_pass(client, store, arguments.frames)
        discover_pass(client, store, arguments.subdomains)


if __name__ == "__main__":
    main()
