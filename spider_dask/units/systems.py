"""Systems of units: whether the units of some data form one, and their spelling in another."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from spider_dask.units.algebra import combined, powers_of, written
from spider_dask.units.registry import LENGTH, MASS, SI, TIME, conversion, meaning

# A unit for each dimension.
System = Mapping[str, str]


def are_consistent(units: Iterable[str]) -> bool:
    """Return whether some choice of base units gives all of these with no numerical factor.

    Millimetres, seconds and mm/s are consistent, and so is cgs. Pure numbers have no say.
    """
    meanings = [each for each in map(meaning, set(units)) if each.dimensions]
    if not meanings:
        return True
    bases = sorted({base for each in meanings for base in each.dimensions})
    powers = np.array([[each.dimensions.get(base, 0) for base in bases] for each in meanings])
    sizes = np.log([each.size for each in meanings])
    misfit = powers @ np.linalg.lstsq(powers, sizes)[0] - sizes
    return bool(abs(misfit).max() < 1e-9)


def base_units(units: Iterable[str]) -> dict[str, str]:
    """Return the first symbol of length and the first of time that these units are written with."""
    found: dict[str, str] = {}
    for symbol in (symbol for unit in units for symbol in powers_of(unit)):
        for base in (LENGTH, TIME):
            if meaning(symbol).dimensions == {base: 1}:
                found.setdefault(base, symbol)
    return found


def in_system(unit: str, system: System = SI) -> str:
    """Return the unit of the same dimensions in `system`. Pure numbers, such as g/kg, stay."""
    dimensions = meaning(unit).dimensions
    if not dimensions:
        return unit
    spelt = written({system.get(base, base): power for base, power in dimensions.items()})
    # A name such as Pa is kept, and hPa becomes it.
    return next((each for each in (unit, "Pa") if _are_equal(each, spelt)), spelt)


def simplest(unit: str, beside: Sequence[str] = ()) -> str:
    """Return the shortest spelling of the very same unit, as m^3/kg is of m^2/(Pa s^2).

    `beside` are the data's units, whose lengths and times it may be written in.
    """
    dimensions, own = meaning(unit).dimensions, SI | base_units(beside)
    spellings = [
        written(combined(({system.get(base, base): 1}, n) for base, n in dimensions.items()))
        for system in (own, own | {MASS: "g"}, SI)
    ]
    equal = [each for each in (unit, *spellings) if _are_equal(unit, each)]
    return min(equal, key=lambda each: len(powers_of(each)))


def _are_equal(first: str, second: str) -> bool:
    change = conversion(first, second)
    return change is not None and math.isclose(change[0], 1) and not change[1]
