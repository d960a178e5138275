"""Covariant derivatives, in the orthonormal frame of a geometry.

In a term, a jet is a component of a covariant derivative, so a tensor expression has the same
polynomials in any coordinates of flat space, and libraries and deduction need not know of them.
`Frame.on_grid` turns those into partial derivatives of the stored components, times metric factors.
On a sphere derivatives do not commute, and a jet has those along y inside those along x.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import product

from spider_dask.geometry import CARTESIAN, POLAR_AXIS, Geometry
from spider_dask.grid import AXES
from spider_dask.terms.metric import COSINE, RADIUS, SECANT, SINE, SLOPES, axis_of, reduced
from spider_dask.terms.polynomial import (
    INVERSE_RADIUS,
    ONE,
    Jet,
    Polynomial,
    combine,
    derivation,
    differentiate,
    multiply,
    raised,
    substitute,
)
from spider_dask.terms.span import Span

# The rank of each tensor field, and the numbers of its components.
Tensors = tuple[tuple[int, tuple[int, ...]], ...]
# By index.
Components = Mapping[str, Polynomial]


@lru_cache(maxsize=64)
def frame_of(geometry: Geometry, space: tuple[str, ...], tensors: Tensors) -> "Frame":
    return Frame(geometry, space, tensors)


class Frame:
    """How components change from point to point. In a box that is the plain product rule."""

    def __init__(self, geometry: Geometry, space: tuple[str, ...], tensors: Tensors) -> None:
        self.geometry, self.space = geometry, space
        # For each component of a tensor: its index, and the numbers of all by index.
        self._siblings: dict[int, tuple[str, dict[str, int]]] = {}
        for rank, numbers in tensors:
            by_index = dict(zip(map("".join, product(space, repeat=rank)), numbers, strict=True))
            self._siblings |= {number: (index, by_index) for index, number in by_index.items()}
        self._known: dict[tuple[str, Jet, tuple[str, ...]], Polynomial] = {}
        # On a sphere the radius is a number.
        number = Fraction(repr(geometry.radius)) if geometry.is_surface else None
        self.radius: Polynomial = {(): number} if number else {(RADIUS,): 1}
        self._inverse_radius: Polynomial = {(): 1 / number} if number else {(INVERSE_RADIUS,): 1}
        self._curvature = 1 / number**2 if number else 0

    def derivative(self, polynomial: Polynomial, axis: str) -> Polynomial:
        """That of a scalar, or of one component as a number, per unit of length or of time."""
        if self.geometry.is_straight(axis):
            return differentiate(polynomial, axis)
        return reduced(derivation(polynomial, self._cached(self._slope, axis)))

    def covariant(self, components: Components, axis: str) -> Components:
        """The derivative of a whole tensor along one direction."""
        if self.geometry.is_straight(axis):
            slopes = ((index, differentiate(each, axis)) for index, each in components.items())
            return {index: slope for index, slope in slopes if slope}
        parts = {index: [self.derivative(each, axis)] for index, each in components.items()}
        for other, rate in self._turning(axis).items():
            for index, polynomial in components.items():
                for turned, sign in _turned_indices(index, other, axis):
                    gain = reduced(multiply(combine([(sign, rate)]), polynomial))
                    parts.setdefault(turned, []).append(gain)
        sums = ((index, combine((1, each) for each in own)) for index, own in parts.items())
        return {index: total for index, total in sums if total}

    def derivative_of_zero(
        self, polynomial: Polynomial, axis: str, zeros: Span[tuple[Jet, ...]]
    ) -> Polynomial:
        """`derivative`, less what the frame's turning adds of `zeros`: all of it, for a tensor."""
        parts = [(1, self.derivative(polynomial, axis))]
        for other, rate in self._turning(axis).items():
            turned = derivation(polynomial, self._cached(self._turned, axis, other))
            known = combine([(1, turned), (-1, zeros.reduce(turned)[0])])
            parts.append((1, multiply(rate, known)))
        return reduced(combine(parts))

    def on_grid(self, polynomial: Polynomial) -> Polynomial:
        """In partial derivatives along the coordinates, in the units that those are stored in."""
        if not self.geometry.is_curved:
            return polynomial
        return reduced(substitute(polynomial, self._cached(self._on_grid)))

    def unit_vector(self, direction: str) -> Components:
        """Along an axis, or along the polar axis of a shell."""
        if direction != POLAR_AXIS:
            return {direction: ONE}
        north = self.geometry.northward
        return {self.geometry.radial: {(SINE,): 1}, self.geometry.polar: {(COSINE,): north}}

    def scale_factor(self, axis: str) -> Polynomial:
        """The length of a radian along an angle, and otherwise 1."""
        if not self.geometry.is_angle(axis):
            return ONE
        is_parallel = self.geometry.polar and axis == self.geometry.azimuthal
        return multiply(self.radius, {(COSINE,): 1}) if is_parallel else self.radius

    def _inverse_scale(self, axis: str) -> Polynomial:
        if not self.geometry.is_angle(axis):
            return ONE
        is_parallel = self.geometry.polar and axis == self.geometry.azimuthal
        return multiply(self._inverse_radius, {(SECANT,): 1} if is_parallel else ONE)

    def _turning(self, axis: str) -> dict[str, Polynomial]:
        """By other axis: how fast its unit vector turns towards `axis` on the way along that."""
        geometry, rates = self.geometry, {}
        if geometry.is_angle(axis) and geometry.radial:
            rates[geometry.radial] = self._inverse_radius
        if geometry.polar and axis == geometry.azimuthal:
            tangent: Polynomial = {(SINE, SECANT): -geometry.northward}
            rates[geometry.polar] = multiply(self._inverse_radius, tangent)
        return rates

    def _cached(self, rule: Callable[..., Polynomial], *axes: str) -> Callable[[Jet], Polynomial]:
        def of(jet: Jet) -> Polynomial:
            if (key := (rule.__name__, jet, axes)) not in self._known:
                self._known[key] = rule(jet, *axes)
            return self._known[key]

        return of

    def _slope(self, jet: Jet, axis: str) -> Polynomial:
        if jet.component < 0:
            return self._metric_slope(jet, axis)
        return combine([(1, self._raised(jet, axis)), (-1, self._connection(jet, axis))])

    def _metric_slope(self, factor: Jet, axis: str) -> Polynomial:
        if axis != axis_of(factor, self.geometry):
            return {}
        sign = self.geometry.northward if axis == self.geometry.polar else 1
        return combine([(sign, multiply(self._inverse_scale(axis), SLOPES[factor]))])

    def _connection(self, jet: Jet, axis: str) -> Polynomial:
        """What a covariant derivative adds to that of the component."""
        rates = self._turning(axis).items()
        return combine((1, multiply(rate, self._turned(jet, axis, other))) for other, rate in rates)

    def _outermost(self, jet: Jet) -> tuple[str, Jet]:
        """The axis of its last derivative in space, or "", and the jet that this acts on."""
        axis = next((each for each in self.space if jet.orders[AXES.index(each)]), "")
        return axis, Jet(jet.component, raised(jet.orders, axis, -1))

    def _raised(self, jet: Jet, axis: str) -> Polynomial:
        """One more covariant derivative."""
        outer, inner = self._outermost(jet)
        if not (self._curvature and "" < outer < axis):
            return {(Jet(jet.component, raised(jet.orders, axis)),): 1}
        swapped = derivation(self._raised(inner, axis), self._cached(self._raised, outer))
        return combine([(1, swapped), (self._curvature, self._turned(inner, axis, outer))])

    def _turned(self, jet: Jet, first: str, second: str) -> Polynomial:
        """Its change under a small rotation that takes each index `first` to `second`."""
        outer, inner = self._outermost(jet)
        if not outer:
            index, numbers = self._siblings.get(jet.component, ("", {}))
            turned = _turned_indices(index, first, second)
            return combine((sign, {(Jet(numbers[each], jet.orders),): 1}) for each, sign in turned)
        within = self._cached(self._turned, first, second)(inner)
        own = (
            (sign, self._raised(inner, to)) for to, sign in _turned_indices(outer, first, second)
        )
        return combine([(1, derivation(within, self._cached(self._raised, outer))), *own])

    def _on_grid(self, jet: Jet) -> Polynomial:
        axis, inner = self._outermost(jet)
        if not axis:
            return {(jet,): 1}
        slope = derivation(self.on_grid({(inner,): 1}), self._cached(self._partial, axis))
        return reduced(combine([(1, slope), (1, self.on_grid(self._connection(inner, axis)))]))

    def _partial(self, jet: Jet, axis: str) -> Polynomial:
        """The derivative per unit of length of a jet that is on the grid."""
        if jet.component < 0:
            return self._metric_slope(jet, axis)
        if axis in self.geometry.absent:
            return {}
        per_unit = 1 / Fraction(self.geometry.unit(axis))
        partial: Polynomial = {(Jet(jet.component, raised(jet.orders, axis)),): per_unit}
        return multiply(self._inverse_scale(axis), partial)


FLAT = Frame(CARTESIAN, (), ())


def _turned_indices(index: Sequence[str], first: str, second: str) -> Iterator[tuple[str, int]]:
    """The index with one `first` replaced by `second`, or the reverse with a minus sign."""
    for place, letter in enumerate(index):
        if letter in (first, second):
            other, sign = (second, 1) if letter == first else (first, -1)
            yield "".join([*index[:place], other, *index[place + 1 :]]), sign
