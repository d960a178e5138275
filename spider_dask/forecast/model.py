"""Solves a model's equations for what each one determines: a rate, a field or a pressure."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

from spider_dask.errors import SpiderError
from spider_dask.forecast.equations import (
    Equation,
    Scalar,
    divergence_free,
    jets_of,
    scalars_of,
    slope,
)
from spider_dask.grid import AXES
from spider_dask.terms.factors import simplified
from spider_dask.terms.formula import Formula
from spider_dask.terms.polynomial import (
    NO_DERIVATIVE,
    ONE,
    Jet,
    Orders,
    Polynomial,
    added,
    combine,
    differentiate,
    substitute,
)
from spider_dask.terms.term import Symbol, Vocabulary


@dataclass(frozen=True)
class Rule:
    """`factor` times `operator` applied to a time derivative of a component equals `rest`.

    At most one of the two differs from 1. With `order` 0 the rule gives the component itself.
    """

    component: int
    order: int
    rest: Polynomial
    equation: Equation
    # The constant coefficient of each derivative in space.
    operator: Mapping[Orders, float] = field(default_factory=dict)
    factor: Polynomial = field(default_factory=lambda: ONE)

    @property
    def is_explicit(self) -> bool:
        return not self.operator and self.factor == ONE

    @property
    def jets(self) -> list[Jet]:
        return jets_of(self.rest, self.factor)


@dataclass(frozen=True)
class Projection:
    """A pressure keeps a vector free of divergence. Its rules lack `-weight` grad p."""

    # The vector's components, by axis.
    vector: Mapping[str, int]
    # None if nobody measured it.
    pressure: int | None
    weight: Polynomial


@dataclass(frozen=True, eq=False)
class Model:
    """What is computed, and how. Every other component is read from the data."""

    vocabulary: Vocabulary
    # By component.
    rules: Mapping[int, Rule]
    # By component, with their arguments in the stored fields.
    functions: Mapping[int, Formula]
    projections: tuple[Projection, ...]
    # The equations that determine nothing, and the conditions on walls.
    unused: tuple[Equation, ...]
    on_walls: tuple[Equation, ...]

    @cached_property
    def states(self) -> tuple[tuple[int, int], ...]:
        """What is stepped in time: components, each with the order of a time derivative."""
        return tuple((c, n) for c, rule in sorted(self.rules.items()) for n in range(rule.order))

    @cached_property
    def pressures(self) -> dict[int, Projection]:
        return {each.pressure: each for each in self.projections if each.pressure is not None}

    @cached_property
    def computed(self) -> list[int]:
        return sorted({*self.rules, *self.pressures})

    @cached_property
    def jets(self) -> list[Jet]:
        """All that the rules hold, and what functions and algebraic fields are made of."""
        own = [jet for rule in self.rules.values() for jet in rule.jets]
        own += [Jet(c, each) for c, rule in self.rules.items() for each in rule.operator]
        own += jets_of(*(each.weight for each in self.projections))
        own += [slope(c, axis) for each in self.projections for axis, c in each.vector.items()]
        return list(dict.fromkeys(part for jet in own for part in self._with_parts(jet)))

    @property
    def read(self) -> list[int]:
        """The components that the rules need and do not give."""
        return sorted({jet.component for jet in self.jets} - {*self.computed, *self.functions})

    def order_along(self, axis: str, component: int | None = None) -> int:
        """The highest derivative that is taken of the component, or of any."""
        jets = (jet for jet in self.jets if component in (None, jet.component))
        return max((jet.orders[AXES.index(axis)] for jet in jets), default=0)

    def symbol_of(self, component: int) -> Symbol:
        return next(each for each in self.vocabulary.symbols if component in each.components)

    def _with_parts(self, jet: Jet) -> Iterator[Jet]:
        yield jet
        rule, parts = self.rules.get(jet.component), []
        if jet.component in self.functions:
            parts = jets_of(self.functions[jet.component].argument)
        elif rule and not rule.order and not rule.operator:
            parts = rule.jets
        for part in parts:
            yield from self._with_parts(Jet(part.component, added(part.orders, jet.orders)))


def solve_for_rates(
    equations: Sequence[Equation],
    vocabulary: Vocabulary,
    as_stored: Callable[[Polynomial], Polynomial] = dict,
    closed: Collection[str] = (),
) -> Model:
    """The model of the equations, once `as_stored` has put them in the stored fields.

    A relation may give an unknown field, or one of the given fields that `closed` names.
    """
    bulk = [each for each in equations if not each.wall]
    scalars = [Scalar(as_stored(p), each) for p, each in scalars_of(bulk, vocabulary)]
    solver = _Solver(vocabulary, closed)
    used = solver.solve(scalars)
    if not any(rule.order for rule in solver.rules.values()):
        raise SpiderError(
            "The model has no equation with a time derivative, so there is nothing to run "
            "forward; type one with --relation, as in 'dt c = 0.1 lap c'."
        )
    functions = {
        number: each.of(each.kind, as_stored(each.argument), each.exponent)
        for number, each in vocabulary.formulas.items()
    }
    unused = tuple(each for each in bulk if each not in used)
    on_walls = tuple(each for each in equations if each.wall)
    model = Model(vocabulary, solver.rules, functions, tuple(solver.projections), unused, on_walls)
    _require_complete(model)
    return model


class _Solver:
    def __init__(self, vocabulary: Vocabulary, closed: Collection[str]) -> None:
        self.vocabulary = vocabulary
        symbols = vocabulary.symbols
        self.unknown = {
            c for s in symbols if s.is_unknown or s.name in closed for c in s.components
        }
        self.functions = {c: jets_of(each.argument) for c, each in vocabulary.formulas.items()}
        self.rules: dict[int, Rule] = {}
        self.projections: list[Projection] = []

    def solve(self, scalars: Sequence[Scalar]) -> set[Equation]:
        """Fill in the rules and projections, and return the equations that they use."""
        self.rules, self.projections = {}, []
        ordered = sorted(scalars, key=lambda each: len(self._rates(each.polynomial)))
        left = [each for each in ordered if not self._add_rate(each)]
        projecting = [each for each in left if self._add_projection(each)]
        for scalar in (each for each in left if each not in projecting):
            self._add_definition(scalar)
        # The rate of an algebraic field is known only through what the field is made of.
        timed = {jet.component for r in self.rules.values() for jet in r.jets if jet.orders[0]}
        for rule in self.rules.values():
            if rule.component in timed and not rule.order and rule.is_explicit:
                changed = [
                    Scalar(self._without(rule, p) if rule.component in self._rates(p) else p, each)
                    for p, each in scalars
                ]
                if changed != list(scalars):
                    return self.solve(changed)
        return {rule.equation for rule in self.rules.values()} | {each for _, each in projecting}

    def _rates(self, polynomial: Polynomial) -> dict[int, int]:
        """The highest time derivative of each unknown. Those without one in space come first."""
        orders: dict[int, int] = {}
        for number, (in_time, *_) in sorted(jets_of(polynomial), key=lambda j: any(j.orders[1:])):
            if in_time and number in self.unknown:
                orders[number] = max(in_time, orders.get(number, 0))
        return orders

    def _add_rate(self, scalar: Scalar) -> bool:
        polynomial = scalar.polynomial
        for earlier in self.rules.values():
            if earlier.is_explicit and self._rates(earlier.rest).keys() - {earlier.component}:
                polynomial = self._without(earlier, polynomial)
        free = {c: n for c, n in self._rates(polynomial).items() if c not in self.rules}
        for component, order in free.items():
            rule = _isolated(Scalar(polynomial, scalar.equation), component, order)
            if rule and not self._is_circular(rule):
                self.rules[component] = rule
                return True
        if free:
            raise SpiderError(
                f"'{scalar.equation.text}' cannot be solved for its highest time derivative, which "
                "must appear linearly, times other fields or under derivatives in space but not "
                "both; type another form of it with --relation."
            )
        return False

    def _add_definition(self, scalar: Scalar) -> None:
        taken = {*self.rules, *(each.pressure for each in self.projections)}
        held = dict.fromkeys(jet.component for jet in jets_of(scalar.polynomial))
        rules = [_isolated(scalar, c, 0) for c in held if c in self.unknown - taken]
        for rule in sorted(filter(None, rules), key=lambda each: not each.is_explicit):
            if self._is_invertible(rule) and not (
                scalar.equation.latent or self._is_circular(rule)
            ):
                self.rules[rule.component] = rule
                return

    def _is_invertible(self, rule: Rule) -> bool:
        """Whether the rule fixes its component, but perhaps for the mean, as div u = 0 does not."""
        space, operator = self.vocabulary.space, rule.operator
        if not operator or len(space) == 1 or NO_DERIVATIVE in operator:
            return bool(operator or rule.rest or rule.is_explicit)
        return all(any(sum(o) == o[AXES.index(axis)] > 1 for o in operator) for axis in space)

    def _add_projection(self, scalar: Scalar) -> bool:
        vector = divergence_free(scalar.polynomial, self.vocabulary.space) or {}
        rules = {axis: self.rules[c] for axis, c in vector.items() if c in self.rules}
        if not rules or len(rules) < len(vector):
            return False
        if any(rule.order != 1 or rule.operator for rule in rules.values()):
            return False
        if all("gradient" in rule.equation.latent for rule in rules.values()):
            self.projections.append(Projection(vector, None, ONE))
            return True
        for pressure in sorted(self.unknown - self.rules.keys()):
            if weight := _weight_of_gradient(pressure, rules):
                for rule in rules.values():
                    rest = {m: c for m, c in rule.rest.items() if not _holds(m, pressure)}
                    self.rules[rule.component] = replace(rule, rest=rest)
                self.projections.append(Projection(vector, pressure, weight))
                return True
        return False

    def _is_circular(self, new: Rule) -> bool:
        """Whether what the rule gives is needed to evaluate it."""
        pending, seen = new.jets, set()
        by_pressure = {each.pressure: each.vector.values() for each in self.projections}
        while pending:
            number, orders = jet = pending.pop()
            if number == new.component and orders[0] >= new.order:
                return True
            if jet not in seen:
                seen.add(jet)
                if number in self.rules and orders[0] >= self.rules[number].order:
                    pending += self.rules[number].jets
                pending += self.functions.get(number, ())
                pending += [slope(each, "t") for each in by_pressure.get(number, ())]
        return False

    def _without(self, rule: Rule, polynomial: Polynomial) -> Polynomial:
        """The polynomial, with what an explicit rule gives put in."""

        def value(jet: Jet) -> Polynomial:
            if jet.component != rule.component or jet.orders[0] < rule.order:
                return {(jet,): 1}
            result = rule.rest
            for axis, order in zip(AXES, jet.orders, strict=True):
                for _ in range(order - rule.order * (axis == "t")):
                    result = differentiate(result, axis)
            return simplified(result, self.vocabulary)

        return substitute(polynomial, value)


def _holds(product: Sequence[Jet], component: int) -> bool:
    return any(jet.component == component for jet in product)


def _isolated(scalar: Scalar, component: int, order: int) -> Rule | None:
    """The equation solved for that time derivative of the component, if it can be."""
    rest, cofactors = {}, dict[Orders, dict[tuple[Jet, ...], Fraction]]()
    for product, coefficient in scalar.polynomial.items():
        own = [jet for jet in product if jet.component == component and jet.orders[0] >= order]
        if len(own) > 1 or (own and own[0].orders[0] > order):
            return None
        if own:
            others = tuple(jet for jet in product if jet != own[0])
            cofactors.setdefault((0, *own[0].orders[1:]), {})[others] = Fraction(coefficient)
        else:
            rest[product] = -coefficient
    rule = Rule(component, order, rest, scalar.equation)
    is_constant = all(each.keys() == {()} for each in cofactors.values())
    if cofactors.keys() != {NO_DERIVATIVE}:
        operator = {orders: float(each.get((), 0)) for orders, each in cofactors.items()}
        return replace(rule, operator=operator) if is_constant else None
    if is_constant:
        return replace(rule, rest=combine([(1 / cofactors[NO_DERIVATIVE][()], rest)]))
    return replace(rule, factor=cofactors[NO_DERIVATIVE])


def _weight_of_gradient(pressure: int, rules: Mapping[str, Rule]) -> Polynomial | None:
    """w, if the pressure enters the rules of a vector as -w grad p and in no other way."""
    weights = []
    for axis, rule in rules.items():
        own = {m: c for m, c in rule.rest.items() if _holds(m, pressure)}
        gradient = slope(pressure, axis)
        if any([jet for jet in m if jet.component == pressure] != [gradient] for m in own):
            return None
        weights.append({tuple(jet for jet in m if jet != gradient): -c for m, c in own.items()})
    first = weights[0]
    # Components that were fitted one by one differ a little.
    is_alike = all(
        each.keys() == first.keys()
        and all(abs(float(each[m] / first[m]) - 1) < 0.05 for m in first)
        for each in weights
    )
    return first if is_alike else None


def _require_complete(model: Model) -> None:
    projected = {c for each in model.projections for c in each.vector.values()}
    for rule in model.rules.values():
        text, latent = rule.equation.text, rule.equation.latent
        if "gradient" in latent and rule.component not in projected:
            raise SpiderError(
                f"'{text}' leaves a gradient open, and no constraint fixes it; add one such as "
                "'div u = 0' with --relation."
            )
        if {"steady", "uniform"}.intersection(latent) and not rule.is_explicit:
            raise SpiderError(
                f"The source in '{text}' cannot be estimated, since the time derivative does not "
                "stand alone; give the source as a field."
            )
    for number, orders in model.jets:
        own = model.rules.get(number)
        is_computed = own or number in model.pressures or number in model.functions
        if is_computed and orders[0] > (own.order if own else 0):
            raise SpiderError(
                f"The model needs a time derivative of {model.symbol_of(number).name} that none "
                "of its equations gives; type another form of it with --relation."
            )
