"""The test that every relation must pass, and what is then said of it."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate, anchored, threshold
from spider_dask.regression.fit import Fit, Reason, Rejection, Verdict
from spider_dask.regression.problem import Booleans, Terms
from spider_dask.regression.refine import (
    measured_error,
    negligible_error,
    pairs_in_place_of_one,
    pruned,
    score_of,
    simplest_of_equals,
    support,
    tuned,
    with_a_further_term,
)
from spider_dask.regression.validation import drifts
from spider_dask.regression.weighted import WeightedProblem
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.terms.kinship import (
    degree,
    differ_only_in_a_function,
    is_higher_power,
    quotients,
    shares_a_field,
)

# Any k terms can be fitted to k - 1 rows.
_ROWS_PER_TERM = 2


def judged(reduced: ReducedLibrary, estimate: Estimate, allowed: Booleans) -> Fit:
    """`allowed` marks the terms that were searched for this one."""
    fit = _as_fit(estimate)
    if rejection := _rejection(reduced, estimate):
        return replace(fit, rejection=rejection)
    error = measured_error(estimate)
    drift = next(iter(drifts(estimate, error)), None)
    may_be_a_series = _may_be_a_series(reduced, estimate)
    # Each further power takes up most of the drift of a series, so less of it is needed.
    if drift and drift.least > limits.MOST_DRIFT / (limits.MARGIN if may_be_a_series else 1):
        return replace(fit, rejection=Rejection(Reason.DRIFT, drift.share, drift.term, drift.split))
    longer = with_a_further_term(estimate, allowed, error)
    if drift or longer or not _is_explained(estimate):
        return _approximate(reduced, estimate, fit, has_structure=bool(drift or longer))
    verdict = Verdict.SERIES if may_be_a_series else _how_it_holds(estimate)
    if verdict is Verdict.WITHIN_NOISE and _has_a_faint_term(reduced, estimate):
        verdict = Verdict.FAINT
    if verdict is Verdict.WITHIN_NOISE and _shows_a_plain_term(reduced, estimate, allowed, error):
        verdict = Verdict.DOMINANT_BALANCE
    if verdict is Verdict.WITHIN_NOISE and _may_lack_a_factor(reduced, estimate):
        verdict = Verdict.HIDDEN_FACTOR
    return _without_solver_terms(reduced, estimate, replace(fit, verdict=verdict))


def confirmed(weighted: WeightedProblem, terms: Terms) -> Fit:
    """Fit terms that known laws call for. The data need only not contradict them."""
    estimate = pruned(tuned(anchored(weighted, terms)), limits.MARGIN)
    fit = _as_fit(estimate)
    left = estimate.least_excess / estimate.yardstick
    if len(estimate.terms) < min(2, len(terms)) or left > limits.MOST_UNEXPLAINED:
        return replace(fit, rejection=Rejection(Reason.UNEXPLAINED, fit.unexplained))
    if not _is_explained(estimate):
        return replace(fit, verdict=Verdict.APPROXIMATE)
    is_whole = estimate.terms == terms
    return replace(fit, verdict=_how_it_holds(estimate) if is_whole else Verdict.DOMINANT_BALANCE)


def rivals(reduced: ReducedLibrary, estimate: Estimate, allowed: Booleans) -> Booleans:
    """The terms that may take another's place. An explicit evolution equation stays explicit."""
    in_time = np.array([term.time_order > 0 for term in reduced.library.terms])
    return allowed & ~in_time if in_time[list(estimate.terms)].sum() <= 1 else allowed


def with_diagnostics(
    reduced: ReducedLibrary, fit: Fit, estimate: Estimate, allowed: Booleans
) -> Fit:
    """Add the terms that would fit as well, and those that are too small to be part of the law."""
    others = rivals(reduced, estimate, allowed)
    _, ties = simplest_of_equals(estimate, others)
    ties = [tie for tie in ties if tie.term in fit.terms]
    tied = {tie.term for tie in ties} | (set(estimate.terms) - set(fit.terms))
    pairs = [each for each in pairs_in_place_of_one(estimate, others) if each.term not in tied]
    verdict = Verdict.AMBIGUOUS if ties and fit.holds else fit.verdict
    fit = replace(fit, verdict=verdict, alternatives=(*ties, *pairs))
    longer = with_a_further_term(estimate, allowed, estimate.least_excess / limits.MARGIN**2)
    if longer and limits.MARGIN * longer.most_excess < estimate.likely_excess:
        return replace(fit, extras=_extras(longer, fit.terms))
    return fit


def _as_fit(estimate: Estimate) -> Fit:
    problem = estimate.weighted.problem
    values, errors = estimate.normalised(estimate.terms[problem.leader(estimate.terms)])
    largest = estimate.sizes.max() if len(estimate.terms) > 1 else estimate.yardstick
    return Fit(
        terms=estimate.terms,
        coefficients=values,
        uncertainties=errors,
        unexplained=estimate.likely_excess / estimate.yardstick,
        verdict=None,
        noise_ratio=estimate.noise_ratio,
        bound=estimate.most_excess / max(float(largest), 1e-300),
        score=score_of(estimate),
    )


def _rejection(reduced: ReducedLibrary, estimate: Estimate) -> Rejection | None:
    weighted, yardstick = estimate.weighted, estimate.yardstick
    terms = [reduced.library.terms[number] for number in estimate.terms]
    if differ_only_in_a_function(terms, reduced.vocabulary):
        return Rejection(Reason.IDENTITY)
    if weighted.independent < _ROWS_PER_TERM * len(estimate.terms):
        return Rejection(Reason.FEW_ROWS)
    if _is_loose(estimate) and estimate.least_excess:
        return Rejection(Reason.UNEXPLAINED, estimate.likely_excess / yardstick)
    sigmas = support(estimate)
    if sigmas.min() < threshold(weighted.problem.tries):
        return Rejection(Reason.NO_GAP, term=estimate.terms[int(sigmas.argmin())])
    # A rate beside further time derivatives may be mere oscillation, which needs no law.
    in_time = [term for term in terms if term.time_order]
    has_rate = (
        len(terms) > 1
        and len({t.time_order for t in in_time}) == 1
        and any(t.is_rate for t in in_time)
    )
    if (
        estimate.most_excess
        > (limits.MOST_HIDDEN if has_rate else limits.MOST_UNEXPLAINED) * yardstick
    ):
        return Rejection(Reason.NOISY, estimate.most_excess / yardstick)
    if _rests_on_a_common_factor(reduced, estimate):
        return Rejection(Reason.COMMON_FACTOR)
    return _merely_small(reduced, estimate)


def _merely_small(reduced: ReducedLibrary, estimate: Estimate) -> Rejection | None:
    """In a lone term, or one that equals a constant, nothing cancels. So less error is excused."""
    terms = reduced.library.terms
    varying = [number for number in estimate.terms if terms[number].jets]
    if len(varying) != 1 or max(map(len, terms[varying[0]].components.values())) > 1:
        return None
    # A steep mean profile does not make a term small: it is compared with what varies.
    (place,) = np.flatnonzero(np.array(estimate.terms) == varying[0])
    fluctuation = reduced.fluctuation(varying[0]) * abs(estimate.coefficients[place])
    size = min(estimate.yardstick, fluctuation * np.sqrt(estimate.weighted.rows))
    if len(estimate.terms) > 1:
        size = min(size, float(estimate.sizes.max()))
    share = estimate.least_excess / max(size, limits.NEGLIGIBLE * estimate.yardstick)
    return (
        Rejection(Reason.MERELY_SMALL, share, varying[0]) if share > limits.SOLVER_ERROR else None
    )


def _is_explained(estimate: Estimate) -> bool:
    return estimate.least_excess <= limits.MARGIN * measured_error(estimate)


def _has_a_faint_term(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """A nearly steady balance holds with almost any small rate, so a rate must stand far out."""
    in_time = [reduced.library.terms[number].time_order > 0 for number in estimate.terms]
    rate = estimate.sizes[in_time].max(initial=0) or np.inf
    least = min(estimate.own_sizes.min() / limits.MARGIN, limits.MOST_UNEXPLAINED * rate)
    return len(estimate.terms) > 1 and least < estimate.most_excess


def _shows_a_plain_term(
    reduced: ReducedLibrary, estimate: Estimate, allowed: Booleans, error: float
) -> bool:
    """Linear terms are few, so one of them is a sign well before it could be accepted."""
    terms = reduced.library.terms
    level = max(terms[number].level for number in estimate.terms)
    plain = allowed & [t.is_linear and not t.time_order and t.level <= level for t in terms]
    has_rate = any(terms[number].time_order for number in estimate.terms)
    return has_rate and with_a_further_term(estimate, plain, error, limits.MARGIN) is not None


def _may_lack_a_factor(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """A field with a large mean changes a term little. Such rivals may lie beyond the library."""
    q, terms = reduced.q, [reduced.library.terms[number].written for number in estimate.terms]
    if q.settings.library == "none" or reduced.library.wall or len(terms) < 2:
        return False
    return any(
        variation * size < limits.MARGIN * estimate.most_excess
        for component, variation in q.variations.items()
        for term, size in zip(terms, estimate.sizes, strict=True)
        if term.complexity == q.settings.complexity
        and all(jet.component != component for jet in term.jets)
    )


def _is_loose(estimate: Estimate) -> bool:
    return estimate.most_excess > limits.MOST_UNEXPLAINED * estimate.yardstick


def _how_it_holds(estimate: Estimate) -> Verdict:
    if _is_loose(estimate):
        return Verdict.DOMINANT_BALANCE
    if estimate.noise_ratio is None or estimate.least_excess:
        return Verdict.WITHIN_ACCURACY
    return Verdict.WITHIN_NOISE


def _approximate(reduced: ReducedLibrary, estimate: Estimate, fit: Fit, has_structure: bool) -> Fit:
    """No measured error vouches for it, so each fitted coefficient must pay its price."""
    prices = np.sort(reduced.problem.prices[list(estimate.terms)])
    excused = limits.MOST_UNEXPLAINED * (1 if has_structure else limits.MARGIN)
    if _is_loose(estimate):
        hidden = estimate.most_excess / estimate.yardstick
        return replace(fit, rejection=Rejection(Reason.NOISY, hidden))
    if fit.unexplained * np.exp(prices[1:].sum()) > excused:
        return replace(fit, rejection=Rejection(Reason.LONG, fit.unexplained))
    if shares_a_field([reduced.library.terms[k] for k in estimate.terms], reduced.vocabulary):
        return replace(fit, rejection=Rejection(Reason.COMMON_FACTOR))
    return _without_solver_terms(reduced, estimate, replace(fit, verdict=Verdict.APPROXIMATE))


def _rests_on_a_common_factor(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """Whether it is a factor times a quotient that is no law.

    A quotient that is one would have been found first, as the simpler, and have pruned this.
    """
    terms = [reduced.library.terms[number] for number in estimate.terms]
    if divided := quotients(terms):
        return all(map(reduced.was_searched, divided))
    if not shares_a_field(terms, reduced.vocabulary):
        return False
    # Contracted with the factor, the quotient has no rows of its own. It is a mere mean profile
    # if it cancels on the stand-ins too.
    lawless = estimate.weighted.lawless[np.ix_(estimate.terms, estimate.terms)]
    values = estimate.coefficients
    return bool(limits.MARGIN**2 * (values @ lawless @ values) < np.diag(lawless) @ values**2)


def _may_be_a_series(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """Whether the errors could hide the next power, were it to fall off as the last one did."""
    terms = [reduced.library.terms[number] for number in estimate.terms]
    steps = [
        (high, low)
        for high, low in permutations(range(len(terms)), 2)
        if terms[low].written.jets and is_higher_power(terms[high], terms[low], reduced.vocabulary)
    ]
    if not steps:
        return False
    powers = {step: tuple(degree(terms[k], reduced.vocabulary) for k in step) for step in steps}
    last_steps = [step for step in steps if powers[step] == max(powers.values())]
    errors = estimate.noise_errors_of(np.eye(len(terms))) / abs(estimate.coefficients)
    # An error of integration can hide no more than is left over.
    error = max(min(estimate.integration_error, estimate.most_excess), negligible_error(estimate))
    hidden = np.maximum(errors * estimate.own_sizes, error)
    hidden = np.maximum(threshold(reduced.problem.tries) * hidden, estimate.least_excess)

    def following(high: int, low: int) -> float:
        size = float(estimate.own_sizes[high] ** 2 / estimate.sizes[low])
        # A function beside a power of its argument bends to many curves, and may leave very little.
        least = limits.SOLVER_ERROR * float(estimate.sizes[high])
        return min(size, least) if terms[high].functions else size

    # Factorials make the series of sin, cos and exp fall off up to six times faster than that.
    return all(following(*step) < limits.MARGIN**2 * hidden[step[0]] for step in last_steps)


def _without_solver_terms(reduced: ReducedLibrary, estimate: Estimate, fit: Fit) -> Fit:
    """Set apart small terms of the form and size of a solver's or an instrument's error."""
    terms = [reduced.library.terms[number] for number in fit.terms]
    physical = abs(fit.coefficients) / reduced.scales[list(fit.terms)]
    kept = np.ones(len(terms), bool)
    for own, parent in permutations(range(len(terms)), 2):
        if estimate.sizes[own] < limits.MOST_UNEXPLAINED * estimate.sizes.max():
            artefact = physical[parent] * reduced.most_artefact(terms[own], terms[parent])
            kept[own] &= not artefact or physical[own] > artefact
    doubtful = estimate.own_sizes < min(
        estimate.most_excess, limits.SOLVER_ERROR * estimate.sizes.max()
    )
    verdict = Verdict.WITHIN_ACCURACY if fit.verdict is Verdict.WITHIN_NOISE else fit.verdict
    if fit.is_exact and (doubtful & kept).any() and (kept & ~doubtful).sum() > 1:
        kept, verdict = kept & ~doubtful, Verdict.DOMINANT_BALANCE
    if kept.all():
        return fit
    law = tuple(np.array(fit.terms)[kept].tolist())
    if differ_only_in_a_function([reduced.library.terms[k] for k in law], reduced.vocabulary):
        return replace(fit, verdict=None, rejection=Rejection(Reason.IDENTITY))
    values, errors = estimate.normalised(law[reduced.problem.leader(law)])
    return replace(
        fit,
        terms=law,
        coefficients=values[kept],
        uncertainties=errors[kept],
        verdict=verdict,
        bound=(estimate.most_excess + estimate.sizes[~kept].sum()) / estimate.sizes.max(),
        extras=_extras(estimate, law),
    )


def _extras(fuller: Estimate, law: Terms) -> tuple[tuple[int, float, float], ...]:
    values, errors = fuller.normalised(law[fuller.weighted.problem.leader(law)])
    fitted = zip(fuller.terms, values.tolist(), errors.tolist(), strict=True)
    return tuple(each for each in fitted if each[0] not in law)
