"""From a proposed set of terms to the one that the data supports, term by term."""

from collections.abc import Callable, Iterator

import numpy as np

from spider_dask.grid import Floats
from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate, anchored, threshold
from spider_dask.regression.fit import Alternative
from spider_dask.regression.problem import SINGLE_PRECISION, Booleans
from spider_dask.regression.proposals import MOST_TERMS, by_growth, score
from spider_dask.regression.weighted import RIDGE

_RIVALS_TRIED = 4


def tuned(estimate: Estimate) -> Estimate:
    """The same terms, with the rows weighted for their own noise."""
    place = estimate.terms.index(estimate.anchor)
    weighted = estimate.weighted.tuned(estimate.terms, estimate.coefficients, place)
    if weighted is estimate.weighted:
        return estimate
    return Estimate(weighted, estimate.terms, estimate.anchor, estimate.pinned)


def negligible_error(estimate: Estimate) -> float:
    """The error that hides a term of negligible size, or one that is lost in rounding."""
    rounding = SINGLE_PRECISION * float(estimate.sizes.max())
    share = max(limits.NEGLIGIBLE, estimate.weighted.problem.remainder)
    return max(share * estimate.yardstick, rounding) / limits.MARGIN


def measured_error(estimate: Estimate) -> float:
    """What the residual may hold beside noise, if the relation is exact."""
    return max(estimate.integration_error, negligible_error(estimate))


def is_explained(estimate: Estimate) -> bool:
    """Whether the measured errors account for what the fit leaves over."""
    return estimate.least_excess <= limits.MARGIN * measured_error(estimate)


def is_hopeless(estimate: Estimate) -> bool:
    """Whether it is certain to leave too much over, even for an approximation."""
    return estimate.least_excess > limits.MARGIN * limits.MOST_UNEXPLAINED * estimate.yardstick


def score_of(estimate: Estimate) -> float:
    unexplained = estimate.most_excess / estimate.yardstick
    return score(estimate.weighted.problem, estimate.terms, unexplained)


def above_noise(estimate: Estimate) -> Floats:
    """The significance of each term, if the residual were noise."""
    return estimate.significance(negligible_error(estimate))


def support(estimate: Estimate) -> Floats:
    """The significance of each term, against noise and against all else that is left over."""
    # Errors of integration are no smooth term in disguise, so they need no margin.
    unknown = estimate.least_excess - limits.MARGIN * estimate.integration_error
    error = max(unknown, estimate.least_excess / limits.MARGIN, negligible_error(estimate))
    return estimate.significance(error)


def pruned(
    estimate: Estimate, sigmas: float, strength: Callable[[Estimate], Floats] = support
) -> Estimate:
    """Drop terms until all reach `sigmas`; of those that fall short, the most complex first."""
    while (own := strength(estimate)).min() < sigmas:
        prices = estimate.weighted.problem.prices[list(estimate.terms)]
        merit = np.where(own < sigmas, np.maximum(own, 0) ** 2 - 2 * prices / limits.PRICE, np.inf)
        estimate = estimate.without(estimate.terms[int(merit.argmin())])
    return estimate


def grown(estimate: Estimate, allowed: Booleans) -> Estimate:
    """Add and drop terms until all that stand above the noise are in, and no others."""
    sigmas, seen = threshold(len(allowed)), set()
    while True:
        estimate = pruned(estimate, sigmas, above_noise)
        if estimate.terms in seen or len(estimate.terms) >= MOST_TERMS:
            return estimate
        seen.add(estimate.terms)
        longer = with_a_further_term(estimate, allowed, negligible_error(estimate))
        if longer is None:
            return estimate
        estimate = longer


def with_a_further_term(estimate: Estimate, allowed: Booleans, error: float) -> Estimate | None:
    """With the most promising term that stands above the noise and `error`, if there is one."""
    if estimate.most_excess < error:
        return None
    sigmas = threshold(len(allowed))
    for term in list(_gains(estimate, allowed))[:2]:
        longer = estimate.with_terms((*estimate.terms, term))
        if longer.significance(error)[longer.terms.index(term)] >= sigmas:
            return longer
    return None


def simplest_of_equals(estimate: Estimate, allowed: Booleans) -> tuple[Estimate, list[Alternative]]:
    """Swap each term for any rival that fits better for its price. Also gives the ties."""
    prices, seen = estimate.weighted.problem.prices, set()
    while True:
        seen.add(estimate.terms)
        duels = list(_duels(estimate, allowed))
        for term, rival, lead in duels:
            swapped = tuple(sorted({*estimate.terms, rival} - {term}))
            if lead < 2 * (prices[term] - prices[rival]) / limits.PRICE and swapped not in seen:
                other = anchored(estimate.weighted, swapped, estimate.pinned)
                # Under strong noise a duel is often drawn although the score tells them apart.
                if lead < 0 or score_of(other) < score_of(estimate):
                    estimate = other
                    break
        else:
            return estimate, [Alternative(term, (rival,)) for term, rival, _ in duels]


def pairs_in_place_of_one(relation: Estimate, allowed: Booleans) -> Iterator[Alternative]:
    """Two terms that together fit as well as one of the relation's, as for a single soliton."""
    for term in _open_to_question(relation):
        estimate = relation.anchored_apart_from(term)
        seed = (estimate.anchor, *(t for t in estimate.terms if t not in (term, estimate.anchor)))
        others = {estimate.anchor: allowed & (np.arange(len(allowed)) != term)}
        for proposal in by_growth(estimate.weighted, [seed], others, len(allowed), len(seed) + 2)[
            1:
        ]:
            rival = estimate.with_terms(proposal.terms)
            both = estimate.with_terms((*proposal.terms, term))
            is_needless = support(both)[both.terms.index(term)] < limits.MARGIN
            if is_needless and support(rival).min() >= threshold(len(allowed)):
                yield Alternative(term, tuple(t for t in proposal.terms if t not in seed))


def _open_to_question(estimate: Estimate) -> list[int]:
    return [t for t in estimate.terms if t not in estimate.pinned and len(estimate.terms) > 1]


def _duels(relation: Estimate, allowed: Booleans) -> Iterator[tuple[int, int, float]]:
    """Each term with every rival that it does not clearly beat, and its lead in squared sigmas."""
    for term in _open_to_question(relation):
        estimate = relation.anchored_apart_from(term)
        own_sigmas = support(estimate)[estimate.terms.index(term)]
        gains = _gains(estimate.without(term), allowed | (np.arange(len(allowed)) == term))
        own = gains.pop(term, 0.0)
        for rival, gain in list(gains.items())[:_RIVALS_TRIED]:
            # The lead as the sums of squares foresee it spares most of the fits.
            if own_sigmas**2 * (own - gain) > limits.MARGIN**4 * own:
                break
            both = estimate.with_terms((*estimate.terms, rival))
            sigmas = dict(zip(both.terms, np.maximum(support(both), 0).tolist(), strict=True))
            lead = sigmas[term] ** 2 - sigmas[rival] ** 2
            if lead < limits.MARGIN**2:
                swapped = both.without(term)
                if support(swapped)[swapped.terms.index(rival)] >= limits.MARGIN:
                    yield term, rival, lead


def _gains(estimate: Estimate, allowed: Booleans) -> dict[int, float]:
    """For each further term, best first, the sum of squares that it would explain."""
    weighted, terms = estimate.weighted, list(estimate.terms)
    free = [term for term in terms if term != estimate.anchor]
    unit = np.sqrt(np.diag(weighted.observed))
    cosines = weighted.observed / np.outer(unit, unit)
    along = np.linalg.solve(cosines[np.ix_(free, free)], cosines[free])
    new = np.maximum(1 - (cosines[free] * along).sum(axis=0), RIDGE)
    pull = (weighted.observed - weighted.noise)[:, terms] @ estimate.coefficients / unit
    steps = (pull - pull[free] @ along) / new
    gains = steps**2 * new
    # A term that would match the anchor without any law, because its other factors are nearly
    # constant, shrinks the yardstick as much as the residual.
    kept = np.repeat(estimate.coefficients[:, None], len(unit), axis=1)
    kept[[terms.index(term) for term in free]] += along * steps / unit[free, None]
    yardsticks = weighted.extended_yardsticks(np.array([terms]), kept[None], -(steps / unit)[None])
    varying = np.sqrt(weighted.variation[terms] @ estimate.coefficients**2)
    is_open = allowed & (limits.MARGIN * yardsticks[0] > min(estimate.yardstick, varying))
    is_open[terms] = False
    return {term: gains[term] for term in np.argsort(-gains).tolist() if is_open[term]}
