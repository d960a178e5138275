"""Completes proposed sets of terms, and tests them against the noise and the data's error."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spider_dask.regression.estimate import Estimate, estimate
from spider_dask.regression.evidence import Evidence
from spider_dask.regression.problem import LEAST_MAGNITUDE, Fit, Terms, Verdict
from spider_dask.regression.search import MOST_TERMS, proposals, unexplained

# The chance that noise alone adds some term of the library to a relation.
_FALSE_TERM_CHANCE = 1e-3
# Significance asked of a term that deduction calls for, and of a term against its closest rival.
_DEDUCED_SIGMAS = 3.0
_RIVAL_SIGMAS = 2.0
# A law leaves at most this share unexplained: 1 % of the variance.
_MOST_UNEXPLAINED = 0.1
# Half of that at most may be certain to be more than noise.
_MOST_CERTAIN = 0.05
_WORTH_COMPLETING = 0.45
# An error of unknown form can mimic a term of its own size, so a term must be this much larger.
_CLIFF = 3.0
_LOOK_AHEAD = 4
_WORTH_MENTIONING = 1.25


@dataclass(frozen=True, eq=False)
class _Completion:
    law: Estimate
    # The law and the further terms that lower its residual significantly.
    fullest: Estimate
    # The factor by which the residual rises without the law's weakest term.
    cliff: float
    # Whether there are signs of terms that cannot be named with confidence.
    incomplete: bool


def find(evidence: Evidence, level: int, most_terms: int | None = None) -> Fit | None:
    """The shortest relation among terms up to `level`, or else the closest thing to one.

    Terms of every level may complete it; if a higher one does, the relation waits for that level.
    """
    levels = evidence.problem.levels
    allowed = tuple(np.flatnonzero(levels <= level).tolist())
    closest, previous, rejected = None, np.inf, set()
    for start, share in proposals(evidence, allowed, most_terms or MOST_TERMS):
        if share * _WORTH_MENTIONING > previous or share > _WORTH_COMPLETING or start in rejected:
            continue
        previous = share
        fit = _judged(evidence, _complete(evidence, start, deduced=False), deduced=False)
        rejected.add(fit.terms)
        if fit.verdict is None:
            closest = start if len(start) > 1 else closest
        elif len(fit.terms) <= (most_terms or len(levels)) and max(levels[[*fit.terms]]) <= level:
            return fit
    return None if closest is None else as_fit(evidence, estimate(evidence, closest), None)


def confirm(evidence: Evidence, terms: Terms) -> Fit:
    """Fit the terms that deduction calls for, as far as the data bears them out."""
    return _judged(evidence, _complete(evidence, terms, deduced=True), deduced=True)


def _complete(evidence: Evidence, start: Terms, deduced: bool) -> _Completion:
    first = estimate(evidence, start)
    anchor = start[first.anchor]
    evidence = evidence.tuned(start, first.coefficients, first.anchor)
    sigmas = np.full(
        evidence.problem.width, -special.ndtri(_FALSE_TERM_CHANCE / 2 / evidence.problem.width)
    )
    sigmas[list(start)] = _DEDUCED_SIGMAS if deduced else sigmas[0]

    def pruned(current: Estimate) -> Estimate:
        while True:
            margins = current.significance - sigmas[list(current.terms)]
            if margins.min() >= 0:
                return current
            current = estimate(evidence, _without(current.terms, int(np.argmin(margins))), anchor)

    fullest, hinted = pruned(estimate(evidence, start, anchor)), False
    seen = {fullest.terms}
    while len(fullest.terms) < min(len(start) + _LOOK_AHEAD + 2, MOST_TERMS + _LOOK_AHEAD):
        term, strength, grown = _best_addition(evidence, fullest)
        if grown is None or strength < sigmas[term]:
            hinted = grown is not None and strength > sigmas[term] - 1
            break
        if (grown := pruned(grown)).terms in seen:
            break
        seen.add((fullest := grown).terms)

    law, cliff = _last_cliff(evidence, fullest)
    doubtful = [] if deduced else _doubtful(evidence, law)
    if doubtful:
        law = estimate(evidence, tuple(t for t in law.terms if t not in doubtful), anchor)
    return _Completion(law, fullest, cliff, hinted or bool(doubtful))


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
    # A term that vanishes by itself is another relation, not a part of this one.
    vanishing = unexplained(evidence, np.arange(width)[:, None]) < _MOST_UNEXPLAINED
    ranked = [t for t in np.argsort(-gains).tolist() if t not in terms and not vanishing[t]]
    best: tuple[int, float, Estimate | None] = (0, 0.0, None)
    for term in [t for t in ranked if allowed is None or t in allowed][:1]:
        grown = estimate(evidence, tuple(sorted([*terms, term])), terms[current.anchor])
        best = term, float(grown.significance[grown.terms.index(term)]), grown
    return best


def _last_cliff(evidence: Evidence, fullest: Estimate) -> tuple[Estimate, float]:
    """The longest part of `fullest` whose every term stands well above the residual."""
    law, anchor = fullest, fullest.terms[fullest.anchor]
    while len(law.terms) > 1:
        others = [_without(law.terms, k) for k, term in enumerate(law.terms) if term != anchor]
        shorter = min((estimate(evidence, terms, anchor) for terms in others), key=_excess)
        cliff = shorter.unexplained / max(law.least, 1e-300)
        if cliff >= _CLIFF and law.magnitudes.min() >= LEAST_MAGNITUDE:
            return law, cliff
        law = shorter
    return law, 1 / max(law.least, 1e-300)


def _excess(fitted: Estimate) -> float:
    return fitted.most


def _doubtful(evidence: Evidence, law: Estimate) -> list[int]:
    """Terms that another, no more complex, could replace within the noise."""
    levels, doubtful = evidence.problem.levels, []
    for place, term in enumerate(law.terms):
        if place != law.anchor and not law.least:
            rivals = tuple(t for t in np.flatnonzero(levels <= levels[term]).tolist() if t != term)
            rest = estimate(evidence, _without(law.terms, place), law.terms[law.anchor])
            rival, _, found = _best_addition(evidence, rest, rivals)
            if found is not None:
                both = estimate(evidence, (*law.terms, rival), law.terms[law.anchor])
                doubtful += [term] * bool(both.significance[place] < _RIVAL_SIGMAS)
    return doubtful


def as_fit(evidence: Evidence, fitted: Estimate, verdict: Verdict | None) -> Fit:
    values, errors = fitted.normalised(evidence.problem.leader(fitted.terms))
    return Fit(fitted.terms, values, errors, fitted.unexplained, verdict, fitted.noise_ratio)


def _judged(evidence: Evidence, completion: _Completion, deduced: bool) -> Fit:
    law, fullest = completion.law, completion.fullest
    gain = law.unexplained / fullest.unexplained
    fit = as_fit(evidence, law, _verdict(completion, gain, deduced))
    if law.least and gain < _WORTH_MENTIONING:
        return fit
    leader = law.terms[evidence.problem.leader(law.terms)]
    values, errors = fullest.normalised(fullest.terms.index(leader))
    fitted = zip(fullest.terms, values.tolist(), errors.tolist(), strict=True)
    return replace(fit, extras=tuple(each for each in fitted if each[0] not in law.terms))


def _verdict(completion: _Completion, gain: float, deduced: bool) -> Verdict | None:
    law = completion.law
    # Deduction vouches for its terms, so the data need only not contradict them.
    vouched = deduced and len(law.terms) > 1
    if law.least > _MOST_CERTAIN or (law.most > _MOST_UNEXPLAINED and not vouched):
        return None
    if not law.least:
        loose = completion.incomplete or law.most > _MOST_UNEXPLAINED / 2
        return Verdict.DOMINANT_BALANCE if loose and len(law.terms) > 1 else Verdict.WITHIN_NOISE
    # An approximation goes on improving with every term; a law has reached the floor.
    if gain > completion.cliff and not deduced:
        return None
    return Verdict.WITHIN_ACCURACY if law.most < _MOST_UNEXPLAINED / 5 else Verdict.DOMINANT_BALANCE


def _without(terms: Terms, place: int) -> Terms:
    return terms[:place] + terms[place + 1 :]
