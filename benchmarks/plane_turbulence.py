"""Closures of forced two-dimensional turbulence: scored point by point, and then run forward.

    python benchmarks/plane_turbulence.py [--seeds 0,1,2] [--widths 2,3,4]

The flow fills a periodic box, with a steady force at the wavenumber 4, and drag.
It is kept in $SPIDER_SUITE_CACHE if that is set.
"""

import argparse
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from scipy import fft

import spider_dask as sd
from spider_dask.results.closures import Closures
from spider_dask.results.render.predictions import enstrophy_excess

POINTS, VISCOSITY, DRAG, WAVENUMBER = 256, 1e-3, 0.1, 4
STEP, SPIN_UP, FRAME_TIME, FRAMES = 0.00125, 8.0, 0.25, 33
# Forecasts run on one in so many points.
EVERY = 4
EQUATIONS = [
    f"dt u + (u.grad)u = {VISCOSITY} lap u - {DRAG} u"
    f" + sin({WAVENUMBER} y) e_x - sin({WAVENUMBER} x) e_y, up to a gradient",
    "div u = 0",
]


def simulated(seed: int) -> xr.Dataset:
    """Pseudospectral and dealiased, with Adams-Bashforth steps of third order."""
    ky, kx = np.meshgrid(
        fft.fftfreq(POINTS, 1 / POINTS), fft.rfftfreq(POINTS, 1 / POINTS), indexing="ij"
    )
    squares, x = kx**2 + ky**2, 2 * np.pi * np.arange(POINTS) / POINTS
    kept = (squares > 0) & (squares < (POINTS / 3) ** 2)
    to_velocity = (np.array([1j * ky, -1j * kx]) / np.maximum(squares, 1)).astype("c8")
    advection = (kept * np.array([kx * ky, kx**2 - ky**2])).astype("f4")
    force = fft.rfft2(-WAVENUMBER * np.add.outer(*[np.cos(WAVENUMBER * x)] * 2)).astype("c8")
    decay = np.exp(-(VISCOSITY * squares + DRAG) * STEP).astype("f4")
    noise = np.random.default_rng(seed).normal(size=(POINTS, POINTS))
    vorticity = (fft.rfft2(150 * noise) * kept * np.exp(-squares / 30)).astype("c8")
    rates, frames, every = [], [], round(FRAME_TIME / STEP)
    for step in range(-round(SPIN_UP / STEP), every * (FRAMES - 1) + 1):
        u, v = fft.irfft2(to_velocity * vorticity)
        if step >= 0 and step % every == 0:
            frames.append([u, v])
        rate = force + (advection * fft.rfft2([v * v - u * u, u * v])).sum(axis=0)
        rates = [rate, *(decay * each for each in rates[:2])] if rates else [rate] * 3
        change = (23 * rates[0] - 16 * rates[1] + 5 * rates[2]) * (STEP / 12)
        vorticity = decay * (vorticity + change)
    fields = zip("uv", np.swapaxes(frames, 0, 1), strict=True)
    coords = {"t": FRAME_TIME * np.arange(FRAMES), "y": x, "x": x}
    return xr.Dataset({name: (tuple(coords), values) for name, values in fields}, coords)


def flow(seed: int = 0) -> xr.Dataset:
    if not (cache := os.environ.get("SPIDER_SUITE_CACHE")):
        return simulated(seed)
    path = Path(cache) / f"plane-turbulence-{POINTS}-{VISCOSITY}-{STEP}-{seed}.nc"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        simulated(seed).to_netcdf(draft := path.with_suffix(f".{os.getpid()}"))
        draft.replace(path)
    return xr.load_dataset(path)


def coarse(fine: xr.Dataset, store: Path, width: int, every: int) -> Path:
    widths, steps = dict.fromkeys("xy", width), dict.fromkeys("xy", every)
    return sd.filter_fields(fine, store, widths, every=steps, periodic=["x", "y"])


def run_forward(store: Path, table: Closures, closure: str, frames: int = FRAMES - 1) -> dict:
    options = {"closure": closure, "frames": frames, "periodic": ["x", "y"], "tolerance": 3e-3}
    return sd.predict(store, [*EQUATIONS, table], **options).summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", default="0,1,2")
    parser.add_argument("--widths", default="2,3,4", help="in steps of the forecast's grid")
    arguments = parser.parse_args()
    for seed in map(int, arguments.seeds.split(",")):
        with TemporaryDirectory() as name, sd.connect(sd.ClusterOptions(workers=1)):
            fine, folder = flow(seed), Path(name)
            table = sd.closures(coarse(fine, folder / "scored.zarr", 3 * EVERY, every=2))
            print(f"Seed {seed}\n{table}\n")
            for width in map(int, arguments.widths.split(",")):
                store = coarse(fine, folder / f"{width}.zarr", width * EVERY, EVERY)
                for closure in ("gradient", "gradient, next order", "discovered 2"):
                    summary = run_forward(store, table, closure)
                    energy = summary["energy"]["forecast"][-1] / summary["energy"]["data"][-1]
                    print(
                        f"Width {width}, {closure}: {summary['outcome']}; over the data's, highest "
                        f"enstrophy {enstrophy_excess(summary):.3g} and last energy {energy:.3g}",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
