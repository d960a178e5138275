"""The most readable text for a product of factors whose indices are paired in some way."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from spider_dask.geometry import POLAR_AXIS, Geometry

FREE = "ij"
DUMMIES = "klmabcfghopqrsvw"
FIXED = "xyzn" + POLAR_AXIS
EPSILON = "eps"
# A constant unit vector; its indices are its direction and then a free index.
UNIT = "<unit>"


@dataclass(frozen=True)
class Factor:
    """`time` derivatives and one derivative a letter of `derivatives`, of name_indices."""

    name: str
    time: int = 0
    derivatives: str = ""
    indices: str = ""


@dataclass(frozen=True)
class _Phrase:
    text: str
    slots: str

    @property
    def operand(self) -> str:
        return f"({self.text})" if any(mark in self.text for mark in " .:") else self.text


def product_name(factors: Sequence[Factor], dt: str = "dt") -> str:
    """Vector notation where it is unambiguous, else index notation."""
    return _vector_notation(factors, dt) or _index_notation(factors, dt)


def in_names_of(geometry: Geometry, text: str, tensors: Collection[str]) -> str:
    """With the directions as a curved grid calls them. `tensors` are the fields with indices."""

    def respelt(match: re.Match[str]) -> str:
        stem, _, letters = match[0].rpartition("_")
        if re.fullmatch(f"d_?[xyz{POLAR_AXIS}]", match[0]):
            name = geometry.name(match[0][-1])
            return f"(e_{name}.grad)" if geometry.is_angle(match[0][-1]) else f"d{name}"
        is_indexed = stem in ("e", EPSILON, *tensors)
        return f"{stem}_{''.join(map(geometry.name, letters))}" if is_indexed else match[0]

    return re.sub(r"\w+", respelt, text) if geometry.is_curved else text


def _index_notation(factors: Sequence[Factor], dt: str) -> str:
    def text(factor: Factor) -> str:
        if factor.name == UNIT:
            return _unit(factor)
        operators = [dt] * factor.time + [f"d_{letter}" for letter in factor.derivatives]
        name = f"{factor.name}_{factor.indices}" if factor.indices else factor.name
        return " ".join([*operators, name])

    # Unit vectors have no letter and sort first, as befits the index i.
    ordered = sorted(factors, key=lambda f: (f.name != EPSILON, f.time + len(f.derivatives)))
    return " ".join(_Phrase(text(factor), "").operand for factor in ordered)


def _vector_notation(factors: Sequence[Factor], dt: str) -> str | None:
    epsilon = next((factor.indices for factor in factors if factor.name == EPSILON), None)
    phrases = []
    for factor in factors:
        if factor.name == EPSILON:
            continue
        summed = [letter for letter in epsilon or "" if letter in DUMMIES]
        turn = next((letter for letter in factor.derivatives if letter in summed), None)
        if epsilon and turn and factor.indices in summed:
            left = epsilon.replace(turn, "").replace(factor.indices, "")
            rest = factor.derivatives.replace(turn, "")
            factor, epsilon = Factor(f"curl {factor.name}", factor.time, rest, left), None
            if left and left in FIXED:
                return None
        if (phrase := _phrase(factor, dt)) is None:
            return None
        phrases.append(phrase)
    for phrase in [phrase for phrase in phrases if len(phrase.slots) > 2]:
        carrier = next(
            (p for p in phrases if p.slots == phrase.slots[0] and p.text.isidentifier()), None
        )
        if carrier and phrase.text.startswith("grad ") and phrase.text.count("grad") == 1:
            phrases = [p for p in phrases if p not in (phrase, carrier)] + [
                _joined(carrier, phrase)
            ]
    if epsilon is not None or any(len(phrase.slots) > 2 for phrase in phrases):
        return None
    chains = _chains(phrases)
    scalars = Counter(chain for chain in chains if not chain.slots)
    powers = sorted((_power(chain, count) for chain, count in scalars.items()), key=_lengths_first)
    tensors = sorted((chain for chain in chains if chain.slots), key=lambda chain: chain.slots)
    words = [
        *(text for text in powers if " " not in text),
        *(chain.text for chain in tensors),
        *(text for text in powers if " " in text),
    ]
    if len(words) <= 1:
        return re.sub(r"^\(([^()]*)\)$", r"\1", words[0]) if words else "1"
    closed = [_closed(word) for word in words]
    return " ".join([*closed[:-1], closed[-1] if "." in words[-1] else words[-1]])


def _lengths_first(word: str) -> tuple[bool, str]:
    return not word.startswith("|"), word


def _closed(word: str) -> str:
    is_power = word.startswith("(") and word.rpartition(")^")[2].isdigit()
    return word if is_power else _Phrase(word, "").operand


def _phrase(factor: Factor, dt: str) -> _Phrase | None:
    if factor.name == UNIT:
        return _Phrase(_unit(factor), factor.indices[1])
    name, indices = factor.name, factor.indices
    running = [letter for letter in factor.derivatives if letter not in FIXED]
    if indices and all(letter in FIXED for letter in indices):
        name, indices = f"{name}_{indices}", ""
    elif indices[:1] in running:
        running.remove(indices[0])
        name, indices = f"div {name}", indices[1:]
    single = "".join(letter for letter in running if running.count(letter) == 1)
    slots = single + indices
    if len(set(slots)) < len(slots) or set(slots) & set(FIXED):
        return None
    operators = [dt] * factor.time + sorted(f"d{d}" for d in factor.derivatives if d in FIXED)
    operators += ["lap"] * ((len(running) - len(single)) // 2) + ["grad"] * len(single)
    return _Phrase(" ".join([*operators, name]), slots)


def _chains(phrases: list[_Phrase]) -> list[_Phrase]:
    """Join pieces that share indices by dots, starting from the simplest loose end."""
    left = sorted(phrases, key=lambda phrase: (len(phrase.slots), len(phrase.text), phrase.text))
    chains = []
    while left:
        chain = left.pop(0)
        while partner := next((p for p in left if set(p.slots) & set(chain.slots)), None):
            left.remove(partner)
            chain = _joined(chain, partner)
        chains.append(chain)
    return chains


def _joined(first: _Phrase, second: _Phrase) -> _Phrase:
    if set(first.slots) == set(second.slots):
        if first == second and len(first.slots) == 1:
            return _Phrase(f"{first.operand}^2", "")
        mark = "." if len(first.slots) == 1 else ":"
        return _Phrase(_dotted(first, mark, _oriented(second, first.slots[0], 0)), "")
    shared = (set(first.slots) & set(second.slots)).pop()
    if len(first.slots) == 1 and second.slots[-1] == shared and "grad grad" not in second.text:
        first, second = second, first
    first, second = _oriented(first, shared, -1), _oriented(second, shared, 0)
    slots = first.slots[:-1] + second.slots[1:]
    if first.text.isidentifier() and slots and second.text.startswith("grad "):
        operand = second.text.removeprefix("grad ")
        return _Phrase(f"({first.text}.grad){operand}", slots)
    return _Phrase(_dotted(first, ".", second), slots)


def _dotted(first: _Phrase, mark: str, second: _Phrase) -> str:
    left = first.text if mark == ":" or first.text.endswith("^T") else first.operand
    return left + mark + (second.operand if "." in second.text else second.text)


def _oriented(phrase: _Phrase, letter: str, end: int) -> _Phrase:
    if phrase.slots[end] == letter:
        return phrase
    text = phrase.text if "grad grad" in phrase.text else f"{phrase.operand}^T"
    return replace(phrase, text=text, slots=phrase.slots[::-1])


def _power(scalar: _Phrase, count: int) -> str:
    if count == 1:
        return scalar.text
    if scalar.text.endswith("^2"):
        return f"{scalar.text[:-1]}{2 * count}"
    return f"{scalar.operand}^{count}"


def _unit(factor: Factor) -> str:
    return "n" if factor.indices[0] == "n" else f"e_{factor.indices[0]}"
