"""The pressure that keeps a vector free of divergence, from its Poisson equation.

On a bounded axis its normal derivative follows from the normal component of the vector's equation,
with the viscous term in the form that keeps an explicit pressure stable (Johnston and Liu 2004).
"""

from collections.abc import Mapping

import numpy as np

from spider_dask.forecast.domain import Condition, Domain, End, Line, Modes, reciprocal
from spider_dask.forecast.space import Array, applied

# By the number of the axis.
Vector = Mapping[int, Array]


class Poisson:
    """For a vector whose components share `domain`, but for the kind of their conditions."""

    def __init__(self, domain: Domain) -> None:
        self._space = space = domain.space
        lines = {
            axis: Line(line.points, line.reach, _face(line, False), _face(line, True))
            for axis, line in domain.lines.items()
        }
        self._domain = Domain(space, lines)
        self._modes = Modes(self._domain, [2] * len(space.shape))
        symbols = [space.symbol(axis, 1) ** 2 for axis in space.wrapped]
        symbols += [space.along(axis, line.symbol(2, 2)) for axis, line in lines.items()]
        self._inverse = reciprocal(sum(symbols[1:], symbols[0]))
        # (face, point) by axis: the weights that give a value on each face.
        self._on_faces = {
            axis: np.array(
                [
                    line.row(Condition(end.conditions[0].position, (1.0,)), bool(side))
                    for side, end in enumerate(line.ends)
                ]
            )
            for axis, line in lines.items()
        }

    def on_faces(self, field: Array, axis: int) -> Array:
        """Its values on the lower and the upper face of a bounded axis."""
        return applied(self._on_faces[axis], field, axis)

    def solve(self, source: Array, slopes: Vector) -> Array:
        """The field with this Laplacian, and with these derivatives on the faces of each axis."""
        domain = self._domain
        free = source[domain.free]
        for axis, line in domain.lines.items():
            pushed = applied(line.matrix(2)[:, line.tied] @ line.lift, slopes[axis], axis)
            free = free - pushed[self._across(axis)]
        free = self._modes.summed(self._modes.of(free) * self._inverse)
        if not domain.lines:
            return free
        whole = self._space.zeros()
        whole[domain.free] = free
        for axis in domain.lines:
            domain.impose(whole, axis, slopes[axis])
        return whole

    def subtract_gradient(self, vector: Vector, potential: Array) -> dict[int, Array]:
        """The vector less the gradient, which is known only where the vector is computed."""
        result = {}
        for axis, component in vector.items():
            if line := self._domain.lines.get(axis):
                result[axis] = component.copy()
                inner = (slice(None),) * axis + (line.free,)
                result[axis][inner] -= applied(line.matrix(1), potential, axis)
            else:
                result[axis] = component - self._space.slope(potential, axis)
        return result

    def in_data(self, pressure: Array, measured: Array) -> Array:
        """The measured field, with the computed part replaced and given its mean."""
        lines, axes = self._domain.lines, range(measured.ndim)
        strips = {k: [end.strip for end in line.ends] for k, line in lines.items()}
        known = tuple(
            slice(strips[k][0], -strips[k][1] or None) if k in lines else slice(None) for k in axes
        )
        whole = measured.copy()
        whole[known] = pressure[known]
        whole[known][self._space.uniform] += self._space.mean((measured - pressure)[known])
        return whole

    def _across(self, axis: int) -> tuple[slice, ...]:
        """The free part along every other axis."""
        return tuple(slice(None) if k == axis else s for k, s in enumerate(self._domain.free))


def _face(line: Line, is_upper: bool) -> End:
    """The pressure's end: a slope on the wall, or on the innermost point that the data gives."""
    end = line.ends[is_upper]
    outside = max(end.strip - 1, 0)
    innermost = float(line.points[-1 - outside if is_upper else outside])
    position = end.conditions[0].position if end.conditions else innermost
    return End(outside, (Condition(position, (0.0, 1.0)),))
