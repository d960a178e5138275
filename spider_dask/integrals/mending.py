"""A first look for holes, wild values and dead regions, and what tasks do about them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spider_dask.grid import AXES, Floats, Values
from spider_dask.integrals.zeros import has_solid_patch
from spider_dask.noise.gaps import bridge, wild_values
from spider_dask.noise.roughness import Roughness, measure_roughness

# A value is wild only if it is off by this share of the field's spread, and wild values are
# sought in the main pass only if this share of the probes is.
_SMALLEST_WILD = 0.05
_FEWEST_WILD = 1e-4
_SEARCHED_POINTS = 2**16
# The share of a block that must hold one exact value, in solid patches, to be worth naming.
_SMALLEST_PLATEAU = 2e-3

Inner = tuple[slice, ...]


class Plateau(NamedTuple):
    component: int
    value: float
    share: float
    # By axis, the ends of the box around it.
    spans: dict[str, tuple[float, float]]


class FirstLook(NamedTuple):
    """Of one block. Its roughness is that of the mended values."""

    roughness: Roughness
    # Of its values: "bridged", "wild" and "all".
    counts: Counter[str]
    plateaus: list[Plateau]
    # By component, the mean magnitude.
    levels: tuple[float, ...] = ()


@dataclass(frozen=True)
class Mender:
    # By component, the least by which a wild value is off. Without these, none is sought.
    wild_floors: tuple[float, ...] = ()

    def mend(self, values: Values, points: Sequence[Floats], counted: Inner = ()) -> Counter[str]:
        """In place, on `values` (component, t, z, y, x). Only the part `counted` is counted."""
        counts = Counter(all=values[:, *counted].size)
        for part, floor in zip(values, self.wild_floors, strict=False):
            wild = wild_values(part, points, floor)
            part[wild] = np.nan
            counts["wild"] += int(wild[counted].sum())
        for part in (part for part in values if np.isnan(part.min())):
            counts["bridged"] += int(bridge(part, points)[counted].sum())
        return counts


def first_look(values: Values, points: Sequence[Floats]) -> FirstLook:
    # A few frames show whether there is anything of the kind.
    step = max(values[0].size // _SEARCHED_POINTS, 1) if values.shape[3] > 1 else 1
    some, places = values[:, ::step].copy(), [points[0][::step], *points[1:]]
    plateaus = [each for k, part in enumerate(some) for each in _plateau(k, part, places)]
    mender = Mender(_floors([_variance(part) for part in some]))
    counts = mender.mend(some, places)
    has_wild = counts["wild"] >= _FEWEST_WILD * counts["all"]
    counts = (mender if has_wild else Mender()).mend(values, points)
    return FirstLook(measure_roughness(values, points), counts, plateaus, tuple(map(_level, some)))


def mender_for(counts: Counter[str], variances: Floats) -> Mender:
    return Mender(_floors(variances) if counts["wild"] else ())


def about_mending(counts: Counter[str]) -> Iterator[str]:
    if counts["wild"]:
        yield f"{counts['wild']} of the sampled values are wild, and were taken for holes."
    if counts["bridged"]:
        yield (
            f"{counts['bridged']} scattered holes ({100 * counts['bridged'] / counts['all']:.2g} % "
            "of the sampled values) were bridged by interpolation within their frames."
        )


def about_plateaus(plateaus: Sequence[Plateau], names: Sequence[str]) -> Iterator[str]:
    for each in {p.component: p for p in sorted(plateaus, key=lambda p: p.share)}.values():
        where = ", ".join(f"{a} = {low:.4g} to {high:.4g}" for a, (low, high) in each.spans.items())
        yield (
            f"{names[each.component]} is exactly {each.value:.9g} in {100 * each.share:.2g} % of "
            f"a block, within {where}; if that region is {'saturated' if each.value else 'dead'} "
            f"or masked, leave it out with --missing {each.value:.9g}."
        )


def _variance(part: Values) -> float:
    finite = part[np.isfinite(part)]
    return float(finite.var(dtype=float)) if finite.size else 0.0


def _level(part: Values) -> float:
    finite = part[np.isfinite(part)]
    return float(abs(finite).mean(dtype=float)) if finite.size else 0.0


def _floors(variances: Sequence[float] | Floats) -> tuple[float, ...]:
    return tuple((_SMALLEST_WILD * np.sqrt(np.nan_to_num(variances))).tolist())


def _plateau(component: int, part: Values, points: Sequence[Floats]) -> Iterator[Plateau]:
    """At zero or at either end of the range, as a dead or a saturated sensor leaves it."""
    for value in {0.0, float(np.fmin.reduce(part, None)), float(np.fmax.reduce(part, None))}:
        same = part == value
        if _SMALLEST_PLATEAU < same.mean() < 1 and has_solid_patch(same, 3):
            ends = zip(AXES, points, np.nonzero(same), strict=True)
            spans = {a: (float(p[k.min()]), float(p[k.max()])) for a, p, k in ends if len(p) > 1}
            yield Plateau(component, value, float(same.mean()), dict(reversed(spans.items())))


def plain_look(values: Values, points: Sequence[Floats]) -> FirstLook:
    """For runs that mend nothing."""
    return FirstLook(measure_roughness(values, points), Counter(), [])
