"""A library as it stands once known laws have been taken out of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spider_dask.grid import Floats
from spider_dask.qmatrix import QMatrix
from spider_dask.regression.evidence import Evidence
from spider_dask.regression.problem import Problem
from spider_dask.selection.problems import Problems
from spider_dask.terms.deduce import Combination, Law, cheapest_forms, implied, stencil_parts
from spider_dask.terms.polynomial import Jet, Monomial
from spider_dask.terms.term import Library, Term


@dataclass(frozen=True, eq=False)
class ReducedLibrary:
    library: Library
    problem: Problem
    # Of the terms that are left.
    scales: Floats
    # The axes along which a law among them may be differentiated.
    axes: tuple[str, ...]

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.problem)


def keep_first(term: Term) -> tuple[int, int, bool, int, int]:
    """Of equivalent terms, time derivatives go first, as when an equation is solved for them.

    Advection and unmixed derivatives stay, which keeps equations in their familiar form.
    """
    mixed = max((np.count_nonzero(jet.orders) for jet in term.jets), default=0)
    unfamiliar = not term.uses_advection
    return term.time_order, term.level, unfamiliar, len(stencil_parts(term)), int(mixed)


def reduce_library(
    q: QMatrix,
    problems: Problems,
    library: Library,
    laws: Sequence[Law],
    dropped: frozenset[Term] = frozenset(),
) -> ReducedLibrary | None:
    """Without what `laws` imply, and each term in its most accurate form; None if none is left."""
    exact = [law for law in laws if len(law.terms) == 1]
    zeros = implied(library, exact, keep_first)
    redundant = zeros if len(exact) == len(laws) else implied(library, laws, keep_first)
    constant = set(np.flatnonzero(q.spreads == 0).tolist())
    offset = {Jet(component) for component in q.nearly_constant}

    def informs(monomial: Monomial) -> bool:
        alive = constant.isdisjoint(jet.component for jet in monomial)
        return alive and (len(monomial) == 1 or offset.isdisjoint(monomial))

    kept = [
        number
        for number, term in enumerate(library.terms)
        if number not in redundant
        and term not in dropped
        and any(informs(monomial) for _, monomial in term.vector)
    ]
    if not kept:
        return None
    scales, cheapest = q.scales[library.name], cheapest_forms(library, list(zeros.values()))
    forms = _scaled([cheapest[number] for number in kept], scales) / scales[kept]
    known = _scaled([zero for number, zero in redundant.items() if number not in zeros], scales)
    problem = problems.of(library, exact).given(known).combined(kept, forms)
    left = replace(library, terms=tuple(library.terms[number] for number in kept))
    normal = library.wall.axis if library.wall else None
    axes = tuple(axis for axis in q.vocabulary.axes if axis != normal)
    return ReducedLibrary(left, problem, scales[kept], axes)


def _scaled(sums: Sequence[Combination], scales: Floats) -> Floats:
    """(term, sum): the same sums, of the scaled columns of Q."""
    matrix = np.zeros((len(scales), len(sums)))
    for column, combination in enumerate(sums):
        for number, share in combination.items():
            matrix[number, column] = float(share) * scales[number]
    return matrix
