"""Tells laws from what is true only of the solution at hand, such as the shape of a soliton."""

from collections.abc import Sequence

from spider_dask.terms.deduce import Law
from spider_dask.terms.polynomial import Monomial
from spider_dask.terms.span import Span
from spider_dask.terms.term import Term, Vocabulary


def is_closed(laws: Sequence[Law], vocabulary: Vocabulary) -> bool:
    """Whether evolution equations and linear constraints number as many as the unknowns."""
    counted = (law for law in laws if rates(law) or _is_constraint(law))
    return sum(map(_equations, counted)) >= _unknowns(vocabulary)


def _equations(law: Law) -> int:
    """Independent components. That a field is steady says nothing of what governs it."""
    span: Span[Monomial] = Span()
    steady = len(law.terms) == 1 and law.terms[0].time_order
    return 0 if steady else sum(map(span.add, law.components))


def _unknowns(vocabulary: Vocabulary) -> int:
    return len({number for symbol in vocabulary.symbols for number in symbol.components})


def _is_constraint(law: Law) -> bool:
    """Linear, with the same number of spatial derivatives in every term, and none in time."""
    monomials = [monomial for term in law.terms for _, monomial in term.vector]
    linear = all(len(monomial) == 1 and not monomial[0].orders[0] for monomial in monomials)
    return linear and len({term.complexity for term in law.terms}) == 1


def rates(law: Law) -> list[Term]:
    """With one of these a law is an evolution equation."""
    return [term for term in law.terms if term.is_rate]


def surplus(laws: Sequence[Law], residuals: Sequence[float], vocabulary: Vocabulary) -> list[Law]:
    """Once there are as many equations as unknowns, a further one cannot be general.

    Linear constraints, like div B = 0, are the exception.
    """

    def precedence(pair: tuple[Law, float]) -> tuple[bool, float]:
        law, residual = pair
        return not (rates(law) or _is_constraint(law)), residual

    open_places, extra = _unknowns(vocabulary), []
    for law, _ in sorted(zip(laws, residuals, strict=True), key=precedence):
        if open_places <= 0 and _equations(law) and not _is_constraint(law):
            extra.append(law)
        open_places -= _equations(law)
    return extra
