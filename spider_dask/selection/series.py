"""Tells a law with powers of a field from the start of a series for some other function."""

from itertools import permutations

import numpy as np

from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate, threshold
from spider_dask.regression.refine import negligible_error
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.terms.kinship import degree, is_higher_power

# The positions in a fit of a term, and of one that has a lower power of the same fields.
_Step = tuple[int, int]


def is_a_series(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """Whether three powers end in a small one, or a function stands beside a power."""
    steps, last = _steps(reduced, estimate)
    has_function = any(reduced.library.terms[estimate.terms[high]].functions for high, _ in steps)
    higher = {high for high, _ in steps}
    falls_off = any(2 * estimate.sizes[k] < estimate.sizes[low] for k, low in last if low in higher)
    return has_function or falls_off


def is_a_fitted_curve(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """Whether it is so flexible in its only field that it could follow any function exactly.

    It is if powers multiply the time derivative as well as other terms, as in a ratio of
    polynomials, or if a function stands among several powers.
    """
    terms = [reduced.library.terms[number] for number in estimate.terms]
    higher = [terms[high] for high, _ in _steps(reduced, estimate)[0]]
    is_a_ratio = len({term.time_order > 0 for term in higher}) > 1
    is_a_mix = len(higher) > 1 and any(term.functions for term in higher)
    fields = {jet.component for term in terms for jet in term.unknown_jets}
    return len(fields) == 1 and (is_a_ratio or is_a_mix)


def may_begin_a_series(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """Whether the errors could hide the next power, were it to fall off as the last one did."""
    _, last = _steps(reduced, estimate)
    if not last:
        return False
    errors = estimate.noise_errors_of(np.eye(len(estimate.terms))) / abs(estimate.coefficients)
    least = negligible_error(estimate) / limits.MARGIN
    hidden = threshold(reduced.problem.tries) * np.maximum(errors * estimate.own_sizes, least)
    return all(
        estimate.sizes[high] < estimate.sizes[low]
        and estimate.own_sizes[high] ** 2 / estimate.sizes[low] < limits.MARGIN * hidden[high]
        for high, low in last
    )


def _steps(reduced: ReducedLibrary, estimate: Estimate) -> tuple[list[_Step], list[_Step]]:
    """All of them, and those between the highest powers."""
    terms, vocabulary = [reduced.library.terms[k] for k in estimate.terms], reduced.vocabulary
    powers = {
        (high, low): (degree(terms[high], vocabulary), degree(terms[low], vocabulary))
        for high, low in permutations(range(len(terms)), 2)
        if estimate.terms[high] not in estimate.pinned
        if terms[low].written.jets and is_higher_power(terms[high], terms[low], vocabulary)
    }
    return list(powers), [step for step in powers if powers[step] == max(powers.values())]
