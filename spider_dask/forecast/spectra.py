"""Energy, enstrophy and spectra, in a forecast of filtered flow and in the data."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from spider_dask.data.infer.rounding import is_uniform
from spider_dask.data.source import Layout
from spider_dask.forecast.task import Forecast
from spider_dask.grid import Floats, Integers, Values


def energy_and_spectra(forecast: Forecast, layout: Layout) -> dict[str, Any]:
    """Return those entries of result.json; none unless a filtered velocity was forecast."""
    names = next((each.components for each in layout.fields if each.name == "u"), ())
    numbers = list(map(layout.components.index, names))
    if not (layout.filter and numbers and set(numbers) <= forecast.values.keys()):
        return {}
    reached, stored = len(forecast.times), forecast.data.shape[1] - 1
    velocities: dict[str, list[Values]] = {
        "forecast": [forecast.values[number] for number in numbers],
        "data": [forecast.data[number, 1:] for number in numbers],
    }
    shares = _shares(layout)
    energy = {
        key: _listed([_energy(frame, shares) for frame in zip(*own, strict=True)])
        for key, own in velocities.items()
    }
    periodic = [axis for axis in layout.axes if axis in forecast.method["periodic"]]
    if not (periodic and reached and stored):
        return {"energy": energy, "enstrophy": None, "spectra": None}
    # The later half of the forecast, and the same frames of the data if it has them.
    later = {"forecast": slice(reached // 2, reached)}
    later["data"] = later["forecast"] if reached <= stored else slice(stored // 2, stored)
    shells, step = _shells(layout, periodic)
    axes = [layout.axes[1:].index(axis) for axis in periodic]
    wavenumbers = step * np.arange(shells.max() + 1)
    spectra, enstrophy = {"wavenumbers": wavenumbers.tolist()}, {}
    for key, own in velocities.items():
        frames = zip(*own, strict=True)
        in_shells = np.array([_in_shells(frame, axes, shells, shares) for frame in frames])
        spectra[key] = _listed(in_shells[later[key]].mean(axis=0) / step)
        enstrophy[key] = _listed(in_shells @ wavenumbers**2)
    return {"energy": energy, "enstrophy": enstrophy, "spectra": spectra}


def _in_shells(
    velocity: Sequence[Values], axes: Sequence[int], shells: Integers, shares: Floats
) -> Floats:
    modes = (np.fft.fftn(each.astype(float), axes=axes, norm="ortho") for each in velocity)
    power = sum(abs(each) ** 2 for each in modes)
    return np.asarray(np.bincount(shells.ravel(), np.ravel(power * shares)) / 2)


def _energy(velocity: Sequence[Values], shares: Floats) -> float:
    return sum(float(np.sum(each.astype(float) ** 2 * shares)) for each in velocity) / 2


def _shares(layout: Layout) -> Floats:
    """Each point's share of the volume."""
    lines = (
        np.ones(len(points)) if is_uniform(points) else np.convolve(np.diff(points), [1, 1])
        for points in map(layout.coords.__getitem__, layout.axes[1:])
    )
    return np.asarray(prod(np.ix_(*(each / each.sum() for each in lines))))


def _shells(layout: Layout, periodic: Sequence[str]) -> tuple[Integers, float]:
    """The shell of each Fourier mode, and their thickness, from the shortest period."""
    lines = [
        2 * np.pi * np.fft.fftfreq(len(points), np.diff(points).mean()) * (axis in periodic)
        for axis, points in layout.coords.items()
        if axis != "t"
    ]
    step = max(abs(float(each[1])) for each in lines)
    return np.rint(np.sqrt(sum(each**2 for each in np.ix_(*lines))) / step).astype(int), step


def _listed(values: Sequence[float] | Floats) -> list[Any]:
    return [float(each) if np.isfinite(each) else None for each in values]
