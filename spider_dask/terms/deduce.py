"""What known relations imply for a library, by exact linear algebra on their consequences."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from itertools import combinations
from math import lcm
from typing import Any

from spider_dask.grid import AXES
from spider_dask.terms.frame import Frame
from spider_dask.terms.metric import reduced
from spider_dask.terms.parts import Part, by_parts, numerical_order
from spider_dask.terms.polynomial import (
    Jet,
    Monomial,
    Number,
    Polynomial,
    combine,
    complexity,
    differentiate,
    multiply,
    split_metric,
)
from spider_dask.terms.span import Span
from spider_dask.terms.term import Library, Term

# Coefficients by position in a library.
Combination = dict[int, Number]


@dataclass(frozen=True)
class Law:
    """Terms that sum to zero, and the axes along which that may be differentiated."""

    terms: tuple[Term, ...]
    coefficients: tuple[float, ...]
    axes: tuple[str, ...]

    @cached_property
    def components(self) -> list[Polynomial]:
        # Seven digits keep the fractions short; the arithmetic on them is exact.
        exact: list[Number] = [Fraction(f"{value:.6e}") for value in self.coefficients]
        pairs = list(zip(exact, self.terms, strict=True))
        indices = sorted({index for term in self.terms for index in term.components})
        sums = (combine((c, term.components.get(i, {})) for c, term in pairs) for i in indices)
        return [total for total in sums if total]

    @cached_property
    def whole_components(self) -> list[Polynomial]:
        """Multiples of them in whole numbers, which are far faster than fractions."""
        factor = lcm(*(c.denominator for each in self.components for c in each.values()))
        return [{m: int(c * factor) for m, c in each.items()} for each in self.components]

    def derivatives(self, ceiling: int) -> Iterator[Polynomial]:
        """Multiples of its components and of their derivatives, up to a complexity."""
        return derivatives(self.whole_components, self.axes, ceiling, self.terms[0].frame)


def derivatives(
    polynomials: Sequence[Polynomial], axes: Sequence[str], ceiling: int, frame: Frame
) -> Iterator[Polynomial]:
    """Themselves, and their derivatives along `axes` up to a complexity."""
    if frame.geometry.is_curved:
        yield from _covariant_derivatives(polynomials, axes, ceiling, frame)
        return
    pending = [(polynomial, 0) for polynomial in polynomials]
    while pending:
        polynomial, first = pending.pop()
        if polynomial and _highest(polynomial) <= ceiling:
            yield polynomial
            for number in range(first, len(axes)):
                pending.append((differentiate(polynomial, axes[number]), number))


def _covariant_derivatives(
    polynomials: Sequence[Polynomial], axes: Sequence[str], ceiling: int, frame: Frame
) -> Iterator[Polynomial]:
    """Order by order, since each derivative is simplified with all that has as few."""
    zeros: Span[Monomial] = Span()
    level = [(polynomial, 0) for polynomial in polynomials]
    axes = [axis for axis in axes if axis in ("t", *frame.space)]
    for _ in range(ceiling + 1):
        level = [(p, first) for p, first in level if p and _highest(p) <= ceiling and zeros.add(p)]
        yield from (polynomial for polynomial, _ in level)
        level = [
            (frame.derivative_of_zero(polynomial, axes[number], zeros), number)
            for polynomial, first in level
            if _highest(polynomial) < ceiling
            for number in range(first, len(axes))
        ]


def implied(
    library: Library, laws: Sequence[Law], keep_first: Callable[[Term], Any]
) -> dict[int, Combination]:
    """For each term that `laws` make redundant, the sum with it that they prove to vanish.

    Of terms that depend on each other, the one that `keep_first` sorts last is redundant.
    """
    consequences = _consequences(library, laws)
    kept: Span[tuple[str, Monomial]] = Span()
    redundant = {}
    for number in sorted(range(len(library.terms)), key=lambda n: keep_first(library.terms[n])):
        remainder = {
            (index, monomial): value
            for index, part in library.terms[number].components.items()
            for monomial, value in consequences.reduce(part)[0].items()
        }
        if not kept.add(remainder, number):
            others = kept.reduce(remainder)[1]
            redundant[number] = {number: 1} | {other: -share for other, share in others.items()}
    return redundant


def cheapest_forms(library: Library, zeros: Sequence[Combination]) -> list[Combination]:
    """For each term, the equal sum of terms that needs the fewest numerical derivatives."""
    needs = [stencil_parts(term) for term in library.terms]
    span: Span[tuple[str, Part]] = Span(lambda key: (numerical_order(key[1][1]), key))
    for label, zero in enumerate(zeros):
        total: dict[tuple[str, Part], Number] = {}
        for number, share in zero.items():
            for key, value in needs[number].items():
                total[key] = total.get(key, 0) + share * value
        span.add({key: value for key, value in total.items() if value}, label)
    forms = []
    for number, need in enumerate(needs):
        rest, used = span.reduce(need)
        form: Combination = {number: 1}
        for label, factor in used.items() if len(rest) < len(need) else ():
            for other, share in zeros[label].items():
                form[other] = form.get(other, 0) - factor * share
        forms.append(form)
    return forms


def in_conservation_form(polynomial: Polynomial, divergence: Polynomial) -> Polynomial:
    """Plus those multiples of a vanishing `divergence` that spare it stencils, as for advection."""

    def needs(each: Polynomial) -> dict[Part, Number]:
        return {part: share for part, share in by_parts(each).items() if numerical_order(part[1])}

    carriers = {jet.component for (jet,) in divergence}
    bare = (tuple(Jet(jet.component) for jet in m) for m in polynomial if numerical_order(m) == 1)
    carried = {
        m[:k] + m[k + 1 :] for m in bare for k in range(len(m)) if m[k].component in carriers
    }
    span: Span[Part] = Span()
    for cofactor in sorted(carried):
        span.add(needs(multiply({cofactor: 1}, divergence)), cofactor)
    rest, used = span.reduce(needs(polynomial))
    if len(rest) >= len(needs(polynomial)):
        return polynomial
    return combine([(1, polynomial), (-1, multiply(used, divergence))])


def stencil_parts(term: Term) -> dict[tuple[str, Part], Number]:
    """The parts of a term that integration by parts leaves to stencils."""
    return {
        (index, part): value
        for index, component in term.components.items()
        for part, value in by_parts(component).items()
        if numerical_order(part[1])
    }


def _consequences(library: Library, laws: Sequence[Law]) -> Span[Monomial]:
    """The span of those products and derivatives of `laws` that can bear on the library."""
    # One step above the library: the top terms of a consequence may cancel against another's.
    ceiling = max(term.complexity for term in library.terms) + 1
    holding: dict[Monomial, list[tuple[int, int, Polynomial]]] = {}
    differentiated = [each for law in laws for each in law.derivatives(ceiling)]
    differentiated += derivatives(library.identities, AXES, ceiling, library.terms[0].frame)
    for number, derivative in enumerate(differentiated):
        highest = _highest(derivative)
        for monomial in derivative:
            holding.setdefault(monomial, []).append((number, highest, derivative))

    reached = {monomial for term in library.terms for _, monomial in term.vector}
    pending = sorted(reached) if holding else []
    rows: dict[tuple[int, Monomial], Polynomial] = {}
    # Most metric factors add no complexity, so their number needs a ceiling of its own.
    most_metric = 1 + max(len(split_metric(monomial)[0]) for monomial in reached or [()])
    while pending:
        for part, cofactor in _factorings(pending.pop()):
            if len(cofactor) > most_metric and cofactor[most_metric].component < 0:
                continue
            for number, highest, derivative in holding.get(part, ()):
                if (number, cofactor) not in rows and highest + complexity(cofactor) <= ceiling:
                    rows[number, cofactor] = row = reduced(multiply({cofactor: 1}, derivative))
                    pending += [monomial for monomial in row if monomial not in reached]
                    reached.update(row)

    span: Span[Monomial] = Span(lambda m: (sorted((j.orders for j in m), reverse=True), m))
    for row in sorted(rows.values(), key=len):
        span.add(row)
    return span


@cache
def _factorings(monomial: Monomial) -> list[tuple[Monomial, Monomial]]:
    found = []
    for count in range(len(monomial) + 1):
        for part in dict.fromkeys(combinations(monomial, count)):
            cofactor = list(monomial)
            for jet in part:
                cofactor.remove(jet)
            found.append((part, tuple(cofactor)))
    return found


def _highest(polynomial: Polynomial) -> int:
    return max(map(complexity, polynomial))
