"""Closures of forced two-dimensional turbulence: scored point by point, and then run forward.

    python benchmarks/plane_turbulence.py [--seeds 0,1,2] [--frames 60]

The flow is that of Jakhar et al. (arXiv 2306.05014) at a lower Reynolds number: a periodic box with
a steady force at the wavenumber 4, and drag. It is kept in $SPIDER_SUITE_CACHE if that is set.
"""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import fft

POINTS, VISCOSITY, DRAG, WAVENUMBER = 256, 1e-3, 0.1, 4
STEP, SPIN_UP, FRAME_TIME, FRAMES = 0.002, 8.0, 0.25, 33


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
    path = Path(cache) / f"plane-turbulence-{POINTS}-{VISCOSITY}-{seed}.nc"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        simulated(seed).to_netcdf(draft := path.with_suffix(f".{os.getpid()}"))
        draft.replace(path)
    return xr.load_dataset(path)
