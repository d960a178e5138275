"""Terms from text, in vector notation, `(u.grad)u`, or index notation, `u_j d_j u_i`."""

import re
import unicodedata
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from itertools import product

from spider_dask.errors import SpiderError
from spider_dask.grid import AXES
from spider_dask.terms import tensor as algebra
from spider_dask.terms.complex_parts import conjugated, in_real_parts, one_part, times_i
from spider_dask.terms.factors import FUNCTIONS, simplified
from spider_dask.terms.polynomial import ONE, Jet, Number
from spider_dask.terms.tensor import UNNAMED, Tensor
from spider_dask.terms.term import Symbol, Term, Vocabulary

MAX_POWER = 12

_TOKEN = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|[^\W\d_]\w*|\S")
_GREEK = re.compile("alpha|beta|gamma|zeta|eta|theta|kappa|mu|nu|xi|rho|sigma|tau|phi|psi|omega")
# Greek letters for which LaTeX has no command.
_LIKE_LATIN = {"omicron": "o", "Eta": "H", "Rho": "P", "Chi": "X"} | {
    word: word[0]
    for word in ("Alpha", "Beta", "Epsilon", "Zeta", "Iota", "Kappa", "Mu", "Nu", "Omicron", "Tau")
}

# A value and its LaTeX.
Typeset = tuple[Tensor, str]


@lru_cache(maxsize=8192)
def parse_term(text: str, vocabulary: Vocabulary) -> Term:
    name = " ".join(text.split())
    if any(symbol.is_complex for symbol in vocabulary.symbols):
        if name.startswith("i "):
            return times_i(parse_term(name[2:], vocabulary))
        if part := re.fullmatch(r"(re|im)\((.*)\)", name):
            return one_part(parse_term(part[2], vocabulary), part[1])
    parser = _Parser(name, vocabulary)
    try:
        value, latex = parser.sum()
        if parser.tokens:
            raise ValueError(f"'{parser.tokens[0]}' is out of place")
        algebra.bounded(value)
        if value.rank > 2:
            raise ValueError("its rank is above 2")
    except (ValueError, RecursionError) as error:
        fields = ", ".join(symbol.name for symbol in vocabulary.symbols if not symbol.function)
        raise SpiderError(
            f"Cannot read the term '{name}': {error}; write it with the fields {fields} and "
            "dt, grad, div, lap, as in 'dt u' or '(u.grad)u'."
        ) from None
    entries = in_real_parts(algebra.in_order(value).entries, vocabulary).items()
    components = {index: rest for index, part in entries if (rest := simplified(part, vocabulary))}
    return Term(
        name,
        _with_powers(latex),
        value.rank,
        components,
        directions=parser.directions,
        is_pseudo=parser.uses_handedness and _changes_sign_in_a_mirror(name, value, vocabulary),
        uses_advection=parser.uses_advection,
        uses_epsilon=parser.uses_epsilon,
        functions=parser.functions,
        unknowns_behind=vocabulary.unknowns_behind,
    )


def _changes_sign_in_a_mirror(text: str, value: Tensor, vocabulary: Vocabulary) -> bool:
    mirrored, _ = _Parser(text, vocabulary, handedness=-1).sum()
    return not algebra.add([(1, value), (1, mirrored)]).entries


class _Parser:
    """Recursive descent. From loose to tight: sums, products, dots, derivatives, powers."""

    def __init__(self, text: str, vocabulary: Vocabulary, handedness: int = 1) -> None:
        self.tokens: list[str] = _TOKEN.findall(text)
        self.vocabulary = vocabulary
        self.handedness = handedness
        # What the text has used so far.
        self.directions = self.functions = 0
        self.uses_handedness = self.uses_advection = self.uses_epsilon = False

    def sum(self) -> Typeset:
        parts: list[tuple[Number, Tensor]] = []
        latex = ""
        while (sign := self._take("+", "-")) or not parts:
            value, text = self._product()
            parts.append((-1 if sign == "-" else 1, value))
            latex += f" {sign} {text}" if sign else text
        return (parts[0][1] if len(parts) == 1 and parts[0][0] == 1 else algebra.add(parts)), latex

    def _product(self) -> Typeset:
        value, latex = self._dotted()
        while self.tokens and self.tokens[0] not in ("+", "-", ")"):
            if self._take("/"):
                inverse, text = self._divisor()
                value, latex = algebra.product(value, inverse), f"{latex}/{text}"
                continue
            self._take("*")
            factor, text = self._dotted()
            value, latex = algebra.product(value, factor), rf"{latex}\,{text}"
        return value, latex

    def _divisor(self) -> Typeset:
        """One over a whole number, or over a power of a field."""
        if self.tokens and self._symbol(self.tokens[0]):
            return self._raised(*self._function("inverse", self.tokens.pop(0)))
        divisor = self._integer()
        return algebra.summed("", [("", Fraction(1, divisor), ONE)]), str(divisor)

    def _dotted(self) -> Typeset:
        value, latex = self._derivative()
        while mark := self._take(".", ":"):
            right, text = self._derivative()
            value = algebra.dot(value, right, 1 if mark == "." else 2)
            latex += (r"\cdot " if mark == "." else ":") + text
        return value, latex

    def _derivative(self) -> Typeset:
        if self.tokens[:1] == ["("] and self.tokens[2:5] == [".", "grad", ")"]:
            carrier, text = self._name(self.tokens[1])
            del self.tokens[:5]
            self.uses_advection = True
            value, latex = self._derivative()
            advected = algebra.dot(carrier, algebra.gradient(value, self.vocabulary.space))
            return advected, rf"({text}\cdot\nabla){latex}"
        if self.tokens and not self._symbol(self.tokens[0]):
            operator = self._operator(self.tokens[0])
            if operator:
                del self.tokens[0]
                value, latex = self._derivative()
                return operator[0](value), operator[1] + latex
        return self._power()

    def _operator(self, word: str) -> tuple[Callable[[Tensor], Tensor], str] | None:
        space = self.vocabulary.space
        if word in ("dt", "Dt") and not self.vocabulary.has_time:
            raise ValueError("the data has no time axis")
        if match := re.fullmatch(r"d_?([xyzn])|d_([a-su-z])", word):
            letter = match[1] or match[2]
            if not match[1]:
                return lambda v: algebra.gradient(v, space, letter), rf"\partial_{letter} "
            axis, sign = self._direction(letter)
            return lambda v: algebra.partial(v, axis, sign), rf"\partial_{letter} "
        operators: dict[str, tuple[Callable[[Tensor], Tensor], str]] = {
            "dt": (lambda v: algebra.partial(v, "t"), r"\partial_t "),
            "Dt": (self._material, "D_t "),
            "grad": (lambda v: algebra.gradient(v, space), r"\nabla "),
            "div": (lambda v: algebra.divergence(v, space), r"\nabla\cdot "),
            "curl": (lambda v: self._handed(algebra.curl(v, space)), r"\nabla\times "),
            "lap": (lambda v: algebra.divergence(algebra.gradient(v, space), space), r"\nabla^2 "),
            "skew": (algebra.skew_part, r"\mathrm{skew}"),
            "sym": (algebra.symmetric_part, r"\mathrm{sym}"),
            "dev": (lambda v: algebra.deviator(v, space), r"\mathrm{dev}"),
            "tang": (lambda v: algebra.tangential(v, self._direction("n")[0]), r"P_{\parallel}"),
        }
        return operators.get(word)

    def _handed(self, value: Tensor) -> Tensor:
        self.uses_handedness = True
        return algebra.add([(self.handedness, value)])

    def _material(self, value: Tensor) -> Tensor:
        velocity = self.vocabulary.velocity
        if velocity is None:
            raise ValueError("Dt needs a velocity field called u")
        carried = algebra.dot(
            self._field(velocity, 1), algebra.gradient(value, self.vocabulary.space)
        )
        return algebra.add([(1, algebra.partial(value, "t")), (1, carried)])

    def _power(self) -> Typeset:
        return self._length() if self._take("|") else self._raised(*self._primary())

    def _length(self) -> Typeset:
        name = self.tokens.pop(0) if self.tokens else ""
        if not self._take("|"):
            raise ValueError("bars take the name of one field, as in |u|")
        if self.tokens[:1] != ["^"] or not re.fullmatch(r"\d*[02468]", "".join(self.tokens[1:2])):
            value, latex = self._function("abs", name)
            return self._raised(value, f"|{latex}|")
        value, latex = self._name(name)
        square = algebra.dot(value, self._conjugate(value), value.rank)
        exponent = self.tokens[1]
        self.tokens[1] = str(int(exponent) // 2)
        return self._raised(square, "")[0], f"|{latex}|^{{{exponent}}}"

    def _conjugate(self, value: Tensor) -> Tensor:
        return Tensor(value.slots, conjugated(value.entries, self.vocabulary))

    def _function(self, function: str, name: str) -> Typeset:
        """Its value, and the LaTeX of its argument."""
        _, latex = self._name(name)
        found = self._symbol(FUNCTIONS[function].format(name))
        if found is None:
            raise ValueError(f"{FUNCTIONS[function].format(name)} is no function of a whole field")
        self.functions += 1
        return self._field(found[0], 0), latex

    def _raised(self, value: Tensor, latex: str) -> Typeset:
        if not self._take("^"):
            return value, latex
        if self._take("T"):
            return algebra.transpose(value), latex + r"^{\top}"
        exponent = self._integer()
        if exponent > MAX_POWER or (value.rank and exponent % 2):
            raise ValueError(f"a power must be at most {MAX_POWER}, and even for a vector")
        base = algebra.dot(value, value, value.rank) if value.rank else value
        result = algebra.bounded(base)
        for _ in range(exponent // (2 if value.rank else 1) - 1):
            result = algebra.product(result, base)
        return result, f"{latex}^{{{exponent}}}"

    def _primary(self) -> Typeset:
        if not self.tokens:
            raise ValueError("it ends too soon")
        token = self.tokens.pop(0)
        if token == "(":
            value, latex = self.sum()
            if not self._take(")"):
                raise ValueError("a parenthesis is not closed")
            return value, f"({latex})"
        if token[0].isdigit():
            if len(token.lower().partition("e")[2].lstrip("+-0")) > 3:
                raise ValueError("a number in it is too large or too small")
            return algebra.summed("", [("", Fraction(token), ONE)]), token
        if token == "conj" and not self._symbol(token):
            value, latex = self._primary()
            return self._conjugate(
                value
            ), rf"\overline{{{latex.removeprefix('(').removesuffix(')')}}}"
        if token in ("sin", "cos", "exp", "log") and not self._symbol(token):
            if self.tokens[:3:2] != ["(", ")"]:
                raise ValueError(f"{token} takes the name of one field, as in {token}(u)")
            value, latex = self._function(token, self.tokens[1])
            del self.tokens[:3]
            return value, rf"\{token}({latex})"
        return self._name(token)

    def _name(self, word: str) -> Typeset:
        if found := self._symbol(word):
            symbol, indices = found
            latex = _symbol_latex(symbol.name, bold=symbol.rank > 0 and not indices)
            return self._indexed(self._field(symbol, symbol.rank), latex, indices)
        if word == "n" or re.fullmatch("e_[xyz]", word):
            axis, sign = self._direction(word[-1])
            latex = r"\mathbf{n}" if word == "n" else rf"\mathbf{{e}}_{axis}"
            return algebra.summed(UNNAMED, [(axis, sign, ONE)]), latex
        if re.fullmatch(f"eps_[a-z]{{{len(self.vocabulary.space)}}}", word):
            self.uses_epsilon = True
            epsilon = self._handed(algebra.levi_civita(self.vocabulary.space))
            return self._indexed(epsilon, r"\varepsilon", word[4:])
        if word == "delta":
            return algebra.identity(self.vocabulary.space), r"\mathbf{I}"
        if word in AXES:
            raise ValueError(f"there is no coordinate {word} here")
        raise ValueError(f"'{word}' is not a field or an operator")

    def _symbol(self, word: str) -> tuple[Symbol, str] | None:
        stem, _, indices = word.rpartition("_")
        named = {symbol.name: symbol for symbol in self.vocabulary.symbols}
        if word in named:
            return named[word], ""
        if stem in named and named[stem].rank == len(indices) and indices.islower():
            return named[stem], indices
        return None

    def _field(self, symbol: Symbol, rank: int) -> Tensor:
        indices = ("".join(axes) for axes in product(self.vocabulary.space, repeat=rank))
        pairs = zip(indices, symbol.components, strict=not symbol.is_complex)
        return Tensor(UNNAMED * rank, {index: {(Jet(number),): 1} for index, number in pairs})

    def _indexed(self, value: Tensor, latex: str, indices: str) -> Typeset:
        if not indices:
            return value, latex
        value = Tensor(indices, value.entries)
        for slot in reversed(range(len(indices))):
            if indices[slot] in "xyzn":
                axis, sign = self._direction(indices[slot])
                value = algebra.summed(
                    value.slots[:slot] + value.slots[slot + 1 :],
                    (
                        (index[:slot] + index[slot + 1 :], sign, entry)
                        for index, entry in value.entries.items()
                        if index[slot] == axis
                    ),
                )
        return algebra.contract(value), f"{latex}_{{{indices}}}"

    def _direction(self, letter: str) -> tuple[str, int]:
        if (direction := self.vocabulary.direction(letter)) is None:
            raise ValueError(f"there is no direction {letter} here")
        self.directions += self.vocabulary.isotropic and letter != "n"
        return direction

    def _integer(self) -> int:
        if not self.tokens or not self.tokens[0].isdecimal() or not int(self.tokens[0]):
            raise ValueError("^ needs a positive whole number, and / that or a scalar field")
        return int(self.tokens.pop(0))

    def _take(self, *wanted: str) -> str:
        return self.tokens.pop(0) if self.tokens and self.tokens[0] in wanted else ""


def _symbol_latex(name: str, bold: bool) -> str:
    if _GREEK.fullmatch(name):
        return rf"\boldsymbol{{\{name}}}" if bold else rf"{{\{name}}}"
    if len(name) == 1 and name.isascii() and not bold:
        return name
    spelt = "".join(map(_letter_latex, name))
    if not name.isascii() and (bold or len(name) == 1):
        return rf"\boldsymbol{{{spelt}}}" if bold else spelt
    return rf"\mathbf{{{spelt}}}" if bold else rf"\mathrm{{{spelt}}}"


def _letter_latex(letter: str) -> str:
    """pdfLaTeX takes Greek letters only as commands, and accented ones only as text."""
    if letter.isascii():
        return letter.replace("_", r"\_")
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not greek:
        return rf"\text{{{letter}}}"
    word = greek[2].lower().replace("lamda", "lambda")
    word = word.title() if greek[1] == "CAPITAL" else word
    return _LIKE_LATIN.get(word, rf"{{\{word}}}")


def _with_powers(latex: str) -> str:
    def power(match: re.Match[str]) -> str:
        return f"{match[1].strip()}^{{{len(match[0]) // len(match[1])}}} "

    return re.sub(r"(\\partial_[txyzn] )\1+", power, latex).strip()
