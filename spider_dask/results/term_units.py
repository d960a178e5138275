"""The units of the coefficients of a relation."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from spider_dask.grid import AXES
from spider_dask.qmatrix import QMatrix
from spider_dask.results.groups import dimensionless_groups
from spider_dask.results.relation import FittedTerm, Relation
from spider_dask.terms.metric import METRIC_NAMES, RADIUS
from spider_dask.terms.polynomial import INVERSE_RADIUS, Jet, Monomial
from spider_dask.terms.term import Term, Vocabulary
from spider_dask.units.algebra import DIFFERENCES, Powers, combined, powers_of, product, written
from spider_dask.units.systems import simplest

# Starts the symbol of a unit that is not known. It may still cancel, as in dt c over lap c.
_UNKNOWN = "?"


class TermUnits:
    """`variables` name the components by number, and `units` are those of the `Layout`."""

    def __init__(
        self, vocabulary: Vocabulary, variables: Sequence[str], units: Mapping[str, str]
    ) -> None:
        def stated(name: str) -> Powers:
            if name in units:
                return powers_of(product((units[name], 1)))
            return {_UNKNOWN + ("x" if name in vocabulary.space else name): 1}

        self._units = units
        self._numbers = {name: number for number, name in enumerate(variables)}
        self._of_axes = {axis: stated(axis) for axis in AXES}
        geometry = vocabulary.geometry
        length = powers_of(geometry.length_unit) if geometry.length_unit else {_UNKNOWN + "x": 1}
        # A covariant derivative is per unit of length, even along an angle.
        self._of_axes |= dict.fromkeys(geometry.directions, length)
        self._of_components = {
            number: stated(variables[symbol.components[0]])
            for symbol in vocabulary.symbols
            if not symbol.function
            for number in symbol.components
        }
        # In T - 20 = 0 the constant is a temperature, and not a difference of two.
        self._with_zero: dict[Monomial, str] = {
            (Jet(number),): units[name]
            for number, name in enumerate(variables)
            if units.get(name) in DIFFERENCES
        }
        radial = {RADIUS: 1, INVERSE_RADIUS: -1}
        for jet in METRIC_NAMES:
            self._of_components[jet.component] = combined([(length, radial.get(jet, 0))])
        for number, formula in sorted(vocabulary.formulas.items()):
            # Sines, exponentials and logarithms are pure numbers.
            power = {"inverse": -1, "power": float(formula.exponent)}.get(formula.kind, 0)
            argument = self._of_sum(formula.argument, f"function {number}")
            self._of_components[number] = combined([(argument, power)])

    def of(self, term: Term, leader: Term) -> str | None:
        """Return the units of the coefficient of `term` in a sum where `leader` has 1, or None."""
        products = [monomial for _, monomial in leader.written.vector]
        if not term.most_factors and len(products) == 1 and products[0] in self._with_zero:
            return self._with_zero[products[0]]
        return self._spelt(combined([(self._of_term(leader), 1), (self._of_term(term), -1)]))

    def of_error(self, name: str, leader: Term) -> str | None:
        """Return the same for a term of a solver's error, which is named by components."""
        factors = [(self._of_term(leader), 1)]
        for word in re.findall(r"[^\s()]+", name):
            if word in self._numbers:
                factors.append((self._of_components[self._numbers[word]], -1))
            elif word in (f"d{axis}" for axis in AXES):
                factors.append((self._of_axes[word[1]], 1))
            else:
                return None
        return self._spelt(combined(factors))

    def of_component(self, number: int) -> str | None:
        return self._spelt(self._of_components[number])

    def _of_term(self, term: Term) -> Powers:
        return self._of_sum([monomial for _, monomial in term.written.vector], term.name)

    def _of_sum(self, monomials: Iterable[Monomial], name: str) -> Powers:
        """Unknown if its products differ in their units."""
        first, *others = [*map(self._of_product, monomials)] or [{}]
        return first if all(each == first for each in others) else {f"{_UNKNOWN} {name}": 1}

    def _of_product(self, monomial: Monomial) -> Powers:
        factors = [(self._of_components[jet.component], 1) for jet in monomial]
        for jet in monomial:
            factors += [(self._of_axes[a], -k) for a, k in zip(AXES, jet.orders, strict=True)]
        return combined(factors)

    def _spelt(self, powers: Powers) -> str | None:
        if any(symbol.startswith(_UNKNOWN) for symbol in powers):
            return None
        return simplest(written(powers), [self._units[a] for a in AXES if a in self._units])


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
