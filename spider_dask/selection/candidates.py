"""The candidates of one library: proposed, refined and judged."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate, anchored, threshold
from spider_dask.regression.fit import Fit, Reason, Rejection
from spider_dask.regression.problem import Booleans, Terms
from spider_dask.regression.refine import (
    above_noise,
    grown,
    pruned,
    simplest_of_equals,
    tuned,
)
from spider_dask.selection.findings import Finding
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.selection.starts import Kind, explanations, starts
from spider_dask.selection.verdict import judged, rivals, with_diagnostics
from spider_dask.terms.polynomial import complexity


class Candidate(NamedTuple):
    fit: Fit
    estimate: Estimate
    # The terms that were searched for it.
    allowed: Booleans

    def accepted(self, reduced: ReducedLibrary) -> Fit:
        return with_diagnostics(reduced, self.fit, self.estimate, self.allowed)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Exact ones first, then approximate ones, then those rejected; each by its score."""
        return not self.fit.verdict, not self.fit.is_exact, self.fit.score


def candidates(reduced: ReducedLibrary, kind: Kind) -> list[Candidate]:
    """Best first."""
    allowed = explanations(reduced, kind)
    supported: dict[Terms, tuple[Estimate, Booleans]] = {}
    begun = set()
    for _, terms, anchor in starts(reduced, kind, allowed):
        # An evolution equation is about its time derivative, which must not be traded away.
        pinned = (anchor,) if kind is Kind.EVOLUTION else ()
        start = start_from(reduced, terms, pinned)
        # Many proposals differ only in terms that noise does not support.
        if (key := (start.terms, start.anchor, pinned, allowed[anchor].tobytes())) in begun:
            continue
        begun.add(key)
        for each in refined(reduced, start, allowed[anchor]):
            # A relation cannot be normalised to a term that plays no part in it.
            if each.coefficients.all():
                supported.setdefault(each.terms, (each, allowed[anchor]))
    tried = sorted((settled(reduced, *each) for each in supported.values()), key=lambda e: e.rank)
    unique = {each.fit.terms: each for each in reversed(tried)}.values()
    found = [each for each in unique if not _is_derivative(reduced, each, unique)]
    if kind is Kind.EVOLUTION:
        found = [_unless_simpler_fits(reduced, each, found) for each in found]
    return sorted(found, key=lambda each: each.rank)


def start_from(reduced: ReducedLibrary, terms: Terms, pinned: Terms) -> Estimate:
    """Those of `terms` that stand above the noise."""
    sigmas = threshold(reduced.problem.width)
    return pruned(anchored(reduced.weighted, terms, pinned), sigmas, above_noise)


def refined(reduced: ReducedLibrary, start: Estimate, allowed: Booleans) -> list[Estimate]:
    """What the data supports of `start`: once further terms have been tried, and as proposed."""
    sigmas, pinned = threshold(reduced.problem.width), start.pinned

    def afresh(terms: Terms) -> Estimate:
        """Row weights suit the terms at hand, so they are made again when those change."""
        return tuned(anchored(reduced.weighted, terms, pinned))

    subjects = [reduced.library.terms[number] for number in pinned]
    is_first_rate = any(term.is_rate and term.time_order == 1 for term in subjects)
    if _is_hopeless(start) and not is_first_rate:
        return [start]
    start = afresh(start.terms)
    fullest = grown(start, allowed)
    if fullest.terms != start.terms:
        fullest = grown(afresh(fullest.terms), allowed)
    return [pruned(fullest, sigmas), pruned(start, sigmas), start]


def settled(reduced: ReducedLibrary, estimate: Estimate, allowed: Booleans) -> Candidate:
    """Judged, after each term has had to beat its rivals."""
    if not _is_hopeless(estimate):
        estimate, _ = simplest_of_equals(estimate, rivals(reduced, estimate, allowed))
    unpinned = anchored(estimate.weighted, estimate.terms)
    return Candidate(judged(reduced, unpinned, allowed), estimate, allowed)


def _is_hopeless(estimate: Estimate) -> bool:
    return estimate.least_excess > limits.MARGIN * limits.MOST_UNEXPLAINED * estimate.yardstick


def _is_derivative(reduced: ReducedLibrary, own: Candidate, others: Iterable[Candidate]) -> bool:
    """Whether it is a derivative of one that is accepted no less, and so adds nothing.

    Noise may have cost it one term.
    """
    products = {m for part in Finding(own.fit, reduced).law.components[:1] for m in part}
    ceiling = max(map(complexity, products), default=0) + 2
    for other in others:
        if other.fit.verdict and other.rank[:2] <= own.rank[:2]:
            law = Finding(other.fit, reduced).law
            for each in law.derivatives(ceiling):
                is_new = each not in law.whole_components
                if is_new and products <= each.keys() and len(each) <= len(products) + 1:
                    return True
    return False


def _is_refuted_by(estimate: Estimate, terms: Terms) -> bool:
    """Whether some of `terms` prove necessary when they are fitted beside its own."""
    joint = estimate.with_terms((*estimate.terms, *terms))
    is_new = ~np.isin(joint.terms, estimate.terms)
    return bool((joint.significance()[is_new] >= limits.MARGIN).any())


def _unless_simpler_fits(
    reduced: ReducedLibrary, own: Candidate, others: Iterable[Candidate]
) -> Candidate:
    """If noise leaves a field's plain equation undecided, a more elaborate one only fits noise."""
    terms, prices = reduced.library.terms, reduced.problem.prices
    evolving = frozenset().union(*(terms[number].evolving for number in own.fit.terms))
    for other in others if own.fit.verdict else ():
        fit = other.fit
        if (
            fit.rejection
            and fit.rejection.reason is Reason.NOISY
            and any(
                terms[k].is_rate and terms[k].time_order == 1 and terms[k].evolving <= evolving
                for k in fit.terms
            )
            and 1 < len(fit.terms) < len(own.fit.terms)
            and prices[list(fit.terms)].sum() < prices[list(own.fit.terms)].sum()
            and not _is_refuted_by(other.estimate, own.fit.terms)
        ):
            rejected = replace(own.fit, verdict=None, rejection=Rejection(Reason.SIMPLER))
            return own._replace(fit=rejected)
    return own
