"""A model as equations for an initial-value problem of Dedalus 3, component by component."""

from collections.abc import Iterator, Mapping, Sequence

from spider_dask.forecast.equations import Equation, slope
from spider_dask.forecast.model import Model, Projection, Rule
from spider_dask.grid import AXES
from spider_dask.terms.polynomial import NO_DERIVATIVE, ONE, Jet, Monomial, Polynomial

# A coefficient, and the text that it multiplies.
Summand = tuple[float, str]


def dedalus_equations(model: Model, variables: Sequence[str]) -> list[str]:
    """Terms that are linear in the unknowns stand on the left, and all others on the right."""
    return list(_Writer(model, variables).equations())


class _Writer:
    def __init__(self, model: Model, variables: Sequence[str]) -> None:
        self.model, self.variables = model, variables
        self.projections = {c: each for each in model.projections for c in each.vector.values()}

    def equations(self) -> Iterator[str]:
        for component, rule in self.model.rules.items():
            for order in range(1, rule.order):
                yield f"dt({self._name(component, order - 1)}) - {self._name(component, order)} = 0"
            yield self._of_rule(rule)
        for each in self.model.projections:
            slopes = (self._jet(slope(c, axis)) for axis, c in sorted(each.vector.items()))
            yield f"{' + '.join(slopes)} + tau_{self._pressure(each)} = 0"
            yield f"integ({self._pressure(each)}) = 0"
        for equation in self.model.on_walls:
            yield from self._on_wall(equation)

    def _of_rule(self, rule: Rule) -> str:
        operator = rule.operator or {NO_DERIVATIVE: 1.0}
        left = [
            (c, self._jet(Jet(rule.component, (rule.order, *o[1:])))) for o, c in operator.items()
        ]
        linear = {m: -c for m, c in rule.rest.items() if rule.factor == ONE and self._is_linear(m)}
        left += self._summands(linear)
        right = self._summands({m: c for m, c in rule.rest.items() if m not in linear})
        if projection := self.projections.get(rule.component):
            axis = next(a for a, c in projection.vector.items() if c == rule.component)
            gradient = f"d{axis}({self._pressure(projection)})"
            if rule.factor == ONE and projection.weight.keys() == {()}:
                left.append((float(projection.weight[()]), gradient))
            else:
                # The pressure must appear on the left, so it is added to both sides.
                left.append((1.0, gradient))
                difference = f"{self._sum(rule.factor)} - ({self._sum(projection.weight)})"
                right.append((1.0, f"({difference})*{gradient}"))
        sources = (each for each in rule.equation.latent if each != "gradient")
        right += [(1.0, f"{each}_{self.variables[rule.component]}") for each in sources]
        if rule.factor == ONE:
            return f"{_joined(left)} = {_joined(right)}"
        return f"{_joined(left)} = ({_joined(right)})/({self._sum(rule.factor)})"

    def _on_wall(self, equation: Equation) -> Iterator[str]:
        assert equation.wall
        place = f"({equation.wall.axis}='{'right' if equation.wall.is_upper else 'left'}')"
        for polynomial in equation.components(self.model.vocabulary).values():
            sides: Mapping[bool, list[Summand]] = {True: [], False: []}
            for product, coefficient in polynomial.items():
                is_left, text = self._is_linear(product), self._product(product)
                text = f"({text}){place}" if len(product) > 1 else text + place * len(product)
                sides[is_left].append((float(coefficient) * (1 if is_left else -1), text))
            yield f"{_joined(sides[True])} = {_joined(sides[False])}"

    def _is_linear(self, product: Monomial) -> bool:
        return len(product) == 1 and product[0].component in self.model.computed

    def _pressure(self, projection: Projection) -> str:
        return "potential" if projection.pressure is None else self.variables[projection.pressure]

    def _sum(self, polynomial: Polynomial) -> str:
        return _joined(self._summands(polynomial))

    def _summands(self, polynomial: Polynomial) -> list[Summand]:
        return [(float(c), self._product(product)) for product, c in polynomial.items()]

    def _product(self, product: Monomial) -> str:
        powers = {jet: product.count(jet) for jet in product}
        return "*".join(self._jet(jet) + f"**{n}" * (n > 1) for jet, n in powers.items())

    def _jet(self, jet: Jet) -> str:
        rule = self.model.rules.get(jet.component)
        is_rate = bool(rule and 0 < rule.order == jet.orders[0])
        text = self._name(jet.component, jet.orders[0] - is_rate)
        for axis, order in zip(AXES[1:], jet.orders[1:], strict=True):
            text = f"d{axis}(" * order + text + ")" * order
        return f"dt({text})" if is_rate else text

    def _name(self, component: int, order: int) -> str:
        """A lower time derivative is a field of its own, such as u_t."""
        if formula := self.model.functions.get(component):
            argument = self._sum(formula.argument)
            if formula.kind in ("power", "inverse"):
                exponent = float(formula.exponent) if formula.kind == "power" else -1
                return f"(({argument})**{exponent:.12g})"
            return f"np.{formula.kind}({argument})"
        return self.variables[component] + f"_{'t' * order}" * bool(order)


def _joined(summands: Sequence[Summand]) -> str:
    text = ""
    for coefficient, factors in summands:
        number = f"{abs(coefficient):.10g}"
        term = factors if factors and number == "1" else "*".join(filter(None, [number, factors]))
        text += f" {'-' if coefficient < 0 else '+'} {term}"
    return ("-" * text.startswith(" -") + text[3:]) or "0"
