"""Relations as SymPy equations, component by component."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import sympy

from spider_dask.geometry import Geometry
from spider_dask.grid import AXES
from spider_dask.qmatrix import QMatrix
from spider_dask.results.relation import Relation
from spider_dask.terms.complex_parts import IMAGINARY
from spider_dask.terms.metric import COSINE, RADIUS, SECANT, SINE
from spider_dask.terms.polynomial import INVERSE_RADIUS, Jet, Polynomial
from spider_dask.terms.term import Symbol

_FUNCTIONS: Mapping[str, Callable[..., sympy.Expr]] = {
    "sin": sympy.sin,
    "cos": sympy.cos,
    "exp": sympy.exp,
    "log": sympy.log,
    "power": lambda u: u,
    "inverse": lambda u: 1 / u,
    "abs": lambda *u: sympy.sqrt(sum(each**2 for each in u)) if u[1:] else sympy.Abs(*u),
}


def component_equations(relation: Relation, q: QMatrix) -> dict[str, sympy.Eq]:
    """A complex field is written as its real part plus I times its imaginary part."""
    library = next(each for each in q.libraries if each.name == relation.library)
    vocabulary, name_of = q.vocabulary, q.vocabulary.geometry.name
    # Angles are in radians.
    frame = replace(vocabulary, geometry=replace(vocabulary.geometry, degrees="")).frame
    written = {(t.over_i or t).name: (t.over_i or t).written for t in library.terms}
    terms = {name: written[name].components for name in relation.coefficients}
    values = _metric_factors(vocabulary.geometry)

    def factor(jet: Jet) -> sympy.Expr:
        orders = [
            (sympy.Symbol(name_of(axis)), n) for axis, n in zip(AXES, jet.orders, strict=True) if n
        ]
        return values[jet.component].diff(*orders) if orders else values[jet.component]

    def products(coefficient: complex, polynomial: Polynomial) -> Iterator[sympy.Expr]:
        for monomial, weight in frame.on_grid(polynomial).items():
            yield sympy.Mul(1 if coefficient == 1 else coefficient, weight, *map(factor, monomial))

    for symbol in q.vocabulary.symbols:
        if formula := symbol.formula:
            argument = sympy.Add(*products(1, formula.argument)) ** sympy.Rational(formula.exponent)
            values[symbol.components[0]] = _FUNCTIONS[formula.kind](argument)
        else:
            values |= {number: _value(symbol, number, values, q) for number in symbol.components}

    def side(index: str) -> sympy.Expr:
        parts = (
            unit * each
            for name, coefficient in relation.coefficients.items()
            for unit, key in ((1, index), (sympy.I, index + IMAGINARY))
            for each in products(coefficient, terms[name].get(key, {}))
        )
        return sympy.Add(*parts, *_unmeasured(relation, index, q))

    indices = {i.removesuffix(IMAGINARY) for term in library.terms for i in term.written.components}
    sides = {i: side(i) for i in sorted(indices) if len(i) < 2 or i[0] <= i[1]}
    equations = ((i, sympy.Eq(left, 0, evaluate=False)) for i, left in sides.items() if left != 0)
    return {"".join(map(name_of, index)): each for index, each in equations}


def _metric_factors(geometry: Geometry) -> dict[int, sympy.Expr]:
    """By component. In a shell, r is the distance from the centre."""
    r, angle = sympy.Symbol("r"), sympy.Symbol(geometry.name(geometry.polar))
    latitude = angle if geometry.northward > 0 else sympy.pi / 2 - angle
    latitude = 0 if geometry.polar in geometry.absent else latitude
    sine, cosine = sympy.sin(latitude), sympy.cos(latitude)
    factors = {RADIUS: r, INVERSE_RADIUS: 1 / r, SINE: sine, COSINE: cosine, SECANT: 1 / cosine}
    return {jet.component: value for jet, value in factors.items()}


def _value(
    symbol: Symbol, number: int, earlier: Mapping[int, sympy.Expr], q: QMatrix
) -> sympy.Expr:
    if symbol.function:
        return _FUNCTIONS[symbol.function](*(earlier[each] for each in symbol.argument))
    if symbol.is_given and symbol.name in map(q.vocabulary.geometry.name, AXES):
        return sympy.Symbol(symbol.name)
    return _field(q.variables[number], q, symbol.lacks)


def _field(name: str, q: QMatrix, lacks: str = "") -> sympy.Expr:
    axes = [*q.vocabulary.space, *["t"] * q.vocabulary.has_time]
    geometry = q.vocabulary.geometry
    arguments = [sympy.Symbol(geometry.name(a)) for a in axes if a not in lacks + geometry.absent]
    return sympy.Function(name)(*arguments) if arguments else sympy.Symbol(name)


def _unmeasured(relation: Relation, index: str, q: QMatrix) -> Iterator[sympy.Expr]:
    geometry = q.vocabulary.geometry
    suffix = f"_{geometry.name(index)}" if index else ""
    if "gradient" in relation.latent:
        metric = _metric_factors(geometry)
        ((factors, number),) = q.vocabulary.frame.scale_factor(index).items()
        length = sympy.Mul(number, *(metric[each.component] for each in factors))
        yield _field("potential", q).diff(sympy.Symbol(geometry.name(index))) / length
    if "steady" in relation.latent:
        yield -_field(f"steady{suffix}", q, lacks="t")
    if "uniform" in relation.latent:
        yield -_field(f"uniform{suffix}", q, lacks="xyz")
