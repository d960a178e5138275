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
    """Whether several powers end in a small one, or a function stands beside a power."""
    steps, last = _steps(reduced, estimate)
    has_function = any(reduced.library.terms[estimate.terms[high]].functions for high, _ in steps)
    falls_off = any(2 * estimate.sizes[high] < estimate.sizes[low] for high, low in last)
    return has_function or (len(steps) > 1 and falls_off)


def is_a_ratio_of_series(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """Whether powers of the only field multiply both its time derivative and another term."""
    terms = [reduced.library.terms[number] for number in estimate.terms]
    in_time = {terms[high].time_order > 0 for high, _ in _steps(reduced, estimate)[0]}
    return len(in_time) > 1 and len({jet.component for t in terms for jet in t.unknown_jets}) == 1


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
        if terms[low].written.jets and is_higher_power(terms[high], terms[low], vocabulary)
    }
    return list(powers), [step for step in powers if powers[step] == max(powers.values())]
