"""How terms are related through their factors."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce

from spider_dask.terms.generate import MAX_COMPLEXITY
from spider_dask.terms.polynomial import Jet, Monomial, Polynomial, split_metric, total_orders
from spider_dask.terms.term import Term, Vocabulary

# A factor without its indices: the field's name, and its orders in time and in space.
_Shape = tuple[str, int, int]


def evolving_in(terms: Iterable[Term]) -> frozenset[int]:
    """The components whose time derivatives the terms hold."""
    return frozenset().union(*(term.evolving for term in terms))


def is_higher_power(term: Term, lower: Term, vocabulary: Vocabulary) -> bool:
    """Whether `term` is `lower` times bare fields, as the next term of a Taylor series would be."""
    own, theirs = _shapes(term, vocabulary), _shapes(lower, vocabulary)
    return own > theirs and not any(time or space for _, time, space in own - theirs)


def degree(term: Term, vocabulary: Vocabulary) -> int:
    return _shapes(term, vocabulary).total()


def has_further_derivatives(term: Term, parent: Term, vocabulary: Vocabulary) -> bool:
    """Whether `term` has the fields of `parent`, and more derivatives in time or in space."""
    own, theirs = (list(_shapes(each, vocabulary).elements()) for each in (term, parent))
    if sorted(name for name, *_ in own) != sorted(name for name, *_ in theirs):
        return False
    time = sum(each[1] for each in own) - sum(each[1] for each in theirs)
    space = sum(each[2] for each in own) - sum(each[2] for each in theirs)
    return min(time, space) >= 0 and time + space > 0


def is_diffusion(term: Term, components: frozenset[int]) -> bool:
    """Whether it is a second derivative in space of these components."""
    return term.is_linear and all(
        jet.component in components and not jet.orders[0] and sum(jet.orders) == 2
        for jet in term.written.jets
    )


def is_differentiated(terms: Sequence[Term]) -> bool:
    """Whether an evolution equation has a derivative in space, or one in time, in every term.

    It may then be the derivative of a simpler one, whose source it has lost.
    """
    if len(terms) < 2 or not any(term.time_order for term in terms):
        return False
    in_space = all(any(any(jet.orders[1:]) for jet in term.unknown_jets) for term in terms)
    return in_space or all(term.time_order for term in terms)


def shares_a_field(terms: Sequence[Term], vocabulary: Vocabulary) -> bool:
    """Whether all hold one field with the same derivatives, however it is contracted."""
    common = reduce(Counter.__and__, (_shapes(term, vocabulary) for term in terms))
    return bool(common) and max(term.most_factors for term in terms) > 1


def differ_only_in_a_function(terms: Sequence[Term], vocabulary: Vocabulary) -> bool:
    """Whether, but for common factors, all are functions or powers of one and the same field."""
    shapes = [_shapes(term, vocabulary) for term in terms]
    common = reduce(Counter.__and__, shapes)
    (_, *orders), *others = {shape for each in shapes for shape in each - common} or [("", 1)]
    is_nonlinear = any(term.functions or term.most_factors > 1 for term in terms)
    # Shapes miss the derivatives that the product rule shares out, as in div(c grad c).
    derivatives = {sum(total_orders(m)) for term in terms for _, m in term.written.vector}
    is_alike = len(derivatives) == 1 and not others and not any(orders)
    return is_nonlinear and len(terms) > 1 and is_alike


def quotients(terms: Sequence[Term]) -> list[Polynomial]:
    """The first component of each term over a jet that divides them all; empty if none does."""
    if max(term.most_factors for term in terms) < 2:
        return []
    divided, terms = [], [term.written for term in terms]
    for index in sorted({index for term in terms for index in term.components}):
        parts = [term.components.get(index, {}) for term in terms]
        common = set.intersection(*(set(monomial) for part in parts for monomial in part))
        if not common:
            return []
        divided.append([{_without(m, min(common)): c for m, c in part.items()} for part in parts])
    return list(divided[0])


def _without(monomial: Monomial, jet: Jet) -> Monomial:
    place = monomial.index(jet)
    return monomial[:place] + monomial[place + 1 :]


def _shapes(term: Term, vocabulary: Vocabulary) -> Counter[_Shape]:
    """The factors that all of its products have."""
    names = {number: [each.name] for each in vocabulary.symbols for number in each.components}
    # A function holds every power of its argument, so it counts as a higher one than any term has.
    for place, each in enumerate(vocabulary.symbols):
        if each.function and vocabulary.is_of_one_bare_field(each):
            names[each.components[0]] = names[each.argument[0]] * (MAX_COMPLEXITY + place)
    products = (
        Counter(
            (name, jet.orders[0], sum(jet.orders[1:]))
            for jet in split_metric(monomial)[1]
            for name in names[jet.component]
        )
        for _, monomial in term.written.vector
    )
    return reduce(Counter.__and__, products)
