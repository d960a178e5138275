"""The test that every relation must pass, and the status that it then gets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate, anchored, threshold
from spider_dask.regression.fit import Alternative, Fit, Objection, Reason, Status
from spider_dask.regression.problem import Booleans, Terms
from spider_dask.regression.refine import (
    is_explained,
    is_hopeless,
    measured_error,
    pairs_in_place_of_one,
    pruned,
    score_of,
    simplest_of_equals,
    support,
    tuned,
    with_a_further_term,
)
from spider_dask.regression.validation import drifts
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.selection.rivals import objection_from_rivals
from spider_dask.selection.series import is_a_fitted_curve, is_a_series, may_begin_a_series
from spider_dask.selection.simplicity import is_simplest
from spider_dask.selection.solver_error import Corrected
from spider_dask.terms.kinship import (
    evolving_in,
    is_differentiated,
    shares_a_field,
)
from spider_dask.terms.term import Term

# Any k terms can be fitted to k - 1 rows.
_ROWS_PER_TERM = 2


def judged(
    reduced: ReducedLibrary,
    estimate: Estimate,
    allowed: Booleans,
    solver: Corrected | None = None,
    with_rivals: bool = False,
) -> Fit:
    """The fit with its status and its score. `allowed` marks the terms that were searched for it.

    `with_rivals` also fits the rivals beyond the library, which takes a pass over the data.
    """
    status, objection = _status(reduced, estimate, allowed, with_rivals)
    fit = replace(_as_fit(estimate, solver), status=status, objection=objection)
    terms = [reduced.library.terms[number] for number in estimate.terms]
    is_inexact = not fit.is_exact or bool(solver and solver.error.is_partial)
    doubts = is_inexact + (len(reduced.library.latent) or is_differentiated(terms))
    return replace(fit, score=fit.score + limits.DOUBT_PRICE * doubts)


def confirmed(estimate: Estimate, terms: Terms, solver: Corrected | None = None) -> Fit:
    """The fit of `terms`, which known laws call for. The data need only not contradict them."""
    fit = _as_fit(estimate, solver)
    left = estimate.least_excess / estimate.yardstick
    if len(estimate.terms) < min(2, len(terms)) or left > limits.MOST_UNEXPLAINED:
        return replace(fit, objection=Objection(Reason.UNEXPLAINED, fit.unexplained))
    if not is_explained(estimate):
        return replace(fit, status=Status.APPROXIMATE)
    if estimate.terms == terms and not _is_loose(estimate):
        return replace(fit, status=Status.HOLDS)
    return replace(fit, status=Status.UNDECIDED, objection=_noisy(estimate))


def supported_part(reduced: ReducedLibrary, terms: Terms) -> Estimate:
    """The fit of those of `terms` that stand out, where deduction has already chosen them."""
    return pruned(tuned(anchored(reduced.weighted, terms)), limits.MARGIN)


def substitutes(reduced: ReducedLibrary, estimate: Estimate, allowed: Booleans) -> Booleans:
    """The terms that may take another's place. An explicit evolution equation stays explicit."""
    in_time = np.array([term.time_order > 0 for term in reduced.library.terms])
    return allowed & ~in_time if in_time[list(estimate.terms)].sum() <= 1 else allowed


def with_diagnostics(
    reduced: ReducedLibrary, fit: Fit, estimate: Estimate, allowed: Booleans
) -> Fit:
    """The fit with the terms that would do as well, and those too small to be part of the law."""
    others = substitutes(reduced, estimate, allowed)
    _, ties = simplest_of_equals(estimate, others)
    ties = [tie for tie in ties if tie.term in fit.terms]
    tied = {tie.term for tie in ties}
    pairs = [each for each in pairs_in_place_of_one(estimate, others) if each.term not in tied]
    fit = replace(fit, alternatives=(*ties, *pairs))
    # That a force has one wavelength, and so equals its own derivatives, casts no doubt on a law.
    terms = reduced.library.terms
    evolving = evolving_in(terms[number] for number in fit.terms)

    def is_about_a_force(tie: Alternative) -> bool:
        own, other = ({jet.component for jet in terms[k].jets} for k in (tie.term, *tie.instead))
        return own == other and bool(evolving) and evolving.isdisjoint(own)

    if fit.is_exact and (doubts := [tie for tie in ties if not is_about_a_force(tie)]):
        objection = Objection(Reason.RIVAL, term=doubts[0].term)
        fit = replace(fit, status=Status.UNDECIDED, objection=objection)
    longer = with_a_further_term(estimate, allowed, estimate.least_excess / limits.MARGIN**2)
    if longer and limits.MARGIN * longer.most_excess < estimate.likely_excess:
        return replace(fit, extras=_extras(longer, fit.terms))
    return fit


def _as_fit(estimate: Estimate, solver: Corrected | None) -> Fit:
    problem, terms = estimate.weighted.problem, estimate.terms
    doubt = solver.covariance[np.ix_(terms, terms)] if solver else None
    values, errors = estimate.normalised(terms[problem.leader(terms)], doubt)
    largest = estimate.sizes.max() if len(terms) > 1 else estimate.yardstick
    return Fit(
        terms=terms,
        coefficients=values,
        uncertainties=errors,
        unexplained=estimate.likely_excess / estimate.yardstick,
        status=None,
        solver_error=solver.error if solver else None,
        is_within_noise=estimate.is_within_noise,
        noise_ratio=estimate.noise_ratio,
        bound=estimate.most_excess / max(float(largest), 1e-300),
        score=score_of(estimate) + limits.SOLVER_PRICE * bool(solver),
    )


def _status(
    reduced: ReducedLibrary, estimate: Estimate, allowed: Booleans, with_rivals: bool
) -> tuple[Status | None, Objection | None]:
    if objection := _rejection(reduced, estimate):
        return None, objection
    error = measured_error(estimate)
    drift = next(iter(drifts(estimate, error)), None)
    if drift and drift.least > limits.MOST_DRIFT:
        return None, Objection(Reason.DRIFT, drift.share, drift.term, drift.split)
    rival = objection_from_rivals(reduced, estimate) if with_rivals else None
    if rival and rival.reason is Reason.BEATEN:
        return None, rival
    has_structure = bool(drift or with_a_further_term(estimate, allowed, error))
    # An error of integration that is as large as this vouches for nothing.
    is_vouched_for = is_explained(estimate) and not (estimate.least_excess and _is_loose(estimate))
    if has_structure or not is_vouched_for:
        objection = _against_an_approximation(reduced, estimate)
        return None if objection else Status.APPROXIMATE, objection
    objection = _doubt(reduced, estimate) or rival
    return Status.UNDECIDED if objection else Status.HOLDS, objection


def _rejection(reduced: ReducedLibrary, estimate: Estimate) -> Objection | None:
    """Why the terms are no relation at all, if there is a reason."""
    weighted, yardstick = estimate.weighted, estimate.yardstick
    terms = [reduced.library.terms[number] for number in estimate.terms]
    if weighted.independent < _ROWS_PER_TERM * len(terms):
        return Objection(Reason.FEW_ROWS)
    if is_hopeless(estimate):
        return Objection(Reason.UNEXPLAINED, estimate.likely_excess / yardstick)
    most = limits.MOST_HIDDEN if _is_explicit(terms) else limits.MOST_UNEXPLAINED
    if estimate.is_within_noise and estimate.most_excess > most * yardstick:
        return _noisy(estimate)
    if not is_simplest(reduced, estimate):
        return Objection(Reason.NOT_SIMPLEST)
    if is_a_fitted_curve(reduced, estimate):
        return Objection(Reason.SERIES)
    sigmas = support(estimate)
    if sigmas.min() < threshold(weighted.problem.tries):
        return Objection(Reason.NO_GAP, term=estimate.terms[int(sigmas.argmin())])
    return _too_little_shown(reduced, estimate) or _merely_small(reduced, estimate)


def _is_explicit(terms: Sequence[Term]) -> bool:
    """Whether it gives a rate. One beside further time derivatives may be mere oscillation."""
    orders = {term.time_order for term in terms} - {0}
    return len(terms) > 1 and len(orders) == 1 and any(term.is_rate for term in terms)


def _too_little_shown(reduced: ReducedLibrary, estimate: Estimate) -> Objection | None:
    """Against three kinds of relation that fit almost any data well, and so must fit exactly."""
    is_corrected = bool(estimate.weighted.problem.remainder)
    is_exact = estimate.most_excess < limits.NEGLIGIBLE * estimate.yardstick and not is_corrected
    terms = [reduced.library.terms[number] for number in estimate.terms]
    if objection := _too_coarse(reduced, terms, is_exact):
        return objection
    if not is_exact and is_a_series(reduced, estimate):
        return Objection(Reason.SERIES)
    return Objection(Reason.SPECTRUM) if not is_exact and _is_a_spectrum(reduced, terms) else None


def _too_coarse(reduced: ReducedLibrary, terms: Sequence[Term], is_exact: bool) -> Objection | None:
    in_time = any(term.time_order for term in terms)
    # The few points of a short axis can be fitted exactly by the wrong terms, too.
    axes = [
        axis
        for axis in reduced.q.coarse_axes
        if (in_time or axis != "t") and (not is_exact or reduced.is_short(axis))
    ]
    is_about_them = axes and not reduced.library.wall
    return Objection(Reason.COARSE, where=" and ".join(axes)) if is_about_them else None


def _is_a_spectrum(reduced: ReducedLibrary, terms: Sequence[Term]) -> bool:
    """Whether it only relates the scales of one field, in data that could show how it evolves."""
    if reduced.library.wall or not reduced.vocabulary.has_time or any(t.time_order for t in terms):
        return False
    has_one_field = len({jet.component for term in terms for jet in term.unknown_jets}) == 1
    return has_one_field and len({term.complexity for term in terms if term.unknown_jets}) > 1


def _doubt(reduced: ReducedLibrary, estimate: Estimate) -> Objection | None:
    """Why a relation that fits within the errors is still undecided, if there is a reason."""
    if _is_loose(estimate):
        return _noisy(estimate)
    if objection := _faint_implicit_rate(reduced, estimate):
        return objection
    return Objection(Reason.SERIES) if may_begin_a_series(reduced, estimate) else None


def _faint_implicit_rate(reduced: ReducedLibrary, estimate: Estimate) -> Objection | None:
    """A faint time derivative with further factors may only mimic what a near balance leaves."""
    terms = [reduced.library.terms[number] for number in estimate.terms]
    rates = estimate.sizes[[term.time_order > 0 for term in terms]]
    if not rates.size or any(term.is_rate for term in terms):
        return None
    share = estimate.most_excess / (rates.max() + 1e-300)
    return Objection(Reason.NOISY, share) if share > limits.MOST_UNEXPLAINED else None


def _noisy(estimate: Estimate) -> Objection:
    return Objection(Reason.NOISY, estimate.most_excess / estimate.yardstick)


def _is_loose(estimate: Estimate) -> bool:
    return estimate.most_excess > limits.MOST_UNEXPLAINED * estimate.yardstick


def _against_an_approximation(reduced: ReducedLibrary, estimate: Estimate) -> Objection | None:
    """No measured error vouches for it, so each fitted coefficient must pay its price."""
    terms = estimate.terms
    prices = reduced.problem.prices[list(terms)]
    # That a field has a rate to be explained is known beforehand, so the rate is free.
    in_time = [reduced.library.terms[number].time_order > 0 for number in terms]
    price = prices.sum() - min(prices[in_time], default=0)
    # The mere drift of a pattern is such a balance in any fast flow, and must be improved on.
    beyond_drift = estimate.weighted.left_by_drift(terms, estimate.coefficients)
    share = estimate.most_excess / min(estimate.yardstick, beyond_drift)
    if share * np.exp(price) > limits.MOST_LEFT_OVER:
        return Objection(Reason.UNEXPLAINED, share) if estimate.least_excess else _noisy(estimate)
    if shares_a_field([reduced.library.terms[k] for k in terms], reduced.vocabulary):
        return Objection(Reason.NOT_SIMPLEST)
    return None


def _merely_small(reduced: ReducedLibrary, estimate: Estimate) -> Objection | None:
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
        Objection(Reason.MERELY_SMALL, share, varying[0])
        if share > limits.MOST_LEFT_ALONE
        else None
    )


def _extras(fuller: Estimate, law: Terms) -> tuple[tuple[int, float, float], ...]:
    values, errors = fuller.normalised(law[fuller.weighted.problem.leader(law)])
    fitted = zip(fuller.terms, values.tolist(), errors.tolist(), strict=True)
    return tuple(each for each in fitted if each[0] not in law)
