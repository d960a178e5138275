"""Proposes sets of terms by their score, from sums of squares alone. Nothing is accepted here."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats
from spider_dask.regression import limits
from spider_dask.regression.problem import Booleans, Problem, Terms
from spider_dask.regression.weighted import RIDGE, WeightedProblem

MOST_TERMS = 14
# Sets that are extended at once, which bounds the memory.
_BATCH = 256
# A column of which less than this share of the square is new adds only round-off.
_NEW = 1e-14
# A beam ends when its score has risen this far above its best: about five useless terms.
_PATIENCE = 4.0
_TIE_BREAK = 0.1


class Proposal(NamedTuple):
    score: float
    terms: Terms
    anchor: int


def score(problem: Problem, terms: Iterable[int], unexplained: float) -> float:
    """Lower is better. Each term must pay for itself, and for the number it was chosen from."""
    return float(np.log(max(unexplained, limits.NEGLIGIBLE)) + problem.prices[list(terms)].sum())


def by_growth(
    weighted: WeightedProblem,
    seeds: Sequence[Terms],
    allowed: Mapping[int, Booleans],
    width: int,
    longest: int = MOST_TERMS,
) -> list[Proposal]:
    """A beam search from each seed, whose first term is its anchor. Seeds are equally long.

    `allowed` marks, by anchor, the terms that may explain it. Each anchor keeps `width` sets of
    every length, and the best of them is proposed.
    """
    proposals: list[Proposal] = []
    beam, best_scores = list(seeds), dict.fromkeys(allowed, np.inf)
    prices, exact = weighted.problem.prices.tolist(), score(weighted.problem, (), 0)
    while beam and len(beam[0]) < longest:
        batches = (beam[start : start + _BATCH] for start in range(0, len(beam), _BATCH))
        scores = np.vstack([_extended_scores(weighted, batch, allowed) for batch in batches])
        anchors, shorter, beam = np.array([terms[0] for terms in beam]), beam, []
        for anchor in dict.fromkeys(anchors.tolist()):
            rows = np.flatnonzero(anchors == anchor)
            best = _best_extensions([shorter[row] for row in rows], scores[rows], width)
            if not best:
                continue
            value, terms = best[0]
            price = sum(prices[term] for term in terms)
            value += (1 - _TIE_BREAK) * price
            proposals.append(Proposal(value, tuple(sorted(terms)), anchor))
            best_scores[anchor] = min(best_scores[anchor], value)
            # Once a set is exact, a longer one can only score worse.
            if exact + price + 1e-9 < value < best_scores[anchor] + _PATIENCE:
                beam += [terms for _, terms in best]
    return proposals


def _best_extensions(
    sets: Sequence[Terms], scores: Floats, width: int
) -> list[tuple[float, Terms]]:
    """`scores` are (set, added term). A set that is reached in several ways counts once."""
    best: dict[frozenset[int], tuple[float, Terms]] = {}
    places = scores.argsort(axis=None)[: width * len(sets)]
    for place, value in zip(places.tolist(), scores.take(places).tolist(), strict=True):
        if len(best) == width or value == np.inf:
            break
        row, term = divmod(place, scores.shape[1])
        terms = (*sets[row], term)
        best.setdefault(frozenset(terms), (value, terms))
    return list(best.values())


def by_elimination(weighted: WeightedProblem, anchor: int, allowed: Booleans) -> list[Proposal]:
    """Drops the least useful term in turn. It finds terms that explain nothing until all are in."""
    unit = _norms(weighted)
    root, prices = weighted.misfit / unit, weighted.problem.prices
    terms = np.flatnonzero(allowed & (np.arange(len(allowed)) != anchor))
    cosines = root[:, terms].T @ root[:, terms]
    inverse = np.linalg.inv(cosines + RIDGE * len(terms) * np.eye(len(terms)))
    pull, proposals = root[:, terms].T @ root[:, anchor], []
    while len(terms):
        fitted = inverse @ pull
        if len(terms) < MOST_TERMS:
            chosen, values = np.append(terms, anchor), np.append(-fitted, 1)
            left = np.linalg.norm(root[:, chosen] @ values)
            share = left / weighted.yardstick(tuple(chosen), values / unit[chosen])
            value = score(weighted.problem, chosen, share)
            proposals.append(Proposal(value, tuple(sorted(chosen.tolist())), anchor))
        losses = fitted**2 / abs(inverse.diagonal())
        drop = int(np.argmin(losses * np.exp(-2 * prices[terms])))
        keep = np.arange(len(terms)) != drop
        column = inverse[keep, drop]
        inverse = inverse[np.ix_(keep, keep)] - np.outer(column, column) / inverse[drop, drop]
        terms, pull = terms[keep], pull[keep]
    return proposals


def _extended_scores(
    weighted: WeightedProblem, beam: Sequence[Terms], allowed: Mapping[int, Booleans]
) -> Floats:
    """(set, term): the score of each set with each term added; infinite where it may not be."""
    unit = _norms(weighted)
    root, sets = weighted.misfit / unit, np.array(beam)
    anchors, rows = sets[:, 0], np.arange(len(sets))
    basis, upper = np.linalg.qr(root.T[sets[:, 1:]].mT)
    along = basis.mT @ root
    residual = root.T[anchors] - np.einsum("brk,bk->br", basis, along[rows, :, anchors])
    new = np.square(root).sum(axis=0) - np.einsum("bkt,bkt->bt", along, along)
    is_open = np.array([allowed[anchor] for anchor in anchors.tolist()]) & (new > _NEW)
    is_open[rows[:, None], sets] = False
    steps = residual @ root / np.maximum(new, _NEW)
    left = np.square(residual).sum(axis=1)[:, None] - steps**2 * new
    left = np.sqrt(np.maximum(left, 0))

    # (set, term of the set, added term): the coefficients once that term is added.
    fitted = np.linalg.inv(upper + _NEW * np.eye(len(upper[0]))) @ along
    others = steps[:, None] * fitted - fitted[rows, :, anchors][..., None]
    kept = np.concatenate([np.ones_like(steps)[:, None], others], axis=1) / unit[sets][..., None]
    shares = left / weighted.extended_yardsticks(sets, kept, -steps / unit)
    # Among sets of one length the fit decides, and the price only settles ties.
    prices = _TIE_BREAK * weighted.problem.prices
    scores = (
        np.log(np.maximum(shares, limits.NEGLIGIBLE)) + prices[sets].sum(axis=1)[:, None] + prices
    )
    return np.where(is_open, scores, np.inf)


def _norms(weighted: WeightedProblem) -> Floats:
    """Of the columns of the misfit; 1 for those that vanish."""
    norms = np.linalg.norm(weighted.misfit, axis=0)
    return np.where(norms > 0, norms, 1.0)


def singly(weighted: WeightedProblem) -> list[Proposal]:
    """Each term as a relation of its own."""
    proposals = []
    for term, left in enumerate(np.linalg.norm(weighted.misfit, axis=0).tolist()):
        share = left / weighted.yardstick((term,), np.ones(1))
        proposals.append(Proposal(score(weighted.problem, (term,), share), (term,), term))
    return proposals
