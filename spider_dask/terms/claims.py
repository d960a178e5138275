"""The relations to check: typed ones, or those of a run."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from spider_dask.errors import SpiderError
from spider_dask.terms.latent import LATENT, in_words, without
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import Polynomial, combine
from spider_dask.terms.tensor import LARGEST
from spider_dask.terms.term import Vocabulary

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A sign parts two terms unless it is that of an exponent.
_SIGN = re.compile(r"(?<![\d.][eE])(?<!\^)[-+]|=")


class Summand(NamedTuple):
    name: str
    coefficient: complex
    # One standard deviation of it.
    uncertainty: float = 0.0


@dataclass(frozen=True)
class Claim:
    """Terms that are said to sum to zero."""

    text: str
    summands: tuple[Summand, ...]
    latent: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        """As a check folder records it."""
        summands = [[name, c.real, c.imag, error] for name, c, error in self.summands]
        return {"text": self.text, "summands": summands, "latent": list(self.latent)}

    def parts(self, vocabulary: Vocabulary) -> list[list[Polynomial]]:
        """(summand, index): with its coefficient."""
        terms = [self._components(each, vocabulary) for each in self.summands]
        if len({parse_term(each.name, vocabulary).rank for each in self.summands}) > 1:
            raise SpiderError(f"'{self.text}' adds terms of different ranks; correct it.")
        indices = sorted({index for term in terms for index in term})
        if not indices:
            raise SpiderError(f"'{self.text}' holds whatever the data; give another relation.")
        return [[term.get(index, {}) for index in indices] for term in terms]

    def _components(self, summand: Summand, vocabulary: Vocabulary) -> dict[str, Polynomial]:
        value = summand.coefficient
        shares = (("", value.real), ("i ", value.imag))
        terms = [
            (
                Fraction(share),
                without(parse_term(prefix + summand.name, vocabulary), self.latent, vocabulary),
            )
            for prefix, share in shares
            if share
        ]
        indices = {index for _, term in terms for index in term.components}
        return {i: combine((c, term.components.get(i, {})) for c, term in terms) for i in indices}


def typed_claim(text: str) -> Claim:
    """From "dt u + u dx u - 0.1 dx dx u", with or without "= 0", or with terms on both sides."""
    equation, latent = split_off_latent(text)
    summands = tuple(each for each in _summands(equation) if each.coefficient)
    if not summands or equation.count("=") > 1:
        raise SpiderError(
            f"Cannot read the relation '{text}'; write terms that sum to zero, as in "
            "'dt u + u dx u - 0.1 dx dx u'."
        )
    if not all(
        1 / LARGEST <= abs(each.coefficient.real) + abs(each.coefficient.imag) <= LARGEST
        for each in summands
    ):
        raise SpiderError(
            f"A coefficient in '{text}' lies outside {1 / LARGEST:g} to {LARGEST:g}; correct it, "
            "or rescale the data."
        )
    up_to = f", {in_words(latent)}" if latent else ""
    return Claim(equation + " = 0" * ("=" not in equation) + up_to, summands, latent)


def split_off_latent(text: str) -> tuple[str, tuple[str, ...]]:
    """The equation, and what it holds up to if it ends as in ", up to a gradient"."""
    equation, _, rest = " ".join(text.split()).partition(", up to ")
    latent = tuple(name for name, words in LATENT.items() if words in rest)
    if rest and not latent:
        raise SpiderError(
            f"Cannot read the relation '{text}'; it can hold up to {', '.join(LATENT.values())}, "
            "or several of those."
        )
    return equation, latent


def written(summands: Sequence[Summand], latent: Sequence[str]) -> str:
    """As text that `typed_claim` reads."""
    text = ""
    for name, value, _ in summands:
        sign = -1 if (value.real or value.imag) < 0 else 1
        real, imag = sign * value.real, sign * value.imag
        number = f"{imag:.7g}i" if imag else f"{real:.7g}"
        if real and imag:
            number = f"({real:.7g} {'-' if imag < 0 else '+'} {abs(imag):.7g}i)"
        term = name if number == "1" else number if name == "1" and not imag else f"{number} {name}"
        text += f" {'-' if sign < 0 else '+'} {term}"
    up_to = f", {in_words(latent)}" if latent else ""
    return f"{text.removeprefix(' + ').strip()} = 0{up_to}"


def _summands(equation: str) -> Iterator[Summand]:
    marks = [m.start() for m in _SIGN.finditer(equation) if not _depth(equation[: m.start()])]
    for start, stop in zip([0, *marks], [*marks, len(equation)], strict=True):
        piece = equation[start:stop]
        sign = (-1 if piece.startswith("-") else 1) * (-1 if "=" in equation[:stop] else 1)
        body = piece.lstrip("+-= ").strip()
        if not body and (piece.strip() in ("+", "-") or (piece and stop == len(equation))):
            raise SpiderError(f"A term is missing from '{equation}'; add it, or drop its sign.")
        if found := re.fullmatch(rf"({_NUMBER})(i?)(?:\s*\*\s*|\s+|$)(.*)", body):
            yield Summand(found[3] or "1", sign * float(found[1]) * (1j if found[2] else 1))
        elif found := re.fullmatch(rf"\(({_NUMBER}) ([-+]) ({_NUMBER})i\) (.+)", body):
            yield Summand(found[4], sign * complex(f"{found[1]}{found[2]}{found[3]}j"))
        elif body:
            yield Summand(body, sign)


def _depth(text: str) -> int:
    return text.count("(") - text.count(")") + text.count("|") % 2


def term_names(claims: Sequence[Claim]) -> list[str]:
    return list(dict.fromkeys(each.name for claim in claims for each in claim.summands))
