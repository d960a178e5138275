"""Tells laws from what is true only of the solution at hand, such as the shape of a soliton.

Counting gives a relation its label. It stops no search.
"""

from collections.abc import Sequence
from dataclasses import replace

from spider_dask.terms.deduce import Law
from spider_dask.terms.kinship import evolving_in, is_differentiated
from spider_dask.terms.polynomial import Monomial
from spider_dask.terms.span import Span
from spider_dask.terms.term import Vocabulary


def is_surplus(
    law: Law, known: Sequence[Law], vocabulary: Vocabulary, is_doubted: bool = False
) -> bool:
    """Whether the fields in `law` have all their equations among `known`.

    A constraint is never one too many, unless it `is_doubted` and has fitted coefficients.
    """
    present = frozenset(jet.component for term in law.terms for jet in term.unknown_jets)
    if not present:
        return True
    if (is_constraint(law) and not (is_doubted and law.terms[1:])) or not equation_count(law):
        return False
    # The derivative of a law must not stand in the way of the law itself.
    if evolving_in(law.terms) and not is_differentiated(law.terms):
        known = [each for each in known if not is_differentiated(each.terms)]
    evolutions = [each for each in known if evolving_in(each.terms) and equation_count(each)]

    def is_governed(components: frozenset[int]) -> bool:
        own = (each for each in evolutions if evolving_in(each.terms) & components)
        return sum(map(equation_count, own)) >= len(components)

    unknowns = {number for symbol in vocabulary.unknowns for number in symbol.components}
    is_closed = sum(map(equation_count, known)) >= len(unknowns)
    if evolving_in(law.terms):
        return is_governed(evolving_in(law.terms)) or (is_doubted and is_closed)
    return is_governed(present) or is_closed


def equation_count(law: Law) -> int:
    """Independent components. That a field is steady says nothing of what governs it."""
    if len(law.terms) == 1 and law.terms[0].time_order:
        return 0
    written = replace(law, terms=tuple(term.written for term in law.terms))
    # In a plane, eps_ij u_j = 0 up to a gradient only says that div u = 0.
    forms = [written] if evolving_in(law.terms) else [written, law]
    return min(sum(map(Span[Monomial]().add, each.components)) for each in forms)


def is_constraint(law: Law) -> bool:
    """Linear, with the same number of spatial derivatives in every term, and none in time."""
    linear = all(term.is_linear and not term.time_order for term in law.terms)
    return linear and len({term.complexity for term in law.terms}) == 1
