"""The budgets of a mean and of a variance, derived from a model's equations.

For dt q = F, the mean obeys <dt q> = <F>, and half the variance <q' dt q'> = <q' F>. Each term of F
is decomposed, and its parts are named by their form. The parts always add up to the term.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from spider_dask.data.source import Field, Layout
from spider_dask.forecast.equations import jets_of, slope
from spider_dask.integrals.vocabulary import subgrid_fields
from spider_dask.reynolds.balances import Balance, Balances, Summand
from spider_dask.reynolds.decomposition import Averaging, decomposed, with_fluctuations
from spider_dask.reynolds.fluxes import beyond_transport, is_linear_in
from spider_dask.reynolds.quantities import (
    Quantity,
    numbers_of,
    second_moment,
    unit_of,
    velocity_of,
)
from spider_dask.terms.polynomial import (
    Jet,
    Monomial,
    Polynomial,
    combine,
    multiply,
    split_metric,
    total_orders,
)

# A title, and a decomposed polynomial.
Part = tuple[str, Polynomial]

CHANGE = "change"
# All budgets are averaged over the same points, where every derivative exists.
SAMPLE = "the budgets"


class Names(NamedTuple):
    """Of a term: in the budget of the mean, and in that of the variance."""

    in_mean: str
    transport: str
    remainder: str


class Budget(NamedTuple):
    name: str
    title: str
    field: str
    # "mean" or "variance".
    kind: str
    # The change, the terms and the imbalance.
    quantities: tuple[Quantity, ...] = ()


def budgets_of(
    model: Balances, averaging: Averaging, fields: Sequence[Field]
) -> tuple[list[Budget], list[str]]:
    """Return the budgets, and a sentence about each that the model cannot give."""
    layout, budgets, notes = averaging.layout, [], []
    velocity = velocity_of(layout, fields)
    for field in fields:
        numbers = numbers_of(field, layout)
        own = {
            number: _Derivation(model.by_component[number], model, layout, field, velocity)
            for number in numbers
            if number in model.by_component
        }
        for number, each in own.items():
            name = layout.components[number]
            unit = unit_of(layout, (name, 1), ("t", -1)) if each.balance.is_explicit else None
            heading = Budget(name, f"mean of {name}", field.name, "mean")
            budgets.append(_filled(heading, each.of_mean(), unit, averaging))
        name, title, factor = second_moment(field, field == velocity)
        if len(own) == len(set(numbers)) and all(e.balance.is_explicit for e in own.values()):
            parts = (part for number in numbers for part in own[number].of_variance())
            scaled = ((words, combine([(2 * factor, each)])) for words, each in parts)
            unit = unit_of(layout, (field.components[0], 2), ("t", -1))
            budgets.append(
                _filled(Budget(name, title, field.name, "variance"), scaled, unit, averaging)
            )
        elif own:
            notes.append(
                f"The {title} has no budget, since that needs an equation for each component of "
                f"{field.name} in which its time derivative has a constant coefficient."
            )
    return [each for each in budgets if each.quantities], notes


def _filled(
    budget: Budget, parts: Iterable[Part], unit: str | None, averaging: Averaging
) -> Budget:
    """Parts with one title are added, and those whose average vanishes identically are left out."""
    terms: dict[str, Polynomial] = {}
    for title, polynomial in parts:
        terms[title] = combine([(1, terms.get(title, {})), (1, polynomial)])
    terms = {title: each for title, each in terms.items() if averaging.on_grid(each)}
    if terms:
        signed = ((1 if title == CHANGE else -1, each) for title, each in terms.items())
        terms["imbalance"] = combine(signed)
    quantities = []
    for title, polynomial in terms.items():
        name = "_".join([budget.name, *re.findall(r"\w+", title[0].lower() + title[1:])])
        kind = title if title in (CHANGE, "imbalance") else "term"
        quantities.append(Quantity(name, title, kind, polynomial, unit, budget.name, SAMPLE))
    return budget._replace(quantities=tuple(quantities))


@dataclass(frozen=True)
class _Derivation:
    """For one component q."""

    balance: Balance
    model: Balances
    layout: Layout
    field: Field
    velocity: Field | None

    def of_mean(self) -> Iterator[Part]:
        carried = decomposed(self._advection)
        # The turbulent flux is a divergence, which u'.grad q' is only if div u = 0.
        expansion = multiply(self._fluctuation, self._expansion)
        turbulent = combine([(1, with_fluctuations(carried, 2)), (1, expansion)])
        yield CHANGE, decomposed(self._change)
        yield "advection", combine([(1, carried), (-1, with_fluctuations(carried, 2))])
        yield "advection", decomposed(self._grid_advection)
        yield "Reynolds stress" if self._is_velocity else "turbulent flux", turbulent
        for each in self._others:
            yield self._names(each).in_mean, decomposed(each.polynomial)
        yield "dilatation", combine([(-1, expansion)])

    def of_variance(self) -> Iterator[Part]:
        yield CHANGE, self._work(self._change)
        yield from self._turbulent_parts()
        yield "advection", self._work(self._grid_advection)
        for each in self._others:
            names, work = self._names(each), self._work(each.polynomial)
            remainder = beyond_transport(self.balance.component, each.polynomial)
            if remainder is None or not names.transport:
                yield names.remainder, work
                continue
            yield names.transport, combine([(1, work), (-1, remainder)])
            if self._is_solenoidal and names.remainder == "pressure dilatation":
                # The parts of all components add up to p' div u', which the model says is zero.
                yield names.transport, remainder
            else:
                yield names.remainder, remainder

    def _turbulent_parts(self) -> Iterator[Part]:
        """With k = q'^2 / 2: -div <k U>, -<q' u'>.grad Q, -div <k u'>, and <k div u>."""
        work, half_square = self._work(self._advection), {self._bare * 2: Fraction(1, 2)}
        sheared = {
            m: c for m, c in with_fluctuations(work, 2).items() if not any(total_orders(m[:2]))
        }
        mean_part = with_fluctuations(decomposed(self._weighted_divergence), 0)
        by_mean, by_all = (multiply(half_square, each) for each in (mean_part, self._expansion))
        triple = with_fluctuations(work, 3)
        yield "production", sheared
        yield "turbulent transport", combine([(1, triple), (1, by_all), (-1, by_mean)])
        yield "advection", combine([(1, work), (-1, sheared), (-1, triple), (1, by_mean)])
        yield "dilatation", combine([(-1, by_all)])

    def _work(self, polynomial: Polynomial) -> Polynomial:
        return multiply(self._fluctuation, decomposed(polynomial))

    @property
    def _bare(self) -> Monomial:
        return (Jet(self.balance.component),)

    @property
    def _fluctuation(self) -> Polynomial:
        return {self._bare: 1}

    @property
    def _is_velocity(self) -> bool:
        return self.field == self.velocity

    @cached_property
    def _speeds(self) -> dict[str, int]:
        """By direction, the component of the velocity."""
        numbers = numbers_of(self.velocity, self.layout) if self.velocity else ()
        return dict(zip(self.model.vocabulary.space, numbers, strict=False))

    @property
    def _is_solenoidal(self) -> bool:
        return tuple(self._speeds.values()) in self.model.solenoidal

    @cached_property
    def _grid_advection(self) -> Polynomial:
        """The change is that of the average, which moves with the grid."""
        moving = self.layout.grid_velocity if self.balance.is_explicit else {}
        return {(slope(self.balance.component, a),): Fraction(v) for a, v in moving.items() if v}

    @property
    def _change(self) -> Polynomial:
        return combine([(1, self.balance.change), (1, self._grid_advection)])

    def _is_transport(self, summand: Summand) -> bool:
        """Whether each product is the velocity times this field, with one derivative."""
        own, speeds = numbers_of(self.field, self.layout), self._speeds.values()

        def is_such(monomial: Monomial) -> bool:
            pair = [jet.component for jet in monomial]
            if len(pair) != 2 or sum(total_orders(monomial)) != 1:
                return False
            return any(first in speeds and second in own for first, second in (pair, pair[::-1]))

        return all(map(is_such, summand.polynomial))

    @cached_property
    def _transport(self) -> tuple[Polynomial, Polynomial, Polynomial]:
        """Such terms as a multiple of u.grad q, one of q div u, and the rest."""
        q = self.balance.component
        total = combine((1, e.polynomial) for e in self.balance.summands if self._is_transport(e))
        stretch = {n: tuple(sorted((Jet(q), slope(n, a)))) for a, n in self._speeds.items()}
        # Where q is itself a speed, one product belongs to both forms.
        shares = [total.get(monomial, 0) for n, monomial in stretch.items() if n != q]
        expansion = combine(
            [
                (
                    min(shares, key=lambda share: share**2, default=0),
                    dict.fromkeys(stretch.values(), 1),
                )
            ]
        )
        rest = combine([(1, total), (-1, expansion)])
        along = {tuple(sorted((Jet(n), slope(q, a)))) for a, n in self._speeds.items()}
        advection = {m: c for m, c in rest.items() if m in along}
        return advection, expansion, {m: c for m, c in rest.items() if m not in along}

    @property
    def _advection(self) -> Polynomial:
        return self._transport[0]

    @cached_property
    def _weighted_divergence(self) -> Polynomial:
        """div u, times the coefficient of advection. On a line, u dx u needs none."""
        if not self._advection or [*self._speeds.values()] == [self.balance.component]:
            return {}
        share = Fraction(sum(self._advection.values()), len(self._advection))
        return {(slope(number, axis),): share for axis, number in self._speeds.items()}

    @property
    def _expansion(self) -> Polynomial:
        return {} if self._is_solenoidal else decomposed(self._weighted_divergence)

    @cached_property
    def _others(self) -> list[Summand]:
        """All but advection."""
        _, expansion, rest = self._transport
        others = [each for each in self.balance.summands if not self._is_transport(each)]
        others.append(Summand("dilatation", {} if self._is_solenoidal else expansion))
        others.append(Summand("rotation" if self._is_velocity else "stretching", rest))
        return [each for each in others if each.polynomial]

    def _names(self, summand: Summand) -> Names:
        name, polynomial = summand
        if name in ("dilatation", "rotation", "stretching"):
            return Names(name, "", name)
        vocabulary, own = self.model.vocabulary, numbers_of(self.field, self.layout)
        held = {jet.component for jet in jets_of(polynomial)}
        symbols = [each for each in vocabulary.symbols if held.intersection(each.components)]
        orders = {sum(total_orders(monomial)) for monomial in polynomial}
        is_linear = all(len(split_metric(monomial)[1]) == 1 for monomial in polynomial)
        is_magnetic = [(each.name.lower(), each.rank) for each in symbols] == [("b", 1)]
        if is_linear_in(polynomial, own):
            return self._names_of_derivative(orders)
        if self._is_velocity and is_linear and symbols == [vocabulary.pressure] and orders == {1}:
            return Names("pressure gradient", "pressure transport", "pressure dilatation")
        if is_linear and {each.name for each in symbols} <= {*subgrid_fields(self.layout)}:
            in_mean = "subgrid stress" if self._is_velocity else "subgrid flux"
            return Names(in_mean, "subgrid transport", "subgrid dissipation")
        if self._is_velocity and orders == {1} and is_magnetic:
            return Names("Lorentz force", "", "Lorentz force")
        if all(each.is_given for each in symbols):
            word = "forcing" if self._is_velocity else "source"
            return Names(word, "", word)
        if is_linear and orders == {0} and (word := self._word_for_bare(polynomial, held)):
            return Names(word, "", word)
        return Names(f"term {name}", f"transport by {name}", f"source from {name}")

    def _names_of_derivative(self, orders: set[int]) -> Names:
        """For a derivative of the field itself, of these orders."""
        if orders == {1}:
            return Names("advection", "advection", "advection")
        if any(order % 2 for order in orders):
            return Names("dispersion", "dispersive transport", "dispersion")
        if orders != {2}:
            return Names("hyperdiffusion", "hyperdiffusive transport", "hyperdissipation")
        if self._is_velocity:
            return Names("viscous", "viscous transport", "dissipation")
        return Names("diffusion", "diffusive transport", "dissipation")

    def _word_for_bare(self, polynomial: Polynomial, held: set[int]) -> str:
        """For a term that is linear in fields without derivatives; empty if there is no word."""
        numbers = {number for number in held if number >= 0}
        if numbers == {self.balance.component}:
            return "damping" if max(polynomial.values()) < 0 else "growth"
        if numbers <= {*self._speeds.values()}:
            # A scalar that is stored as the departure from a gradient has such a term.
            return "rotation" if self._is_velocity else "background gradient"
        scalars = {s.components[0] for s in self.model.vocabulary.unknowns if not s.rank}
        return "buoyancy" if self._is_velocity and numbers <= scalars else ""
