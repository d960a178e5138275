"""Terms at every grid point, and the gradient part of a vector field."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from math import prod
from typing import Any

import numpy as np
from scipy import linalg

from spider_dask.errors import SpiderError
from spider_dask.geometry import CARTESIAN, Geometry
from spider_dask.grid import AXES, Floats
from spider_dask.terms.formula import Formula
from spider_dask.terms.metric import metric_value
from spider_dask.terms.parts import by_parts
from spider_dask.terms.polynomial import Jet, Monomial, Orders, Polynomial, split_metric
from spider_dask.terms.term import Term, Vocabulary
from spider_dask.weak import stencils

# Across a periodic seam, high differences are no larger than this many times those elsewhere.
_SEAMLESS = 3
# Rounding may take a quantity that cannot be negative below zero by this share of its size.
_ROUNDING = 1e-6
# The square of a larger exponential overflows single precision.
_LARGEST_EXPONENT = 40

# The derivative of an array that has these orders along (t, z, y, x).
Differentiate = Callable[[Any, Orders], Any]


class UndefinedError(SpiderError):
    """The data takes values at which a function does not exist."""


def term_values(
    term: Term,
    vocabulary: Vocabulary,
    values: Sequence[Any] | Floats,
    differentiate: Differentiate,
    coords: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """By index, a term's components at every point. `values` has an array for each component.

    A curved grid needs its `coords`: by axis, arrays that broadcast against the values.
    """
    return Pointwise.of(vocabulary, values, differentiate, coords).term(term)


class Pointwise:
    """Evaluates many terms on the same arrays, and computes each derivative and function once.

    Polynomials must be in the grid's own derivatives, as those of `Term.on_grid` are.
    """

    def __init__(
        self,
        formulas: Mapping[int, tuple[str, Formula]],
        values: Sequence[Any] | Floats,
        differentiate: Differentiate,
        geometry: Geometry = CARTESIAN,
        coords: Mapping[str, Any] | None = None,
    ) -> None:
        """`formulas` has the name and the formula of each component that is a function."""
        self._formulas, self._values, self._differentiate = formulas, values, differentiate
        if geometry.is_curved and coords is None:
            raise SpiderError(f"This works only on Cartesian grids, and the data has {geometry}.")
        self._geometry, self._coords = geometry, coords or {}
        self._known: dict[Jet, Any] = {}

    @classmethod
    def of(
        cls,
        vocabulary: Vocabulary,
        values: Sequence[Any] | Floats,
        differentiate: Differentiate,
        coords: Mapping[str, Any] | None = None,
    ) -> "Pointwise":
        names = {symbol.components[0]: symbol.name for symbol in vocabulary.symbols}
        formulas = {
            number: (names[number], each.changed(vocabulary.frame.on_grid))
            for number, each in vocabulary.formulas.items()
        }
        return cls(formulas, values, differentiate, vocabulary.geometry, coords)

    def term(self, term: Term) -> dict[str, Any]:
        return {index: self.polynomial(part) for index, part in term.on_grid.components.items()}

    def polynomial(self, polynomial: Polynomial) -> Any:
        """A plain number, if it holds no field."""
        return sum(float(share) * self.product(each) for each, share in polynomial.items())

    def conservative(self, polynomial: Polynomial) -> Any:
        """The same, with derivatives taken of whole products wherever that is possible."""
        fluxes: dict[tuple[Monomial, Orders], dict[Monomial, Any]] = {}
        for (outer, inner), share in by_parts(polynomial).items():
            metric, fields = split_metric(inner)
            fluxes.setdefault((metric, outer), {})[fields] = share
        return sum(
            self._derivative(self.polynomial(each), outer) * self.product(metric)
            for (metric, outer), each in fluxes.items()
        )

    def product(self, monomial: Monomial) -> Any:
        return prod(map(self.jet, monomial))

    def jet(self, jet: Jet) -> Any:
        if jet not in self._known:
            if any(jet.orders):
                self._known[jet] = self._derivative(self.jet(Jet(jet.component)), jet.orders)
            elif jet.component < 0:
                self._known[jet] = metric_value(jet, self._geometry, self._coords)
            elif jet.component in self._formulas:
                self._known[jet] = self._function(jet.component)
            else:
                self._known[jet] = self._values[jet.component]
        return self._known[jet]

    def _derivative(self, values: Any, orders: Orders) -> Any:
        return self._differentiate(values, orders) if any(orders) else values

    def _function(self, number: int) -> Any:
        name, formula = self._formulas[number]
        argument = self.polynomial(formula.argument)
        require_in_domain(name, formula, argument)
        if formula.kind == "power":
            return np.maximum(argument, 0) ** float(formula.exponent)
        return 1 / argument if formula.kind == "inverse" else getattr(np, formula.kind)(argument)


def require_in_domain(name: str, formula: Formula, argument: Any, reach: Any = 0.0) -> None:
    """Noise may have moved the `argument` by as much as `reach`."""
    low, high = np.fmin.reduce(argument, axis=None), np.fmax.reduce(argument, axis=None)
    is_root = formula.kind == "power" and formula.exponent > 0
    if is_root:
        reach = reach + _ROUNDING * max(high, -low, np.finfo(float).tiny)
    is_negative = np.any(argument <= -reach)
    is_undefined = {
        "exp": high > _LARGEST_EXPONENT,
        "log": is_negative,
        # The square of a length is negative only by rounding.
        "power": is_negative and not (is_root and name.startswith("|")),
        "inverse": is_negative and np.any(argument >= reach),
    }
    if is_undefined.get(formula.kind):
        need = ", since it must be positive" if formula.kind in ("log", "power") else ""
        raise UndefinedError(
            f"{name} cannot be formed where its argument runs from {low:.3g} to {high:.3g}{need}; "
            "leave it out, or avoid those values with --region."
        )


def along(values: Floats, stencil: Floats, axis: int) -> Floats:
    """`values` with a (point, tap) `stencil` applied along one axis."""
    lines, taps = np.moveaxis(values, axis, -1), stencils.neighbours(len(stencil))
    total = sum(lines[..., taps[:, k]] * stencil[:, k] for k in range(stencils.WIDTH))
    return np.moveaxis(np.asarray(total), -1, axis)


def at_frame(
    polynomials: Sequence[Polynomial],
    values: Floats,
    points: Sequence[Floats],
    frame: int,
    geometry: Geometry = CARTESIAN,
) -> Floats:
    """(polynomial, z, y, x), from `values` (component, t, z, y, x) on the grid `points`."""

    @cache
    def factor(jet: Jet) -> Any:
        if jet.component < 0:
            return metric_value(
                jet, geometry, dict(zip(AXES[1:], np.ix_(*points[1:]), strict=True))
            )
        in_time = stencils.derivatives(points[0], jet.orders[0])[-1, frame]
        frames = values[jet.component, stencils.neighbours(len(points[0]))[frame]]
        field = np.tensordot(in_time, frames, 1) if jet.orders[0] else values[jet.component, frame]
        for axis, (order, line) in enumerate(zip(jet.orders[1:], points[1:], strict=True)):
            if order:
                field = along(field, stencils.derivatives(line, order)[-1], axis)
        return np.asarray(field)

    zero = np.zeros(values.shape[2:])
    return np.array(
        [sum((float(c) * prod(map(factor, m)) for m, c in p.items()), zero) for p in polynomials]
    )


def is_periodic(values: Floats, line: Floats, axis: int) -> bool:
    """Whether `values` go on as smoothly from their last point to their first as elsewhere."""
    if len(line) < stencils.WIDTH or not np.allclose(np.diff(line), np.diff(line).mean(), 1e-3):
        return False
    inside = np.diff(values, 2, axis)
    seam = np.diff(values.take([-2, -1, 0, 1], axis), 2, axis)
    return bool(np.nanmean(seam**2) <= _SEAMLESS**2 * np.nanmean(inside**2))


class Potential:
    """Finds the scalar whose gradient comes closest to a vector field, to second order."""

    def __init__(self, points: Sequence[Floats], periodic: Sequence[bool]) -> None:
        self._points = points
        self._to_modes, self._modes, rates = [], [], []
        for line, wraps in zip(points, periodic, strict=True):
            steps = np.diff(line, append=2 * line[-1] - line[-2]) if wraps else np.diff(line)
            left = np.eye(len(line))[: len(steps)]
            right = np.roll(left, 1, axis=1)
            widths = np.diag(steps @ (left + right) / 2)
            rate, modes = linalg.eigh((right - left).T / steps @ (right - left), widths)
            # To the modes' amplitudes: from the component along this axis, and from the others.
            self._to_modes.append(
                (modes.T @ (right - left).T @ (left + right) / 2, modes.T @ widths)
            )
            self._modes.append(modes)
            rates.append(rate)
        self._rates = reduce(np.add.outer, rates)
        self._rates.flat[0] = np.inf

    def of(self, vector: Floats) -> Floats:
        """`vector` has one component for each axis, in their order. The result has mean 0."""
        amplitudes = sum(
            _applied([pair[axis != own] for axis, pair in enumerate(self._to_modes)], component)
            for own, component in enumerate(vector)
        )
        return _applied(self._modes, amplitudes / self._rates)

    def gradient(self, scalar: Floats) -> Floats:
        slopes = np.gradient(scalar, *self._points, edge_order=2)
        return np.reshape(slopes, (-1, *scalar.shape))


def _applied(matrices: Sequence[Floats], values: Floats) -> Floats:
    """One matrix along each axis."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values
