"""What is kept of one relation as blocks come in. Its size does not grow with their number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from spider_dask.checking.block import Judged
from spider_dask.checking.claims import Claim
from spider_dask.grid import AXES, Floats
from spider_dask.regression import limits
from spider_dask.regression.estimate import threshold

_WORST_PLACES = 10
# Along each axis of a profile or a map, which is more than a figure shows.
_MOST_BINS = 400
# A level of noise is itself measured on few subdomains, so its tails are wider.
_NOISE_MARGIN = 1.5
# Neighbouring subdomains share noise, which widens the scatter of a sum by this along each axis.
_OVERLAP = 1.3


@dataclass(frozen=True)
class Rule:
    """What a relation may leave beyond noise and the error of integration."""

    tolerance: float
    subdomains: int

    def beyond_noise(self, judged: Judged) -> Floats:
        """By subdomain, over the largest term thereabouts."""
        most = _NOISE_MARGIN * threshold(self.subdomains) * judged.noise
        return np.asarray(np.maximum(judged.residual - most, 0) / judged.scale)


class Tally:
    def __init__(self, claim: Claim, centres: Sequence[Floats], rule: Rule) -> None:
        """`centres` are the coordinates of the subdomains along each of AXES."""
        self.claim, self._centres, self._rule = claim, centres, rule
        self._bins = [np.arange(len(line)) // -(-len(line) // _MOST_BINS) for line in centres]
        self._positions = [
            np.bincount(bins, line) / np.bincount(bins)
            for bins, line in zip(self._bins, centres, strict=True)
        ]
        shape, count = [len(line) for line in self._positions], len(claim.summands)
        long = [axis for axis, length in enumerate(shape) if length > 1]
        # Across and up: x and y, or what there is.
        self.plane = tuple([*reversed(long), *(a for a in (3, 2, 1) if a not in long)][:2])
        # Sums of squares: of 1, the residual, what is expected, the scale and each summand.
        self._profiles = [np.zeros((4 + count, length)) for length in shape]
        self._map = np.zeros((4 + count, *(shape[axis] for axis in sorted(self.plane))))
        self._products, self._scatter = np.zeros((2, count, count)), np.zeros((count, count))
        self._integration = 0.0
        self._worst: list[tuple[float, float, tuple[int, ...]]] = []
        self._failing = 0

    def add(self, places: tuple[slice, ...], judged: Judged) -> None:
        expected = np.hypot(judged.noise, judged.integration)
        parts = [1 + 0 * judged.residual, judged.residual, expected, judged.scale, *judged.sizes]
        squares = np.nan_to_num(np.square(parts, dtype=float))
        spans = []
        for axis, (bins, own) in enumerate(zip(self._bins, places, strict=True)):
            starts = np.flatnonzero(np.diff(bins[own], prepend=-1))
            squares = np.add.reduceat(squares, starts, axis=1 + axis)
            spans.append(slice(bins[own][0], bins[own][-1] + 1))
        for axis, profile in enumerate(self._profiles):
            profile[:, spans[axis]] += _summed(squares, [axis])
        self._map[:, *(spans[axis] for axis in sorted(self.plane))] += _summed(squares, self.plane)
        self._products += judged.products
        self._scatter += judged.scatter
        self._integration += float(np.nansum(np.square(judged.integration, dtype=float)))
        excess = np.nan_to_num(self._rule.beyond_noise(judged))
        allowed = self._leeway(judged.sizes) + limits.MARGIN * judged.integration
        self._failing += int((excess > self._rule.tolerance + allowed / judged.scale).sum())
        # Where noise explains all, the places that come nearest to passing it are the worst.
        nearness = np.nan_to_num(judged.residual / (expected + 1e-300))
        rank = np.where(excess > 0, 1 + excess, nearness / (1 + nearness))
        is_peak = (rank == maximum_filter(rank, 3)) & np.isfinite(judged.residual)
        for place in map(tuple, np.argwhere(is_peak)):
            at = tuple(int(k + own.start) for k, own in zip(place, places, strict=True))
            self._worst.append((float(rank[place]), float(excess[place]), at))
        self._worst = sorted(self._worst, reverse=True)[:_WORST_PLACES]

    def _leeway(self, sizes: Floats) -> Floats:
        """What the errors of fitted coefficients could leave."""
        return np.asarray(np.tensordot(limits.MARGIN * self._relative_errors, sizes, 1))

    @property
    def _relative_errors(self) -> Floats:
        return np.array([each.uncertainty / abs(each.coefficient) for each in self.claim.summands])

    def corrections(self) -> tuple[Floats, Floats]:
        """The share by which each coefficient would best change, and what could cause as much."""
        signal = self._products[0] - self._products[1]
        unit = np.sqrt(abs(signal.diagonal()[1:])) + 1e-300
        inverse = np.linalg.pinv(signal[1:, 1:] / np.outer(unit, unit)) / np.outer(unit, unit)
        axes = sum(len(line) > 1 for line in self._centres)
        noise = np.sqrt(abs(np.diag(inverse @ self._scatter[1:, 1:] @ inverse))) * _OVERLAP**axes
        errors = threshold(len(signal)) * noise + np.sqrt(
            self._integration * abs(inverse.diagonal())
        )
        return np.append(0, -inverse @ signal[1:].sum(axis=1)), np.append(0, errors)

    def summary(self, axes: Sequence[str]) -> dict[str, Any]:
        """This relation's entry in result.json."""
        count, residual, expected, scale, *sizes = self._profiles[0].sum(axis=1).tolist()
        faults = self._faults(int(count))
        scale += 1e-300
        return {
            "text": self.claim.text,
            "holds": not faults,
            "verdict": "does not hold: " + "; ".join(faults)
            if faults
            else self._verdict(int(count)),
            "relative_residual": (residual / scale) ** 0.5,
            "expected": (expected / scale) ** 0.5,
            "subdomains": int(count),
            "failing": self._failing,
            "terms": [
                {
                    "name": each.name,
                    "coefficient": each.coefficient.real,
                    "imaginary": each.coefficient.imag,
                    "magnitude": (size / (max(sizes) or 1)) ** 0.5,
                }
                for each, size in zip(self.claim.summands, sizes, strict=True)
            ],
            "worst": [
                {axis: float(self._centres[k][at[k]]) for k, axis in _numbered(axes)}
                | {"relative_residual": excess}
                for _, excess, at in self._worst
            ],
            "profiles": {axis: self._profile(k) for k, axis in _numbered(axes)},
        }

    def picture(self) -> Mapping[str, Any]:
        """Root mean squares on the plane, as (up, across), over all other axes."""
        across, up = self.plane
        sums = self._map if up < across else self._map.swapaxes(1, 2)
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "axes": (AXES[across], AXES[up]),
                "centres": (self._positions[across], self._positions[up]),
                "relative_residual": np.sqrt(sums[1] / sums[3]),
                "sizes": np.sqrt(sums[4:] / sums[0]),
            }

    def _profile(self, axis: int) -> dict[str, list[float]]:
        count, residual, expected, scale, *_ = self._profiles[axis]
        known = count > 0
        return {
            "position": self._positions[axis][known].tolist(),
            "relative_residual": np.sqrt(residual[known] / (scale[known] + 1e-300)).tolist(),
            "expected": np.sqrt(expected[known] / (scale[known] + 1e-300)).tolist(),
        }

    def _verdict(self, count: int) -> str:
        where = "everywhere"
        if count < self._rule.subdomains:
            share = 100 * count // self._rule.subdomains or "under 1"
            where = f"in the {share} % of the subdomains that touch no hole"
        return (
            f"holds {where}, to {100 * self._rule.tolerance:g} % beyond noise and the error of "
            "integration"
        )

    def _faults(self, count: int) -> list[str]:
        if not count:
            return ["every subdomain touches a hole"]
        faults = [f"{self._failing} of {count} subdomains leave too much"] if self._failing else []
        changes, errors = self.corrections()
        allowed = self._rule.tolerance + errors + limits.MARGIN * self._relative_errors
        if (abs(changes) > allowed).any():
            k = int((abs(changes) / allowed).argmax())
            faults.append(
                f"the data calls for a coefficient of {self.claim.summands[k].name} that is "
                f"{1 + changes[k]:.3g} times this one"
            )
        return faults


def _summed(values: Floats, kept: Sequence[int]) -> Floats:
    return np.asarray(values.sum(axis=tuple(1 + k for k in range(len(AXES)) if k not in kept)))


def _numbered(axes: Sequence[str]) -> list[tuple[int, str]]:
    return [(AXES.index(axis), axis) for axis in "xyzt" if axis in axes]
