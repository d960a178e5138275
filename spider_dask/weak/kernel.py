"""The compiled loops. One (y, x) plane at a time stays in cache from products to contraction.

Innermost loops all run along x. A window touches only its own points, so that a NaN spoils
no other.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from spider_dask.grid import Floats, Integers
from spider_dask.weak.program import ALONG_X, ALONG_Y, COVARIANCE, LOAD, Tables
from spider_dask.weak.stencils import HALO, WIDTH

Values = NDArray[np.floating[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])


class Axis(NamedTuple):
    """Stencils and weights along one axis of a block; all indices count from the block's start."""

    # The points that this block sums over, without its halo.
    first: int
    last: int
    # Where the block starts in its tile.
    offset: int
    taps: Integers  # (point, tap)
    stencils: Floats  # (order, point, tap)
    covariances: Floats  # (noise pair, point)
    weights: Floats  # (window, order, point)
    spans: Integers  # (window, 2)


class Contractions(NamedTuple):
    """(parent, window) after each contraction: subdomains share all that they can."""

    after_z: Integers
    after_x: Integers
    after_t: Integers


class Sums(NamedTuple):
    """Working space, and in the last three the results."""

    planes: Floats  # (plane, y, x), with one more for the integrand
    after_y: Floats  # (window, feature, x)
    after_z: Floats  # (row, feature, x)
    after_x: Floats  # (feature,)
    features: Floats  # (row, feature)
    moments: Floats  # (component, probe, [count, mean, squared deviations])
    magnitudes: Floats  # (field, [count, sum])


def compiled(function: Function) -> Function:
    # These two flags allow vector instructions and leave NaN its meaning.
    jit = functools.partial(
        numba.njit, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy"
    )
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # Neither the install nor the home folder can be written.
        return cast(Function, jit()(function))


@compiled
def accumulate(
    ring: Values,
    frame: int,
    survey_stride: int,
    program: Tables,
    axes: tuple[Axis, Axis, Axis, Axis],
    rows: Contractions,
    sums: Sums,
) -> None:
    """Add one frame of `ring` (component, t modulo its length, z, y, x) to the integrals."""
    t, z, y, x = axes
    sums.after_z[:] = 0.0
    for level in range(z.first, z.last):
        _fill_planes(program.operations, ring, frame, level, axes, sums.planes)
        if (frame + t.offset + level + z.offset) % survey_stride == 0:
            _fill_planes(program.survey_operations, ring, frame, level, axes, sums.planes)
            _survey(program, y, x, sums)
        formed, plane = -1, 0
        for feature in range(len(program.after_y)):
            integrand, order = program.after_y[feature, 0], program.after_y[feature, 1]
            if integrand != formed:
                formed, plane = integrand, _integrand(program, integrand, sums.planes)
            _contract_y(sums.planes, plane, y.weights, y.spans, order, sums.after_y, feature)
        _contract_z(program.after_z, rows.after_z, z, level, sums.after_y, sums.after_z)
    _contract_x_and_t(program, rows, x, t, frame, sums)


@compiled
def _fill_planes(
    operations: Integers,
    ring: Values,
    frame: int,
    level: int,
    axes: tuple[Axis, Axis, Axis, Axis],
    planes: Floats,
) -> None:
    t, z, y, x = axes
    for code, target, a, b, c in operations:
        out = planes[target]
        if code == LOAD:
            _load(ring[a], t, frame, b, z, level, c, out.reshape(-1))
        elif code == ALONG_Y:
            _along_y(planes[a], y.taps, y.stencils[b], out)
        elif code == ALONG_X:
            _along_x(planes[a], x.taps, x.stencils[b], out)
        elif code == COVARIANCE:
            for j in range(out.shape[0]):
                factor = t.covariances[a, frame] * z.covariances[a, level] * y.covariances[a, j]
                for i in range(out.shape[1]):
                    out[j, i] = factor * x.covariances[a, i]
        else:
            left, right, flat = planes[a].reshape(-1), planes[b].reshape(-1), out.reshape(-1)
            for i in range(len(flat)):
                flat[i] = left[i] * right[i]


@compiled
def _load(
    ring: Values, t: Axis, frame: int, t_order: int, z: Axis, level: int, z_order: int, out: Floats
) -> None:
    empty = True
    for a in range(WIDTH if t_order else 1):
        when = t.taps[frame, a] if t_order else frame
        for b in range(WIDTH if z_order else 1):
            factor = t.stencils[t_order, frame, a] if t_order else 1.0
            factor *= z.stencils[z_order, level, b] if z_order else 1.0
            values = ring[when % len(ring), z.taps[level, b] if z_order else level].reshape(-1)
            if empty:
                for i in range(len(out)):
                    out[i] = factor * values[i]
                empty = False
            elif factor != 0.0:
                for i in range(len(out)):
                    out[i] += factor * values[i]


@compiled
def _along_y(values: Floats, taps: Integers, stencil: Floats, out: Floats) -> None:
    for j in range(out.shape[0]):
        for k in range(0, WIDTH, 3):
            a, b, c = taps[j, k], taps[j, k + 1], taps[j, k + 2]
            p, q, r = stencil[j, k], stencil[j, k + 1], stencil[j, k + 2]
            if k == 0:
                for i in range(out.shape[1]):
                    out[j, i] = p * values[a, i] + q * values[b, i] + r * values[c, i]
            else:
                for i in range(out.shape[1]):
                    out[j, i] += p * values[a, i] + q * values[b, i] + r * values[c, i]


@compiled
def _along_x(values: Floats, taps: Integers, stencil: Floats, out: Floats) -> None:
    count = out.shape[1]
    by_tap = np.ascontiguousarray(stencil.T)
    for j in range(out.shape[0]):
        for i in range(count - 2 * HALO):
            total = 0.0
            for k in range(WIDTH):
                total += by_tap[k, i + HALO] * values[j, i + k]
            out[j, i + HALO] = total
    for i in range(count):
        if i < HALO or i >= count - HALO:
            for j in range(out.shape[0]):
                total = 0.0
                for k in range(WIDTH):
                    total += stencil[i, k] * values[j, np.uint64(taps[i, k])]
                out[j, i] = total


@compiled
def _integrand(program: Tables, integrand: int, planes: Floats) -> int:
    """The number of the plane that now holds it."""
    first, last = program.sums[integrand], program.sums[integrand + 1]
    if last - first == 1 and program.factors[first, 1] < 0 and program.coefficients[first] == 1:
        return int(program.factors[first, 0])
    flat = planes.reshape(len(planes), -1)
    out = flat[-1]
    for row in range(first, last):
        scale, factors = program.coefficients[row], program.factors[row]
        a, b, c = flat[factors[0]], flat[factors[1]], flat[factors[2]]
        if row == first and factors[2] >= 0:
            for i in range(len(out)):
                out[i] = scale * a[i] * b[i] * c[i]
        elif row == first and factors[1] >= 0:
            for i in range(len(out)):
                out[i] = scale * a[i] * b[i]
        elif row == first:
            for i in range(len(out)):
                out[i] = scale * a[i]
        elif factors[2] >= 0:
            for i in range(len(out)):
                out[i] += scale * a[i] * b[i] * c[i]
        elif factors[1] >= 0:
            for i in range(len(out)):
                out[i] += scale * a[i] * b[i]
        else:
            for i in range(len(out)):
                out[i] += scale * a[i]
    return len(planes) - 1


@compiled
def _contract_y(
    planes: Floats, plane: int, weights: Floats, spans: Integers, order: int, out: Floats, to: int
) -> None:
    values = planes[plane]
    for window in range(len(spans)):
        total, w = out[window, to], weights[window, order]
        for i in range(len(total)):
            total[i] = 0.0
        j, stop = spans[window, 0], spans[window, 1]
        while j + 8 <= stop:
            rows, factors = values[j : j + 8], w[j : j + 8]
            for i in range(len(total)):
                partial = 0.0
                for k in range(8):
                    partial += factors[k] * rows[k, i]
                total[i] += partial
            j += 8
        for k in range(j, stop):
            factor, row = w[k], values[k]
            for i in range(len(total)):
                total[i] += factor * row[i]


@compiled
def _contract_z(
    features: Integers, rows: Integers, z: Axis, level: int, values: Floats, out: Floats
) -> None:
    for row in range(len(rows)):
        parent, window = rows[row, 0], rows[row, 1]
        if z.spans[window, 0] <= level < z.spans[window, 1]:
            for feature in range(len(features)):
                factor = z.weights[window, features[feature, 1], level]
                source, total = values[parent, features[feature, 0]], out[row, feature]
                for i in range(len(total)):
                    total[i] += factor * source[i]


@compiled
def _contract_x_and_t(
    program: Tables, rows: Contractions, x: Axis, t: Axis, frame: int, sums: Sums
) -> None:
    spatial, done = sums.after_x, -1
    for row in range(len(rows.after_t)):
        place, when = rows.after_t[row, 0], rows.after_t[row, 1]
        if not t.spans[when, 0] <= frame < t.spans[when, 1]:
            continue
        if place != done:
            done, parent, window = place, rows.after_x[place, 0], rows.after_x[place, 1]
            start, stop = np.uint64(x.spans[window, 0]), np.uint64(x.spans[window, 1])
            values, weights = sums.after_z[parent], x.weights[window]
            for feature in range(len(spatial)):
                source, order = program.after_x[feature, 0], program.after_x[feature, 1]
                total = 0.0
                for i in range(start, stop):
                    total += weights[order, i] * values[source, i]
                spatial[feature] = total
        for feature in range(len(program.after_t)):
            source, order = program.after_t[feature, 0], program.after_t[feature, 1]
            sums.features[row, feature] += t.weights[when, order, frame] * spatial[source]


@compiled
def _survey(program: Tables, y: Axis, x: Axis, sums: Sums) -> None:
    """Moments of the finite values, for the scales and the noise."""
    planes, start, stop = sums.planes, np.uint64(x.first), np.uint64(x.last)
    for component in range(program.surveyed.shape[0]):
        for probe in range(program.surveyed.shape[1]):
            values = planes[program.surveyed[component, probe]]
            moments = sums.moments[component, probe]
            count = total = squares = 0.0
            for j in range(y.first, y.last):
                for i in range(start, stop):
                    finite = abs(values[j, i]) < np.inf
                    count, total = count + finite, total + (values[j, i] if finite else 0.0)
            mean = total / max(count, 1.0)
            for j in range(y.first, y.last):
                for i in range(start, stop):
                    squares += (values[j, i] - mean) ** 2 if abs(values[j, i]) < np.inf else 0.0
            shift, share = mean - moments[1], count / max(moments[0] + count, 1.0)
            moments[2] += squares + shift * shift * moments[0] * share
            moments[0], moments[1] = moments[0] + count, moments[1] + shift * share
    flat = planes.reshape(len(planes), -1)
    for field in range(len(program.membership)):
        flat[-1] = 0.0
        for component in range(program.membership.shape[1]):
            times, out, part = program.membership[field, component], flat[-1], flat[component]
            for i in range(len(out) if times else 0):
                out[i] += times * part[i] * part[i]
        values, count, total = planes[-1], 0.0, 0.0
        for j in range(y.first, y.last):
            for i in range(start, stop):
                finite = values[j, i] < np.inf
                count, total = count + finite, total + np.sqrt(values[j, i] if finite else 0.0)
        sums.magnitudes[field, 0] += count
        sums.magnitudes[field, 1] += total
