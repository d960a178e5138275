"""Where the search of a library starts: which terms anchor it, and which sets are refined.

The numbers here bound the work. What is accepted is for `verdict` to say.
"""

from collections.abc import Iterable, Mapping
from enum import Enum

import numpy as np

from spider_dask.regression import limits
from spider_dask.regression.estimate import anchored
from spider_dask.regression.problem import Booleans
from spider_dask.regression.proposals import (
    MOST_TERMS,
    Proposal,
    by_elimination,
    by_growth,
    score,
    singly,
)
from spider_dask.regression.refine import score_of
from spider_dask.selection.reduction import ReducedLibrary

_MOST_STARTS = 4
_MOST_ANCHORS = 200
_WIDE_BEAM, _NARROW_BEAM = 16, 2
_LONGEST_WITHOUT_TIME = 8
_MODES_PER_TERM = 16


class Kind(Enum):
    """The kinds of relation, in the order in which they are sought."""

    # Single terms, and linear terms with equally many derivatives in space.
    CONSTRAINT = "constraints"
    EVOLUTION = "evolution equations"
    OTHER = "other relations"


def explanations(reduced: ReducedLibrary, kind: Kind) -> dict[int, Booleans]:
    """For each term that anchors a search, simplest first, the terms that may explain it."""
    terms = reduced.library.terms
    if reduced.known:
        lead = terms[reduced.known.lead]
        if kind is not (Kind.EVOLUTION if lead.evolving else Kind.OTHER):
            return {}
        others = [t.evolving <= lead.evolving and t.over_i != lead for t in terms]
        return {reduced.known.lead: np.array(others)}
    # A relation times i is the same relation, so its anchor can keep a real coefficient.
    real = [number for number, term in enumerate(terms) if term.over_i is None]
    order = sorted(real, key=lambda number: terms[number].level)
    if kind is Kind.CONSTRAINT:
        orders = np.array(
            [t.complexity * (t.is_linear and not (t.time_order or t.functions)) for t in terms]
        )
        return {number: (orders == orders[number]) & (orders > 0) for number in order}
    if kind is Kind.OTHER:
        return dict.fromkeys(order[:_MOST_ANCHORS], np.ones(len(terms), bool))
    # Leaving out the rates of other fields solves coupled equations for one field each.
    rates = [term.evolving for term in terms]
    anchors = [number for number in order if rates[number]][:_MOST_ANCHORS]
    return {
        number: np.array([t.evolving <= rates[number] and t.over_i != terms[number] for t in terms])
        for number in anchors
    }


def starts(reduced: ReducedLibrary, kind: Kind, allowed: Mapping[int, Booleans]) -> list[Proposal]:
    weighted, seeds = reduced.weighted, [(anchor,) for anchor in allowed]
    if reduced.known:
        # The part may be the whole. If not, it is explained as a rate would be.
        lead = reduced.known.lead
        whole = [Proposal(0.0, (lead,), lead)]
        rest = by_growth(weighted, seeds, allowed, _WIDE_BEAM)
        return whole + _best(rest) + _explicit_starts(reduced, lead) if allowed else []
    if kind is Kind.CONSTRAINT:
        singles = [each for each in singly(weighted) if each.anchor in allowed]
        best = _best(by_growth(weighted, seeds, allowed, _NARROW_BEAM) + singles)
        # Most libraries hold no constraint, and a distant miss is of no interest.
        return [
            p
            for p in best
            if p.score < score(weighted.problem, p.terms, limits.MARGIN * limits.MOST_UNEXPLAINED)
        ]
    if kind is Kind.OTHER:
        return _best(by_growth(weighted, seeds, allowed, _NARROW_BEAM, _LONGEST_WITHOUT_TIME))
    rates = [anchor for anchor in allowed if reduced.library.terms[anchor].is_rate]
    proposals = by_growth(weighted, seeds, allowed, _NARROW_BEAM)
    proposals += [each for rate in rates for each in by_elimination(weighted, rate, allowed[rate])]
    # Each field gets a search of its own, however well other things fit: for its first time
    # derivative, and for its second.
    plainest = [rate for rate in rates if reduced.library.terms[rate].time_order <= 2]
    own = [each for rate in plainest for each in _explicit_starts(reduced, rate)]
    return list({each.terms: each for each in _best(proposals) + own}.values())


def _explicit_starts(reduced: ReducedLibrary, rate: int) -> list[Proposal]:
    """Sets that explain `rate` by terms with fewer time derivatives."""
    weighted, terms = reduced.weighted, reduced.library.terms
    subject = terms[rate]
    sources = np.array(
        [t.time_order < subject.time_order and t.evolving <= subject.evolving for t in terms]
    )
    if not sources.any():
        return []
    others = np.flatnonzero(sources)[:_MOST_ANCHORS].tolist()
    # The rate may be a small difference of large terms, so each of those is an anchor too.
    seeds, allowed = [(other, rate) for other in others], dict.fromkeys(others, sources)
    # Noise that swamps the rows may spare their smoothest modes.
    coarser = weighted.scales[-2::-2] if subject.time_order == 1 else ()
    longest = [
        MOST_TERMS,
        *(min(3 + modes // _MODES_PER_TERM, MOST_TERMS) for modes in coarser),
    ]
    sets = set()
    for scale, most in zip([weighted, *map(weighted.at_scale, coarser)], longest, strict=True):
        proposals = by_growth(scale, [(rate,)], {rate: sources}, _WIDE_BEAM, most)
        proposals += by_growth(scale, seeds, allowed, 1, min(most, _LONGEST_WITHOUT_TIME))
        proposals += by_elimination(scale, rate, sources)
        by_length = {len(each.terms): each.terms for each in sorted(proposals, reverse=True)}
        sets |= {each for length, each in by_length.items() if length <= most}
    # Sums of squares are too crude to choose between lengths and scales, so each set is fitted.
    fits = [anchored(weighted, each) for each in sorted(sets)]
    scored = {Proposal(score_of(e), e.terms, rate): e for e in fits}
    within_noise = [each for each, fit in scored.items() if not fit.least_excess]
    return sorted(scored)[:2] + sorted(within_noise)[:2]


def _best(proposals: Iterable[Proposal]) -> list[Proposal]:
    """Each set of terms once."""
    distinct = {each.terms: each for each in sorted(proposals, reverse=True)}
    return sorted(distinct.values())[:_MOST_STARTS]
