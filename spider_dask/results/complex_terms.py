"""The regression fits T and i T as two real columns. Users see one term with one coefficient."""

from collections.abc import Sequence
from dataclasses import replace
from math import hypot

from spider_dask.results.relation import FittedTerm, Relation
from spider_dask.terms.term import Library


def with_complex_coefficients(relation: Relation, library: Library) -> Relation:
    terms, small = (_joined(each, library) for each in (relation.terms, relation.small_terms))
    lead = complex(terms[0].coefficient, terms[0].imaginary)
    largest = max(term.magnitude for term in terms)
    terms, small = ([_over(term, lead, largest) for term in each] for each in (terms, small))
    leader = replace(terms[0], coefficient=1.0, imaginary=0.0)
    others = sorted(terms[1:], key=lambda term: -term.magnitude)
    return replace(relation, terms=(leader, *others), small_terms=tuple(small))


def _joined(columns: Sequence[FittedTerm], library: Library) -> list[FittedTerm]:
    named = {term.name: term for term in library.terms}
    joined: dict[str, FittedTerm] = {}
    for column in columns:
        over_i = named[column.name].over_i
        term = over_i or named[column.name]
        own = joined.get(term.name, FittedTerm(term.name, term.latex, 0.0, 0.0, 0.0))
        variation = column.variation and hypot(own.variation or 0, column.variation)
        own = replace(own, magnitude=hypot(own.magnitude, column.magnitude), variation=variation)
        joined[term.name] = (
            replace(own, imaginary=column.coefficient, imaginary_uncertainty=column.uncertainty)
            if over_i
            else replace(own, coefficient=column.coefficient, uncertainty=column.uncertainty)
        )
    return list(joined.values())


def _over(term: FittedTerm, lead: complex, largest: float) -> FittedTerm:
    value, turn = complex(term.coefficient, term.imaginary) / lead, 1 / lead
    return replace(
        term,
        coefficient=value.real + 0.0,
        imaginary=value.imag + 0.0,
        uncertainty=hypot(turn.real * term.uncertainty, turn.imag * term.imaginary_uncertainty),
        imaginary_uncertainty=hypot(
            turn.imag * term.uncertainty, turn.real * term.imaginary_uncertainty
        ),
        magnitude=term.magnitude / largest,
    )
