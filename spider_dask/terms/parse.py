"""Terms from text, in vector notation, `(u.grad)u`, or index notation, `u_j d_j u_i`."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from itertools import product

from spider_dask.errors import SpiderError
from spider_dask.grid import AXES
from spider_dask.terms import tensor as algebra
from spider_dask.terms.complex_parts import conjugated, in_real_parts, one_part, times_i
from spider_dask.terms.factors import simplified, with_formula, with_plain_functions
from spider_dask.terms.formula import Formula
from spider_dask.terms.metric import COSINE, SINE, metric_inverse
from spider_dask.terms.notation import FIXED
from spider_dask.terms.polynomial import ONE, Jet, Number
from spider_dask.terms.tensor import UNNAMED, Tensor
from spider_dask.terms.term import Symbol, Term, Vocabulary

MAX_POWER = 12

_NAMED_FUNCTIONS = ("sin", "cos", "exp", "log", "sqrt")
_HALF = Fraction(1, 2)

_TOKEN = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|[^\W\d_]\w*|\S")
_COMPLEX_PART = re.compile(r"^(i |(re|im)(?=\())")
_GREEK = re.compile("alpha|beta|gamma|zeta|eta|theta|kappa|mu|nu|xi|rho|sigma|tau|phi|psi|omega")
# Greek letters for which LaTeX has no command.
_LIKE_LATIN = {"omicron": "o", "Eta": "H", "Rho": "P", "Chi": "X"} | {
    word: word[0]
    for word in ("Alpha", "Beta", "Epsilon", "Zeta", "Iota", "Kappa", "Mu", "Nu", "Omicron", "Tau")
}

# A value and its LaTeX.
Typeset = tuple[Tensor, str]


def with_functions(vocabulary: Vocabulary, texts: Sequence[str]) -> Vocabulary:
    """With a symbol for each function that `texts` hold. Terms are parsed in the result."""
    return with_formulas(with_plain_functions(vocabulary, texts), texts)


def with_formulas(vocabulary: Vocabulary, texts: Sequence[str]) -> Vocabulary:
    """With a symbol for each function of an expression that `texts` hold."""
    for text in texts:
        parser = _Parser(_COMPLEX_PART.sub("", text.strip()), vocabulary, may_add_symbols=True)
        # `parse_term` says what is wrong with it.
        with suppress(ValueError, RecursionError):
            parser.sum()
        vocabulary = parser.vocabulary
    return vocabulary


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
        frame=vocabulary.frame,
    )


def _changes_sign_in_a_mirror(text: str, value: Tensor, vocabulary: Vocabulary) -> bool:
    mirrored, _ = _Parser(text, vocabulary, handedness=-1).sum()
    return not algebra.add([(1, value), (1, mirrored)]).entries


class _Parser:
    """Recursive descent. From loose to tight: sums, products, dots, derivatives, powers."""

    def __init__(
        self, text: str, vocabulary: Vocabulary, handedness: int = 1, may_add_symbols: bool = False
    ) -> None:
        self.tokens: list[str] = _TOKEN.findall(text)
        self._text, self._starts = text, [*(m.start() for m in _TOKEN.finditer(text)), len(text)]
        self._may_add_symbols = may_add_symbols
        # What ends the innermost group: a parenthesis or a bar.
        self._closer = ")"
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
        while self.tokens and self.tokens[0] not in ("+", "-", ")", self._closer):
            if self._take("/"):
                inverse, text = self._divisor()
                value, latex = algebra.product(value, inverse), f"{latex}/{text}"
                continue
            self._take("*")
            factor, text = self._dotted()
            value, latex = algebra.product(value, factor), rf"{latex}\,{text}"
        return value, latex

    def _divisor(self) -> Typeset:
        """One over a number, or over a power of a scalar."""
        return self._power(sign=-1)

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
            advected = algebra.dot(carrier, algebra.gradient(value, self.vocabulary.frame))
            return advected, rf"({text}\cdot\nabla){latex}"
        if self.tokens and not self._symbol(self.tokens[0]):
            operator = self._operator(self.tokens[0])
            if operator:
                del self.tokens[0]
                value, latex = self._derivative()
                return operator[0](value), operator[1] + latex
        return self._power()

    def _operator(self, word: str) -> tuple[Callable[[Tensor], Tensor], str] | None:
        space, frame = self.vocabulary.space, self.vocabulary.frame
        if word in ("dt", "Dt") and not self.vocabulary.has_time:
            raise ValueError("the data has no time axis")
        letter = self._letters(word[1:].removeprefix("_")) if word.startswith("d") else ""
        if len(letter) == 1 and letter in FIXED:
            # Along an angle it is taken per radian, as in a textbook.
            radian = Tensor("", {"": frame.scale_factor(letter)})
            vector = algebra.product(radian, self._direction(letter))
            return lambda v: algebra.along(v, vector, frame), rf"\partial_{self._typeset(letter)} "
        if match := re.fullmatch(r"d_([a-su-z])", word):
            return lambda v: algebra.gradient(v, frame, match[1]), rf"\partial_{match[1]} "
        operators: dict[str, tuple[Callable[[Tensor], Tensor], str]] = {
            "dt": (lambda v: algebra.partial(v, "t", frame), r"\partial_t "),
            "Dt": (self._material, "D_t "),
            "grad": (lambda v: algebra.gradient(v, frame), r"\nabla "),
            "div": (lambda v: algebra.divergence(v, frame), r"\nabla\cdot "),
            "curl": (lambda v: self._handed(algebra.curl(v, frame)), r"\nabla\times "),
            "lap": (lambda v: algebra.divergence(algebra.gradient(v, frame), frame), r"\nabla^2 "),
            "skew": (algebra.skew_part, r"\mathrm{skew}"),
            "sym": (algebra.symmetric_part, r"\mathrm{sym}"),
            "dev": (lambda v: algebra.deviator(v, space), r"\mathrm{dev}"),
            "tang": (lambda v: algebra.tangential(v, self._normal_axis()), r"P_{\parallel}"),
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
            self._field(velocity, 1), algebra.gradient(value, self.vocabulary.frame)
        )
        return algebra.add([(1, algebra.partial(value, "t", self.vocabulary.frame)), (1, carried)])

    def _power(self, sign: int = 1) -> Typeset:
        """With a negative `sign`, one over it; its LaTeX stays that of the divisor."""
        start, is_length = self._place, bool(self._take("|"))
        value, latex = self._group("|") if is_length else self._primary()
        base, latex = self._since(start), f"|{latex}|" if is_length else latex
        if not is_length and self.tokens[:2] == ["^", "T"] and sign > 0:
            del self.tokens[:2]
            return algebra.transpose(value), latex + r"^{\top}"
        exponent, typed = self._exponent()
        latex += f"^{{{typed.strip('()')}}}" if typed else ""
        exponent *= sign
        if exponent == 1 and not is_length:
            return value, latex
        is_even = exponent % 2 == 0
        if value.rank and not (is_length or is_even):
            raise ValueError("a power must be even for a vector, whose length is written |u|")
        name = self._since(start) if sign > 0 else f"{base}^({exponent})"
        if is_length or value.rank:
            value = algebra.dot(value, self._conjugate(value) if is_length else value, value.rank)
            if exponent.denominator == 1 and not is_even:
                value = self._applied("power", value, base, _HALF)
            else:
                base, exponent = f"{base}^2", exponent / 2
        if exponent.denominator > 1:
            return self._applied("power", value, name, exponent), latex
        if exponent < 0:
            value = self._applied("inverse", value, f"1/({base})")
        result = algebra.bounded(value)
        for _ in range(abs(exponent.numerator) - 1):
            result = algebra.product(result, value)
        return result, latex

    def _exponent(self) -> tuple[Fraction, str]:
        """Such as ^2, ^-0.5 or ^(5/3), and as it was typed; 1 if there is none."""
        if not self._take("^"):
            return Fraction(1), ""
        start, sign = self._place, -1 if self._take("-") else 1
        exponent = sign * (_constant(self._primary()[0]) or Fraction(0))
        if not 0 < abs(exponent) <= MAX_POWER:
            raise ValueError(f"a power must be a number other than 0, and at most {MAX_POWER}")
        return exponent, self._since(start)

    def _conjugate(self, value: Tensor) -> Tensor:
        return Tensor(value.slots, conjugated(value.entries, self.vocabulary))

    def _applied(
        self, kind: str, value: Tensor, name: str, exponent: Fraction = Fraction(1)
    ) -> Tensor:
        """A function of a scalar. `name` is for its symbol, if it has none yet."""
        if (number := _constant(value)) is not None:
            return algebra.summed("", [("", _of_number(kind, number, exponent), ONE)])
        if kind == "inverse" and (inverse := metric_inverse(value.entries.get("", {}))):
            return Tensor("", {"": inverse})
        parts = in_real_parts(algebra.bounded(value).entries, self.vocabulary)
        if set(parts) != {""}:
            raise ValueError(f"{name} needs a real scalar field, a component or a length |u|")
        formula = Formula.of(kind, simplified(parts[""], self.vocabulary), exponent)
        if not formula.jets or any(jet.orders[0] for jet in formula.jets):
            raise ValueError(f"{name} must hold a field, and no derivative in time")
        self.functions += 1
        if self._may_add_symbols and formula not in self.vocabulary.formulas.values():
            self.vocabulary = with_formula(self.vocabulary, name, formula)
        for component, known in self.vocabulary.formulas.items():
            if known == formula:
                return Tensor("", {"": {(Jet(component),): 1}})
        if self.handedness < 0:
            # A function of a pseudoscalar has no parity.
            return algebra.summed("", [("", 1, ONE)])
        raise ValueError(f"{name} is not among the functions of this run")

    def _group(self, closer: str) -> Typeset:
        """What stands between the opening mark, which has been taken, and `closer`."""
        outer, self._closer = self._closer, closer
        value, latex = self.sum()
        if not self._take(closer):
            raise ValueError(f"a {'bar' if closer == '|' else 'parenthesis'} is not closed")
        self._closer = outer
        return value, latex

    def _primary(self) -> Typeset:
        if not self.tokens:
            raise ValueError("it ends too soon")
        start, token = self._place, self.tokens.pop(0)
        if token == "(":
            value, latex = self._group(")")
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
        if token in (*_NAMED_FUNCTIONS, "tr") and not self._symbol(token):
            return self._call(token, start)
        return self._name(token)

    def _call(self, word: str, start: int) -> Typeset:
        if not self._take("("):
            raise ValueError(f"{word} needs parentheses, as in {word}(u)")
        if of_latitude := self._of_latitude(word):
            return of_latitude
        value, latex = self._group(")")
        if word == "tr":
            return algebra.trace(value), rf"\mathrm{{tr}}({latex})"
        if word == "sqrt":
            return self._applied("power", value, self._since(start), _HALF), rf"\sqrt{{{latex}}}"
        return self._applied(word, value, self._since(start)), rf"\{word}({latex})"

    def _of_latitude(self, function: str) -> Typeset | None:
        """The sine or cosine of the latitude or of the polar angle, if that is what follows."""
        geometry = self.vocabulary.geometry
        angles = ("lat", geometry.name(geometry.polar)) if geometry.polar else ()
        if function not in ("sin", "cos") or self.tokens[:2] not in ([a, ")"] for a in angles):
            return None
        angle, self.tokens = self.tokens[0], self.tokens[2:]
        factor = SINE if (function == "sin") == (angle == "lat") else COSINE
        self.directions += 1
        return Tensor("", {"": {(factor,): 1}}), rf"\{function}({_symbol_latex(angle, False)})"

    def _name(self, word: str) -> Typeset:
        if found := self._symbol(word):
            symbol, indices = found
            latex = _symbol_latex(symbol.name, bold=symbol.rank > 0 and not indices)
            return self._indexed(self._field(symbol, symbol.rank), latex, indices)
        if word == "n":
            return self._direction("n"), r"\mathbf{n}"
        stem, _, suffix = word.partition("_")
        letters = self._letters(suffix) if stem in ("e", "eps") else ""
        if stem == "e" and len(letters) == 1 and letters in FIXED:
            return self._direction(letters), rf"\mathbf{{e}}_{self._typeset(letters)}"
        if stem == "eps" and len(letters) == len(self.vocabulary.space) and suffix.isalpha():
            self.uses_epsilon = True
            epsilon = self._handed(algebra.levi_civita(self.vocabulary.space))
            return self._indexed(epsilon, r"\varepsilon", letters)
        if word == "delta":
            return algebra.identity(self.vocabulary.space), r"\mathbf{I}"
        geometry = self.vocabulary.geometry
        if word == "r" and (geometry.radial or geometry.is_surface):
            self.directions += bool(geometry.radial)
            return Tensor("", {"": self.vocabulary.frame.radius}), "r"
        if word in AXES:
            raise ValueError(f"there is no coordinate {word} here")
        raise ValueError(f"'{word}' is not a field or an operator")

    def _symbol(self, word: str) -> tuple[Symbol, str] | None:
        stem, _, suffix = word.rpartition("_")
        named = {symbol.name: symbol for symbol in self.vocabulary.symbols}
        if word in named:
            return named[word], ""
        if stem in named and suffix.islower() and named[stem].rank == len(self._letters(suffix)):
            return named[stem], self._letters(suffix)
        return None

    def _letters(self, text: str) -> str:
        """One for each index in `text`, where a curved grid's directions go by their names."""
        geometry = self.vocabulary.geometry
        if not geometry.is_curved:
            return text
        known = (*geometry.names, geometry.polar_axis.lower())
        if foreign := [letter for letter in "xyz" if letter in text and letter not in known]:
            raise ValueError(f"the directions are {', '.join(geometry.names)}, not {foreign[0]}")
        return geometry.slots_in(text)

    def _typeset(self, letters: str) -> str:
        geometry = self.vocabulary.geometry
        return "".join(_symbol_latex(geometry.name(each), bold=False) for each in letters)

    def _field(self, symbol: Symbol, rank: int) -> Tensor:
        indices = ("".join(axes) for axes in product(self.vocabulary.space, repeat=rank))
        pairs = zip(indices, symbol.components, strict=not symbol.is_complex)
        return Tensor(UNNAMED * rank, {index: {(Jet(number),): 1} for index, number in pairs})

    def _indexed(self, value: Tensor, latex: str, indices: str) -> Typeset:
        if not indices:
            return value, latex
        value = Tensor(indices, value.entries)
        for slot in reversed(range(len(indices))):
            if indices[slot] in FIXED:
                value = algebra.component(value, slot, self._direction(indices[slot]))
        return algebra.contract(value), f"{latex}_{{{self._typeset(indices)}}}"

    def _direction(self, letter: str) -> Tensor:
        """The unit vector."""
        if (direction := self.vocabulary.direction(letter)) is None:
            raise ValueError(f"there is no direction {letter} here")
        self.directions += self.vocabulary.isotropic and letter != "n"
        entries = self.vocabulary.frame.unit_vector(direction[0]).items()
        return algebra.summed(UNNAMED, ((axis, direction[1], each) for axis, each in entries))

    def _normal_axis(self) -> str:
        (axis,) = self._direction("n").entries
        return axis

    @property
    def _place(self) -> int:
        """Where in the text the next token starts."""
        return self._starts[-1 - len(self.tokens)]

    def _since(self, start: int) -> str:
        return self._text[start : self._place].strip()

    def _take(self, *wanted: str) -> str:
        return self.tokens.pop(0) if self.tokens and self.tokens[0] in wanted else ""


def _constant(value: Tensor) -> Fraction | None:
    """The number that a scalar is, or None if it holds a field."""
    polynomial = value.entries.get("", {})
    return None if value.rank or any(polynomial) else Fraction(polynomial.get((), 0))


def _of_number(kind: str, number: Fraction, exponent: Fraction) -> Fraction:
    try:
        if kind == "inverse":
            return 1 / number
        return Fraction(
            math.pow(number, exponent) if kind == "power" else getattr(math, kind)(number)
        )
    except (ArithmeticError, ValueError):
        raise ValueError(f"the {kind} of {number} in it is no real number") from None


def _symbol_latex(name: str, bold: bool) -> str:
    if _GREEK.fullmatch(name):
        return rf"\boldsymbol{{\{name}}}" if bold else rf"{{\{name}}}"
    if re.fullmatch("Delta(_[txyz])?", name) and not bold:
        return rf"{{\{name}}}"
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

    return re.sub(r"(\\partial_[txyznr] )\1+", power, latex).strip()
