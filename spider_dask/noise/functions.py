"""Functions of a noisy field, whose mean over the noise is that of the clean field."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from spider_dask.geometry import CARTESIAN, Geometry
from spider_dask.grid import AXES, Floats, Values
from spider_dask.terms.formula import Formula
from spider_dask.terms.polynomial import NO_DERIVATIVE, Jet, Monomial, Orders, added
from spider_dask.weak import stencils
from spider_dask.weak.pointwise import Pointwise, along, require_in_domain
from spider_dask.weak.pointwise import UndefinedError as UndefinedError

# Noise takes no value this many standard deviations past zero.
_SIGMAS = 6
# Formulas are computed on so many points at a time, or on one frame.
_POINTS_AT_ONCE = 2**16

# By the jet of a field: how much of that jet's noise a quantity takes up.
_Exposure = dict[Jet, Any]


class Function(NamedTuple):
    """A component that workers compute from those that they read."""

    name: str
    kind: str
    argument: tuple[int, ...]
    # If set, it is the function's derivative with respect to this component.
    slope: int | None = None
    # Only for a function of an expression, whose slope may be with respect to a derivative.
    formula: Formula | None = None
    slope_orders: Orders = NO_DERIVATIVE


class Differences:
    """Derivatives in space of arrays (t, z, y, x), and what they make of noise."""

    def __init__(
        self,
        points: Sequence[Floats],
        strides: Sequence[int] = (1, 1, 1, 1),
        is_white: bool = True,
        geometry: Geometry = CARTESIAN,
    ) -> None:
        self.geometry = geometry
        # By axis, shaped to broadcast against the arrays.
        self.coords = dict(zip(AXES, np.ix_(*points), strict=True))
        self._points, self._strides, self._is_white = points, strides, is_white
        self._stencils: dict[tuple[int, int], Floats] = {}

    def __call__(self, values: Floats, orders: Orders) -> Floats:
        for axis, order in enumerate(orders):
            values = along(values, self._stencil(axis, order), axis) if order else values
        return values

    def covariance(self, first: Orders, second: Orders) -> Any:
        """Of two derivatives of noise of unit variance; 0 where only white noise would give it."""
        share: Any = 1.0
        for axis, (a, b) in enumerate(zip(first, second, strict=True)):
            if a or b:
                line = (self._stencil(axis, a) * self._stencil(axis, b)).sum(axis=1)
                share = share * self._is_white * line.reshape(-1, *[1] * (len(first) - 1 - axis))
        return share

    def _stencil(self, axis: int, order: int) -> Floats:
        if (axis, order) not in self._stencils:
            table = stencils.derivatives(self._points[axis], order, self._strides[axis])
            self._stencils[axis, order] = table[-1]
        return self._stencils[axis, order]


def append_functions(
    values: Values,
    functions: Sequence[Function],
    variances: Sequence[float],
    differences: Differences,
) -> Values:
    """`values` (component, t, z, y, x), followed by the `functions` of them."""
    first = len(values)
    whole = np.empty((first + len(functions), *values.shape[1:]), values.dtype)
    whole[:first] = values
    numbered = dict(enumerate(functions, first))
    for number, function in numbered.items():
        if function.formula is None:
            _require_defined(function, values, variances)
            whole[number] = evaluate_function(function, values, variances)
    formulas = {number: each for number, each in numbered.items() if each.formula}
    frames = max(_POINTS_AT_ONCE // values[0, 0].size, 1)
    for start in range(0, values.shape[1] if formulas else 0, frames):
        part = whole[:, start : start + frames]
        noisy = _Noisy(numbered, part[:first].astype(float), variances, differences)
        for number, function in formulas.items():
            part[number] = noisy.of_function(function)
    return whole


def nested_derivatives(functions: Sequence[Function], components: int) -> int:
    """How often, at most, a stencil must follow another to form the functions."""
    depths: dict[int, int] = {}
    for number, each in enumerate(functions, components):
        jets = each.formula.jets if each.formula else ()
        depths[number] = max((depths.get(c, 0) + any(orders) for c, orders in jets), default=0)
    return max(depths.values(), default=0)


def working_room(functions: Sequence[Function], components: int, frame: int) -> int:
    """The bytes that `append_functions` needs beside its result, for frames of so many points."""
    formulas = [each.formula for each in functions if each.formula and each.slope is None]
    # For each jet its values and two slopes, and some arrays on the way.
    arrays = components + sum(3 * len(each.jets) + 8 for each in formulas)
    return 8 * arrays * max(frame, _POINTS_AT_ONCE) if formulas else 0


def slopes_at(formula: Formula, jets: Mapping[Jet, Floats]) -> tuple[Floats, dict[Jet, Floats]]:
    """A function's value, and its slope along each jet of its argument, from values of those."""
    argument = sum(float(c) * math.prod(jets[each] for each in m) for m, c in formula.products)
    with np.errstate(all="ignore"):
        value, slope = _unbiased(formula, argument, 0.0)
    slopes: dict[Jet, Floats] = {}
    for monomial, share in formula.products:
        for (own,), rest in _picks(monomial, 1):
            gain = float(share) * slope * math.prod(jets[each] for each in rest)
            slopes[own] = slopes.get(own, 0) + gain
    return value, {jet: each for jet, each in slopes.items() if jet.component >= 0}


class _Noisy(Pointwise):
    """Functions of expressions, with their bias removed to second order in the noise."""

    def __init__(
        self,
        functions: Mapping[int, Function],
        values: Floats,
        variances: Sequence[float],
        differences: Differences,
    ) -> None:
        formulas = {
            number: (each.name, each.formula or Formula.of_field(each.kind, each.argument))
            for number, each in functions.items()
            if each.slope is None
        }
        super().__init__(formulas, values, differences, differences.geometry, differences.coords)
        self._numbers = {name: number for number, (name, _) in formulas.items()}
        self._variances, self._differences = variances, differences
        self._exposures: dict[int, _Exposure] = {}

    def of_function(self, function: Function) -> Any:
        number = self._numbers[function.name]
        value = self.jet(Jet(number))
        if function.slope is None:
            return value
        return self._exposures[number].get(Jet(function.slope, function.slope_orders), 0.0)

    def _function(self, number: int) -> Any:
        name, formula = self._formulas[number]
        argument, bias = self.polynomial(formula.argument), 0.0
        exposure: _Exposure = {}
        for monomial, share in formula.products if any(self._variances) else ():
            for (own,), rest in _picks(monomial, 1):
                for jet, gain in self._exposure(own).items():
                    exposure[jet] = exposure.get(jet, 0) + float(share) * gain * self.product(rest)
            for pair, rest in _picks(monomial, 2):
                covariance = self._covariance(*map(self._exposure, pair))
                bias = bias + float(share) * covariance * self.product(rest)
        variance = np.maximum(self._covariance(exposure, exposure), 0)
        require_in_domain(name, formula, argument, _SIGMAS * np.sqrt(variance))
        with np.errstate(divide="ignore", invalid="ignore"):
            value, slope = _unbiased(formula, argument - bias, variance)
        self._exposures[number] = {jet: slope * gain for jet, gain in exposure.items()}
        return value

    def _exposure(self, jet: Jet) -> _Exposure:
        if jet.component not in self._formulas:
            return {jet: 1.0} if jet.component >= 0 and self._variances[jet.component] else {}
        # The derivatives of a function act mostly on the noise, which is far rougher than it.
        inner = self._exposures[jet.component].items()
        return {Jet(each.component, added(each.orders, jet.orders)): gain for each, gain in inner}

    def _covariance(self, first: _Exposure, second: _Exposure) -> Any:
        return sum(
            self._variances[a.component] * self._differences.covariance(a.orders, b.orders) * p * q
            for a, p in first.items()
            for b, q in second.items()
            if a.component == b.component
        )


def _picks(monomial: Monomial, count: int) -> Iterator[tuple[Monomial, Monomial]]:
    """Each way to pick so many of the factors, with the rest."""
    for places in combinations(range(len(monomial)), count):
        rest = tuple(jet for place, jet in enumerate(monomial) if place not in places)
        yield tuple(monomial[place] for place in places), rest


def _unbiased(formula: Formula, argument: Any, variance: Any) -> tuple[Any, Any]:
    """The function's value and slope, for an unbiased argument with this variance."""
    if formula.kind != "power":
        value, slope = (
            _of_scalar(formula.kind, argument, variance, each) for each in (False, True)
        )
        return value, slope
    power, square = float(formula.exponent), np.maximum(argument, 0) ** 2
    # Both agree with the true ones to the order needed, and stay bounded where noise dominates.
    value = np.maximum(square + (1 - power) * variance, 0) ** (power / 2)
    spread = square + variance
    return value, power * np.where(spread == 0, 0, spread ** ((power - 1) / 2))


def evaluate_function(function: Function, values: Values, variances: Sequence[float]) -> Any:
    """Of `values` (component, ...), with Gaussian noise of these variances, by component.

    The bias of sin, cos and exp is removed exactly, and that of the rest to second order.
    """
    kind, is_slope = function.kind, function.slope is not None
    variance = sum(variances[number] for number in function.argument) / len(function.argument)
    if kind == "abs":
        return _length(function, values, variance)
    return _of_scalar(kind, values[function.argument[0]], variance, is_slope)


def _of_scalar(kind: str, u: Any, variance: Any, is_slope: bool) -> Any:
    if kind == "exp":
        return np.exp(u - variance / 2)
    if kind in ("sin", "cos"):
        sign = -1 if kind == "cos" and is_slope else 1
        gain = math.exp(variance / 2) if isinstance(variance, float) else np.exp(variance / 2)
        return sign * gain * (np.sin if (kind == "sin") != is_slope else np.cos)(u)
    square = u * u + variance
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind == "log":
            return u / square if is_slope else np.log(square) / 2
        return -1 / square if is_slope else u / square


def _length(function: Function, values: Values, variance: float) -> Any:
    squares: Values = np.square(values[list(function.argument)]).sum(axis=0)
    if function.slope is not None:
        return np.asarray(values[function.slope] / np.sqrt(np.where(squares > 0, squares, 1)))
    if len(function.argument) > 1 or not variance:
        # Noise across a vector lengthens it.
        return np.sqrt(np.maximum(squares - (len(function.argument) - 1) * variance, 0))
    # Noise raises |u| only near zero, by an area equal to the variance.
    bump = math.sqrt(variance / (2 * math.pi)) * np.exp(-squares / (2 * variance))
    return np.asarray(np.sqrt(squares) - bump)


def _require_defined(function: Function, values: Values, variances: Sequence[float]) -> None:
    if function.kind != "abs":
        (number,) = function.argument
        formula, reach = (
            Formula.of_field(function.kind, [number]),
            _SIGMAS * variances[number] ** 0.5,
        )
        require_in_domain(function.name, formula, values[number], reach)
