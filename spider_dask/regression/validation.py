"""A law has the same coefficients in any half of the data. A local fit or a series does not."""

from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats
from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate, threshold
from spider_dask.regression.problem import Booleans, Problem
from spider_dask.regression.weighted import WeightedProblem


class Drift(NamedTuple):
    # The difference between two halves over the coefficient: at least, and as fitted.
    least: float
    share: float
    term: int
    split: str


def drifts(estimate: Estimate, error: float) -> list[Drift]:
    """The differences between halves that neither noise nor `error` explains, largest first.

    Each half's coefficients rest on its own rows alone.
    """
    splits, count = estimate.weighted.problem.design.halves, len(estimate.terms)
    found = []
    for split, half in splits.items() if count > 1 else ():
        sigmas = threshold(len(splits) * (count - 1))
        changes, noise, fits = between_halves(estimate, half)
        # Where a term is lost in noise, a half has nothing to say.
        if min(each.weighted.visibility(k) for each in fits for k in range(count)) < sigmas:
            continue
        sizes = abs(estimate.coefficients)
        mimicked = limits.MARGIN * error * np.maximum(*(each.sensitivities for each in fits))
        # Large errors are those of a ratio of noises, and cannot be trusted either.
        is_precise = noise < limits.MOST_DRIFT * sizes
        for place in np.flatnonzero(is_precise & (changes > np.maximum(sigmas * noise, mimicked))):
            least = (changes[place] - limits.MARGIN * noise[place]) / sizes[place]
            found.append(Drift(least, changes[place] / sizes[place], estimate.terms[place], split))
    return sorted(found, reverse=True)


def between_halves(
    estimate: Estimate, half: Booleans
) -> tuple[Floats, Floats, tuple[Estimate, Estimate]]:
    """How much each coefficient differs, the standard deviation of that, and the two fits."""
    first, second = (fitted_on(estimate, rows) for rows in (half, ~half))
    each = np.eye(len(estimate.terms))
    noise = np.hypot(first.noise_errors_of(each), second.noise_errors_of(each))
    return abs(first.coefficients - second.coefficients), noise, (first, second)


def fitted_on(estimate: Estimate, rows: Booleans) -> Estimate:
    problem, terms = estimate.weighted.problem, list(estimate.terms)
    twin = None if problem.twin is None else problem.twin[..., terms]
    order = np.arange(len(terms))
    # No yardstick is needed here, and making one would take longer than the fit.
    none = np.zeros((len(problem.matrix), 1, len(terms)))
    own = Problem(problem.matrix[..., terms], problem.design, order, order, twin, lawless=none)
    weighted = WeightedProblem(own, estimate.weighted.weights * rows)
    return Estimate(weighted, tuple(order.tolist()), terms.index(estimate.anchor))
