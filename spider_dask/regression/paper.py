"""Regression as in Gurevich, Golden, Reinbold and Grigoriev (2024)."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from spider_dask.grid import Floats
from spider_dask.regression.fit import Fit, Objection, Reason, Status
from spider_dask.regression.greedy import pareto, smallest
from spider_dask.regression.problem import Problem, Terms, flat, triangle
from spider_dask.regression.weighted import WeightedProblem

GAMMA = 1.25
SINGLE_TERM_BOUND = 1e-3
HALF_SAMPLES = 128
# The paper leaves it to the eye whether the chosen terms are a relation at all. Here they are
# if their residual is under a quarter of what it would be without a law.
_MOST_UNEXPLAINED = 0.25
# A term this far below the largest says more about the solver than about the physics.
_LEAST_MAGNITUDE = 1e-4
_CANCELLING = 0.05
_REJECTIONS = 4


def single_term(weighted: WeightedProblem, level: int) -> Fit | None:
    """A term of at most this level that is far below its scale, or below its uncontracted parts."""
    problem = weighted.problem
    sizes = np.sqrt(np.diag(weighted.observed) / weighted.rows)
    worth_trying = (sizes < SINGLE_TERM_BOUND) | (problem.lawless is not None)
    for term in np.flatnonzero((problem.levels <= level) & worth_trying).tolist():
        fit = _fit(weighted, (term,), seed=0)
        cancels = problem.lawless is not None and fit.unexplained < _CANCELLING
        if fit.status and (sizes[term] < SINGLE_TERM_BOUND or cancels):
            return fit
    return None


def several_terms(weighted: WeightedProblem, gamma: float, seed: int) -> Fit | None:
    """The relation that the gamma rule picks, or the closest of those that were rejected."""
    square, active = triangle(flat(weighted.problem.matrix)), list(range(weighted.problem.width))
    # Round-off is all that is left below this.
    floor = 1e-14 * np.linalg.norm(square)
    rejected: list[Fit] = []
    while len(active) > 1 and len(rejected) < _REJECTIONS:
        steps = pareto(square[:, active])
        residuals = np.maximum([step.residual for step in steps], floor)
        jumps = np.flatnonzero(residuals[:-1] > gamma * residuals[1:])
        terms = tuple(active[k] for k in steps[jumps[-1] + 1 if len(jumps) else 0].terms)
        fit = _fit(weighted, terms, seed)
        sizes = abs(fit.coefficients) * np.linalg.norm(square[:, terms], axis=0)
        if fit.status and len(terms) > 1:
            return _without_specks(weighted, fit, sizes < _LEAST_MAGNITUDE * sizes.max(), seed)
        objection = Objection(Reason.UNEXPLAINED, fit.unexplained)
        rejected.append(replace(fit, status=None, objection=objection))
        active.remove(terms[np.argmax(sizes)])
    return min(rejected, key=lambda fit: fit.unexplained, default=None)


def half_sample_fits(problem: Problem, terms: Terms, seed: int) -> Floats:
    """(sample, term): unit vectors fitted to random halves of the subdomains."""
    columns, subdomain = problem.matrix[..., terms], problem.design.subdomain
    # Halves of a single subdomain can only be halves of its weights.
    unit = subdomain if subdomain.max() >= 4 * len(terms) else np.arange(len(subdomain))
    rng, count = np.random.default_rng(seed), int(unit.max()) + 1
    halves = ((rng.permutation(count) < (count + 1) // 2)[unit] for _ in range(HALF_SAMPLES))
    return np.array([smallest(flat(columns[:, half])) for half in halves])


def _fit(weighted: WeightedProblem, terms: Terms, seed: int, leader: int | None = None) -> Fit:
    columns = flat(weighted.problem.matrix[..., terms])
    leader = weighted.problem.leader(terms) if leader is None else leader
    coefficients = smallest(columns)
    coefficients /= coefficients[leader] or 1.0
    unexplained = float(np.linalg.norm(columns @ coefficients)) / weighted.yardstick(
        terms, coefficients
    )
    # A plain matrix has only its scales to judge a single term by.
    holds = unexplained < _MOST_UNEXPLAINED or (
        len(terms) == 1 and weighted.problem.lawless is None
    )
    holds = holds and len(columns) >= 2 * len(terms)
    spread = np.zeros(len(terms))
    if holds and len(terms) > 1:
        fits = half_sample_fits(weighted.problem, terms, seed)
        spread = np.std(fits / fits[:, [leader]], axis=0, ddof=1)
    fit = Fit(terms, coefficients, spread, unexplained, None)
    untested = Objection(Reason.UNTESTED)
    return replace(fit, status=Status.UNDECIDED, objection=untested) if holds else fit


def _without_specks(weighted: WeightedProblem, fit: Fit, tiny: NDArray[np.bool_], seed: int) -> Fit:
    if not tiny.any():
        return fit
    law = _fit(weighted, tuple(np.array(fit.terms)[~tiny].tolist()), seed)
    leader = fit.terms.index(law.terms[weighted.problem.leader(law.terms)])
    whole = _fit(weighted, fit.terms, seed, leader)
    fitted = zip(
        whole.terms, whole.coefficients.tolist(), whole.uncertainties.tolist(), strict=True
    )
    return replace(law, extras=tuple(each for each in fitted if each[0] not in law.terms))
