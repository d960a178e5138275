"""A function of any scalar expression, such as sqrt(h) or |sym(grad u)|."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from spider_dask.terms.polynomial import Jet, Monomial, Number, Polynomial

# `Symbol.function` of all but the plain functions of one field.
FORMULA = "formula"


class Formula(NamedTuple):
    """`kind` is sin, cos, exp, log, inverse or power. A length is a power of its square."""

    kind: str
    products: tuple[tuple[Monomial, Number], ...]
    exponent: Fraction = Fraction(1)

    @classmethod
    def of(cls, kind: str, argument: Polynomial, exponent: Fraction = Fraction(1)) -> "Formula":
        return cls(kind, tuple(sorted(argument.items())), exponent)

    @classmethod
    def of_field(cls, function: str, components: Sequence[int]) -> "Formula":
        """That of a plain function, which may also be "abs"."""
        if function != "abs":
            return cls.of(function, {(Jet(components[0]),): 1})
        square: Polynomial = {(Jet(n), Jet(n)): components.count(n) for n in components}
        return cls.of("power", square, Fraction(1, 2))

    @property
    def argument(self) -> Polynomial:
        return dict(self.products)

    def changed(self, change: Callable[[Polynomial], Polynomial]) -> "Formula":
        """With its argument written in other variables."""
        return self.of(self.kind, change(self.argument), self.exponent)

    @property
    def jets(self) -> frozenset[Jet]:
        return frozenset(jet for monomial, _ in self.products for jet in monomial)
