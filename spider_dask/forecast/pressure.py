"""The pressure that keeps a vector free of divergence, from its Poisson equation.

A measured pressure has the data's values where the vector does. On any other face its normal
derivative follows from the normal component of the vector's equation, with the viscous term in the
form that keeps an explicit pressure stable (Johnston and Liu 2004).
"""

from collections.abc import Mapping

import numpy as np

from spider_dask.forecast.domain import Condition, Domain, End, Line, Modes, reciprocal
from spider_dask.forecast.space import Array, applied

# By the number of the axis.
Vector = Mapping[int, Array]


class Poisson:
    """For a vector whose components share `domain`, but for the kind of their conditions."""

    def __init__(self, domain: Domain, is_measured: bool) -> None:
        self._space = space = domain.space
        lines = {
            axis: Line(line.points, line.reach, *(_face(line, s, is_measured) for s in (0, 1)))
            for axis, line in domain.lines.items()
        }
        self._domain = Domain(space, lines)
        self.takes_edges = is_measured and domain.needs_data
        self._modes = Modes(self._domain, [2] * len(space.shape))
        symbols = [space.symbol(axis, 1) ** 2 for axis in space.wrapped]
        symbols += [space.along(axis, line.symbol(2, 2)) for axis, line in lines.items()]
        self._inverse = reciprocal(sum(symbols[1:], symbols[0]))
        # By axis that has a condition: the weights (face, point) that give values on those faces,
        # and whether the vector comes from the data there.
        self._on_faces, self.is_open = {}, {}
        for axis, line in lines.items():
            if sides := [side for side in (0, 1) if line.ends[side].conditions]:
                values = (Condition(line.ends[s].conditions[0].position, (1.0,)) for s in sides)
                self._on_faces[axis] = np.array(list(map(line.row, values, map(bool, sides))))
                strips = [domain.lines[axis].ends[side].strip for side in sides]
                self.is_open[axis] = space.along(axis, np.array(strips) > 0)

    def on_faces(self, field: Array, axis: int) -> Array:
        """Its values on those faces of the axis on which the pressure has a condition."""
        return applied(self._on_faces[axis], field, axis)

    def solve(self, source: Array, slopes: Vector, edges: Array | None = None) -> Array:
        """The field with this Laplacian, these derivatives on faces, and the strips of `edges`."""
        domain = self._domain
        free = source[domain.free]
        for axis, line in domain.lines.items():
            if axis in slopes:
                pushed = applied(line.matrix(2)[:, line.tied] @ line.lift, slopes[axis], axis)
                free = free - pushed[self._across(axis)]
            if edges is not None:
                strips = line.matrix(2).copy()
                strips[:, line.free] = strips[:, line.tied] = 0
                free = free - applied(strips, edges, axis)[self._across(axis)]
        free = self._modes.summed(self._modes.of(free) * self._inverse)
        if not domain.lines:
            return free
        whole = self._space.zeros() if edges is None else edges.copy()
        whole[domain.free] = free
        for axis, targets in slopes.items():
            domain.impose(whole, axis, targets)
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

    def _across(self, axis: int) -> tuple[slice, ...]:
        """The free part along every other axis."""
        return tuple(slice(None) if k == axis else s for k, s in enumerate(self._domain.free))


def _face(line: Line, side: int, is_measured: bool) -> End:
    """The pressure's end: the data, or a slope on the wall or the innermost point of the strip."""
    end = line.ends[side]
    if end.strip and is_measured:
        return end
    outside = max(end.strip - 1, 0)
    innermost = float(line.points[-1 - outside if side else outside])
    position = end.conditions[0].position if end.conditions else innermost
    return End(outside, (Condition(position, (0.0, 1.0)),))
