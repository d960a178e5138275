"""A library as it stands once known laws have been taken out of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spider_dask.grid import AXES, Floats
from spider_dask.qmatrix import QMatrix
from spider_dask.regression.problem import Problem
from spider_dask.regression.weighted import WeightedProblem
from spider_dask.selection.problems import Problems
from spider_dask.selection.stand_ins import evaluate
from spider_dask.terms.deduce import Combination, Law, cheapest_forms, implied, stencil_parts
from spider_dask.terms.parse import parse_term
from spider_dask.terms.parts import Part
from spider_dask.terms.polynomial import Jet, Monomial, Polynomial, total_orders
from spider_dask.terms.span import Span
from spider_dask.terms.term import Library, Term, Vocabulary
from spider_dask.weak.weights import least_size


class KnownPart(NamedTuple):
    """Terms with given coefficients, whose sum stands in the column of the leading one."""

    lead: int
    # By term, its coefficient over that of the leading one, as those of a fit are.
    others: Mapping[int, float]
    # The same library with its own columns.
    plain: "ReducedLibrary"


@dataclass(frozen=True, eq=False)
class ReducedLibrary:
    library: Library
    problem: Problem
    # Of the terms that are left.
    scales: Floats
    q: QMatrix
    # (row, jet): the means of the jets in the bulk, less their mean profiles.
    jet_fluctuations: Floats
    known: KnownPart | None = None

    @cached_property
    def weighted(self) -> WeightedProblem:
        return WeightedProblem(self.problem)

    @property
    def vocabulary(self) -> Vocabulary:
        return self.q.vocabulary

    @property
    def axes(self) -> tuple[str, ...]:
        """Those along which a law of this library may be differentiated."""
        normal = self.library.wall.axis if self.library.wall else None
        return tuple(axis for axis in self.vocabulary.axes if axis != normal)

    def products(self, term: int) -> dict[tuple[str, Monomial], float]:
        """Those of a term's column in the grid's own derivatives, in components that have rows."""
        others = self.known.others if self.known and term == self.known.lead else {}
        products: dict[tuple[str, Monomial], float] = {}
        for number, factor in {term: 1.0, **others}.items():
            factor *= self.scales[term] / self.scales[number]
            for key, share in self.library.terms[number].on_grid.vector.items():
                if key[0] in self.library.indices:
                    products[key] = products.get(key, 0) + factor * float(share)
        return products

    @cached_property
    def turning(self) -> frozenset[int]:
        """The components of fields whose means over subdomains take both signs."""
        means = self.q.jet_table.values[self.q.rows[None].ones > 0.5]
        return frozenset(
            jet.component
            for jet, own in zip(self.q.jets, means.T, strict=True)
            if not any(jet.orders) and jet.component not in self.vocabulary.formulas
            if own.min() < 0 < own.max()
        )

    def is_short(self, axis: str) -> bool:
        """Whether it has too few points for quadrature."""
        return bool(self.q.rows[None].size[AXES.index(axis)] < least_size(self.q.settings.beta))

    def can_integrate(self, part: Part) -> bool:
        """Whether the weight, or the few points of a short axis, can give all its derivatives."""
        beta, size = self.q.settings.beta, self.q.rows[None].size
        highest = np.where(size < least_size(beta), (size - 1) // 2, beta)
        return bool((np.add(part[0], total_orders(part[1])) <= highest).all())

    def fluctuation(self, term: int) -> float:
        """The root mean square of a linear term in the bulk beyond its profile, over its scale."""
        parts = list(self.library.terms[term].components.values())
        values = evaluate(parts, self.q.jets, self.jet_fluctuations)
        return float(np.sqrt(np.mean(values**2)) / self.scales[term])

    def was_searched(self, polynomial: Polynomial) -> bool:
        """Whether the terms of some library of the run span it."""
        return not self._all_components.reduce(polynomial)[0]

    @cached_property
    def _all_components(self) -> Span[Monomial]:
        span: Span[Monomial] = Span()
        for term in (term for library in self.q.libraries for term in library.terms):
            for component in term.components.values():
                span.add(component)
        return span


def keep_first(term: Term) -> tuple[int, int, bool, int, int]:
    """Of equivalent terms, time derivatives go first, as when an equation is solved for them.

    Advection and unmixed derivatives stay, which keeps equations in their familiar form.
    """
    mixed = max((np.count_nonzero(jet.orders) for jet in term.written.jets), default=0)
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
    insisted = [parse_term(text, q.vocabulary).vector for text in q.settings.insisted_terms]

    def order(term: Term) -> tuple[int, ...]:
        return term.time_order, term.written.vector not in insisted, *keep_first(term)

    zeros = implied(library, exact, order)
    redundant = zeros if len(exact) == len(laws) else implied(library, laws, order)
    # In a list of typed terms, a given number is a known coefficient, and doubles no other term.
    kept_whole = q.vocabulary.unknowns_behind.keys() if q.settings.library == "none" else ()
    constant = set(np.flatnonzero(q.spreads == 0).tolist()).difference(kept_whole)
    offset = {Jet(component) for component in q.nearly_constant.difference(kept_whole)}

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
    problem = problems.of(library, laws).given(known).combined(kept, forms)
    left = replace(library, terms=tuple(library.terms[number] for number in kept))
    return ReducedLibrary(left, problem, scales[kept], q, problems.jet_fluctuations)


def _scaled(sums: Sequence[Combination], scales: Floats) -> Floats:
    """(term, sum): the same sums, of the scaled columns of Q."""
    matrix = np.zeros((len(scales), len(sums)))
    for column, combination in enumerate(sums):
        for number, share in combination.items():
            matrix[number, column] = float(share) * scales[number]
    return matrix
