"""Measurements as regression problems: the rows' geometry, a lawless yardstick, and controls."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spider_dask.grid import AXES, Floats, Integers
from spider_dask.qmatrix import QMatrix, RowGeometry
from spider_dask.regression.overlap import Overlap
from spider_dask.regression.problem import Booleans, Design, Problem
from spider_dask.selection.stand_ins import (
    LEAST_SLOPE,
    evaluate,
    obeying,
    stand_in_jets,
    with_functions,
)
from spider_dask.terms.deduce import Law, derivatives
from spider_dask.terms.polynomial import linearised
from spider_dask.terms.term import Library, Term
from spider_dask.weak.weights import legendre_weight

# Bins of position along an axis.
_FEWEST_PLACES, _MOST_PLACES = 12, 64
_MOST_STRATA = 6
_ROWS_PER_STRATUM = 30


class Problems:
    def __init__(self, q: QMatrix, method: str) -> None:
        self._q = q
        self._least_variation = LEAST_SLOPE[True] if method == "auto" else 0.0
        self._designs = {}
        for wall, rows in q.rows.items():
            own = design(rows, q.settings.beta, fine_trends=method == "auto")
            halves = _halves(rows) | ({} if wall else _by_amplitude(q, own))
            self._designs[wall] = replace(own, halves=halves)
        self._stand_ins = stand_in_jets(q, self._designs[None], keep_profiles=method == "auto")
        self.jet_fluctuations = q.jet_table.values - self._designs[None].trend_of(
            q.jet_table.values
        )

    def of(self, library: Library, laws: Sequence[Law] = ()) -> Problem:
        """The stand-in fields obey those of `laws` that hold in the bulk, to first order.

        Otherwise a known law without its small nonlinear terms would pass as new.
        """
        q, rows = self._q, self._designs[library.wall]
        table, terms = q.tables[library.name], library.terms
        singles = [law for law in laws if len(law.terms) == 1]
        zeros = self._vanishing_sums(singles, linearise=False)
        obeyed = np.hstack(
            [zeros, self._vanishing_sums([e for e in laws if e not in singles], linearise=True)]
        )
        parts = [[term.components.get(index, {}) for term in terms] for index in library.indices]
        yardsticks = []
        for jets in (with_functions(q, obeying(obeyed, each)) for each in self._stand_ins):
            values = np.array([evaluate(part, q.jets, jets) for part in parts])
            # Weights with a Legendre factor see little of a mean.
            values -= values.mean(axis=1, keepdims=True) * (1 - np.sqrt(np.mean(rows.ones**2)))
            yardsticks.append(values / q.scales[library.name])
        controls = None
        if zeros.size and q.jet_table.twin is not None and not library.wall:
            controls = q.jet_table.values @ zeros, q.jet_table.twin @ zeros
        return Problem(
            matrix=table.values,
            design=rows,
            levels=np.array([term.level for term in terms]),
            lead=np.argsort(sorted(range(len(terms)), key=lambda n: lead_order(terms[n]))),
            twin=table.twin,
            lawless=yardsticks[0],
            drifting=yardsticks[1],
            controls=controls,
            factor_counts=np.array([term.most_factors for term in terms]),
            lengths=np.array([term.length for term in terms]),
            half_grid=q.half_grid_changes.get(library.name),
            least_variation=self._least_variation,
            tried_elsewhere=0 if library.wall else q.terms_tried,
        )

    def _vanishing_sums(self, laws: Sequence[Law], linearise: bool) -> Floats:
        """(jet, sum): the derivatives of linear bulk laws, as far as their jets were measured."""
        jets, space = self._q.jets, self._q.vocabulary.space
        known, ceiling = set(jets), max((1 + sum(jet.orders) for jet in jets), default=0)
        means = dict(zip(jets, self._stand_ins[0].mean(axis=0).tolist(), strict=True))
        zeros = [
            zero
            for law in laws
            if set(law.axes) >= set(space)
            for zero in derivatives(
                [linearised(each, means) for each in law.components]
                if linearise
                else law.components,
                law.axes,
                ceiling,
                law.terms[0].frame,
            )
            if all(len(monomial) == 1 and monomial[0] in known for monomial in zero)
        ]
        return evaluate(zeros, jets, np.eye(len(jets)))


def lead_order(term: Term) -> tuple[bool, bool, int, int, int, int, bool]:
    """A relation is normalised to its plainest time derivative, or else its simplest term."""
    spatial = max((sum(jet.orders[1:]) for jet in term.written.jets), default=0) * bool(
        term.time_order
    )
    return (
        not term.time_order,
        not term.unknown_jets,
        term.fewest_factors,
        spatial,
        term.time_order,
        term.level,
        term.over_i is not None,
    )


def design(rows: RowGeometry, beta: int, fine_trends: bool = True) -> Design:
    shapes = [
        np.array([legendre_weight(beta, d)(np.linspace(-1, 1, h)) for d in range(top + 1)])
        if h > 2
        else np.ones((1, h))
        for h, top in zip(rows.size.tolist(), rows.degrees.max(axis=0).tolist(), strict=True)
    ]
    overlap = Overlap(rows.corners, rows.degrees, rows.tile, shapes)
    # Trends take up at most a fifth of the rows.
    affordable = len(rows.ones) // (5 * int((rows.size > 1).sum()))
    most = int(np.clip(affordable, _FEWEST_PLACES, _MOST_PLACES)) if fine_trends else _FEWEST_PLACES
    # Each run may also have a mean of its own.
    positions = [*rows.corners.T, rows.source] if fine_trends else rows.corners.T
    places = np.stack([_bins(column, most) for column in positions], axis=1)
    strata = int(np.clip(overlap.independent // _ROWS_PER_STRATUM, 1, _MOST_STRATA))
    shape = np.round(_log_volumes(rows) / 0.1)
    return Design(rows.subdomain, rows.ones, places, _bins(shape, strata), overlap)


def _halves(rows: RowGeometry) -> dict[str, Booleans]:
    measures: dict[str, Floats | Integers] = {"the run": rows.source}
    measures |= dict(zip(AXES, rows.corners.T, strict=True))
    measures["the size of subdomains"] = np.round(_log_volumes(rows), 1)
    halves = {name: _bins(values, 2) == 1 for name, values in measures.items()}
    return {name: half for name, half in halves.items() if half.any()}


def _by_amplitude(q: QMatrix, bulk: Design) -> dict[str, Booleans]:
    """The subdomains where the fields are far from their usual values, unless noise picks them."""
    varying = {*np.flatnonzero(q.spreads).tolist()} - q.vocabulary.unknowns_behind.keys()
    bare = [k for k, jet in enumerate(q.jets) if not any(jet.orders) and jet.component in varying]
    spreads = q.spreads[[q.jets[k].component for k in bare]]
    table = q.jet_table.map(lambda columns: columns[:, bare] / spreads)
    squares = np.square(table.values - np.median(table.values, axis=0)).sum(axis=1)
    noise = 0.0 if table.twin is None else np.square(table.twin).sum()
    if noise * bulk.overlap.independent >= squares.sum():
        return {}
    # A quarter of the signal lies below the cut, so that neither half is all but quiet.
    power = np.bincount(bulk.subdomain, squares)
    ordered = np.sort(power)
    half = power[bulk.subdomain] > ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 4)]
    return {"amplitude": half} if half.any() else {}


def _log_volumes(rows: RowGeometry) -> Floats:
    volumes = np.log(rows.lengths[:, rows.size > 1]).sum(axis=1)
    return np.asarray(volumes - volumes.min())


def _bins(values: Floats | Integers, most: int) -> Integers:
    """Labels 0, 1, ... of at most `most` runs of about as many rows each."""
    _, rank, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(counts) <= most:
        return rank
    label = (np.cumsum(counts) - counts / 2) * most // len(values)
    return np.unique(label[rank], return_inverse=True)[1]
