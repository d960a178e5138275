"""Finds relations against the measured noise: proposes, completes and judges sets of terms."""

from dataclasses import dataclass, replace

import numpy as np

from spider_dask.regression.completion import complete
from spider_dask.regression.estimate import estimate
from spider_dask.regression.evidence import Evidence
from spider_dask.regression.problem import Fit, Terms
from spider_dask.regression.proposals import MOST_TERMS, proposals, proposals_for
from spider_dask.regression.verdict import HOPELESS, as_fit, judged

_MOST_STARTS = 6


@dataclass(frozen=True)
class Explicit:
    """Terms that get a search of their own, and those that may explain them in it."""

    subjects: Terms = ()
    sources: Terms = ()


def find(
    evidence: Evidence, level: int, explicit: Explicit | None = None, most_terms: int | None = None
) -> Fit | None:
    """The best relation among terms up to `level`, or else the closest thing to one.

    Terms of every level may complete it; if a higher one does, the relation waits for that level.
    An undecided relation ends the search, since anything longer would only be fitting its noise.
    """
    levels, longest = evidence.problem.levels, most_terms or len(evidence.problem.levels)
    allowed = tuple(np.flatnonzero(levels <= level).tolist())
    starts = _cheapest(proposals(evidence, allowed, min(longest, MOST_TERMS)))[:_MOST_STARTS]
    explicit = explicit or Explicit()
    sources = tuple(term for term in explicit.sources if term in allowed)
    for anchor in set(explicit.subjects) & set(allowed):
        starts += _cheapest(proposals_for(evidence, anchor, sources, longest))[:2]
    starts.sort()
    best: tuple[tuple[float, float], Fit] | None = None
    seen: set[Terms] = set()
    for price, start in starts:
        if start in seen or (best and best[1].verdict and _beats(best[0], len(start), price)):
            continue
        completion = complete(evidence, start, deduced=False)
        fit = judged(evidence, completion)
        seen.add(fit.terms)
        in_reach = len(fit.terms) <= longest and max(levels[[*fit.terms]]) <= level
        if in_reach and (fit.verdict or fit.undecided):
            fitted = completion.law if fit.verdict else completion.fullest
            # Among relations that hold within noise, only their length can decide.
            length = len(fit.terms) if fit.verdict and not fitted.least else np.inf
            own = length, _price(fit.terms, fitted.most)
            best = (own, fit) if best is None or own < best[0] else best
    if best:
        inexact = best[1].verdict and np.isinf(best[0][0]) and level < levels.max()
        return None if inexact and _is_outdone(evidence, *best, explicit) else best[1]
    closest = next((start for _, start in starts if len(start) > 1), None)
    if closest is None:
        return None
    return as_fit(evidence, estimate(evidence, closest), None)


def _is_outdone(
    evidence: Evidence, rank: tuple[float, float], fit: Fit, explicit: Explicit
) -> bool:
    """Whether terms of any level explain the same subject in another, much better way."""
    for subject in set(explicit.subjects) & set(fit.terms):
        proposed = proposals_for(evidence, subject, explicit.sources, MOST_TERMS)
        for _, start in _cheapest(proposed)[:1]:
            completion = complete(evidence, start, deduced=False, anchor=subject)
            rival = judged(evidence, completion)
            if rival.verdict and _price(rival.terms, completion.law.most) < rank[1] / 4:
                return rival.terms != fit.terms
    return False


def _beats(best: tuple[float, float], length: int, price: float) -> bool:
    return best[1] <= price if np.isinf(best[0]) else best <= (length, price)


def _cheapest(proposed: list[tuple[Terms, float]]) -> list[tuple[float, Terms]]:
    return sorted((_price(*each), each[0]) for each in proposed if each[1] < HOPELESS)


def _price(terms: Terms, unexplained: float) -> float:
    """A longer relation has to halve the residual with each further term."""
    return float(unexplained * 2 ** len(terms))


def confirm(evidence: Evidence, terms: Terms) -> Fit:
    """Fit the terms that deduction calls for, as far as the data bears them out."""
    return judged(evidence, complete(evidence, terms, deduced=True))


def trim(evidence: Evidence, terms: Terms, anchor: int) -> Fit:
    """The relation for `anchor` that the others of `terms` are known to hold, with no more."""
    within = Evidence(evidence.problem.combined(terms, np.eye(evidence.problem.width)[:, terms]))
    fit = judged(within, complete(within, tuple(range(len(terms))), False, terms.index(anchor)))
    extras = tuple((terms[term], value, error) for term, value, error in fit.extras)
    return replace(fit, terms=tuple(terms[term] for term in fit.terms), extras=extras)
