"""The units of the coefficients of a relation."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from spider_dask.grid import AXES
from spider_dask.qmatrix import QMatrix
from spider_dask.results.groups import dimensionless_groups
from spider_dask.results.relation import FittedTerm, Relation
from spider_dask.terms.polynomial import Monomial
from spider_dask.terms.term import Term, Vocabulary
from spider_dask.units.algebra import Powers, combined, product
from spider_dask.units.systems import simplest

# The power of its argument's unit that a function has. Any other function is a pure number.
_POWER_OF_FUNCTION = {"inverse": -1, "abs": 1}


class TermUnits:
    """`variables` name the components by number, and `units` are those of the `Layout`."""

    def __init__(
        self, vocabulary: Vocabulary, variables: Sequence[str], units: Mapping[str, str]
    ) -> None:
        self._units = units
        # By component: the stored quantities whose units it has. Those that are not known may
        # still cancel, as that of c does between dt c and lap c.
        self._quantities: dict[int, Powers] = {}
        for symbol in vocabulary.symbols:
            name = variables[(symbol.argument or symbol.components)[0]]
            power = _POWER_OF_FUNCTION.get(symbol.function, 0) if symbol.function else 1
            self._quantities |= {number: {name: power} for number in symbol.components}
        self._numbers = {name: number for number, name in enumerate(variables)}

    def of(self, term: Term, leader: Term | None) -> str | None:
        """Return the units of the coefficient of `term` in a sum where `leader` has 1.

        Without a leader, they are those of one over the term. None means that they are not known.
        """
        return self._ratio(self._products(leader) if leader else [{}], self._products(term))

    def of_error(self, name: str, leader: Term) -> str | None:
        """Return the same for a term of a solver's error, which is named by components."""
        factors = []
        for word in re.findall(r"[^\s()]+", name):
            if word in self._numbers:
                factors.append((self._quantities[self._numbers[word]], 1))
            elif word in (f"d{axis}" for axis in AXES):
                factors.append(({word[1]: 1}, -1))
            else:
                return None
        return self._ratio(self._products(leader), [combined(factors)])

    def of_component(self, number: int) -> str | None:
        return self._spelt(self._quantities[number])

    def _products(self, term: Term) -> list[Powers]:
        return [self._product(monomial) for _, monomial in term.written.vector]

    def _product(self, monomial: Monomial) -> Powers:
        fields = [(self._quantities[jet.component], 1) for jet in monomial]
        derivatives = [(dict(zip(AXES, jet.orders, strict=True)), -1) for jet in monomial]
        return combined([*fields, *derivatives])

    def _ratio(self, above: Iterable[Powers], below: Iterable[Powers]) -> str | None:
        """None too if the products of a sum differ in their units."""
        tops, bottoms = ({self._on_one_axis(each) for each in side} for side in (above, below))
        found = {
            self._spelt(combined([(dict(top), 1), (dict(bottom), -1)]))
            for top in tops
            for bottom in bottoms
        }
        return found.pop() if len(found) == 1 and self._units else None

    def _on_one_axis(self, powers: Powers) -> tuple[tuple[str, float], ...]:
        """With the first of the axes that share a unit, or that have none, standing for all."""
        first = {
            a: min(b for b in "xyz" if self._units.get(b) == self._units.get(a)) for a in "xyz"
        }
        return tuple(sorted(combined(({first.get(n, n): 1}, k) for n, k in powers.items()).items()))

    def _spelt(self, powers: Powers) -> str | None:
        if not all(name in self._units for name, power in powers.items() if power):
            return None
        unit = product(*((self._units[name], power) for name, power in powers.items() if power))
        return simplest(unit, [self._units[axis] for axis in AXES if axis in self._units])


def with_units(relation: Relation, terms: Iterable[Term], q: QMatrix) -> Relation:
    """Return the relation with units and dimensionless groups. `terms` include all of its own."""
    if not q.units:
        return relation
    named = {term.name: term for each in terms for term in (each, each.over_i) if term}
    units = TermUnits(q.vocabulary, q.variables, q.units)
    leader = named[relation.terms[0].name]

    def labelled(term: FittedTerm) -> FittedTerm:
        if term.name in named:
            return replace(term, units=units.of(named[term.name], leader))
        return replace(term, units=units.of_error(term.name, leader))

    relation = replace(
        relation,
        terms=tuple(map(labelled, relation.terms)),
        small_terms=tuple(map(labelled, relation.small_terms)),
        data_units=tuple(q.units.items()),
    )
    groups = dimensionless_groups(relation, named, q, units.of, units.of_component)
    return replace(relation, groups=tuple(groups))
