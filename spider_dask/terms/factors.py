"""Factors that are no plain field: functions of one, coordinates, and fields that lack axes.

Each has components of its own, so it is differentiated and integrated by parts as a field is.
What ties it to the other factors is stated once, as identities that deduction knows.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from spider_dask.errors import SpiderError
from spider_dask.grid import AXES
from spider_dask.terms.polynomial import (
    NO_DERIVATIVE,
    ONE,
    Jet,
    Polynomial,
    combine,
    differentiate,
    multiply,
    raised,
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


def with_functions(vocabulary: Vocabulary, texts: Iterable[str]) -> Vocabulary:
    """With a symbol for each function of a field that `texts` hold."""
    fields = {symbol.name: symbol for symbol in vocabulary.symbols}
    used = (
        (function, name)
        for text in texts
        for function, pattern in _PATTERNS.items()
        for name in re.findall(pattern, text)
        if name in fields
    )
    symbols = list(vocabulary.symbols)
    for function, name in dict.fromkeys(used):
        field, text = fields[name], FUNCTIONS[function].format(name)
        if len(field.components) > 1 and function != "abs":
            raise SpiderError(
                f"{text} needs a real scalar field, which {name} is not; write |{name}|, or take "
                "a component alone with --scalar."
            )
        number = 1 + max(each for symbol in symbols for each in symbol.components)
        own = Symbol(text, 0, (number,), is_given=field.is_given, lacks=field.lacks)
        symbols.append(replace(own, function=function, argument=field.components))
    return replace(vocabulary, symbols=tuple(symbols))


def simplified(polynomial: Polynomial, vocabulary: Vocabulary) -> Polynomial:
    """With the derivatives of coordinates, and those along axes that a field lacks, worked out."""
    special = {n: each for each in vocabulary.symbols if each.lacks for n in each.components}

    def value(jet: Jet) -> Polynomial:
        symbol = special.get(jet.component)
        along = [axis for axis, order in zip(AXES, jet.orders, strict=True) if order]
        if symbol and set(along) & set(symbol.lacks):
            return {}
        if symbol and along == [symbol.name]:
            return ONE if sum(jet.orders) == 1 else {}
        return {(jet,): 1}

    return substitute(polynomial, value) if special else polynomial


def identities(vocabulary: Vocabulary) -> tuple[Polynomial, ...]:
    """Polynomials that vanish whatever the data."""
    found = [each for symbol in vocabulary.symbols for each in _of_function(symbol, vocabulary)]
    for number in (n for symbol in vocabulary.symbols if symbol.lacks for n in symbol.components):
        for axis in vocabulary.axes:
            slope: Polynomial = {(Jet(number, raised(NO_DERIVATIVE, axis)),): 1}
            found.append(combine([(1, slope), (-1, simplified(slope, vocabulary))]))
    return tuple(filter(None, found))


def _of_function(symbol: Symbol, vocabulary: Vocabulary) -> Iterator[Polynomial]:
    if not symbol.function:
        return
    siblings = {
        each.function: _bare(each.components[0])
        for each in vocabulary.symbols
        if each.argument == symbol.argument
    }
    own, argument = siblings[symbol.function], _bare(symbol.argument[0])
    square = multiply(own, own)
    slopes = {
        "sin": siblings.get("cos"),
        "cos": combine([(-1, siblings.get("sin", {}))]),
        "exp": own,
        "log": siblings.get("inverse"),
        "inverse": combine([(-1, square)]),
    }
    if slope := slopes.get(symbol.function):
        for axis in vocabulary.axes:
            chained = multiply(slope, differentiate(argument, axis))
            yield combine([(1, differentiate(own, axis)), (-1, chained)])
    if symbol.function == "inverse":
        yield combine([(1, multiply(own, argument)), (-1, ONE)])
    elif symbol.function == "abs":
        yield combine([(1, square), *((-1, multiply(_bare(n), _bare(n))) for n in symbol.argument)])
    elif symbol.function == "sin" and slope:
        yield combine([(1, square), (1, multiply(slope, slope)), (-1, ONE)])


def _bare(component: int) -> Polynomial:
    return {(Jet(component),): 1}
