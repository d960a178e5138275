"""Proposes sets of terms: for each size, those that leave least unexplained."""

from itertools import combinations

import numpy as np

from spider_dask.grid import Floats, Integers
from spider_dask.regression.evidence import RIDGE, Evidence
from spider_dask.regression.greedy import eliminate
from spider_dask.regression.problem import Terms

MOST_TERMS = 14
_BEAM_WIDTH = 24
_BEAM_DEPTH = 7
# Elimination costs the fourth power of the number of terms; beyond this only the beam runs.
_ELIMINATION_LIMIT = 500


def proposals(evidence: Evidence, allowed: Terms, longest: int) -> list[tuple[Terms, float]]:
    """For each size the best set, with a bound on the share that it leaves unexplained.

    A beam grows short relations reliably under noise; elimination finds those whose parts
    explain nothing until all are there.
    """
    eliminating = longest > 2 and len(allowed) <= _ELIMINATION_LIMIT
    nested = nested_sets(evidence, allowed) if eliminating else []
    best: list[tuple[Terms, float]] = []
    beam: list[Terms] = []
    for size in range(1, min(longest, len(allowed)) + 1):
        grown = beam if size <= _BEAM_DEPTH or not nested else beam[:1]
        sets = set(combinations(allowed, size)) if size <= 2 else _extended(grown, allowed)
        ordered = sorted(sets.union(nested[size - 1 : size]))
        beam, share = _best(ordered, unexplained(evidence, np.array(ordered)))
        best.append((beam[0], share))
    return best


def proposals_for(
    evidence: Evidence, anchor: int, allowed: Terms, longest: int
) -> list[tuple[Terms, float]]:
    """Likewise, among sets that explain `anchor`: near-identities cannot crowd these out."""
    best: list[tuple[Terms, float]] = []
    beam: list[Terms] = [()]
    others = tuple(term for term in allowed if term != anchor)
    unit = np.sqrt(np.diag(evidence.misfit))
    misfit = evidence.misfit / np.outer(unit, unit)
    for _ in range(min(longest - 1, len(others), _BEAM_DEPTH + 2)):
        ordered = sorted(_extended(beam, others))
        sets = np.array(ordered)
        pull = misfit[sets, anchor]
        free = -np.linalg.solve(misfit[sets[:, :, None], sets[:, None, :]], pull[..., None])[..., 0]
        left = np.sqrt(np.maximum(1 + (free * pull).sum(axis=1), RIDGE))
        beam, _ = _best(ordered, left)
        winner = int(np.argmin(left))
        terms = (*beam[0], anchor)
        size = evidence.size(terms, np.append(free[winner], 1) / unit[list(terms)])
        best.append((tuple(sorted(terms)), float(left[winner] / size)))
    return best


def _extended(sets: list[Terms], allowed: Terms) -> set[Terms]:
    return {tuple(sorted((*each, term))) for each in sets for term in allowed if term not in each}


def _best(sets: list[Terms], shares: Floats) -> tuple[list[Terms], float]:
    ranking = np.argsort(shares, kind="stable")[:_BEAM_WIDTH]
    return [sets[place] for place in ranking], float(shares[ranking[0]])


def nested_sets(evidence: Evidence, terms: Terms) -> list[Terms]:
    """From greedy elimination, shortest first."""

    def spectrum(subset: Terms) -> tuple[Floats, Floats]:
        gains, vectors = _gains(evidence, np.array([subset]))
        unit = np.sqrt(np.diag(evidence.misfit)[list(subset)])
        return -gains[0, ::-1], vectors[0, :, ::-1] * unit[:, None]

    return [subset for subset, _ in eliminate(terms, spectrum)]


def unexplained(evidence: Evidence, sets: Integers) -> Floats:
    """For each row of `sets`, the bound for its best coefficients."""
    return 1 / evidence.sizes(sets, _gains(evidence, sets)[1][..., -1])


def _gains(evidence: Evidence, sets: Integers) -> tuple[Floats, Floats]:
    """Ascending eigenvalues of lawless over misfit, with vectors of unit misfit, for each set."""
    unit = np.sqrt(np.diag(evidence.misfit))[sets]
    block, scale = (sets[:, :, None], sets[:, None, :]), unit[:, :, None] * unit[:, None, :]
    whiten = np.linalg.inv(np.linalg.cholesky(evidence.misfit[block] / scale))
    gains, vectors = np.linalg.eigh(whiten @ (evidence.lawless[block] / scale) @ whiten.mT)
    return gains, whiten.mT @ vectors / unit[:, :, None]
