"""Integration by parts: a unique way to write a polynomial with most derivatives outside."""

from collections.abc import Iterator
from functools import cache
from itertools import product

from spider_dask.grid import AXES
from spider_dask.terms.polynomial import (
    NO_DERIVATIVE,
    Jet,
    Monomial,
    Number,
    Orders,
    Polynomial,
    differentiate,
    raised,
    split_metric,
    total_orders,
)
from spider_dask.terms.span import Span

# The derivative that moves onto the weight, and the product that it acts on. Metric factors in that
# product stand outside the derivative, and move onto the weight with it.
Part = tuple[Orders, Monomial]


def by_parts(polynomial: Polynomial) -> dict[Part, Number]:
    """Write `polynomial` as a sum of derivatives of products that are no derivative of anything.

    The map is linear, so stencil errors cancel exactly in any sum of terms that is a divergence.
    """
    total: dict[Part, Number] = {}
    for monomial, coefficient in polynomial.items():
        metric, fields = split_metric(monomial)
        for (outer, inner), share in _parts(fields).items():
            part = outer, metric + inner
            total[part] = total.get(part, 0) + coefficient * share
    return {part: share for part, share in total.items() if share}


def numerical_order(monomial: Monomial) -> int:
    """How many derivatives stencils must supply."""
    return sum(total_orders(monomial))


@cache
def _parts(monomial: Monomial) -> dict[Part, Number]:
    span, _ = _basis(tuple(jet.component for jet in monomial), total_orders(monomial))
    shares = span.reduce({monomial: 1})[1]
    # Whole numbers are far faster than fractions.
    return {part: int(each) if each == int(each) else each for part, each in shares.items()}


@cache
def _basis(
    components: tuple[int, ...], orders: Orders
) -> tuple[Span[Monomial], dict[Part, Polynomial]]:
    """A basis of parts for the products of `components` that hold `orders` derivatives in all."""
    inherited = {
        (raised(outer, axis), inner): differentiate(expanded, axis)
        for axis, order in zip(AXES, orders, strict=True)
        if order
        for (outer, inner), expanded in _basis(components, raised(orders, axis, -1))[1].items()
    }
    products = sorted(set(_products(components, orders)), key=_stencil_cost)
    candidates = inherited | {(NO_DERIVATIVE, inner): {inner: 1} for inner in products}
    span: Span[Monomial] = Span()
    return span, {part: value for part, value in candidates.items() if span.add(value, part)}


def _products(components: tuple[int, ...], orders: Orders) -> Iterator[Monomial]:
    if len(components) <= 1:
        yield tuple(Jet(component, orders) for component in components)
        return
    for first in product(*(range(order + 1) for order in orders)):
        left = tuple(order - taken for order, taken in zip(orders, first, strict=True))
        for rest in _products(components[1:], left):
            yield tuple(sorted((Jet(components[0], first), *rest)))


def _stencil_cost(monomial: Monomial) -> tuple[list[int], list[Jet]]:
    # Low orders first; then always the same component, so that stencil results are shared.
    derivatives = [jet for jet in monomial if any(jet.orders)]
    return sorted((sum(jet.orders) for jet in derivatives), reverse=True), derivatives
