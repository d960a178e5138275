"""From a proposed set of terms to the one that the data supports, term by term."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spider_dask.grid import Floats
from spider_dask.regression.estimate import Estimate, estimate
from spider_dask.regression.evidence import Evidence
from spider_dask.regression.problem import LEAST_MAGNITUDE, MOST_UNEXPLAINED, Terms
from spider_dask.regression.proposals import MOST_TERMS, unexplained

# The chance that noise alone adds some term of the library to a relation.
_FALSE_TERM_CHANCE = 1e-3
# Significance asked of a term that deduction calls for or that has a simpler rival, and of one
# whose closest rival is as complex.
_DEDUCED_SIGMAS = 3.0
_RIVAL_SIGMAS = 2.0
# An error of unknown form can mimic a term of its own size, so a term must be this much larger.
_CLIFF = 3.0
# Discretisation errors reach this share of the largest term even where noise hides them.
_SUBTLE = 1e-3
# Shares: of the best term's gain that a simpler one must reach to go first, and of the anchor's
# variance that another term may match without any law.
_AS_GOOD = 0.8
_ALIKE = 0.9
_LOOK_AHEAD = 6


@dataclass(frozen=True, eq=False)
class Completion:
    law: Estimate
    # The law and the further terms that lower its residual significantly.
    fullest: Estimate
    # The factor by which the residual rises without the law's weakest term.
    cliff: float
    # Whether there are signs of terms that cannot be named with confidence.
    incomplete: bool
    # Whether deduction calls for these terms, so that the data need only not contradict them.
    vouched: bool


def complete(
    evidence: Evidence, start: Terms, deduced: bool, anchor: int | None = None
) -> Completion:
    """`deduced` says that known laws call for the terms of `start`."""
    width = evidence.problem.width
    sigmas = np.full(width, -special.ndtri(_FALSE_TERM_CHANCE / 2 / width))
    sigmas[list(start)] = _DEDUCED_SIGMAS if deduced else sigmas[0]
    fullest = estimate(evidence, start, anchor)
    anchor = start[fullest.anchor]
    # The weights suit the terms at hand, so they are made again once those have changed.
    for _ in range(2):
        before = fullest.terms
        tuned = evidence.tuned(before, fullest.coefficients, fullest.anchor)
        most = min(len(start) + _LOOK_AHEAD, MOST_TERMS + 2)
        fullest, hinted = _stepwise(tuned, estimate(tuned, before, anchor), sigmas, most)
        if fullest.terms == before or tuned is evidence:
            break
    law, cliff = _last_cliff(tuned, fullest)
    doubtful = _doubtful(tuned, law, spared=start if deduced else ())
    if doubtful:
        law = estimate(tuned, tuple(t for t in law.terms if t not in doubtful), anchor)
    given = set(start)
    vouched = deduced and len(law.terms) > 1 and (given >= {*law.terms} or given <= {*law.terms})
    return Completion(
        law, fullest, cliff, hinted or bool(doubtful) or (given > {*law.terms} and deduced), vouched
    )


def _stepwise(
    evidence: Evidence, current: Estimate, sigmas: Floats, most: int
) -> tuple[Estimate, bool]:
    """Drop terms below `sigmas` and add those above. Also: did a further one come close?"""
    anchor, seen = current.terms[current.anchor], set()
    while True:
        while (margins := current.significance - sigmas[list(current.terms)]).min() < 0:
            current = estimate(evidence, _without(current.terms, int(np.argmin(margins))), anchor)
        if current.exact or current.terms in seen or len(current.terms) >= most:
            return current, False
        seen.add(current.terms)
        term, strength, grown = _best_addition(evidence, current)
        if grown is None or strength < sigmas[term]:
            noticeable = grown is not None and grown.magnitudes.min() > _SUBTLE
            return current, noticeable and strength > sigmas[term] - 1
        current = grown


def _best_addition(
    evidence: Evidence, current: Estimate, allowed: Terms | None = None
) -> tuple[int, float, Estimate | None]:
    """The further term that explains most, its significance, and the estimate with it."""
    terms, width = list(current.terms), evidence.problem.width
    free = [term for term in terms if term != terms[current.anchor]]
    unit = np.sqrt(np.diag(evidence.observed))
    cosines = evidence.observed / np.outer(unit, unit)
    along = np.linalg.solve(cosines[np.ix_(free, free)], cosines[free])
    new = np.maximum(1 - (cosines[free] * along).sum(axis=0), 1e-13)
    pull = (evidence.observed - evidence.noise)[:, terms] @ current.coefficients / unit
    gains = (pull - pull[free] @ along) ** 2 / new
    # A term that vanishes by itself is another relation, and one that would match the anchor
    # without any law (it has a nearly constant factor) would explain it trivially.
    vanishing = unexplained(evidence, np.arange(width)[:, None]) < MOST_UNEXPLAINED
    lawless, anchor = evidence.lawless, terms[current.anchor]
    trivial = lawless[anchor] ** 2 > _ALIKE * lawless[anchor, anchor] * np.diag(lawless)
    barred = {*terms, *np.flatnonzero(vanishing | trivial).tolist()}
    ranked = [t for t in np.argsort(-gains).tolist() if t not in barred]
    ranked = [t for t in ranked if allowed is None or t in allowed]
    if not ranked:
        return 0, 0.0, None
    # Of terms that do about as well, the simplest; a better one can still displace it later.
    close = [t for t in ranked if gains[t] >= _AS_GOOD * gains[ranked[0]]]
    term = min(close, key=lambda t: evidence.problem.levels[t])
    grown = estimate(evidence, tuple(sorted([*terms, term])), terms[current.anchor])
    return term, float(grown.significance[grown.terms.index(term)]), grown


def _last_cliff(evidence: Evidence, fullest: Estimate) -> tuple[Estimate, float]:
    """The longest part of `fullest` whose every term stands well above the residual."""
    law, anchor = fullest, fullest.terms[fullest.anchor]
    while len(law.terms) > 1:
        others = [_without(law.terms, k) for k, term in enumerate(law.terms) if term != anchor]
        shorter = min(
            (estimate(evidence, terms, anchor) for terms in others), key=lambda each: each.most
        )
        floor = law.least if law.magnitudes.min() > _SUBTLE else law.most
        cliff = shorter.unexplained / max(floor, 1e-300)
        if cliff >= _CLIFF and law.magnitudes.min() >= LEAST_MAGNITUDE:
            return law, cliff
        law = shorter
    return law, 1 / max(law.least, 1e-300)


def _doubtful(evidence: Evidence, law: Estimate, spared: Terms) -> list[int]:
    """Terms that another, no more complex, could replace within the noise."""
    levels, doubtful = evidence.problem.levels, []
    for place, term in enumerate(law.terms):
        if place != law.anchor and not law.least and term not in spared:
            rivals = tuple(t for t in np.flatnonzero(levels <= levels[term]).tolist() if t != term)
            rest = estimate(evidence, _without(law.terms, place), law.terms[law.anchor])
            rival, _, found = _best_addition(evidence, rest, rivals)
            if found is not None:
                both = estimate(evidence, (*law.terms, rival), law.terms[law.anchor])
                lead = both.significance[place] ** 2 - both.significance[-1] ** 2
                sigmas = _DEDUCED_SIGMAS if levels[rival] < levels[term] else _RIVAL_SIGMAS
                doubtful += [term] * bool(lead < sigmas**2)
    return doubtful


def _without(terms: Terms, place: int) -> Terms:
    return terms[:place] + terms[place + 1 :]
