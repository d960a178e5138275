"""Synthetic noise that is a function of the grid point, so that every task sees the same."""

import numpy as np

from spider_dask.grid import Floats, Integers, Values
from spider_dask.weak.compiling import compiled


@compiled
def add_uniform_noise(
    values: Values, amplitudes: Floats, key: int, origin: Integers, shape: Integers
) -> None:
    """Add amplitude x U[-1, 1] to `values` (component, t, z, y, x), cut from a grid of `shape`."""
    for component in range(values.shape[0]):
        stream = _scrambled(_scrambled(np.uint64(key)) + np.uint64(component))
        scale = amplitudes[component] / 2.0**52
        for t in range(values.shape[1]):
            for z in range(values.shape[2]):
                plane = (t + origin[0]) * shape[1] + z + origin[1]
                for y in range(values.shape[3]):
                    first = (plane * shape[2] + y + origin[2]) * shape[3] + origin[3]
                    row = values[component, t, z, y]
                    for x in range(len(row)):
                        bits = _scrambled(stream + np.uint64(first + x)) >> np.uint64(11)
                        row[x] += scale * (np.int64(bits) - 2.0**52)


@compiled
def _scrambled(counter: np.uint64) -> np.uint64:
    """Output number `counter` of the SplitMix64 generator."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
