"""The terms that a solver's truncation error adds to a law.

A scheme of order p solves a modified equation: the law, plus each of its products with p further
derivatives along one axis, times the p-th power of the step (Warming and Hyett 1974).
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import product
from math import prod
from typing import NamedTuple

from spider_dask.geometry import CARTESIAN, Geometry
from spider_dask.grid import AXES
from spider_dask.terms.metric import METRIC_NAMES
from spider_dask.terms.parts import Part
from spider_dask.terms.polynomial import (
    NO_DERIVATIVE,
    Jet,
    Monomial,
    Orders,
    Polynomial,
    added,
    differentiate,
    raised,
    split_metric,
    total_orders,
)

# In an error term, the magnitude of component k is component MAGNITUDE + k. q.npz stores it so.
MAGNITUDE = 1_000_000


class Truncation(NamedTuple):
    """One error term of one product."""

    part: Part
    axis: str
    order: int
    # How often the product rule gives it, or 1.
    multiplicity: int = 1
    # Whether two factors gain a derivative each, as they also do when the data is averaged.
    is_mixed: bool = False
    # Whether it is a rate's field diffusing, in proportion to the speed of the system's waves.
    is_of_waves: bool = False


@cache
def truncations(
    monomial: Monomial, axes: tuple[str, ...], turning: frozenset[int] = frozenset()
) -> tuple[Truncation, ...]:
    """The error terms up to third order that schemes give a product.

    `turning` holds the components that change sign, and with it the side that is upwind.
    """
    metric, fields = split_metric(monomial)
    if metric:
        plain = truncations(fields, axes, turning)
        return tuple(each._replace(part=(each.part[0], metric + each.part[1])) for each in plain)
    found: list[Truncation] = []
    for axis in axes if monomial else ():
        if axis == "t":
            found += [
                Truncation((raised(NO_DERIVATIVE, "t", k), monomial), "t", k) for k in (1, 2, 3)
            ]
            continue
        found += _in_space(monomial, axis, 2)
        # Odd orders come from upwinding, which only first derivatives get.
        if total_orders(monomial)[AXES.index(axis)] == 1:
            found += _in_space(monomial, axis, 1)
            found.append(Truncation((raised(NO_DERIVATIVE, axis, 3), monomial), axis, 3))
            found += _turning_with_the_flow(monomial, axis, turning)
        if total_orders(monomial) == raised(NO_DERIVATIVE, "t"):
            curvature = raised(NO_DERIVATIVE, axis, 2)
            jets = (Jet(j.component, curvature) if any(j.orders) else j for j in monomial)
            found.append(Truncation((NO_DERIVATIVE, _product(jets)), axis, 1, is_of_waves=True))
    return tuple(found)


def _turning_with_the_flow(
    monomial: Monomial, axis: str, turning: frozenset[int]
) -> Iterator[Truncation]:
    """For u dx c, these are |u| dx dx c, and dx (|u| dx c) as finite volumes have it."""
    for speed in sorted({j for j in monomial if j.component in turning and not any(j.orders)}):
        jets = [Jet(MAGNITUDE + speed.component), *monomial]
        jets.remove(speed)
        yield Truncation((raised(NO_DERIVATIVE, axis), _product(jets)), axis, 1)
        along = AXES.index(axis)
        curved = (Jet(c, raised(orders, axis, orders[along])) for c, orders in jets)
        yield Truncation((NO_DERIVATIVE, _product(curved)), axis, 1)


def _product(jets: Iterable[Jet]) -> Monomial:
    return tuple(sorted(jets))


def expanded(part: Part) -> Polynomial:
    """The derivative of a product as a sum of products."""
    outer, monomial = part
    value: Polynomial = {monomial: 1}
    for axis, order in zip(AXES, outer, strict=True):
        for _ in range(order):
            value = differentiate(value, axis)
    return value


def _in_space(monomial: Monomial, axis: str, order: int) -> Iterator[Truncation]:
    """Schemes share the derivatives out among the factors in many ways, so each way is a term."""
    own = [jet.orders[AXES.index(axis)] for jet in monomial]
    derivative, total = expanded((raised(NO_DERIVATIVE, axis, order), monomial)), sum(own) + order
    ways: dict[Monomial, bool] = {}
    for counts in product(range(total + 1), repeat=len(monomial)):
        if sum(counts) == total:
            gains = [count - had for count, had in zip(counts, own, strict=True)]
            jets = zip(monomial, gains, strict=True)
            way = _product(Jet(j.component, raised(j.orders, axis, gain)) for j, gain in jets)
            ways[way] = ways.get(way, False) or gains.count(1) == 2
    for way, is_mixed in ways.items():
        yield Truncation((NO_DERIVATIVE, way), axis, order, int(derivative.get(way, 1)), is_mixed)


def part_name(part: Part, variables: Sequence[str], geometry: Geometry = CARTESIAN) -> str:
    """Such as `dt (u dx u)`, in the names of the components."""

    def derivative(orders: Orders, operand: str) -> str:
        operators = [
            f"d{geometry.name(axis)}"
            for axis, k in zip(AXES, orders, strict=True)
            for _ in range(k)
        ]
        return " ".join([*operators, operand])

    def name(component: int) -> str:
        return variables[component] if component < MAGNITUDE else f"|{name(component - MAGNITUDE)}|"

    outer, (metric, monomial) = part[0], split_metric(part[1])
    # Bare fields come first and then the highest derivatives, as in the names of terms.
    jets = sorted(monomial, key=lambda jet: (any(jet.orders), -sum(jet.orders)))
    *first, last = (derivative(jet.orders, name(jet.component)) for jet in jets)
    text = " ".join([*(f"({each})" if " " in each else each for each in first), last])
    text = derivative(outer, f"({text})" if first and any(outer) else text)
    return " ".join([*(METRIC_NAMES[each] for each in metric), text])


def in_radians(part: Part, geometry: Geometry) -> float:
    """What its coefficient gains if derivatives along angles are per radian, as names say."""
    orders = zip(AXES, added(part[0], total_orders(part[1])), strict=True)
    return prod(geometry.unit(axis) ** order for axis, order in orders)
