"""What is kept of one relation as blocks come in. Its size does not grow with their number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from spider_dask.checking.block import Judged
from spider_dask.grid import AXES, Floats
from spider_dask.regression import limits
from spider_dask.regression.estimate import threshold
from spider_dask.terms.claims import Claim

_WORST_PLACES = 10
# Along each axis of a profile or a map, which is more than a figure shows.
_MOST_BINS = 400
# A level of noise is itself measured on few subdomains, so its tails are wider.
_NOISE_MARGIN = 1.5
# Neighbouring subdomains share noise, which widens the scatter of a sum by this along each axis.
_OVERLAP = 1.3

# A subdomain's rank among the worst, its residual beyond noise, and its place in the lattice.
_Place = tuple[float, float, tuple[int, ...]]


class Sampled(NamedTuple):
    """What the test of `discover` says of a relation, on a sample of the data."""

    # None if it is no relation, or could not be tested.
    status: str | None
    verdict: str
    # Whether a solver's error explains what it leaves.
    is_a_solvers: bool = False


@dataclass(frozen=True)
class Rule:
    """What a relation may leave beyond noise and the error of integration."""

    tolerance: float
    subdomains: int
    # The share of the largest term that is put down to a solver's error, beside the tolerance.
    of_solver: float = 0.0

    @property
    def allowed(self) -> float:
        return self.tolerance + self.of_solver

    def beyond_noise(self, judged: Judged) -> Floats:
        """By subdomain, over the largest term thereabouts."""
        most = _NOISE_MARGIN * threshold(self.subdomains) * judged.noise
        return np.asarray(np.maximum(judged.residual - most, 0) / judged.scale)


class Share(NamedTuple):
    """What one block adds to a tally."""

    # By axis, its bins, and the sums of squares in each; and the same on the plane of the map.
    spans: list[slice]
    profiles: list[Floats]
    map: Floats
    products: Floats
    scatter: Floats
    integration: float
    failing: int
    worst: list[_Place]


class Reducer:
    """Reduces the subdomains of a block to their share, on a worker."""

    def __init__(self, claim: Claim, centres: Sequence[Floats], rule: Rule) -> None:
        self._rule = rule
        self.bins = [np.arange(len(line)) // -(-len(line) // _MOST_BINS) for line in centres]
        long = [axis for axis, line in enumerate(centres) if len(line) > 1]
        # Across and up: x and y, or what there is.
        self.plane = tuple([*reversed(long), *(a for a in (3, 2, 1) if a not in long)][:2])
        self.relative_errors = np.array(
            [s.uncertainty / abs(s.coefficient) for s in claim.summands]
        )

    def share(self, places: tuple[slice, ...], judged: Judged) -> Share:
        expected = np.hypot(judged.noise, judged.integration)
        parts = [1 + 0 * judged.residual, judged.residual, expected, judged.scale, *judged.sizes]
        squares = np.nan_to_num(np.square(parts, dtype=float), copy=False)
        spans = []
        for axis, (bins, own) in enumerate(zip(self.bins, places, strict=True)):
            starts = np.flatnonzero(np.diff(bins[own], prepend=-1))
            if len(starts) < squares.shape[1 + axis]:
                squares = np.add.reduceat(squares, starts, axis=1 + axis)
            spans.append(slice(int(bins[own][0]), int(bins[own][-1]) + 1))
        excess = np.nan_to_num(self._rule.beyond_noise(judged))
        # What the errors of fitted coefficients could leave, and that of integration.
        leeway = np.tensordot(self.relative_errors, judged.sizes, 1) + judged.integration
        allowed = self._rule.allowed + limits.MARGIN * leeway / judged.scale
        return Share(
            spans,
            profiles=[_summed(squares, [axis]) for axis in range(len(spans))],
            map=_summed(squares, self.plane),
            products=judged.products,
            scatter=judged.scatter,
            integration=float(np.nansum(np.square(judged.integration, dtype=float))),
            failing=int((excess > allowed).sum()),
            worst=_worst_places(places, judged.residual, expected, excess),
        )


def _worst_places(
    places: tuple[slice, ...], residual: Floats, expected: Floats, excess: Floats
) -> list[_Place]:
    # Where noise explains all, the places that come nearest to passing it are the worst.
    nearness = np.nan_to_num(residual / (expected + 1e-300))
    rank = np.where(excess > 0, 1 + excess, nearness / (1 + nearness))
    peaks = np.argwhere((rank == maximum_filter(rank, 3)) & np.isfinite(residual))
    peaks = peaks[np.argsort(rank[*peaks.T], kind="stable")[-_WORST_PLACES:]]
    corner = [own.start for own in places]
    return [(float(rank[*at]), float(excess[*at]), tuple((at + corner).tolist())) for at in peaks]


class Tally:
    def __init__(
        self, claim: Claim, centres: Sequence[Floats], rule: Rule, names: Sequence[str] = AXES
    ) -> None:
        """`centres` are the coordinates of the subdomains along AXES, which have these `names`."""
        self._names = names
        self.claim, self._centres, self._rule = claim, centres, rule
        self.reducer = Reducer(claim, centres, rule)
        self._positions = [
            np.bincount(bins, line) / np.bincount(bins)
            for bins, line in zip(self.reducer.bins, centres, strict=True)
        ]
        shape, count = [len(line) for line in self._positions], len(claim.summands)
        self.plane = self.reducer.plane
        # Sums of squares: of 1, the residual, what is expected, the scale and each summand.
        self._profiles = [np.zeros((4 + count, length)) for length in shape]
        self._map = np.zeros((4 + count, *(shape[axis] for axis in sorted(self.plane))))
        self._products, self._scatter = np.zeros((2, count, count)), np.zeros((count, count))
        self._integration = 0.0
        self._worst: list[_Place] = []
        self._failing = 0

    def add(self, share: Share) -> None:
        for profile, span, sums in zip(self._profiles, share.spans, share.profiles, strict=True):
            profile[:, span] += sums
        self._map[:, *(share.spans[axis] for axis in sorted(self.plane))] += share.map
        self._products += share.products
        self._scatter += share.scatter
        self._integration += share.integration
        self._failing += share.failing
        self._worst = sorted(self._worst + share.worst, reverse=True)[:_WORST_PLACES]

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
                {self._names[k]: float(self._centres[k][at[k]]) for k in _numbered(axes)}
                | {"relative_residual": excess}
                for _, excess, at in self._worst
            ],
            "profiles": {self._names[k]: self._profile(k) for k in _numbered(axes)},
        }

    def picture(self) -> Mapping[str, Any]:
        """Root mean squares on the plane, as (up, across), over all other axes."""
        across, up = self.plane
        sums = self._map if up < across else self._map.swapaxes(1, 2)
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "axes": (self._names[across], self._names[up]),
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
            covered = 100 * count // self._rule.subdomains or "under 1"
            where = f"in the {covered} % of the subdomains that touch no hole"
        beyond = f"holds {where}, to {100 * self._rule.tolerance:g} % beyond noise"
        if share := 100 * self._rule.of_solver:
            return f"{beyond} and a solver's error, which may reach {share:.3g} %"
        return f"{beyond} and the error of integration"

    def _faults(self, count: int) -> list[str]:
        if not count:
            return ["every subdomain touches a hole"]
        faults = [f"{self._failing} of {count} subdomains leave too much"] if self._failing else []
        changes, errors = self.corrections()
        allowed = self._rule.allowed + errors + limits.MARGIN * self.reducer.relative_errors
        if (abs(changes) > allowed).any():
            k = int((abs(changes) / allowed).argmax())
            faults.append(
                f"the data calls for a coefficient of {self.claim.summands[k].name} that is "
                f"{1 + changes[k]:.3g} times this one"
            )
        return faults


def _summed(values: Floats, kept: Sequence[int]) -> Floats:
    return np.asarray(values.sum(axis=tuple(1 + k for k in range(len(AXES)) if k not in kept)))


def _numbered(axes: Sequence[str]) -> list[int]:
    return [AXES.index(axis) for axis in "xyzt" if axis in axes]
