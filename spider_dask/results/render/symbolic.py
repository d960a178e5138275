"""Relations as SymPy equations, component by component."""

import sympy

from spider_dask.grid import AXES
from spider_dask.qmatrix import QMatrix
from spider_dask.results.relation import Relation
from spider_dask.terms.polynomial import Jet


def component_equations(relation: Relation, q: QMatrix) -> dict[str, sympy.Eq]:
    library = next(each for each in q.libraries if each.name == relation.library)
    terms = {term.name: term for term in library.terms}
    arguments = sympy.symbols([*q.vocabulary.space, *["t"] * q.vocabulary.has_time])

    def factor(jet: Jet) -> sympy.Expr:
        field = sympy.Function(q.variables[jet.component])(*arguments)
        orders = [(sympy.Symbol(axis), n) for axis, n in zip(AXES, jet.orders, strict=True) if n]
        return field.diff(*orders) if orders else field

    def side(index: str) -> sympy.Expr:
        return sympy.Add(
            *(
                sympy.Mul(1 if coefficient == 1 else coefficient, weight, *map(factor, monomial))
                for name, coefficient in relation.coefficients.items()
                for monomial, weight in terms[name].components.get(index, {}).items()
            )
        )

    sides = {index: side(index) for index in library.indices}
    return {index: sympy.Eq(left, 0, evaluate=False) for index, left in sides.items() if left != 0}
