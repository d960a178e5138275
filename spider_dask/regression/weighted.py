"""A problem with its rows weighted, and the quadratic forms that relations are judged by."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from spider_dask.grid import Floats, Integers
from spider_dask.regression.problem import Problem, Terms, block, flat, gram, triangle, variation

# Sums of squares in float64 cannot resolve a relative residual much below 1e-7.
RIDGE = 1e-13
# A term with this many times the power of its noise is plain to see on any number of rows.
_PLAIN = 25
# The yardstick is at most this many times what the drift of a pattern would leave.
_DRIFT_ALLOWANCE = 5


class WeightedProblem:
    """Forms are (term, term): c' form c is a sum of squares over the rows."""

    def __init__(self, problem: Problem, weights: Floats | None = None) -> None:
        """`weights` are (component, row); by default they even out the noise of the terms."""
        self.problem = problem
        self.weights = _balancing_weights(problem) if weights is None else weights
        self.components, rows = self.weights.shape
        self.rows = self.components * rows
        self.rows_that_count = max(int(np.count_nonzero(self.weights)), 1)
        self.independent = problem.design.overlap.independent * self.components
        self._modes: dict[int, Floats] = {}
        self._visibilities: dict[int, float] = {}
        self._signal_shares: dict[int, Floats] = {}

    def modes(self, terms: Terms) -> Floats:
        """(term, 2, mode): the columns and their twins, rotated to make errors independent."""
        if missing := [term for term in terms if term not in self._modes]:
            pairs = self._pairs(missing) * self.weights
            self._modes.update(zip(missing, self.problem.design.overlap.modes(pairs), strict=True))
        return np.array([self._modes[term] for term in terms])

    def _pairs(self, terms: Sequence[int]) -> Floats:
        """(term, 2, component, row)"""
        pairs = np.zeros((len(terms), 2, *self.weights.shape))
        pairs[:, 0] = self.problem.matrix.transpose(2, 0, 1)[terms]
        if self.problem.twin is not None:
            pairs[:, 1] = self.problem.twin.transpose(2, 0, 1)[terms]
        return pairs

    def visibility(self, term: int) -> float:
        """Standard deviations by which a term stands above its noise, at its best scales."""
        if self.problem.twin is None or self.observed[term, term] > _PLAIN * self.noise[term, term]:
            return np.inf
        if term not in self._visibilities:
            # If the term were noise, it would be spread over the modes as its twin is.
            sums, spreads = self.sums_and_spreads(self.modes((term,))[0] ** 2)
            gain = np.log((sums[0] + 1e-300) / (sums[1] + 1e-300))
            self._visibilities[term] = float((gain / (np.sqrt(2) * spreads[1] + 1e-300)).max())
        return self._visibilities[term]

    @cached_property
    def bands(self) -> list[slice]:
        return self.problem.design.overlap.bands(self.components)

    @cached_property
    def band_starts(self) -> Integers:
        return np.array([band.start for band in self.bands])

    @cached_property
    def scales(self) -> tuple[int, ...]:
        """Numbers of modes: the smoothest few, twice as many, and so on. Without noise, all."""
        return tuple(band.stop for band in self.bands[-1 if self.problem.twin is None else 0 :])

    def by_scale(self, values: Floats) -> Floats:
        """(..., scale): the sums of `values` (..., mode) over each of `scales`."""
        sums = np.add.reduceat(values, self.band_starts, axis=-1).cumsum(axis=-1)
        return np.asarray(sums[..., -len(self.scales) :])

    def sums_and_spreads(self, squares: Floats) -> tuple[Floats, Floats]:
        """By scale: sums of squared normal numbers, and the standard deviations of their logs.

        That log is close to normal even when few of them carry the sum.
        """
        sums = self.by_scale(squares)
        return sums, np.sqrt(2 / 3 * self.by_scale(squares * squares)) / (sums + 1e-300)

    def band_power(self, draws: Floats) -> Floats:
        """(mode,): the mean square of `draws` (draw, mode) over the band of each mode."""
        counts = np.diff(self.band_starts, append=draws.shape[-1])
        power = np.add.reduceat(np.square(draws).mean(axis=0), self.band_starts) / counts
        return np.repeat(power, counts)

    def variances_by_rows(self, pulls: Floats, draws: Floats) -> Floats:
        """(sum,): of `pulls` (sum, mode) times noise like `draws` (draw, mode), of uneven level.

        Modes spread noise evenly, but a product is noisiest where its factors are large, and that
        is also where it is fitted.
        """
        stacked = np.concatenate([pulls * np.sqrt(self.band_power(draws)), draws])
        squares = self.problem.design.overlap.sites(stacked, self.components) ** 2
        shares, noise = squares[: len(pulls)], squares[len(pulls) :].sum(axis=0)
        return np.asarray(shares @ noise / (noise.mean() + 1e-300))

    def at_scale(self, modes: int) -> "WeightedProblem":
        """For proposals: its misfit is the plain residual in so many modes, where noise is weak."""
        coarse = copy.copy(self)
        coarse.misfit = triangle(self.modes(tuple(range(self.problem.width)))[:, 0, :modes].T)
        return coarse

    @cached_property
    def ridge(self) -> Floats:
        return np.asarray(RIDGE * np.diag(self._observed + self._lawless) + 1e-300)

    @cached_property
    def observed(self) -> Floats:
        return self._observed + np.diag(self.ridge)

    @cached_property
    def _observed(self) -> Floats:
        return gram(self.problem.matrix, self.weights)

    @cached_property
    def noise(self) -> Floats:
        twin = self.problem.twin
        return np.zeros_like(self.observed) if twin is None else gram(twin, self.weights)

    @cached_property
    def lawless(self) -> Floats:
        """What c would leave if the fields obeyed no law."""
        return self._lawless + np.diag(self.ridge)

    @cached_property
    def _lawless(self) -> Floats:
        terms = self.problem.lawless
        return np.diag(self.variation) if terms is None else self._stand_in_form(terms)

    @cached_property
    def drifting(self) -> Floats:
        """What keeps the mere drift of a pattern (Taylor's hypothesis) from passing for a law.

        Drift explains time derivatives to about the turbulence intensity, whatever the physics.
        A law must also explain much of what drift leaves, unless it is far more exact than that.
        """
        if self.problem.drifting is None:
            return self.lawless
        return (
            _DRIFT_ALLOWANCE**2 * self._stand_in_form(self.problem.drifting) + self.lawless / 20**2
        )

    def left_by_drift(self, terms: Terms, coefficients: Floats) -> float:
        """What these terms would leave over if the fields only drifted past."""
        form = block(self.drifting, np.array(terms))
        return math.sqrt(max(float(coefficients @ form @ coefficients), 1e-300)) / _DRIFT_ALLOWANCE

    def _stand_in_form(self, terms: Floats) -> Floats:
        share = np.sqrt(np.square(self.weights).sum(axis=1) / terms.shape[1])
        return gram(terms, np.broadcast_to(share[:, None], terms.shape[:2]))

    @cached_property
    def variation(self) -> Floats:
        """(term,): how much each term's signal varies from row to row."""
        problem = self.problem
        total = variation(problem.matrix, self.weights, problem.design)
        if problem.twin is not None:
            total -= variation(problem.twin, self.weights, problem.design)
        least = problem.least_variation**2 * np.diag(self._observed) * (problem.factor_counts == 1)
        if problem.least_variations is not None:
            least = np.maximum(least, problem.least_variations)
        return np.asarray(np.maximum(total, least))

    @cached_property
    def misfit(self) -> Floats:
        """A square matrix M for which |M c| bounds the residual that noise does not explain."""
        if self.problem.twin is None:
            return self.problem.square
        total = self.observed + self.noise
        unit = np.sqrt(np.diag(total))
        shares, vectors = linalg.eigh(*(a / np.outer(unit, unit) for a in (self.noise, total)))
        bound = abs(1 - 2 * shares) + 4 / np.sqrt(self.independent) * abs(shares)
        return np.asarray((total / unit @ vectors * np.sqrt(bound)).T)

    def yardstick(self, terms: Terms, coefficients: Floats) -> float:
        """The least of what these terms would leave over if no law held."""
        own = np.array(terms)
        squares = [
            float(coefficients @ block(form, own) @ coefficients)
            for form in (self.lawless, self.drifting)
        ]
        counts = self.problem.factor_counts
        # A linear term that equals a constant has nothing to vary with.
        if len(terms) > 1 and (counts is None or counts[own].sum() != 1):
            squares.append(float(self.variation[own] @ coefficients**2))
        return math.sqrt(max(min(squares), 1e-300))

    def extended_yardsticks(self, sets: Integers, kept: Floats, added: Floats) -> Floats:
        """(set, term): `yardstick` for every set with every term added.

        The coefficients are `kept` (set, term of the set, added term) and `added` (set, term).
        """
        squares = []
        for form in (self.lawless, self.drifting):
            own = np.einsum("skt,skt->st", form[sets[:, :, None], sets[:, None]] @ kept, kept)
            mixed = np.einsum("skt,skt->st", form[sets], kept)
            squares.append(own + added * (2 * mixed + form.diagonal() * added))
        varying = (self.variation[sets][:, None] @ kept**2)[:, 0] + self.variation * added**2
        if (counts := self.problem.factor_counts) is not None:
            varying[counts[sets].sum(axis=1)[:, None] + counts == 1] = np.inf
        return np.asarray(np.sqrt(np.maximum(np.min([*squares, varying], axis=0), 1e-300)))

    def signal_shares(self, term: int) -> Floats:
        """The share of a term's varying signal that lies in each of `scales`."""
        if term not in self._signal_shares:
            design, (pair,) = self.problem.design, self._pairs([term])
            modes = design.overlap.modes((pair - design.trend_of(pair.mT).mT) * self.weights)
            power = self.by_scale(modes[0] ** 2 - modes[1] ** 2)
            sums = np.maximum.accumulate(np.maximum(power, 0)) + 1e-300
            self._signal_shares[term] = sums / sums[-1]
        return self._signal_shares[term]

    def tuned(self, terms: Terms, coefficients: Floats, anchor: int) -> "WeightedProblem":
        """Reweighted for one relation's own noise, less the part of it that the controls show.

        The residual and its twin enter alike, so that their ratio stays fair.
        """
        problem = self.problem
        has_one_level = self.components == 1 and not problem.design.strata.any()
        if problem.twin is None or (has_one_level and problem.controls is None):
            return self
        both: Any = problem.matrix, problem.twin
        if (controls := _pure_noise(problem.controls)).size:
            both = np.stack(both)
            _subtract_controls(both, controls, problem, terms, coefficients, anchor)
            problem = replace(problem, matrix=both[0], twin=both[1])
        power = np.mean([np.square(each[..., terms] @ coefficients) for each in both], axis=0)
        return WeightedProblem(problem, _inverse_spread(power, problem))


def _balancing_weights(problem: Problem) -> Floats:
    if problem.twin is None:
        return np.ones(problem.matrix.shape[:2])
    twin = problem.twin
    shares = 1 / (np.einsum("crt,crt->t", twin, twin) + 1e-300)
    return _inverse_spread(np.einsum("crt,crt,t->cr", twin, twin, shares), problem)


def _inverse_spread(power: Floats, problem: Problem) -> Floats:
    strata = problem.design.strata
    means = np.array([np.bincount(strata, part) / np.bincount(strata) for part in power])
    # A relation along one direction says nothing in the other components, and is not exact there.
    is_silent = means.max(axis=1) < RIDGE**2 * means.max()
    means[is_silent] = means[~is_silent].mean(axis=0)
    weights = 1 / np.sqrt(means[:, strata] + 1e-6 * np.median(means) + 1e-300)
    return np.asarray(weights / np.sqrt(np.mean(weights**2)))


def _pure_noise(controls: tuple[Floats, Floats] | None) -> Floats:
    """(2, row, column): the controls whose own errors are no larger than their noise."""
    if controls is None:
        return np.zeros(0)
    power, noise = (np.square(each).sum(axis=0) for each in controls)
    return np.stack(controls)[..., (power < 2 * noise) & (noise < 2 * power)]


def _subtract_controls(
    both: Floats,
    controls: Floats,
    problem: Problem,
    terms: Terms,
    coefficients: Floats,
    anchor: int,
) -> None:
    """From `both` (2, component, row, term), the noise that `controls` (2, row, column) predict."""
    for stratum in np.unique(problem.design.strata):
        rows = problem.design.strata == stratum
        if problem.design.overlap.independent * rows.mean() > 2 * controls.shape[-1]:
            known = controls[:, rows] / (np.linalg.norm(controls[1, rows], axis=0) + 1e-300)
            part = both[:, :, rows]
            part -= known[:, None] @ (np.linalg.pinv(known[1], 1e-8) @ part[1])
            # That fit favours the twin. This one, to the residual and its twin alike, undoes that.
            residuals = np.concatenate(part[..., terms] @ coefficients, axis=1)
            shown = known @ (np.linalg.pinv(flat(known), 1e-8) @ residuals.T)
            part[..., terms[anchor]] -= shown.mT / coefficients[anchor]
            both[:, :, rows] = part
