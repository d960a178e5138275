"""Decides which axes are periodic, and where the edges of each field come from."""

from collections.abc import Collection, Iterator, Mapping
from functools import cache

import numpy as np

from spider_dask.data.infer.rounding import is_uniform
from spider_dask.data.source import Layout
from spider_dask.errors import SpiderError
from spider_dask.forecast.domain import Condition, Domain, End, Line
from spider_dask.forecast.equations import jets_of
from spider_dask.forecast.model import Model
from spider_dask.forecast.space import Space
from spider_dask.grid import AXES, Floats, Wall

# Across a periodic seam, no difference is more than this many times the largest elsewhere.
_SEAMLESS = 1.5
_ORDERS = (1, 2, 4, 6)
_FEWEST_PERIODIC = 8
# Finding the modes of a bounded axis takes a time that grows as the cube of its points.
MOST_BOUNDED = 4096
# Of a field's spread: a jump that rounding could make.
_ROUNDING = 1e-6


def periods(
    model: Model, layout: Layout, values: Floats, asked: Collection[str] | None
) -> dict[str, int]:
    """The points in one period of each periodic axis, from `values` (component, t, *space).

    That is one fewer than the axis has if its last point repeats its first.
    """
    found = {}
    for place, axis in enumerate(layout.axes[1:], start=1):
        count, is_even = len(layout.coords[axis]), is_uniform(layout.coords[axis])
        if asked is not None and axis in asked and not is_even:
            raise SpiderError(f"The points along {axis} are uneven; drop it from --periodic.")
        if asked is None:
            has_wall = any(wall.axis == axis for wall in (*layout.walls, *layout.stated_ends))
            if has_wall or not is_even or count < _FEWEST_PERIODIC:
                continue
        elif axis not in asked:
            continue
        numbers = [*model.computed, *(c for c in model.read if model.order_along(axis, c))]
        fields = [np.moveaxis(values[number], place, 0) for number in numbers]
        repeats = all(abs(f[0] - f[-1]).max() <= _ROUNDING * np.ptp(f) for f in fields)
        if repeats and all(wraps_round(each[:-1]) for each in fields):
            found[axis] = count - 1
        elif asked is not None or all(map(wraps_round, fields)):
            found[axis] = count
    return found


def wraps_round(frames: Floats) -> bool:
    """Of (point, t, ...). Noise may hide a small jump in each frame, but less so in their mean."""
    slack = _ROUNDING * np.ptp(frames)
    return _is_seamless(frames, slack) and _is_seamless(frames.mean(axis=1), slack)


def _is_seamless(values: Floats, slack: float) -> bool:
    """Whether their first axis wraps round as smoothly as it runs anywhere else."""

    def largest(differences: Floats) -> float:
        return float(np.sqrt((differences**2).reshape(len(differences), -1).mean(axis=1).max()))

    return all(
        largest(np.diff(np.concatenate([values[-order:], values[:order]]), order, axis=0))
        <= _SEAMLESS * largest(np.diff(values, order, axis=0)) + slack
        for order in _ORDERS
        if 2 * order <= len(values)
    )


def space_for(model: Model, coords: Mapping[str, Floats], periodic: Collection[str]) -> Space:
    """With differences of sixth order or more along bounded axes, or less where those are short."""
    reach = {}
    for axis in (each for each in coords if each not in periodic):
        least, count = -(-model.order_along(axis) // 2), len(coords[axis])
        orders = {jet.orders[AXES.index(axis)] for jet in model.jets}
        # On uneven points an odd derivative is a power of the first.
        odd = [3 * n for n in orders if n % 2 and not is_uniform(coords[axis])]
        reach[axis] = least and max(least, min(max([least + 2, *odd]), count // 5))
        if count < (needed := 2 * least + 2):
            raise SpiderError(
                f"The model's derivatives along {axis} need {needed} points, and there are "
                f"{count}; give more, or a wider --region."
            )
        if count > MOST_BOUNDED:
            raise SpiderError(
                f"{axis} has {count} points and does not seem periodic, and a bounded axis may "
                f"have {MOST_BOUNDED}; use --region {axis}=0:{MOST_BOUNDED}, or name it in "
                "--periodic if it does wrap round."
            )
    return Space(coords, periodic, reach)


def domains_of(model: Model, space: Space, layout: Layout) -> dict[int, Domain]:
    """Of each component that a rule gives. Equal ones are the same object."""
    conditions = _usable_conditions(model, layout)

    @cache
    def line(axis: int, lower: End, upper: End) -> Line:
        return Line(space.points[axis], space.reach[axis], lower, upper)

    @cache
    def domain(*ends: tuple[End, End]) -> Domain:
        return Domain(
            space, {k: line(k, *pair) for k, pair in zip(space.bounded, ends, strict=True)}
        )

    def end(component: int, axis: int, side: str) -> End:
        rule, wall = model.rules[component], Wall(f"{space.names[axis]}-{side}")
        if not (rule.order or rule.operator):
            return End()
        own = conditions.get((component, wall))
        return End(0, own) if own else End(space.reach[axis])

    return {
        c: domain(*((end(c, k, "min"), end(c, k, "max")) for k in space.bounded))
        for c in model.rules
    }


def _usable_conditions(
    model: Model, layout: Layout
) -> dict[tuple[int, Wall], tuple[Condition, ...]]:
    """By component and wall, where they are as many as every component of the field needs.

    An equation of order 2 n along the normal needs n. Those of odd order take edges from the data.
    """
    found: dict[tuple[int, Wall], tuple[Condition, ...]] = {}
    for key, condition in _conditions(model, layout):
        found[key] = (*found.get(key, ()), condition)

    def is_complete(component: int, wall: Wall) -> bool:
        own, order = found.get((component, wall), ()), model.order_along(wall.axis, component)
        return 2 * len(own) == order and all(len(each.coefficients) <= order for each in own)

    def companions(component: int) -> Collection[int]:
        vectors = (each.vector.values() for each in model.projections)
        return next((v for v in vectors if component in v), model.symbol_of(component).components)

    return {
        (component, wall): own
        for (component, wall), own in found.items()
        if all(is_complete(each, wall) for each in companions(component))
    }


def _conditions(model: Model, layout: Layout) -> Iterator[tuple[tuple[int, Wall], Condition]]:
    """Those that are linear in one component and its derivatives along the normal."""
    for equation in model.on_walls:
        assert equation.wall
        normal = AXES.index(equation.wall.axis)
        for polynomial in equation.components(model.vocabulary).values():
            jets = jets_of(polynomial)
            is_simple = len({jet.component for jet in jets}) == 1 and all(
                len(product) < 2 and all(sum(j.orders) == j.orders[normal] for j in product)
                for product in polynomial
            )
            if is_simple:
                by_order = {jet.orders[normal]: float(polynomial[jet,]) for jet in jets}
                coefficients = tuple(by_order.get(k, 0.0) for k in range(max(by_order) + 1))
                position, value = layout.wall_position(equation.wall), -polynomial.get((), 0)
                condition = Condition(position, coefficients, float(value))
                yield (jets[0].component, equation.wall), condition
