"""Measurements as regression problems: the rows' geometry, a lawless yardstick, and controls."""

from collections.abc import Sequence

import numpy as np

from spider_dask.grid import Floats, Integers
from spider_dask.qmatrix import QMatrix, RowGeometry
from spider_dask.regression.overlap import Overlap
from spider_dask.regression.problem import Design, Problem
from spider_dask.selection.stand_ins import evaluate, obeying, stand_in_jets
from spider_dask.terms.deduce import Law
from spider_dask.terms.term import Library, Term
from spider_dask.weak.weights import legendre_weight

_MOST_PLACES = 12
_MOST_STRATA = 6
_ROWS_PER_STRATUM = 30


class Problems:
    def __init__(self, q: QMatrix) -> None:
        self._q = q
        beta = q.settings.beta
        self._designs = {wall: design(rows, beta) for wall, rows in q.rows.items()}
        self._stand_ins = stand_in_jets(q, self._designs[None])

    def of(self, library: Library, laws: Sequence[Law] = ()) -> Problem:
        """The stand-in fields obey those of `laws` that are linear and hold in the bulk."""
        q, rows = self._q, self._designs[library.wall]
        table, terms = q.tables[library.name], library.terms
        zeros = self._vanishing_sums(laws)
        parts = [[term.components.get(index, {}) for term in terms] for index in library.indices]
        yardsticks = []
        for jets in (obeying(zeros, each) for each in self._stand_ins):
            values = np.array([evaluate(part, q.jets, jets) for part in parts])
            # Weights with a Legendre factor see little of a mean.
            values -= values.mean(axis=1, keepdims=True) * (1 - np.sqrt(np.mean(rows.ones**2)))
            yardsticks.append(values / q.scales[library.name])
        controls = None
        if zeros.size and q.jet_table.twin is not None and not library.wall:
            controls = q.jet_table.values @ zeros, q.jet_table.twin @ zeros
        lead = np.argsort(sorted(range(len(terms)), key=lambda n: lead_order(terms[n])))
        levels = np.array([term.level for term in terms])
        lawless, drifting = yardsticks
        degrees = np.array([term.most_factors for term in terms])
        columns = table.values, rows, levels, lead, table.twin, lawless, drifting
        return Problem(*columns, controls, degrees)

    def _vanishing_sums(self, laws: Sequence[Law]) -> Floats:
        """(jet, sum): the derivatives of linear bulk laws, as far as their jets were measured."""
        jets, vocabulary = self._q.jets, self._q.vocabulary
        known, ceiling = set(jets), max((1 + sum(jet.orders) for jet in jets), default=0)
        zeros = [
            zero
            for law in laws
            if set(law.axes) >= set(vocabulary.space)
            for zero in law.derivatives(ceiling)
            if all(len(monomial) == 1 and monomial[0] in known for monomial in zero)
        ]
        return evaluate(zeros, jets, np.eye(len(jets)))


def lead_order(term: Term) -> tuple[bool, bool, int, int, int, int]:
    """A relation is normalised to its plainest time derivative, or else its simplest term."""
    spatial = max((sum(jet.orders[1:]) for jet in term.jets), default=0) * bool(term.time_order)
    return (
        not term.time_order,
        not term.jets,
        term.fewest_factors,
        spatial,
        term.time_order,
        term.level,
    )


def design(rows: RowGeometry, beta: int) -> Design:
    shapes = [
        np.array([legendre_weight(beta, d)(np.linspace(-1, 1, h)) for d in range(top + 1)])
        if h > 2
        else np.ones((1, h))
        for h, top in zip(rows.size.tolist(), rows.degrees.max(axis=0).tolist(), strict=True)
    ]
    overlap = Overlap(rows.corners, rows.degrees, rows.tile, shapes)
    places = np.stack([_bins(column, _MOST_PLACES) for column in rows.corners.T], axis=1)
    volume = np.log((rows.upper - rows.lower)[:, rows.size > 1]).sum(axis=1)
    strata = int(np.clip(overlap.independent // _ROWS_PER_STRATUM, 1, _MOST_STRATA))
    shape = np.round((volume - volume.min()) / 0.1)
    return Design(rows.subdomain, rows.ones, places, _bins(shape, strata), overlap)


def _bins(values: Floats | Integers, most: int) -> Integers:
    """Labels 0, 1, ... of at most `most` runs of about as many rows each."""
    _, rank, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) <= most:
        return rank
    label = (np.cumsum(counts) - counts / 2) * most // len(values)
    return np.unique(label[rank], return_inverse=True)[1]
