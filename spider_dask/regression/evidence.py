"""A problem with its rows weighted, and the quadratic forms that relations are judged by."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from spider_dask.grid import Floats, Integers
from spider_dask.regression.problem import Problem, Terms, flat, gram, variation

# Sums of squares in float64 cannot resolve a relative residual much below 1e-7.
RIDGE = 1e-13
# A term with this many times the power of its noise is plain to see on any number of rows.
_PLAIN = 25


class Evidence:
    """Forms are (term, term): c' form c is a sum of squares over the rows."""

    def __init__(self, problem: Problem, weights: Floats | None = None) -> None:
        """`weights` are (component, row); by default they even out the noise of the terms."""
        self.problem = problem
        self._weights = _balancing_weights(problem) if weights is None else weights
        self.components, rows = self._weights.shape
        self.rows = self.components * rows
        self.independent = problem.design.overlap.independent * self.components
        self._modes: dict[int, Floats] = {}

    def modes(self, terms: Terms) -> tuple[Floats, Floats]:
        """(mode, term): the columns and their twins, rotated to make their errors independent."""
        for term in set(terms) - self._modes.keys():
            column, twin = self.problem.matrix[..., term], self.problem.twin
            pair = np.stack([column, 0 * column if twin is None else twin[..., term]], axis=-1)
            pair *= self._weights[..., None]
            self._modes[term] = self.problem.design.overlap.modes(pair).T.copy()
        columns, twins = np.stack([self._modes[term] for term in terms], axis=1)
        return columns.T, twins.T

    def visibility(self, term: int) -> float:
        """Standard deviations by which a term stands above its noise, at its best scales."""
        if self.problem.twin is None or self.observed[term, term] > _PLAIN * self.noise[term, term]:
            return np.inf
        column, twin = (each[np.concatenate(self.bands), 0] ** 2 for each in self.modes((term,)))
        ends = np.cumsum([len(band) for band in self.bands])
        return max(
            float(np.log(column[:end].sum() / twin[:end].sum() + 1e-300))
            / log_ratio_spread(column[:end], twin[:end])
            for end in ends
        )

    @cached_property
    def bands(self) -> list[Integers]:
        return self.problem.design.overlap.bands(self.components)

    @cached_property
    def ridge(self) -> Floats:
        return np.asarray(RIDGE * np.diag(self._observed + self._lawless) + 1e-300)

    @cached_property
    def observed(self) -> Floats:
        return self._observed + np.diag(self.ridge)

    @cached_property
    def _observed(self) -> Floats:
        return gram(self.problem.matrix, self._weights)

    @cached_property
    def noise(self) -> Floats:
        twin = self.problem.twin
        return np.zeros_like(self.observed) if twin is None else gram(twin, self._weights)

    @cached_property
    def lawless(self) -> Floats:
        """What c would leave if the fields obeyed no law."""
        return self._lawless + np.diag(self.ridge)

    @cached_property
    def _lawless(self) -> Floats:
        terms = self.problem.lawless
        return np.diag(self.variation) if terms is None else self._surrogate_form(terms)

    @cached_property
    def drifting(self) -> Floats:
        """What keeps the mere drift of a pattern (Taylor's hypothesis) from passing for a law.

        Drift explains time derivatives to about the turbulence intensity, whatever the physics.
        A law must also explain much of what drift leaves, unless it is far more exact than that.
        """
        if self.problem.drifting is None:
            return self.lawless
        return 5**2 * self._surrogate_form(self.problem.drifting) + self.lawless / 20**2

    def _surrogate_form(self, terms: Floats) -> Floats:
        share = np.sqrt(np.square(self._weights).sum(axis=1) / terms.shape[1])
        return gram(terms, np.broadcast_to(share[:, None], terms.shape[:2]))

    @cached_property
    def variation(self) -> Floats:
        """(term,): how much each term's signal varies from row to row."""
        problem = self.problem
        total = variation(problem.matrix, self._weights, problem.design)
        if problem.twin is not None:
            total -= variation(problem.twin, self._weights, problem.design)
        return np.asarray(np.maximum(total, 0))

    @cached_property
    def misfit(self) -> Floats:
        """An upper bound on the residual that noise does not explain; positive definite."""
        if self.problem.twin is None:
            return self.observed
        total = self.observed + self.noise
        unit = np.sqrt(np.diag(total))
        shares, vectors = linalg.eigh(*(a / np.outer(unit, unit) for a in (self.noise, total)))
        bound = abs(1 - 2 * shares) + 4 / np.sqrt(self.independent) * shares
        back = total / unit @ vectors
        return np.asarray(back * bound @ back.T + np.diag(self.ridge))

    def sizes(self, sets: Integers, coefficients: Floats) -> Floats:
        """What the residual of each row of `sets` is measured against: the least yardstick."""
        block = sets[:, :, None], sets[:, None, :]
        squares = [
            np.einsum("si,sij,sj->s", coefficients, form[block], coefficients)
            for form in (self.lawless, self.drifting)
        ]
        if sets.shape[1] > 1:
            varying = (self.variation[sets] * coefficients**2).sum(axis=1)
            # A linear term that equals a constant has nothing to vary with.
            degrees = self.problem.degrees
            squares.append(
                np.where(degrees is not None and degrees[sets].sum(axis=1) == 1, np.inf, varying)
            )
        return np.asarray(np.sqrt(np.maximum(np.min(squares, axis=0), 1e-300)))

    def size(self, terms: Terms, coefficients: Floats) -> float:
        return float(self.sizes(np.array([terms]), coefficients[None])[0])

    def tuned(self, terms: Terms, coefficients: Floats, anchor: int) -> "Evidence":
        """Reweighted for one relation's own noise, less the part of it that the controls show.

        The residual and its twin enter alike, so that their ratio stays fair.
        """
        problem = self.problem
        if problem.twin is None:
            return self
        both: Any = problem.matrix, problem.twin
        if (controls := _pure_noise(problem.controls)).size:
            both = np.stack(both)
            _subtract_controls(both, controls, problem, terms, coefficients, anchor)
            problem = replace(problem, matrix=both[0], twin=both[1])
        power = np.mean([np.square(each[..., terms] @ coefficients) for each in both], axis=0)
        return Evidence(problem, _inverse_spread(power, problem))


def log_ratio_spread(first: Floats, second: Floats) -> float:
    """The standard deviation of log(sum(first) / sum(second)), for squares of normal numbers.

    That log is close to normal even when few of them carry the sums.
    """
    shares = (np.square(each / (each.sum() + 1e-300)).sum() for each in (first, second))
    return float(np.sqrt(2 / 3 * sum(shares)))


def _balancing_weights(problem: Problem) -> Floats:
    if problem.twin is None:
        return np.ones(problem.matrix.shape[:2])
    twin = problem.twin
    shares = 1 / (np.einsum("crt,crt->t", twin, twin) + 1e-300)
    return _inverse_spread(np.einsum("crt,crt,t->cr", twin, twin, shares), problem)


def _inverse_spread(power: Floats, problem: Problem) -> Floats:
    strata = problem.design.strata
    means = np.array([np.bincount(strata, part) / np.bincount(strata) for part in power])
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
