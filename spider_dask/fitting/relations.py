"""A typed relation as real columns, whose coefficients are functions of the parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from scipy import linalg

from spider_dask.errors import SpiderError
from spider_dask.fitting.syntax import Equation
from spider_dask.grid import Floats
from spider_dask.selection.problems import lead_order
from spider_dask.terms.complex_parts import is_real, times_i
from spider_dask.terms.latent import in_words, without
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import Monomial
from spider_dask.terms.span import Span
from spider_dask.terms.tensor import LARGEST
from spider_dask.terms.term import Term, Vocabulary

Values = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class TypedRelation:
    """Its coefficients are `matrix @ factors`, over `unit @ factors`."""

    equation: Equation
    # The leading term first. A complex coefficient takes two: T and i T.
    terms: tuple[Term, ...]
    # 1, and then each product of parameters that the coefficients hold, such as rate T0 or 1/Re.
    factors: tuple[sympy.Expr, ...]
    # (term, factor)
    matrix: Floats
    # (factor,): it picks 1 if some coefficient is fixed, and else the leading coefficient.
    unit: Floats

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """In the order in which they were typed."""
        names = {symbol.name for each in self.factors for symbol in each.free_symbols}
        words = "".join(c if c.isalnum() or c == "_" else " " for c in self.equation.text).split()
        return tuple(sorted(names, key=lambda name: ((*words, name).index(name), name)))

    @property
    def is_complex(self) -> bool:
        return not all(map(is_real, self.terms))

    def over(self, term: int) -> "TypedRelation":
        """The same relation, divided by the coefficient of one of its terms."""
        return replace(self, unit=self.matrix[term])

    def coefficients(self, values: Values) -> Floats:
        factors = self._factors_at(values)[:, 0]
        return np.asarray(self.matrix @ factors / (self.unit @ factors))

    def slopes(self, values: Values, parameters: Sequence[str]) -> Floats:
        """(term, parameter): the derivatives of the coefficients."""
        table = self._factors_at(values)
        factors, own = table[:, 0], table[:, 1:]
        own = own - np.outer(factors, self.unit @ own) / (self.unit @ factors)
        places = np.equal.outer(np.array(self.parameters, str), np.array(parameters, str))
        return np.asarray(self.matrix @ own @ places / (self.unit @ factors))

    def span(self) -> tuple[Floats, Floats]:
        """One set of coefficients, and the (term, direction) in which parameters can move it."""
        point = self.matrix @ self.unit / (self.unit @ self.unit)
        return point, self.matrix @ linalg.null_space(self.unit[None])

    def _factors_at(self, values: Values) -> Floats:
        """(factor, 1 + parameter): each and its derivatives; NaN where it is not defined."""
        with np.errstate(all="ignore"):
            return np.array(self._table(*(np.float64(values[p]) for p in self.parameters)), float)

    @cached_property
    def _table(self) -> Callable[..., Sequence[Sequence[float]]]:
        symbols = [sympy.Symbol(name, real=True) for name in self.parameters]
        rows = [[each, *map(each.diff, symbols)] for each in self.factors]
        table: Callable[..., Sequence[Sequence[float]]]
        table = sympy.lambdify(symbols, rows, [np], dummify=True)
        return table


def typed_relation(equation: Equation, vocabulary: Vocabulary) -> TypedRelation:
    terms = {name: _term(name, equation, vocabulary) for name in equation.coefficients}
    if len({term.rank for term in terms.values()}) > 1:
        ranks = ", ".join(f"{name} has rank {term.rank}" for name, term in terms.items())
        raise SpiderError(
            f"'{equation.text}' adds terms of different ranks ({ranks}); correct it. A constant "
            "vector is written with a unit vector, as in 'force e_x'."
        )

    def place(name: str) -> tuple[object, ...]:
        """A rate leads; and a fixed coefficient, since a fitted one may come out as zero."""
        is_fixed = equation.coefficients[name].is_number and terms[name].unknown_jets
        return not terms[name].time_order, not is_fixed, lead_order(terms[name])

    names = sorted(terms, key=place)
    factors, shares = _factored([equation.coefficients[name] for name in names], equation.text)
    # The estimator takes the leading coefficient to be real.
    largest = shares[0, abs(shares[0]).argmax()]
    shares = shares * abs(largest) / largest
    shares.imag[abs(shares.imag) < 1e-15 * abs(shares)] = 0
    if shares[0].imag.any():
        raise SpiderError(
            f"The phase of the coefficient of {names[0]} in '{equation.text}' is free; divide the "
            "relation by that coefficient."
        )
    columns = [
        (without(turn(terms[name].written), equation.latent, vocabulary), part)
        for name, row in zip(names, shares, strict=True)
        for turn, part in ((lambda term: term, row.real), (times_i, row.imag))
        if part.any()
    ]
    matrix = np.array([part for _, part in columns])
    has_fixed_term = not matrix[:, 1:].any(axis=1).all()
    unit = np.eye(len(factors))[0] if has_fixed_term else matrix[0]
    relation = TypedRelation(equation, tuple(term for term, _ in columns), factors, matrix, unit)
    _require_content(relation)
    return relation


def _term(name: str, equation: Equation, vocabulary: Vocabulary) -> Term:
    term = parse_term(name, vocabulary)
    if "gradient" in equation.latent and (term.rank != 1 or len(vocabulary.space) < 2):
        raise SpiderError(
            f"Only a relation between vectors can hold up to a gradient, and {name} in "
            f"'{equation.text}' is none; correct it."
        )
    term = without(term, equation.latent, vocabulary)
    if not term.components:
        raise SpiderError(
            f"{name} says nothing in a relation that holds {in_words(equation.latent)}; leave it "
            f"out of '{equation.text}'."
        )
    return term


def _factored(
    coefficients: Sequence[sympy.Expr], text: str
) -> tuple[tuple[sympy.Expr, ...], np.ndarray]:
    """The products of parameters, and the complex (coefficient, product) shares of each."""
    shares: dict[sympy.Expr, np.ndarray] = {sympy.Integer(1): np.zeros(len(coefficients), complex)}
    for place, coefficient in enumerate(coefficients):
        for part in sympy.Add.make_args(sympy.expand(coefficient)):
            number, factor = part.as_independent(*part.free_symbols, as_Add=False)
            if factor.has(sympy.I):
                raise SpiderError(
                    f"Write the coefficient {coefficient} in '{text}' as a real part plus i times "
                    "an imaginary part."
                )
            if not (number.is_finite and 1 / LARGEST <= abs(number) <= LARGEST):
                raise SpiderError(
                    f"A coefficient in '{text}' lies outside {1 / LARGEST:g} to {LARGEST:g}; "
                    "correct it, or rescale the data."
                )
            own = shares.setdefault(factor, np.zeros(len(coefficients), complex))
            own[place] += complex(number)
    return tuple(shares), np.array(list(shares.values())).T


def _require_content(relation: TypedRelation) -> None:
    """Refuses a relation whose terms can cancel whatever the data, as in "dt u = a dt(u)"."""
    span: Span[tuple[str, Monomial]] = Span()
    for term in relation.terms:
        is_new = span.add(term.vector, term.name)
        if not is_new and relation.terms[0].name in span.reduce(term.vector)[1]:
            raise SpiderError(
                f"In '{relation.equation.text}', {term.name} repeats {relation.terms[0].name}, so "
                "the relation could hold whatever the data; write that term once."
            )
