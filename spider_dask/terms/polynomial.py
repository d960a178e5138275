"""Differential polynomials: sums of products of field components and their derivatives."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cache
from math import prod
from typing import NamedTuple

from spider_dask.grid import AXES

Orders = tuple[int, ...]
Number = int | Fraction
NO_DERIVATIVE: Orders = (0,) * len(AXES)


class Jet(NamedTuple):
    """One component, differentiated `orders` times along each of AXES."""

    component: int
    orders: Orders = NO_DERIVATIVE


Monomial = tuple[Jet, ...]
Polynomial = Mapping[Monomial, Number]

ONE: Polynomial = {(): 1}
# Negative components are the factors of a metric. This one counts as a derivative does.
INVERSE_RADIUS = Jet(-1)


@cache
def raised(orders: Orders, axis: str, by: int = 1) -> Orders:
    return tuple(order + by * (name == axis) for name, order in zip(AXES, orders, strict=True))


def added(first: Orders, second: Orders) -> Orders:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def collect(parts: Iterable[tuple[Monomial, Number]]) -> Polynomial:
    total: dict[Monomial, Number] = {}
    for monomial, coefficient in parts:
        total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def combine(parts: Iterable[tuple[Number, Polynomial]]) -> Polynomial:
    return collect((m, factor * c) for factor, part in parts for m, c in part.items())


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    return collect((tuple(sorted(a + b)), p * q) for a, p in left.items() for b, q in right.items())


def split_metric(monomial: Monomial) -> tuple[Monomial, Monomial]:
    """Its metric factors, and its fields."""
    count = sum(jet.component < 0 for jet in monomial)
    return monomial[:count], monomial[count:]


def derivation(polynomial: Polynomial, change: Callable[[Jet], Polynomial]) -> Polynomial:
    """The product rule, for any `change` of single factors."""
    return collect(
        (tuple(sorted((*monomial[:place], *new, *monomial[place + 1 :]))), coefficient * share)
        for monomial, coefficient in polynomial.items()
        for place, jet in enumerate(monomial)
        for new, share in change(jet).items()
    )


def differentiate(polynomial: Polynomial, axis: str) -> Polynomial:
    """Of the fields alone: metric factors stand outside the derivative."""
    return collect((part, c) for m, c in polynomial.items() for part in _product_rule(m, axis))


@cache
def _product_rule(m: Monomial, axis: str) -> tuple[Monomial, ...]:
    return tuple(
        tuple(sorted((*m[:i], Jet(jet.component, raised(jet.orders, axis)), *m[i + 1 :])))
        for i, jet in enumerate(m)
        if jet.component >= 0
    )


def substitute(polynomial: Polynomial, value: Callable[[Jet], Polynomial]) -> Polynomial:
    def product(monomial: Monomial) -> Polynomial:
        result = ONE
        for jet in monomial:
            result = multiply(result, value(jet))
        return result

    return combine((c, product(m)) for m, c in polynomial.items())


@cache
def complexity(monomial: Monomial) -> int:
    """Each field and each derivative counts one."""
    return sum(1 + sum(jet.orders) for jet in monomial if jet >= INVERSE_RADIUS)


@cache
def total_orders(monomial: Monomial) -> Orders:
    return tuple(sum(jet.orders[axis] for jet in monomial) for axis in range(len(AXES)))


def linearised(polynomial: Polynomial, means: Mapping[Jet, float]) -> Polynomial:
    """Its first-order change about uniform fields that have these means."""
    return collect(
        ((jet,), coefficient * Fraction(prod(means[other] for other in others)))
        for monomial, coefficient in polynomial.items()
        for place, jet in enumerate(monomial)
        for others in [monomial[:place] + monomial[place + 1 :]]
        if not any(any(other.orders) for other in others)
    )
