"""Stores larger than memory, and the planning and regression of a huge run.

    python benchmarks/scale.py [--folder SCRATCH] [--tile 22,20]
        [--only store,planning,regression]

The default tiles need 31 GB of disk, which is given back.
"""

import argparse
import pickle
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measuring import cluster_of, integration_seconds, peak_bytes, resident_bytes, worker_pids
from threadpoolctl import threadpool_limits

import spider_dask as sd
from spider_dask.api.discovery import setup_of
from spider_dask.cluster.capacity import expected_task_memory
from spider_dask.cluster.memory import IDLE_WORKER
from spider_dask.cluster.runner import task_memory
from spider_dask.data.jhtdb import channel
from spider_dask.data.source import Field, Layout
from spider_dask.data.store.geometry import CHUNKS_PER_SHARD, choose_geometry
from spider_dask.data.store.metadata import write_arrays, write_group
from spider_dask.integrals.execute import delayed_tasks
from spider_dask.integrals.outlook import plain_outlook
from spider_dask.integrals.passes import Pass, design_passes
from spider_dask.integrals.plan import Plan, plan_tasks
from spider_dask.integrals.setup import Setup
from spider_dask.integrals.subdomains import dense_count
from spider_dask.noise.detect import DetectedNoise
from spider_dask.regression.estimate import anchored
from spider_dask.regression.overlap import Overlap
from spider_dask.regression.problem import Design, Problem
from spider_dask.regression.proposals import by_growth
from spider_dask.regression.refine import grown
from spider_dask.regression.weighted import WeightedProblem


def planned(setup: Setup, budget: int) -> tuple[Pass, Plan]:
    bulk = design_passes(setup, plain_outlook(setup).accesses, DetectedNoise())[0]
    return bulk, plan_tasks(bulk.job, bulk.sample, budget)


def cover(store: Path, **settings: object) -> None:
    """Subdomains that cover every point of the region, on two fresh workers of 1 GB."""
    settings |= {"size": 32, "walls": ()}
    regions = setup_of(store, None, settings).regions
    settings["subdomains"] = dense_count(regions, (32,) * 4, 1.0)
    with cluster_of(2) as client:
        _, plan = planned(setup_of(store, None, settings), task_memory(client))
        pids = worker_pids(client)
        sd.discover(store, region={"x": (0, 48), "z": (0, 48)}, size=12, subdomains=32)
        idle = max(map(resident_bytes, pids))
        result = sd.discover(store, **settings)
        spilled = sum(
            client.run(lambda dask_worker: len(getattr(dask_worker.data, "slow", ()))).values()
        )
        restarts = len(pids - worker_pids(client))
        peak = max(map(peak_bytes, pids & worker_pids(client)))
    seconds, size = integration_seconds(result), plan.sampled_bytes / 1e9
    print(f"{size:.1f} GB under {settings['subdomains']} subdomains: {plan}")
    print(
        f"  {seconds:.1f} s, {size / seconds:.2f} GB/s; {restarts} restarts, {spilled} keys spilled"
    )
    print(f"  peak worker memory {peak / 1e6:.0f} MB, {idle / 1e6:.0f} MB of it idle; ", end="")
    print(f"predicted at most {(IDLE_WORKER + plan.peak_bytes) / 1e6:.0f} MB")
    print(*(f"  {relation}" for relation in result.relations), sep="\n", flush=True)


def large_store(folder: Path, tile: tuple[int, int]) -> None:
    with cluster_of(2) as client:
        store = sd.simulate(folder / "tiled.zarr", tile=tile, cluster=client)
    on_disk = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    print(f"store of {on_disk / 1e9:.1f} GB on disk")
    depth = len(setup_of(store, None, {}).layout.coords["z"])
    cover(store)
    cover(store, region={"z": (0, max(depth // 10, 32))})


def planning(folder: Path) -> None:
    coords = {"t": 0.0065 * np.arange(4000)}
    coords |= {a: channel.channel_points(a, np.arange(channel.POINTS[a])) for a in "zyx"}
    layout = Layout(coords, (Field("p", 0, ("p",)), Field("u", 1, ("u", "v", "w"))))
    store = folder / "channel.zarr"
    store.mkdir()
    geometry = choose_geometry(layout.axes, layout.shape, (1,) * 4, CHUNKS_PER_SHARD)
    write_arrays(store, layout, np.dtype("f4"), geometry)
    write_group(store, layout, {})
    started = time.perf_counter()
    setup = setup_of(store, None, {"subdomains": 100_000, "size": 32})
    setup.sources[0].fingerprint()
    bulk, plan = planned(setup, expected_task_memory(sd.ClusterOptions(memory_limit="2GB")))
    tasks = list(delayed_tasks(None, plan, range(len(plan.tasks)), setup.sources, "integrate"))
    seconds = time.perf_counter() - started
    graph = len(pickle.dumps(bulk.job)) + sum(len(pickle.dumps(dict(t.dask))) for t in tasks)
    print(f"planning 100,000 subdomains: {seconds:.1f} s, a graph of {graph / 1e6:.1f} MB; {plan}")


def regression() -> None:
    """100,000 subdomains of three components, with one noisy four-term relation among 170."""
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((3, 100_000, 170))
    matrix[..., 0] = -matrix[..., [40, 80, 120]] @ [1.0, 0.5, -0.1]
    matrix += 0.01 * rng.standard_normal(matrix.shape)
    twin = 0.01 * rng.standard_normal(matrix.shape)
    with threadpool_limits(1):
        started = time.perf_counter()
        found = sd.regress_matrix(
            matrix.reshape(-1, 170), [f"f{k}" for k in range(170)], components=3
        )
        print(f"regression, paper: {time.perf_counter() - started:.1f} s; {found[0]}")
        started = time.perf_counter()
        rows = np.arange(100_000)
        corners = 8 * np.stack(np.unravel_index(rows, (100, 10, 10, 10)), axis=1)
        overlap = Overlap(corners, 0 * corners, 0 * rows, [np.hanning(32)[None]] * 4)
        design = Design(rows, np.ones(len(rows)), corners // 80, 0 * rows, overlap)
        order = np.arange(170)
        weighted = WeightedProblem(Problem(matrix, design, 0 * order, order, twin))
        allowed = np.ones(170, bool)
        start = min(by_growth(weighted, [(0,)], {0: allowed}, 16))
        fit = grown(anchored(weighted, start.terms), allowed)
        print(f"regression, auto: {time.perf_counter() - started:.1f} s; {fit.normalised(0)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="for the temporary store")
    parser.add_argument("--tile", default="22,20")
    parser.add_argument("--only", default="store,planning,regression")
    arguments = parser.parse_args()
    with TemporaryDirectory(dir=arguments.folder) as name:
        if "planning" in arguments.only:
            planning(Path(name))
        if "regression" in arguments.only:
            regression()
        if "store" in arguments.only:
            nx, nz = map(int, arguments.tile.split(","))
            large_store(Path(name), (nx, nz))


if __name__ == "__main__":
    main()
