"""Terms in complex fields, as real polynomials in their real and imaginary parts.

While a term is built, the first component of a complex field stands for the field itself and the
second for its conjugate. In the end an index that ends in IMAGINARY holds the imaginary part.
"""

from collections.abc import Mapping
from dataclasses import replace

from spider_dask.terms.polynomial import ONE, Jet, Polynomial, combine, multiply, substitute
from spider_dask.terms.term import Term, Vocabulary

IMAGINARY = "i"

Components = Mapping[str, Polynomial]


def conjugated(components: Components, vocabulary: Vocabulary) -> Components:
    pairs = _pairs(vocabulary)
    partner = dict(pairs) | {second: first for first, second in pairs}

    def swapped(jet: Jet) -> Polynomial:
        return {(Jet(partner.get(jet.component, jet.component), jet.orders),): 1}

    return {index: substitute(part, swapped) for index, part in components.items()}


def in_real_parts(components: Components, vocabulary: Vocabulary) -> Components:
    pairs = _pairs(vocabulary)
    if not pairs:
        return components
    # By formal component: the two real ones, and the sign of the second.
    meanings = {pair[k]: (*pair, sign) for pair in pairs for k, sign in enumerate((1, -1))}
    parts: dict[str, Polynomial] = {}
    for index, polynomial in components.items():
        for monomial, coefficient in polynomial.items():
            real: Polynomial = ONE
            imaginary: Polynomial = {}
            for jet in monomial:
                first, second, sign = meanings.get(jet.component, (jet.component, 0, 0))
                a: Polynomial = {(Jet(first, jet.orders),): 1}
                b: Polynomial = {(Jet(second, jet.orders),): sign}
                real, imaginary = (
                    combine([(1, multiply(real, a)), (-1, multiply(imaginary, b))]),
                    combine([(1, multiply(real, b)), (1, multiply(imaginary, a))]),
                )
            for key, part in ((index, real), (index + IMAGINARY, imaginary)):
                parts[key] = combine([(1, parts.get(key, {})), (coefficient, part)])
    return {index: part for index, part in parts.items() if part}


def times_i(term: Term) -> Term:
    turned = {
        index[:-1] if index.endswith(IMAGINARY) else index + IMAGINARY: combine(
            [(-1 if index.endswith(IMAGINARY) else 1, part)]
        )
        for index, part in term.components.items()
    }
    name = f"({term.name})" if " + " in term.name or " - " in term.name else term.name
    return replace(
        term, name=f"i {name}", latex=rf"i\,{term.latex}", components=turned, over_i=term
    )


def one_part(term: Term, which: str) -> Term:
    """The real term re(T) or im(T)."""
    kept = {
        index.removesuffix(IMAGINARY): part
        for index, part in term.components.items()
        if index.endswith(IMAGINARY) == (which == "im")
    }
    latex = rf"\mathrm{{{which.title()}}}({term.latex})"
    return replace(term, name=f"{which}({term.name})", latex=latex, components=kept)


def is_real(term: Term) -> bool:
    return not any(index.endswith(IMAGINARY) for index in term.components)


def _pairs(vocabulary: Vocabulary) -> list[tuple[int, int]]:
    return [(s.components[0], s.components[1]) for s in vocabulary.symbols if s.is_complex]
