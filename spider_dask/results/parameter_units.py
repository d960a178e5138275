"""The units of a fit's parameters, from those of the terms that they multiply."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import sympy

from spider_dask.fitting.relations import TypedRelation
from spider_dask.qmatrix import QMatrix
from spider_dask.results.term_units import TermUnits
from spider_dask.units.algebra import DIFFERENCES, ONE, product
from spider_dask.units.registry import conversion
from spider_dask.units.systems import simplest

Units = Mapping[str, str | None]

# Larger or less round numbers, such as 9.81 or 1000, may stand for quantities with units.
_PLAIN_NUMERATOR, _PLAIN_DENOMINATOR = 8, 4


def parameter_units(relations: Sequence[TypedRelation], q: QMatrix) -> tuple[Units, list[str]]:
    """By parameter, as far as they are known; and warnings about them."""
    known = [each for relation in relations for each in _units_of_factors(relation, q)]
    units: dict[str, str | None] = {}
    for factor, unit in known * len(known):
        unknown = [each for each in factor.free_symbols if each.name not in units]
        power = factor.as_powers_dict().get(unknown[0]) if len(unknown) == 1 else None
        if power and power.is_number and (rest := units_of(factor / unknown[0] ** power, units)):
            own = product((unit, float(1 / power)), (rest, float(-1 / power)))
            units[unknown[0].name] = simplest(own, list(q.units.values()))
    warnings = []
    for factor, unit in known:
        if (own_unit := units_of(factor, units)) and not _are_equal(own_unit, unit):
            warnings.append(
                f"{factor} has the units {own_unit} in one term and {unit} in another, so the "
                "model would not hold in other units; check it, or use two parameters."
            )
            units |= dict.fromkeys(each.name for each in factor.free_symbols)
    text = "; ".join(each.equation.text for each in relations)
    return {name: _on_scale(name, unit, text, q) for name, unit in units.items()}, warnings


def units_of(expression: sympy.Expr, units: Units) -> str | None:
    """Those of a function of parameters; None if they are not known, or cannot be added."""
    if expression.is_Symbol:
        return units.get(expression.name)
    parts = [unit for each in expression.args if (unit := units_of(each, units))]
    if len(parts) < len(expression.args):
        return None
    if expression.is_Mul:
        return simplest(product(*((each, 1) for each in parts)))
    if expression.is_Pow and expression.exp.is_number:
        return simplest(product((parts[0], float(expression.exp))))
    if expression.is_Add or isinstance(expression, sympy.Abs):
        first, *others = (product((each, 1)) for each in parts)
        return first if all(_are_equal(first, each) for each in others) else None
    return ONE if set(parts) <= {ONE} else None


def _units_of_factors(relation: TypedRelation, q: QMatrix) -> Iterator[tuple[sympy.Expr, str]]:
    """Each product of parameters, with the units that it needs beside a term that has none."""
    rows = list(zip(relation.terms, relation.matrix, strict=True))
    fixed = [term for term, shares in rows if _is_plain(shares[0]) and not shares[1:].any()]
    if not (q.units and fixed):
        return
    units = TermUnits(q.vocabulary, q.variables, q.units)
    for term, shares in rows:
        for factor, share in zip(relation.factors[1:], shares[1:], strict=True):
            if _is_plain(share) and (unit := units.of(term, fixed[0])):
                yield factor, unit


def _is_plain(number: float) -> bool:
    """Whether it is a pure number to all appearances, as 2, 4/3 and 2 pi are."""
    return any(
        0
        < (near := Fraction(own).limit_denominator(_PLAIN_DENOMINATOR)).numerator
        <= _PLAIN_NUMERATOR
        and math.isclose(own, near)
        for own in (abs(number) / math.pi**power for power in range(-1, 3))
    )


def _are_equal(first: str, second: str) -> bool:
    change = conversion(product((first, 1)), product((second, 1)))
    return change is not None and math.isclose(change[0], 1)


def _on_scale(name: str, unit: str | None, text: str, q: QMatrix) -> str | None:
    """T0 in T - T0 is a temperature on the scale of T, and no difference of temperatures."""
    for field, own in q.units.items():
        pair = rf"\b({re.escape(field)} ?- ?{name}|{name} ?- ?{re.escape(field)})\b"
        if unit and DIFFERENCES.get(own) == unit and re.search(pair, text):
            return own
    return unit
