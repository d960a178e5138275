"""Relations as SymPy equations, component by component."""

from collections.abc import Callable, Iterator, Mapping

import sympy

from spider_dask.grid import AXES
from spider_dask.qmatrix import QMatrix
from spider_dask.results.relation import Relation
from spider_dask.terms.complex_parts import IMAGINARY
from spider_dask.terms.polynomial import Jet, Polynomial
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
    terms = {(t.over_i or t).name: (t.over_i or t).written.components for t in library.terms}
    values: dict[int, sympy.Expr] = {}

    def factor(jet: Jet) -> sympy.Expr:
        orders = [(sympy.Symbol(axis), n) for axis, n in zip(AXES, jet.orders, strict=True) if n]
        return values[jet.component].diff(*orders) if orders else values[jet.component]

    def products(coefficient: complex, polynomial: Polynomial) -> Iterator[sympy.Expr]:
        for monomial, weight in polynomial.items():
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
    return {index: sympy.Eq(left, 0, evaluate=False) for index, left in sides.items() if left != 0}


def _value(
    symbol: Symbol, number: int, earlier: Mapping[int, sympy.Expr], q: QMatrix
) -> sympy.Expr:
    if symbol.function:
        return _FUNCTIONS[symbol.function](*(earlier[each] for each in symbol.argument))
    if symbol.name in AXES:
        return sympy.Symbol(symbol.name)
    return _field(q.variables[number], q, symbol.lacks)


def _field(name: str, q: QMatrix, lacks: str = "") -> sympy.Expr:
    axes = [*q.vocabulary.space, *["t"] * q.vocabulary.has_time]
    arguments = [sympy.Symbol(axis) for axis in axes if axis not in lacks]
    return sympy.Function(name)(*arguments) if arguments else sympy.Symbol(name)


def _unmeasured(relation: Relation, index: str, q: QMatrix) -> Iterator[sympy.Expr]:
    suffix = f"_{index}" if index else ""
    if "gradient" in relation.latent:
        yield _field("potential", q).diff(sympy.Symbol(index))
    if "steady" in relation.latent:
        yield -_field(f"steady{suffix}", q, lacks="t")
    if "uniform" in relation.latent:
        yield -_field(f"uniform{suffix}", q, lacks="xyz")
