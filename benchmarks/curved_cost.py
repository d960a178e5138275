"""What a point costs on a curved grid, over what the same values cost in a box.

    python -m benchmarks.curved_cost

It times the pass over the bulk for p and u with the default library, with the set-up of its
program, in CPU seconds of this process, and takes the least of three runs.
"""

import logging
import time

import numpy as np
import xarray as xr

from spider_dask.api.discovery import setup_of
from spider_dask.integrals.bounds import reader_for
from spider_dask.integrals.outlook import plain_outlook
from spider_dask.integrals.passes import design_passes
from spider_dask.integrals.plan import plan_tasks
from spider_dask.integrals.task import integrate_pieces
from spider_dask.noise.detect import DetectedNoise

RANGES = {"r": (1, 2), "theta": (0.3, 2.8), "phi": (0, 5), "lat": (-70, 70), "lon": (0, 300)}
GRIDS = {
    "box": ("z y x", "u v w"),
    "cylinder": ("z phi r", "u_r u_phi u_z"),
    "shell by latitude": ("r lat lon", "u v w"),
    "shell by colatitude": ("phi theta r", "u_r u_theta u_phi"),
    "plane": ("y x", "u v"),
    "annulus": ("phi r", "u_r u_phi"),
    "sphere": ("lat lon", "u v"),
}
NOISES = {"clean": DetectedNoise(), "noisy": DetectedNoise("white", quiet_axes=("t",))}
_BUDGET = 2**29


def data_on(axes: list[str], components: list[str]) -> xr.Dataset:
    shape = (32, 96, 96, 96) if axes[2:] else (96, 512, 512)
    lines = (np.linspace(*RANGES.get(axis, (0, 1)), shape[-1]) for axis in axes)
    coords = {"t": np.linspace(0, 1, shape[0]), **dict(zip(axes, lines, strict=True))}
    values = np.random.default_rng(0).random(shape, np.float32)
    return xr.Dataset({name: (tuple(coords), values) for name in ["p", *components]}, coords)


def nanoseconds_a_point(data: xr.Dataset, noise: DetectedNoise) -> float:
    setup, times = setup_of(data, None, {"walls": (), "size": 32}), []
    for _ in range(3):
        started = time.process_time()
        (bulk,) = design_passes(setup, plain_outlook(setup).accesses, noise)
        for task in plan_tasks(bulk.job, bulk.sample, _BUDGET).tasks:
            work = [(reader_for(setup.sources[0], piece.read), piece) for piece in task.pieces]
            integrate_pieces(bulk.job, 0, work)
        times.append(time.process_time() - started)
    return 1e9 * min(times) / bulk.sample.tile_points.sum()


def main() -> None:
    logging.disable(logging.INFO)
    flat: dict[str, float] = {}
    for name, (axes, components) in GRIDS.items():
        data = data_on(axes.split(), components.split())
        costs = {kind: nanoseconds_a_point(data, noise) for kind, noise in NOISES.items()}
        flat = costs if "x" in axes else flat
        cells = (f"{kind} {ns:.0f} ns ({ns / flat[kind]:.2f} times)" for kind, ns in costs.items())
        print(f"{name}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
