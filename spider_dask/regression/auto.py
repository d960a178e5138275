"""Completes proposed sets of terms, and tests them against the noise and the data's error."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spider_dask.regression.estimate import Estimate, estimate
from spider_dask.regression.evidence import Evidence
from spider_dask.regression.problem import LEAST_MAGNITUDE, Fit, Floats, Terms, Verdict
from spider_dask.regression.search import MOST_TERMS, proposals, unexplained

# The chance that noise alone adds some term of the library to a relation.
_FALSE_TERM_CHANCE = 1e-3
# Significance asked of a term that deduction calls for, and of a term against its closest
# rival; twice that if the rival is simpler.
_DEDUCED_SIGMAS = 3.0
_RIVAL_SIGMAS = 2.0
# A law leaves at most this share unexplained: 1 % of the variance.
_MOST_UNEXPLAINED = 0.1
# Half of that at most may be certain to be more than noise.
_MOST_CERTAIN = 0.05
_WORTH_COMPLETING = 0.45
# An error of unknown form can mimic a term of its own size, so a term must be this much larger.
_CLIFF = 3.0
_LOOK_AHEAD = 6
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
    # Whether deduction calls for these terms, so that the data need only not contradict them.
    vouched: bool


def find(evidence: Evidence, level: int, most_terms: int | None = None) -> Fit | None:
    """The shortest relation among terms up to `level`, or else the closest thing to one.

    Terms of every level may complete it; if a higher one does, the relation waits for that level.
    An undecided relation ends the search, since anything longer would only be fitting its noise.
    """
    levels = evidence.problem.levels
    allowed = tuple(np.flatnonzero(levels <= level).tolist())
    closest, previous, rejected = None, np.inf, set()
    for start, share in proposals(evidence, allowed, most_terms or MOST_TERMS):
        if share * _WORTH_MENTIONING > previous or share > _WORTH_COMPLETING or start in rejected:
            continue
        previous = share
        fit = _judged(evidence, _complete(evidence, start, deduced=False))
        rejected.add(fit.terms)
        if fit.undecided and max(levels[[*fit.terms]]) <= level:
            return fit
        if fit.verdict is None:
            closest = start if len(start) > 1 else closest
        elif len(fit.terms) <= (most_terms or len(levels)) and max(levels[[*fit.terms]]) <= level:
            return fit
    return None if closest is None else as_fit(evidence, estimate(evidence, closest), None)


def confirm(evidence: Evidence, terms: Terms) -> Fit:
    """Fit the terms that deduction calls for, as far as the data bears them out."""
    return _judged(evidence, _complete(evidence, terms, deduced=True))


def _complete(evidence: Evidence, start: Terms, deduced: bool) -> _Completion:
    width = evidence.problem.width
    sigmas = np.full(width, -special.ndtri(_FALSE_TERM_CHANCE / 2 / width))
    sigmas[list(start)] = _DEDUCED_SIGMAS if deduced else sigmas[0]
    fullest = estimate(evidence, start)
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
    return _Completion(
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
        if current.terms in seen or len(current.terms) >= most:
            return current, False
        seen.add(current.terms)
        term, strength, grown = _best_addition(evidence, current)
        if grown is None or strength < sigmas[term]:
            return current, strength > sigmas[term] - 1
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
    # A term that vanishes by itself is another relation, not a part of this one.
    vanishing = unexplained(evidence, np.arange(width)[:, None]) < _MOST_UNEXPLAINED
    ranked = [t for t in np.argsort(-gains).tolist() if t not in terms and not vanishing[t]]
    term = next((t for t in ranked if allowed is None or t in allowed), None)
    if term is None:
        return 0, 0.0, None
    grown = estimate(evidence, tuple(sorted([*terms, term])), terms[current.anchor])
    return term, float(grown.significance[grown.terms.index(term)]), grown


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
                needed = _RIVAL_SIGMAS * (1 + (levels[rival] < levels[term]))
                doubtful += [term] * bool(both.significance[place] < needed)
    return doubtful


def as_fit(evidence: Evidence, fitted: Estimate, verdict: Verdict | None) -> Fit:
    values, errors = fitted.normalised(evidence.problem.leader(fitted.terms))
    return Fit(fitted.terms, values, errors, fitted.unexplained, verdict, fitted.noise_ratio)


def _judged(evidence: Evidence, completion: _Completion) -> Fit:
    law, fullest = completion.law, completion.fullest
    gain = law.unexplained / fullest.unexplained
    fit = as_fit(evidence, law, _verdict(completion, gain))
    if fit.verdict is None and not law.least and len(law.terms) > 1:
        fit = replace(fit, undecided=law.most < _WORTH_COMPLETING)
    if law.least and gain < _WORTH_MENTIONING:
        return fit
    leader = law.terms[evidence.problem.leader(law.terms)]
    values, errors = fullest.normalised(fullest.terms.index(leader))
    fitted = zip(fullest.terms, values.tolist(), errors.tolist(), strict=True)
    return replace(fit, extras=tuple(each for each in fitted if each[0] not in law.terms))


def _verdict(completion: _Completion, gain: float) -> Verdict | None:
    law, vouched = completion.law, completion.vouched
    if law.least > _MOST_CERTAIN or (law.most > _MOST_UNEXPLAINED and not vouched):
        return None
    if not law.least:
        loose = completion.incomplete or law.most > _MOST_UNEXPLAINED / 2
        return Verdict.DOMINANT_BALANCE if loose and len(law.terms) > 1 else Verdict.WITHIN_NOISE
    # An approximation goes on improving with every term; a law has reached the floor.
    if gain > completion.cliff and not vouched:
        return None
    return Verdict.WITHIN_ACCURACY if law.most < _MOST_UNEXPLAINED / 5 else Verdict.DOMINANT_BALANCE


def _without(terms: Terms, place: int) -> Terms:
    return terms[:place] + terms[place + 1 :]
