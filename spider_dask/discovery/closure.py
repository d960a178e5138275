"""Tells laws from what is true only of the solution at hand, such as the shape of a soliton."""

from collections.abc import Sequence

from spider_dask.discovery.model import Relation
from spider_dask.terms.deduce import Law
from spider_dask.terms.polynomial import Monomial
from spider_dask.terms.span import Span
from spider_dask.terms.term import Term, Vocabulary

# A surplus relation that is no more exact than this is not worth showing.
_WORTH_SHOWING = 0.01


def is_closed(laws: Sequence[Law], words: Vocabulary) -> bool:
    """Whether evolution equations and linear constraints number as many as the unknowns."""
    counted = (law for law in laws if rates(law) or _is_constraint(law))
    return sum(map(_equations, counted)) >= _unknowns(words)


def split_off_coincidences(
    found: Sequence[tuple[Relation, Law]], words: Vocabulary
) -> tuple[tuple[Relation, ...], tuple[Relation, ...]]:
    """Once there are as many equations as unknowns, a further one cannot be general.

    Linear constraints, like div B = 0, are the exception.
    """

    def precedence(pair: tuple[Relation, Law]) -> tuple[bool, float]:
        return not (rates(pair[1]) or _is_constraint(pair[1])), pair[0].unexplained

    open_places = _unknowns(words)
    independent = [pair for pair in found if pair[0].kind == "bulk" and not pair[0].derived]
    surplus: list[Relation] = []
    for relation, law in sorted(independent, key=precedence):
        if open_places <= 0 and _equations(law) and not _is_constraint(law):
            surplus.append(relation)
        open_places -= _equations(law)
    laws = tuple(relation for relation, _ in found if relation not in surplus)
    return laws, tuple(each for each in surplus if each.relative_residual < _WORTH_SHOWING)


def _equations(law: Law) -> int:
    """Independent components. That a field is steady says nothing of what governs it."""
    span: Span[Monomial] = Span()
    steady = len(law.terms) == 1 and law.terms[0].time_order
    return 0 if steady else sum(map(span.add, law.components))


def _unknowns(words: Vocabulary) -> int:
    return len({number for symbol in words.symbols for number in symbol.components})


def _is_constraint(law: Law) -> bool:
    """Linear, with the same number of spatial derivatives in every term, and none in time."""
    monomials = [monomial for term in law.terms for _, monomial in term.vector]
    linear = all(len(monomial) == 1 and not monomial[0].orders[0] for monomial in monomials)
    return linear and len({term.complexity for term in law.terms}) == 1


def is_rate(term: Term) -> bool:
    """Whether it holds a bare time derivative."""
    return any(len(m) == 1 and m[0].orders[0] and not any(m[0].orders[1:]) for _, m in term.vector)


def rates(law: Law) -> list[Term]:
    """With one of these a law is an evolution equation."""
    return [term for term in law.terms if is_rate(term)]
