"""The relations of a model, and the same component by component."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from spider_dask.errors import SpiderError
from spider_dask.grid import Wall
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import (
    NO_DERIVATIVE,
    Jet,
    Polynomial,
    combine,
    differentiate,
    raised,
)
from spider_dask.terms.term import Vocabulary


@dataclass(frozen=True)
class Equation:
    """Terms that sum to zero, or to what is `latent`, in the bulk or on a wall."""

    text: str
    # The name of each term, and its coefficient.
    terms: tuple[tuple[str, complex], ...]
    latent: tuple[str, ...] = ()
    wall: Wall | None = None

    def components(self, vocabulary: Vocabulary) -> dict[str, Polynomial]:
        """The real polynomials that vanish, by index."""
        vocabulary = replace(vocabulary, wall=self.wall)
        terms = [
            (Fraction(share), parse_term(prefix + name, vocabulary))
            for name, value in self.terms
            for prefix, share in (("", value.real), ("i ", value.imag))
            if share
        ]
        if len({term.rank for _, term in terms}) > 1:
            raise SpiderError(f"'{self.text}' adds terms of different ranks; correct it.")
        indices = sorted({index for _, term in terms for index in term.components})
        sums = {i: combine((c, term.components.get(i, {})) for c, term in terms) for i in indices}
        return {index: total for index, total in sums.items() if total}


class Scalar(NamedTuple):
    """One component of an equation."""

    polynomial: Polynomial
    equation: Equation


def jets_of(*polynomials: Polynomial) -> list[Jet]:
    """Each once, in the order in which they first appear."""
    return list(dict.fromkeys(jet for each in polynomials for product in each for jet in product))


def slope(component: int, axis: str) -> Jet:
    """The first derivative of a component."""
    return Jet(component, raised(NO_DERIVATIVE, axis))


def divergence_free(polynomial: Polynomial, space: Sequence[str]) -> dict[str, int] | None:
    """By axis, the components of u, if the polynomial is a multiple of div u."""
    vector = {
        axis: jet.component
        for jet in jets_of(polynomial)
        for axis in space
        if jet == slope(jet.component, axis) and (jet,) in polynomial
    }
    is_divergence = len(polynomial) == len(set(vector.values())) == len(space) > 1
    return vector if is_divergence and len(set(polynomial.values())) == 1 else None


def scalars_of(equations: Sequence[Equation], vocabulary: Vocabulary) -> list[Scalar]:
    """The components of the equations. One for the curl of a vector becomes one for the vector."""
    parts = [(each, each.components(vocabulary)) for each in equations]
    every = [polynomial for _, own in parts for polynomial in own.values()]
    vectors = [found for each in every if (found := divergence_free(each, vocabulary.space))]
    rates = {jet.component for jet in jets_of(*every) if jet == slope(jet.component, "t")}
    scalars = []
    for equation, own in parts:
        forms = (_uncurled(own, u) for u in vectors if not rates.intersection(u.values()))
        polynomials = next(filter(None, forms), own.values())
        scalars += [Scalar(each, equation) for each in polynomials]
    return scalars


def _uncurled(components: Mapping[str, Polynomial], vector: Mapping[str, int]) -> list[Polynomial]:
    """The curl of an equation in curl u or its rate, with curl curl u written as -lap u.

    The list is empty unless that leaves one equation for each component of u.
    """
    in_time = max((jet.orders[0] for jet in jets_of(*components.values())), default=0)
    divergence: Polynomial = {
        (Jet(number, raised(slope(number, axis).orders, "t", in_time)),): 1
        for axis, number in vector.items()
    }
    found = []
    for axis, curl in _curl(components, sorted(vector)):
        gradient = differentiate(divergence, axis)
        mixed = next(product for product in gradient if product[0].component != vector[axis])
        if mixed not in curl:
            return []
        found.append(combine([(1, curl), (-curl[mixed], gradient)]))
        highest = {jet.component for jet in jets_of(found[-1]) if jet.orders[0] == in_time}
        if highest.intersection(vector.values()) != {vector[axis]}:
            return []
    return found


def _curl(
    components: Mapping[str, Polynomial], space: Sequence[str]
) -> Iterator[tuple[str, Polynomial]]:
    """Of a vector, an antisymmetric tensor, or on a plane a scalar, by axis."""
    if len(space) == 2 and (normal := components.get("") or components.get("".join(space))):
        yield space[0], differentiate(normal, space[1])
        yield space[1], differentiate(normal, space[0])
    elif len(space) == 3 and "" not in components:
        for axis, second, third in ("xyz", "yzx", "zxy"):
            along_third = components.get(third) or components.get(axis + second, {})
            along_second = components.get(second) or components.get(third + axis, {})
            pair = differentiate(along_third, second), differentiate(along_second, third)
            yield axis, combine(zip((1, -1), pair, strict=True))
