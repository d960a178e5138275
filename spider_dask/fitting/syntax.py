"""Splits the text of a relation into terms and their coefficients.

Numbers and parameters are taken out of each product. What is left goes to the parser of terms as
it was typed.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import sympy

from spider_dask.errors import SpiderError
from spider_dask.geometry import CARTESIAN, Geometry
from spider_dask.grid import AXES
from spider_dask.terms.claims import split_off_latent
from spider_dask.terms.parse import MAX_POWER

_NUMBER = r"(?:\d+(?:\.\d+|\.(?=[\s*]|[eE][-+]?\d|$))?|(?<![\w)])\.\d+)(?:[eE][-+]?\d+)?"
_WORD = r"[^\W\d_]\w*"
_TOKEN = re.compile(rf" ?(?:{_NUMBER}|{_WORD}|\S)")
_DERIVATIVE = "dt|Dt|grad|div|curl|lap|d_?[xyzn]|d_[a-su-z]"
_OPERATOR = re.compile(rf"{_DERIVATIVE}|skew|sym|dev|tr|tang|conj|e_[xyz]|eps_[i-nxyz]{{2,3}}")
# On a Cartesian grid these are free to be parameters.
_CURVED_DERIVATIVE = "d_?(?:r|theta|phi|lat|lon)"
_LAST_OPERATOR = re.compile(
    rf"(?:\b(?:{_OPERATOR.pattern}|{_CURVED_DERIVATIVE}|re|im)|\.grad\)) *$"
)
_FUNCTIONS = {name: getattr(sympy, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")}
_CLOSING = {"(": ")", "|": "|"}

# Each a coefficient and the text of its term, which is empty for a constant.
_Sum = list[tuple[sympy.Expr, str]]


@dataclass(frozen=True)
class Names:
    """The names that are no parameters, because the data has them."""

    # Of each field, input and coordinate.
    ranks: Mapping[str, int] = field(default_factory=dict)
    # For a name that cannot stand in a term, such as that of a component: how to write it.
    spellings: Mapping[str, str] = field(default_factory=dict)
    is_complex: bool = False
    geometry: Geometry = CARTESIAN


@dataclass(frozen=True)
class Equation:
    """Terms that sum to zero, each with an expression in the parameters as its coefficient."""

    text: str
    coefficients: Mapping[str, sympy.Expr]
    latent: tuple[str, ...] = ()


def read_equation(text: str, names: Names) -> Equation:
    """From text such as "dt T = kappa lap T - rate (T - T0)"."""
    text = " ".join(text.split())
    body, latent = split_off_latent(text)
    # Only an equation of rank 2 has a use for the identity.
    has_identity = 2 in names.ranks.values() or bool(re.search(r"\b(sym|dev)\b", body))
    reader = _Reader(names, has_identity)
    coefficients: dict[str, sympy.Expr] = {}
    try:
        if body.count("=") > 1:
            raise ValueError("it has two equals signs; give each relation by itself")
        for sign, side in zip((1, -1), body.split("="), strict=False):
            for coefficient, term in reader.sum(_items(side)):
                coefficients[term or "1"] = coefficients.get(term or "1", 0) + sign * coefficient
    except (ValueError, RecursionError) as error:
        raise SpiderError(f"Cannot read the relation '{text}': {error}.") from None
    kept = {term: each for term, each in coefficients.items() if not sympy.expand(each).is_zero}
    if not kept.keys() - {"1"}:
        raise SpiderError(
            f"The relation '{text}' holds no field; write it with {', '.join(names.ranks)}, as in "
            "'dt c = kappa lap c'."
        )
    return Equation(text, kept, latent)


def read_expression(text: str, parameters: Sequence[str]) -> sympy.Expr:
    """A function of `parameters`, from text such as "nu/kappa"."""
    try:
        reader = _Reader(Names(), has_identity=False)
        expression = _scalar(reader.sum(_items(" ".join(text.split()))))
    except (ValueError, RecursionError) as error:
        raise SpiderError(f"Cannot read the quantity '{text}': {error}.") from None
    if expression is None or {each.name for each in expression.free_symbols} - {*parameters}:
        raise SpiderError(
            f"The quantity '{text}' may hold only numbers and the model's parameters, which are "
            f"{', '.join(parameters) or 'none'}; correct it."
        )
    return expression


@dataclass(frozen=True)
class _Item:
    """A token or a bracket, with its power."""

    # As typed, with the space before it if there is one.
    text: str
    # The token; for a bracket its opening sign, or the name of the function that it belongs to.
    head: str
    inner: tuple["_Item", ...] = ()
    power: tuple["_Item", ...] = ()

    @property
    def is_plain_bracket(self) -> bool:
        return self.head == "(" and not self.power


def _items(text: str) -> tuple[_Item, ...]:
    return _items_until("", _TOKEN.findall(text.replace("**", "^").replace("−", "-")))


def _items_until(closing: str, tokens: list[str]) -> tuple[_Item, ...]:
    items = []
    while tokens and tokens[0].strip() != closing:
        item = _item(tokens)
        if tokens and tokens[0].strip() == "^":
            del tokens[0]
            power = [_item(tokens)]
            power += [_item(tokens)] if power[0].head in "+-" else []
            item = replace(item, text=f"{item.text}^{_typed(power)}", power=tuple(power))
        items.append(item)
    if closing and not tokens:
        raise ValueError(f"a '{closing}' is missing")
    del tokens[:1]
    if not items:
        raise ValueError("a term is missing")
    return tuple(items)


def _item(tokens: list[str]) -> _Item:
    if not tokens or tokens[0].strip() in ")^":
        raise ValueError(f"'{tokens[0].strip()}' is out of place" if tokens else "it ends too soon")
    text = tokens.pop(0)
    head = text.strip()
    if head in _FUNCTIONS and tokens and tokens[0].strip() == "(":
        bracket = _item(tokens)
        return _Item(text + bracket.text.strip(), head, bracket.inner)
    if head not in _CLOSING:
        return _Item(text, head)
    inner = _items_until(_CLOSING[head], tokens)
    return _Item(text + _typed(inner) + _CLOSING[head], head, inner)


def _typed(items: Sequence[_Item]) -> str:
    return "".join(item.text for item in items).strip()


def _scalar(parts: _Sum) -> sympy.Expr | None:
    """Their sum, unless they hold a field."""
    return None if any(term for _, term in parts) else sympy.Add(*(each for each, _ in parts))


@dataclass(frozen=True)
class _Reader:
    names: Names
    has_identity: bool

    def sum(self, items: Sequence[_Item]) -> _Sum:
        starts = [
            k
            for k, item in enumerate(items)
            if k == 0 or (item.head in "+-" and items[k - 1].head not in "+-*/")
        ]
        parts: _Sum = []
        for start, stop in zip(starts, [*starts[1:], len(items)], strict=True):
            for coefficient, term in self._product(items[start:stop]):
                first, *others = _items(term or "1")
                if first.is_plain_bracket and not others:
                    parts += [(coefficient * share, each) for share, each in self.sum(first.inner)]
                else:
                    parts.append((coefficient, term))
        return parts

    def _product(self, items: Sequence[_Item]) -> _Sum:
        if items[-1].head in "+-*/":
            raise ValueError(f"a term is missing after '{items[-1].head}'")
        parts: _Sum = [(sympy.Integer(1), "")]
        for before, item in zip([None, *items], items, strict=False):
            if item.head in "+-*/":
                parts = [(-each if item.head == "-" else each, f"{t} ") for each, t in parts]
            elif before and before.head == "/":
                share, text = self._inverse(item)
                parts = [(c * share, (t.strip() or "1") + text if text else t) for c, t in parts]
            else:
                parts = self._times(parts, item)
        return [(coefficient, " ".join(term.split())) for coefficient, term in parts]

    def _times(self, parts: _Sum, item: _Item) -> _Sum:
        if (value := self._value(item)) is not None:
            return [(coefficient * value, f"{term} ") for coefficient, term in parts]
        if not self._has_parameter(item):
            return [(coefficient, term + item.text) for coefficient, term in parts]
        exponent = _typed(item.power) or "1"
        is_whole = exponent.isdecimal() and 0 < int(exponent) <= MAX_POWER
        if item.head != "(" or not (is_whole or exponent == "T"):
            raise _not_a_factor(item)
        for _ in range(int(exponent) if is_whole else 1):
            parts = self._distributed(parts, item, "" if is_whole else "^T")
        return parts

    def _distributed(self, parts: _Sum, bracket: _Item, suffix: str) -> _Sum:
        """`parts` times a bracket that holds both fields and parameters. Operators are linear."""
        totals: dict[str, sympy.Expr] = {}
        for coefficient, left in parts:
            operator = "".join(_LAST_OPERATOR.findall(left))
            is_derivative = re.fullmatch(
                rf"{_DERIVATIVE}|{_CURVED_DERIVATIVE}|\.grad\)", operator.strip()
            )
            is_call = operator.isalpha() and not bracket.text.startswith(" ")
            for share, right in self.sum(bracket.inner):
                if share.has(sympy.I) and operator.strip() in ("conj", "re", "im"):
                    raise ValueError(f"take i out of {bracket.text.strip()}")
                if right and (is_call or suffix or not re.fullmatch(_WORD, right)):
                    right = f"({right}){suffix}"
                # The derivative of a constant vanishes.
                if right or not is_derivative:
                    term = left + right if is_call else " ".join(f"{left} {right}".split())
                    totals[term] = totals.get(term, 0) + coefficient * share
        return [(coefficient, term) for term, coefficient in totals.items()]

    def _inverse(self, item: _Item) -> tuple[sympy.Expr, str]:
        if (value := self._value(item)) is not None:
            return 1 / value, ""
        if item.is_plain_bracket and self._has_parameter(item):
            (share, term), *others = self.sum(item.inner)
            if not others and re.fullmatch(_WORD, term):
                return 1 / share, f"/{term}"
        if self._has_parameter(item):
            raise _not_a_factor(item)
        return sympy.Integer(1), f"/{item.text.strip()}"

    def _value(self, item: _Item) -> sympy.Expr | None:
        """None if it holds a field or an operator."""
        if not item.inner:
            value = self._constant(item.head)
        elif all(map(self._is_scalar, item.inner)):
            function = sympy.Abs if item.head == "|" else _FUNCTIONS.get(item.head, sympy.Add)
            value = function(_scalar(self.sum(item.inner)))
        else:
            return None
        if value is None or not item.power:
            return value
        if (exponent := _scalar(self.sum(item.power))) is None:
            raise _not_a_factor(item)
        return value**exponent

    def _is_scalar(self, item: _Item) -> bool:
        return item.head in "+-*/" or self._value(item) is not None

    def _has_parameter(self, item: _Item) -> bool:
        """Or else i or pi, which the parser of terms does not know either."""
        power = () if _typed(item.power) == "T" else item.power
        is_named = not item.inner and item.head[0].isalpha()
        if is_named and self._constant(item.head) is not None:
            return True
        return any(map(self._has_parameter, (*item.inner, *power)))

    def _constant(self, token: str) -> sympy.Expr | None:
        """A number or a parameter; None for whatever belongs to a term."""
        if re.fullmatch(_NUMBER, token):
            is_whole = token.isdecimal() and len(token) < 4
            return sympy.Integer(token) if is_whole else sympy.Float(float(token))
        if not re.fullmatch(_WORD, token) or self._belongs_to_terms(token):
            return None
        if token == "i" and self.names.is_complex:
            return sympy.I
        return sympy.pi if token == "pi" else sympy.Symbol(token, real=True)

    def _belongs_to_terms(self, word: str) -> bool:
        ranks, (stem, _, indices) = self.names.ranks, word.rpartition("_")
        geometry = self.names.geometry
        count = len(geometry.slots_in(indices))
        if word in ranks or (ranks.get(stem) == count and indices.islower()):
            return True
        if word in self.names.spellings:
            raise ValueError(
                f"{word} is part of the data, and so no parameter; write "
                f"{self.names.spellings[word]} for it, or give the parameter another name"
            )
        if stem in ranks and indices and set(indices) <= set(AXES) & ranks.keys():
            derivative = " ".join(f"d{axis}" for axis in indices)
            raise ValueError(
                f"write {derivative} {stem} for {word}, or give the parameter another name"
            )
        if word == "delta" or word in ("re", "im"):
            return self.has_identity if word == "delta" else self.names.is_complex
        if geometry.is_curved and (found := re.fullmatch(r"(d_?|e_|eps_)(\w+)", word)):
            word = found[1] + geometry.slots_in(found[2]).lower()
        return bool(_OPERATOR.fullmatch(word)) or word in (*AXES, *_FUNCTIONS)


def _not_a_factor(item: _Item) -> ValueError:
    return ValueError(
        f"a parameter must multiply a term, and one in {item.text.strip()} does not; give it a "
        "number, and try other numbers as rival models"
    )
