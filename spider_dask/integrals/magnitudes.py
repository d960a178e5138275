"""Components such as |u_x|, which no library holds and the error of upwinding does."""

from collections.abc import Sequence
from dataclasses import replace

from spider_dask.integrals.setup import Setup
from spider_dask.terms.polynomial import Jet, Polynomial, substitute
from spider_dask.terms.term import Library, Symbol, Term
from spider_dask.terms.truncation import MAGNITUDE


def with_magnitudes(
    setup: Setup, polynomials: Sequence[Polynomial]
) -> tuple[Setup, list[Polynomial]]:
    """A setup that computes the magnitudes in `polynomials`, and those in its numbering."""
    used = {jet.component for each in polynomials for monomial in each for jet in monomial}
    symbols = list(setup.vocabulary.symbols)
    first = 1 + max(number for symbol in symbols for number in symbol.components)
    numbers = {own: k for k, own in enumerate(sorted(n for n in used if n >= MAGNITUDE), first)}
    if not numbers:
        return setup, list(polynomials)
    for own, number in numbers.items():
        argument = own - MAGNITUDE
        symbols.append(Symbol(f"|{argument}|", 0, (number,), function="abs", argument=(argument,)))

    def renumbered(jet: Jet) -> Polynomial:
        return {(Jet(numbers.get(jet.component, jet.component), jet.orders),): 1}

    polynomials = [substitute(each, renumbered) for each in polynomials]
    # The products of a setup's libraries decide which biases of noise it can remove.
    products = Library("further", tuple(Term("", "", 0, {"": each}) for each in polynomials))
    vocabulary = replace(setup.vocabulary, symbols=tuple(symbols))
    libraries = (*setup.libraries, products)
    return replace(setup, vocabulary=vocabulary, libraries=libraries), polynomials
