"""Factors that are no plain field: functions of one, coordinates, and fields that lack axes.

Each has components of its own, so it is differentiated and integrated by parts as a field is.
What ties it to the other factors is stated once, as identities that deduction knows.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product

from spider_dask.grid import AXES
from spider_dask.terms.formula import FORMULA, Formula
from spider_dask.terms.metric import reduced
from spider_dask.terms.polynomial import (
    ONE,
    Jet,
    Polynomial,
    combine,
    multiply,
    substitute,
)
from spider_dask.terms.term import Symbol, Vocabulary

# How each function of a field is written.
FUNCTIONS = {
    "sin": "sin({})",
    "cos": "cos({})",
    "exp": "exp({})",
    "log": "log({})",
    "inverse": "1/{}",
    "abs": "|{}|",
}

_NAME = r"\s*([^\W\d_]\w*)\s*"
_PATTERNS = {name: rf"\b{name}\s*\({_NAME}\)" for name in ("sin", "cos", "exp", "log")} | {
    "inverse": f"/{_NAME}",
    # An even power of a length is a polynomial.
    "abs": rf"\|{_NAME}\|(?!\s*\^\s*\d*[02468]\b)",
}


def words_in(texts: Iterable[str]) -> list[str]:
    return [word for text in texts for word in re.findall(_NAME, text)]


def with_plain_functions(vocabulary: Vocabulary, texts: Iterable[str]) -> Vocabulary:
    """With a symbol for each function of one bare field that `texts` hold."""
    fields = {symbol.name: symbol for symbol in vocabulary.symbols}
    used = (
        (function, name)
        for text in texts
        for function, pattern in _PATTERNS.items()
        for name in re.findall(pattern, text)
        if name in fields and FUNCTIONS[function].format(name) not in fields
    )
    symbols = list(vocabulary.symbols)
    for function, name in dict.fromkeys(used):
        field, text = fields[name], FUNCTIONS[function].format(name)
        if len(field.components) > 1 and function != "abs":
            continue
        own = Symbol(text, 0, (_next_number(symbols),), is_given=field.is_given, lacks=field.lacks)
        symbols.append(replace(own, function=function, argument=field.components))
    return replace(vocabulary, symbols=tuple(symbols))


def with_formula(vocabulary: Vocabulary, name: str, formula: Formula) -> Vocabulary:
    """With one more symbol, for a function of an expression."""
    behind = {each.component for jet in formula.jets for each in vocabulary.jets_behind(jet)}
    fields = [each for each in vocabulary.symbols if behind.intersection(each.components)]
    geometry = vocabulary.geometry
    uniform = [axis for axis in AXES if axis not in (geometry.radial, geometry.polar)]
    symbol = Symbol(
        name,
        rank=0,
        components=(_next_number(vocabulary.symbols),),
        is_given=all(each.is_given for each in fields),
        lacks="".join(axis for axis in uniform if all(axis in each.lacks for each in fields)),
        function=FORMULA,
        argument=tuple(sorted(behind)),
        formula=formula,
    )
    return replace(vocabulary, symbols=(*vocabulary.symbols, symbol))


def _next_number(symbols: Iterable[Symbol]) -> int:
    return 1 + max(each for symbol in symbols for each in symbol.components)


def simplified(polynomial: Polynomial, vocabulary: Vocabulary) -> Polynomial:
    """With the derivatives of coordinates, and those along axes that a field lacks, worked out."""
    special = {n: each for each in vocabulary.symbols if each.lacks for n in each.components}

    geometry = vocabulary.geometry

    def value(jet: Jet) -> Polynomial:
        symbol = special.get(jet.component)
        along = [axis for axis, order in zip(AXES, jet.orders, strict=True) if order]
        # Along an angle the frame turns, so what does not change may still have a derivative.
        if symbol and any(map(geometry.is_straight, set(along) & set(symbol.lacks))):
            return {}
        if symbol and along == [symbol.name] and geometry.is_straight(symbol.name):
            return ONE if sum(jet.orders) == 1 else {}
        return {(jet,): 1}

    polynomial = reduced(polynomial) if geometry.is_curved else polynomial
    return substitute(polynomial, value) if special else polynomial


def identities(vocabulary: Vocabulary) -> tuple[Polynomial, ...]:
    """Polynomials that vanish whatever the data."""
    found = [each for number in vocabulary.formulas for each in _of_function(number, vocabulary)]
    geometry = vocabulary.geometry
    for symbol in (each for each in vocabulary.symbols if each.lacks or geometry.absent):
        for number, axis in product(symbol.components, vocabulary.axes):
            slope = vocabulary.frame.derivative(_bare(number), axis)
            is_zero = axis in symbol.lacks + geometry.absent
            known = {} if is_zero else simplified(slope, vocabulary)
            found.append(combine([(1, slope), (-1, known)]))
    return tuple(filter(None, map(reduced, found)))


def _of_function(number: int, vocabulary: Vocabulary) -> Iterator[Polynomial]:
    formula, own = vocabulary.formulas[number], _bare(number)
    siblings = {
        (each.kind, each.exponent): _bare(other)
        for other, each in vocabulary.formulas.items()
        if each.products == formula.products
    }
    argument, square, one = formula.argument, multiply(own, own), Fraction(1)
    differentiate = vocabulary.frame.derivative
    lower = siblings.get(("power", formula.exponent - 1), {})
    slopes = {
        "sin": siblings.get(("cos", one)),
        "cos": combine([(-1, siblings.get(("sin", one), {}))]),
        "exp": own,
        "log": siblings.get(("inverse", one)),
        "inverse": combine([(-1, square)]),
        "power": combine([(formula.exponent, lower)]),
    }
    if slope := slopes[formula.kind]:
        for axis in vocabulary.axes:
            chained = multiply(slope, differentiate(argument, axis))
            yield combine([(1, differentiate(own, axis)), (-1, chained)])
    if formula.kind == "inverse":
        yield combine([(1, multiply(own, argument)), (-1, ONE)])
    elif formula.kind == "sin" and slope:
        yield combine([(1, square), (1, multiply(slope, slope)), (-1, ONE)])
    elif formula.kind == "power":
        yield from _of_power(own, formula, lower, vocabulary)


def _of_power(
    own: Polynomial, formula: Formula, lower: Polynomial, vocabulary: Vocabulary
) -> Iterator[Polynomial]:
    """`lower` is the power that is lower by one, if there is a symbol for it."""
    argument, differentiate = formula.argument, vocabulary.frame.derivative
    if lower:
        yield combine([(1, own), (-1, multiply(lower, argument))])
    if formula.exponent == Fraction(1, 2):
        yield combine([(1, multiply(own, own)), (-1, argument)])
        return
    for axis in vocabulary.axes:
        left = multiply(argument, differentiate(own, axis))
        yield combine(
            [(1, left), (-formula.exponent, multiply(own, differentiate(argument, axis)))]
        )


def _bare(component: int) -> Polynomial:
    return {(Jet(component),): 1}
