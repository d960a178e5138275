"""The rates of a model on a grid."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.forecast.domain import Domain, Modes, reciprocal
from spider_dask.forecast.equations import slope
from spider_dask.forecast.model import Model, Projection, Rule
from spider_dask.forecast.padding import Padding
from spider_dask.forecast.pressure import Poisson, Vector
from spider_dask.forecast.record import Record
from spider_dask.forecast.space import Array, Space, applied
from spider_dask.grid import Floats
from spider_dask.terms.formula import Formula
from spider_dask.terms.polynomial import ONE, Jet, Polynomial, combine, differentiate

# A component, and the order of a time derivative.
Key = tuple[int, int]
# Gives, by component, values on the grid that are added to the right side of its rate equation.
Extra = Callable[["Instant"], Mapping[int, Floats]]

# A pressure under a varying density is iterated to this share, at most so many times.
_CONVERGED, _MOST_ITERATIONS = 1e-8, 300


class Sum:
    """A polynomial, arranged so that its linear terms need no transform."""

    def __init__(self, polynomial: Polynomial, space: Space) -> None:
        self.constant = float(polynomial.get((), 0))
        self.products = [(float(c), m) for m, c in polynomial.items() if len(m) > 1]
        # By what is differentiated and by the orders along the bounded axes: a multiplier.
        self.linear: dict[tuple[Key, tuple[int, ...]], Any] = {}
        for (jet,), coefficient in ((m, c) for m, c in polynomial.items() if len(m) == 1):
            orders = space.by_axis(jet.orders)
            bounded = tuple(order * (k in space.bounded) for k, order in enumerate(orders))
            place = (jet.component, jet.orders[0]), bounded
            multiplier = float(coefficient) * space.multiplier(orders)
            self.linear[place] = self.linear.get(place, 0) + multiplier


class Dynamics:
    """A model on a grid: all that does not change in time."""

    def __init__(
        self, model: Model, space: Space, domains: Mapping[int, Domain], extra: Extra | None = None
    ) -> None:
        self.model, self.space, self.domains, self.extra = model, space, domains, extra
        self.rests = {c: Sum(rule.rest, space) for c, rule in model.rules.items()}
        self.factors = {c: Sum(r.factor, space) for c, r in model.rules.items() if r.factor != ONE}
        self.arguments = {c: Sum(each.argument, space) for c, each in model.functions.items()}
        self.inverses = {c: self._inverse(r) for c, r in model.rules.items() if r.operator}
        self.constraints = {
            component: constraint
            for constraint in (Constraint(each, self) for each in model.projections)
            for component in constraint.vector.values()
        }
        # By component: what a steady source that nobody measured adds to its rate.
        self.steady: dict[int, Array] = {}
        # By component and axis: a matrix that damps its shortest waves.
        self.damping: Mapping[int, Mapping[int, Any]] = {}
        # If products are to be free of aliasing.
        self.padding: Padding | None = None

    def _inverse(self, rule: Rule) -> tuple[Modes, Array]:
        """The modes in which the rule's operator is diagonal, and its inverse there."""
        operator = {self.space.by_axis(orders): c for orders, c in rule.operator.items()}
        highest = [max(column) for column in zip(*operator, strict=True)]
        for axis in self.space.bounded:
            if highest[axis] % 2 or {orders[axis] for orders in operator} - {0, highest[axis]}:
                name = self.space.names[axis]
                raise SpiderError(
                    f"'{rule.equation.text}' can be solved for "
                    f"{self.model.symbol_of(rule.component).name} only if {name} is periodic; say "
                    "so with --periodic if it is, or type another form with --relation."
                )
        modes = Modes(self.domains[rule.component], highest)
        symbol = sum(c * modes.symbol(orders) for orders, c in operator.items())
        return modes, reciprocal(np.broadcast_to(symbol, modes.domain.shape))


class Instant:
    """All quantities at one time. Each is worked out when it is first asked for."""

    def __init__(
        self, dynamics: Dynamics, record: Record, time: float, states: Mapping[Key, Array]
    ) -> None:
        """`states` are the free parts of what is stepped, in mixed form."""
        self.dynamics, self.record, self.time, self._states = dynamics, record, time, states
        self.space, self.model = dynamics.space, dynamics.model
        self._known: dict[Key, Array] = {}
        self._data: dict[Key, Array] = {}
        self._differences: dict[tuple[Key, tuple[int, ...]], Array] = {}
        self._values: dict[tuple[Jet, Space | Padding], Floats] = {}
        self._rates: dict[int, Array] = {}

    def values(self, jet: Jet, grid: Space | Padding | None = None) -> Floats:
        """A derivative of a component, on the data's grid or on a finer one."""
        key = jet, grid or self.space
        if key not in self._values:
            mixed = self.mixed(jet.component, jet.orders[0])
            orders = self.space.by_axis(jet.orders)
            self._values[key] = key[1].back(self.space.derivative(mixed, orders))
        return self._values[key]

    def mixed(self, component: int, order: int = 0) -> Array:
        """A time derivative of a component on the whole grid, in mixed form."""
        key = component, order
        if key not in self._known:
            self._known[key] = self._worked_out(component, order)
        return self._known[key]

    def data(self, component: int, order: int = 0) -> Array:
        """The same as the data has it."""
        if (component, order) not in self._data:
            self._data[component, order] = self.record.at(component, order, self.time)
        return self._data[component, order]

    def rate(self, component: int, order: int) -> Array:
        """The free part of the time derivative of a state."""
        if (component, order + 1) in self._states:
            return self._states[component, order + 1]
        return self._solved(component)

    def total(self, terms: Sum) -> Array:
        """A sum of terms, in mixed form."""
        products, grid = None, self.dynamics.padding or self.space
        for coefficient, (first, *others) in terms.products:
            product = coefficient * self.values(first, grid)
            for jet in others:
                product *= self.values(jet, grid)
            products = product if products is None else np.add(products, product, out=products)
        total = self.space.zeros() if products is None else grid.forward(products)
        for (key, orders), multiplier in terms.linear.items():
            if (key, orders) not in self._differences:
                self._differences[key, orders] = self.space.differences(self.mixed(*key), orders)
            total += multiplier * self._differences[key, orders]
        if terms.constant:
            total[self.space.uniform] += terms.constant
        return total

    def right_side(self, component: int, terms: Sum) -> Array:
        """The terms of the component's rule and any extra ones, over the rule's factor."""
        total, space = self.total(terms), self.space
        # Only rates get extra terms, so that those may be made of algebraic fields.
        if self.model.rules[component].order and component in self._extra:
            total += space.forward(self._extra[component])
        if factor := self.dynamics.factors.get(component):
            return space.forward(space.back(total) / space.back(self.total(factor)))
        return total

    @cached_property
    def _extra(self) -> Mapping[int, Floats]:
        return self.dynamics.extra(self) if self.dynamics.extra else {}

    def _worked_out(self, component: int, order: int) -> Array:
        model = self.model
        if rule := model.rules.get(component):
            free = self._states[component, order] if order < rule.order else self._solved(component)
            return self._filled(component, order, free)
        if formula := model.functions.get(component):
            argument = self.space.back(self.total(self.dynamics.arguments[component]))
            return self.space.forward(_function_of(formula, argument))
        if projection := model.pressures.get(component):
            constraint = self.dynamics.constraints[min(projection.vector.values())]
            pressure = constraint.solve(self)[1].copy()
            if not constraint.poisson.takes_edges:
                pressure[self.space.uniform] += self.space.mean(self.data(component) - pressure)
            return pressure
        return self.data(component, order)

    def _filled(self, component: int, order: int, free: Array) -> Array:
        domain = self.dynamics.domains[component]
        data = self.data(component, order) if domain.needs_data else None
        return domain.filled(free, data, is_rate=order > 0)

    def _solved(self, component: int) -> Array:
        """The free part of what the component's rule gives."""
        if component not in self._rates:
            dynamics = self.dynamics
            if constraint := dynamics.constraints.get(component):
                wholes = constraint.solve(self)[0]
            else:
                wholes = {component: self.right_side(component, dynamics.rests[component])}
            for number, whole in wholes.items():
                self._rates[number] = self._completed(self.model.rules[number], whole)
        return self._rates[component]

    def _completed(self, rule: Rule, whole: Array) -> Array:
        """The free part, with the rule's operator inverted and its unmeasured sources added."""
        component, space = rule.component, self.space
        domain = self.dynamics.domains[component]
        for axis, matrix in self.dynamics.damping.get(component, {}).items():
            whole = whole + applied(matrix, self.mixed(component), axis)
        free = self._inverted(rule, whole) if rule.operator else whole[domain.free]
        if component in self.dynamics.steady:
            free = free + self.dynamics.steady[component]
        if "uniform" in rule.equation.latent:
            free[space.uniform] += space.mean(self.data(component, rule.order)[domain.free] - free)
        return free

    def _inverted(self, rule: Rule, right: Array) -> Array:
        (modes, inverse), space = self.dynamics.inverses[rule.component], self.space
        if modes.domain.lines:
            edges = self._filled(rule.component, rule.order, np.zeros(modes.domain.shape))
            for orders, coefficient in rule.operator.items():
                right = right - coefficient * space.derivative(edges, space.by_axis(orders))
        amplitudes = modes.of(right[modes.domain.free]) * inverse
        if not rule.order and not inverse.all():
            # What the operator cannot see, such as the mean of a potential.
            amplitudes += (inverse == 0) * modes.of(self.data(rule.component)[modes.domain.free])
        return modes.summed(amplitudes)


class Constraint:
    """Finds the rates of a vector that is free of divergence, and its pressure."""

    def __init__(self, projection: Projection, dynamics: Dynamics) -> None:
        self._space = space = dynamics.space
        self.vector = {space.names.index(axis): c for axis, c in projection.vector.items()}
        self._domains = {axis: dynamics.domains[c] for axis, c in self.vector.items()}
        self.poisson = Poisson(self._domains[0], projection.pressure is not None)
        self._pressure = projection.pressure
        rules = {axis: dynamics.model.rules[c] for axis, c in projection.vector.items()}
        self._weight = Sum(projection.weight, space)
        self._factor = dynamics.factors.get(self.vector[0])
        self._is_uniform = projection.weight.keys() == {()} and not self._factor
        viscous = _viscous_terms(list(rules.values()))
        divergence: Polynomial = {(slope(rule.component, a),): 1 for a, rule in rules.items()}
        self._inviscid, self._viscous, self._normal = {}, {}, {}
        for name, rule in rules.items():
            axis = space.names.index(name)
            own: Polynomial = {(Jet(rule.component, o),): c for o, c in viscous.items()}
            self._inviscid[axis] = Sum(combine([(1, rule.rest), (-1, own)]), space)
            self._viscous[axis] = Sum(own, space)
            # On a face, the constraint replaces the second derivative along the normal.
            gradient = differentiate(divergence, name)
            along_normal = next((own[each] for each in gradient if each in own), 0)
            self._normal[axis] = Sum(combine([(1, own), (-along_normal, gradient)]), space)
        self._last: tuple[Instant, dict[int, Array], Array] | None = None

    def solve(self, instant: Instant) -> tuple[dict[int, Array], Array]:
        """The rates by component, and the pressure."""
        if self._last is None or self._last[0] is not instant:
            self._last = instant, *self._solved(instant)
        return self._last[1:]

    def without_divergence(self, instant: Instant) -> dict[int, Array]:
        """The vector itself by component, with the same flow through the faces."""
        vector = {axis: instant.mixed(c) for axis, c in self.vector.items()}
        slopes = {k: 0 * self.poisson.on_faces(vector[k], k) for k in self.poisson.is_open}
        potential = self.poisson.solve(self._divergence(vector), slopes)
        return self._by_component(self.poisson.subtract_gradient(vector, potential))

    def _solved(self, instant: Instant) -> tuple[dict[int, Array], Array]:
        force = {k: instant.right_side(c, self._inviscid[k]) for k, c in self.vector.items()}
        slopes = {k: self._slopes(instant, k, force[k]) for k in self.poisson.is_open}
        source = self._divergence(force)
        if self._space.bounded:
            # Differences leave a little divergence, which decays in the time between frames.
            vector = {axis: instant.mixed(c) for axis, c in self.vector.items()}
            source += self._divergence(vector) / np.diff(instant.record.times).max()
        rates = {axis: force[axis] + instant.total(self._viscous[axis]) for axis in force}
        if not self._is_uniform:
            return self._iterated(instant, rates, source, slopes)
        potential = self.poisson.solve(source, slopes, self._edges(instant, self._weight.constant))
        rates = self.poisson.subtract_gradient(rates, potential)
        return self._by_component(rates), potential / self._weight.constant

    def _iterated(
        self, instant: Instant, rates: Vector, source: Array, slopes: Vector
    ) -> tuple[dict[int, Array], Array]:
        """Where grad p is multiplied by a field, the part of it that varies counts as a force."""
        space, poisson = self._space, self.poisson
        weight = space.back(instant.total(self._weight))
        weight = weight / space.back(instant.total(self._factor)) if self._factor else weight
        middle = (weight.max() + weight.min()) / 2
        edges, zero = self._edges(instant, middle), dict.fromkeys(rates, space.zeros())
        potential = poisson.solve(source, slopes, edges)
        for _ in range(_MOST_ITERATIONS):
            force = {
                axis: space.forward((weight / middle - 1) * space.back(each))
                for axis, each in poisson.subtract_gradient(zero, potential).items()
            }
            pushed = {k: each + poisson.on_faces(force[k], k) for k, each in slopes.items()}
            former = potential
            potential = poisson.solve(source + self._divergence(force), pushed, edges)
            if not abs(potential - former).max() > _CONVERGED * abs(potential).max():
                break
        rates = poisson.subtract_gradient({k: rates[k] + force[k] for k in rates}, potential)
        return self._by_component(rates), potential / middle

    def _slopes(self, instant: Instant, axis: int, force: Array) -> Array:
        """The pressure's normal derivative on both faces of the axis."""
        slopes = self.poisson.on_faces(force + instant.total(self._normal[axis]), axis)
        if (is_open := self.poisson.is_open[axis]).any():
            slopes -= is_open * self.poisson.on_faces(instant.data(self.vector[axis], 1), axis)
        return slopes

    def _edges(self, instant: Instant, weight: float) -> Array | None:
        if self._pressure is None or not self.poisson.takes_edges:
            return None
        return weight * instant.data(self._pressure)

    def _divergence(self, vector: Vector) -> Array:
        first, *others = (self._space.slope(each, axis) for axis, each in vector.items())
        return sum(others, first)

    def _by_component(self, vector: Vector) -> dict[int, Array]:
        return {self.vector[axis]: each for axis, each in vector.items()}


def _function_of(formula: Formula, argument: Floats) -> Floats:
    """NaN where it is undefined. A positive power is 0 where the argument undershoots 0."""
    if formula.kind == "power":
        return np.asarray(np.maximum(argument, 0) ** float(formula.exponent))
    return 1 / argument if formula.kind == "inverse" else getattr(np, formula.kind)(argument)


def _viscous_terms(rules: Sequence[Rule]) -> dict[tuple[int, ...], Any]:
    """The second and higher derivatives that act alike on each component, and so add no
    divergence, with their coefficients."""
    first, *others = rules
    return {
        jet.orders: coefficient
        for (jet,), coefficient in ((m, c) for m, c in first.rest.items() if len(m) == 1)
        if first.is_explicit and jet.component == first.component and sum(jet.orders[1:]) > 1
        if all(rule.rest.get((Jet(rule.component, jet.orders),)) == coefficient for rule in others)
    }
