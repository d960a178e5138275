"""What the screens for damage need to know of every value, found in one pass."""

from typing import Any, NamedTuple

import numpy as np

from spider_dask.grid import Values
from spider_dask.weak.compiling import compiled


class Extremes(NamedTuple):
    # Without the holes.
    low: float
    high: float
    has_zero: bool


def extremes_of(values: Values) -> Extremes:
    flat = values.reshape(-1)
    bits = flat.view(f"i{flat.itemsize}")
    found = np.array([np.iinfo(bits.dtype).max] * 3, bits.dtype)
    _scan(bits, found)
    low, high = found[:2].view(flat.dtype)
    if np.isnan(low) or np.isnan(high):
        low, high = np.fmin.reduce(flat), np.fmax.reduce(flat)
    return Extremes(float(low), float(high), not found[2])


@compiled
def _scan(bits: Any, found: Any) -> None:
    """Fill `found`, which holds the largest integer, with the lowest, highest and least in size.

    Floats are compared as the integers of their bits, which the compiler turns into vector code.
    Negative ones then run backwards, unless all but their sign is flipped.
    """
    kind, unsigned = found.dtype.type, found[0]
    low, high, least = unsigned, kind(~unsigned), unsigned
    for k in range(len(bits)):
        ordered = kind(bits[k] ^ unsigned) if bits[k] < 0 else bits[k]
        low, high = min(low, ordered), max(high, ordered)
        least = min(least, kind(bits[k] & unsigned))
    found[0] = low ^ unsigned if low < 0 else low
    found[1] = high ^ unsigned if high < 0 else high
    found[2] = least
