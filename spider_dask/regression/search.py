"""Proposes sets of terms: for each size, those that leave least unexplained."""

from itertools import combinations

import numpy as np

from spider_dask.regression.evidence import Evidence
from spider_dask.regression.greedy import eliminate
from spider_dask.regression.problem import Floats, Integers, Terms

MOST_TERMS = 14
_BEAM_WIDTH = 24
_BEAM_DEPTH = 7
# Elimination costs the fourth power of the number of terms; beyond this only the beam runs.
_ELIMINATION_LIMIT = 500


def proposals(evidence: Evidence, allowed: Terms, longest: int) -> list[tuple[Terms, float]]:
    """Shortest first, each with a bound on the share that it leaves unexplained.

    A beam grows short relations reliably under noise; elimination finds those whose parts
    explain nothing until all are there.
    """
    nested = (
        nested_sets(evidence, allowed) if longest > 2 and len(allowed) <= _ELIMINATION_LIMIT else []
    )
    best: list[tuple[Terms, float]] = []
    beam: list[Terms] = []
    for size in range(1, min(longest, len(allowed)) + 1):
        sets = set(nested[size - 1 : size])
        if size <= 2:
            sets.update(combinations(allowed, size))
        else:
            grown = beam if size <= _BEAM_DEPTH or not nested else beam[:1]
            sets.update(tuple(sorted((*s, t))) for s in grown for t in allowed if t not in s)
        ordered = sorted(sets)
        shares = unexplained(evidence, np.array(ordered))
        ranking = np.argsort(shares, kind="stable")[:_BEAM_WIDTH]
        beam = [ordered[place] for place in ranking]
        best.append((beam[0], float(shares[ranking[0]])))
    return best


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
