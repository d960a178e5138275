"""The compiled loops. One (y, x) plane at a time stays in cache from products to contraction.

Innermost work is on LANES points along x, so rows are padded; what the padding holds never reaches
a result. A window touches only its own points, so that a NaN spoils no other.
"""

from typing import Any, NamedTuple

import numpy as np

from spider_dask.grid import Floats, Integers, Values
from spider_dask.weak.compiling import compiled, inner
from spider_dask.weak.lanes import (
    LANES,
    filled,
    filled_edge,
    first_of,
    if_finite,
    item,
    load,
    load_edge,
    root,
    store,
    summed,
)
from spider_dask.weak.program import ALONG_X, ALONG_Y, COVARIANCE, LOAD, Tables
from spider_dask.weak.stencils import HALO, WIDTH

# The first and last point along y, and along x.
_Box = tuple[int, int, int, int]
# The features and rows of one contraction, and the spans and weights of its windows.
_Stage = tuple[Integers, Integers, Integers, Floats]
# A slab (component, t, z, y, x), and by (frame, component) how many values after the slab's start
# each frame begins. Earlier frames lie in other arrays, so that none has to be copied.
_Held = tuple[Values, Integers]


class Axis(NamedTuple):
    """Stencils and weights along one axis of a block; all indices count from the block's start."""

    # The points that this block sums over, without its halo.
    first: int
    last: int
    # Where the block starts in its tile.
    offset: int
    taps: Integers  # (point, tap)
    stencils: Floats  # (order, tap, padded point)
    covariances: Floats  # (noise pair, padded point)
    weights: Floats  # (window, order, padded point)
    spans: Integers  # (window, 2)


class Contractions(NamedTuple):
    """(parent, window) after each contraction: subdomains share all that they can."""

    after_z: Integers
    after_x: Integers
    after_t: Integers
    # (integrand,): whether it is formed once for all its windows along y, and not for each.
    is_kept: Integers


class Sums(NamedTuple):
    """Working space, and in the last three the results."""

    planes: Floats  # (plane, y, padded x), with one more for an integrand
    # Where the planes of one stencil in t and z start, and their factors.
    stencil: tuple[Integers, Floats]
    after_y: Floats  # (window, feature, lane)
    after_z: Floats  # (row, feature, padded x)
    after_x: Floats  # (feature,)
    features: Floats  # (row, feature)
    moments: Floats  # (component, probe, [count, mean, squared deviations])
    magnitudes: Floats  # (field, [count, sum])


@compiled
def accumulate(
    held: _Held,
    frames: tuple[int, int],
    survey_stride: int,
    program: Tables,
    axes: tuple[Axis, Axis, Axis, Axis],
    rows: Contractions,
    sums: Sums,
) -> None:
    """Add `frames` to the integrals. A `survey_stride` of zero surveys nothing."""
    t, z, y, x = axes
    planes, after_y, after_z = sums.planes, sums.after_y, sums.after_z
    owned, in_z = (y.first, y.last, x.first, x.last), (z.spans, z.weights)
    products = program.sums, program.coefficients, program.factors, rows.is_kept
    for frame in range(frames[0], frames[1]):
        for level in range(z.first, z.last):
            _fill_planes(program.operations, held, frame, level, axes, planes, sums.stencil)
            for i in range(x.first, x.last, LANES):
                _contract_y(program.after_y, products, y, i, planes, after_y)
                _contract_z(program.after_z, rows.after_z, in_z, level, i, after_y, after_z)
            if survey_stride and (frame + t.offset + level + z.offset) % survey_stride == 0:
                operations = program.survey_operations
                _fill_planes(operations, held, frame, level, axes, planes, sums.stencil)
                _add_moments(program.surveyed, owned, planes, sums.moments)
                _add_magnitudes(program.membership, owned, planes, sums.magnitudes)
        _contract_x_and_t(
            (program.after_x, rows.after_x, x.spans, x.weights),
            (program.after_t, rows.after_t, t.spans, t.weights),
            frame,
            after_z,
            sums.after_x,
            sums.features,
        )


@inner
def _fill_planes(
    operations: Integers,
    held: _Held,
    frame: int,
    level: int,
    axes: tuple[Axis, Axis, Axis, Axis],
    planes: Floats,
    stencil: tuple[Integers, Floats],
) -> None:
    t, z, y, x = axes
    height, width = y.taps.shape[0], x.taps.shape[0]
    (slab, starts), (picks, shares) = held, stencil
    for row in range(operations.shape[0]):
        code, out = item(operations, (row, 0)), item(operations, (row, 1))
        a, b, c = item(operations, (row, 2)), item(operations, (row, 3)), item(operations, (row, 4))
        if code == LOAD:
            count = 0
            for m in range(WIDTH if b else 1):
                when = item(t.taps, (frame, m)) if b else frame
                in_time = t.stencils[b, m, frame] if b else 1.0
                for n in range(WIDTH if c else 1):
                    where = item(z.taps, (level, n)) if c else level
                    shares[count] = in_time * z.stencils[c, n, level] if c else in_time
                    picks[count] = item(starts, (when, a)) + where * height * slab.shape[4]
                    count += count == 0 or shares[count] != 0.0
            _along_t_and_z(slab, stencil, count, planes, out)
        elif code == ALONG_Y:
            # The stencils of the survey are counted from the end.
            b += y.stencils.shape[0] * (b < 0)
            _along_y(y.taps, y.stencils, b, planes, a, out, width)
        elif code == ALONG_X:
            _along_x(x.taps, x.stencils, b + x.stencils.shape[0] * (b < 0), planes, a, out)
        else:
            for j in range(height):
                for i in range(0, width, LANES):
                    if code == COVARIANCE:
                        share = item(t.covariances, (a, frame)) * item(z.covariances, (a, level))
                        total = load(x.covariances, (a, i)) * (share * item(y.covariances, (a, j)))
                    else:
                        total = load(planes, (a, j, i)) * load(planes, (b, j, i))
                    store(planes, (out, j, i), total)


@inner
def _along_t_and_z(
    slab: Values, stencil: tuple[Integers, Floats], count: int, planes: Floats, out: int
) -> None:
    """Two rows at a time, since one sum alone would wait for each of its additions."""
    picks, shares = stencil
    height, width = slab.shape[3:]
    for j in range(0, height, 2):
        above = min(j + 1, height - 1)
        for start in range(0, width, LANES):
            # The last lanes overlap those before, and so stay inside the slab.
            i = min(start, width - LANES)
            lower = upper = filled(0.0)
            for k in range(count):
                pick, share = item(picks, (k,)) + i, item(shares, (k,))
                lower += load(slab, (0, 0, 0, j, pick)) * share
                upper += load(slab, (0, 0, 0, above, pick)) * share
            store(planes, (out, j, i), lower)
            store(planes, (out, above, i), upper)


@inner
def _along_y(
    taps: Integers, stencils: Floats, order: int, planes: Floats, source: int, out: int, width: int
) -> None:
    for j in range(taps.shape[0]):
        for i in range(0, width, LANES):
            total = filled(0.0)
            for k in range(WIDTH):
                near = load(planes, (source, item(taps, (j, k)), i))
                total += near * item(stencils, (order, k, j))
            store(planes, (out, j, i), total)


@inner
def _along_x(
    taps: Integers, stencils: Floats, order: int, planes: Floats, source: int, out: int
) -> None:
    width = taps.shape[0]
    for i in range(HALO, width - HALO, LANES):
        for j in range(planes.shape[1]):
            total = filled(0.0)
            for k in range(WIDTH):
                total += load(planes, (source, j, i + k - HALO)) * load(stencils, (order, k, i))
            store(planes, (out, j, i), total)
    # The points next to an end all have the same taps.
    for i in (0, (width - HALO) * (width > HALO)):
        for j in range(planes.shape[1]):
            edge = filled_edge(0.0)
            for k in range(WIDTH):
                value = item(planes, (source, j, item(taps, (i, k))))
                edge += load_edge(stencils, (order, k, i)) * value
            store(planes, (out, j, i), edge)


@inner
def _contract_y(
    features: Integers,
    products: tuple[Integers, Floats, Integers, Integers],
    y: Axis,
    i: int,
    planes: Floats,
    out: Floats,
) -> None:
    """Form each integrand on the lanes from `i` on, and weight it."""
    sums, coefficients, factors, is_kept = products
    formed, spare = -1, planes.shape[0] - 1
    for feature in range(features.shape[0]):
        integrand, order = item(features, (feature, 0)), item(features, (feature, 1))
        first, last = item(sums, (integrand,)), item(sums, (integrand + 1,))
        kept = item(is_kept, (integrand,)) != 0
        if kept:
            for row in range(first, last if integrand != formed else first):
                own = item(factors, (row, 0)), item(factors, (row, 1)), item(factors, (row, 2))
                scale = item(coefficients, (row,))
                for j in range(y.first, y.last):
                    total = load(planes, (spare, j, 0)) if row > first else filled(0.0)
                    store(planes, (spare, j, 0), total + _product(planes, own, j, i) * scale)
            formed = integrand
        for window in range(y.spans.shape[0]):
            start, stop = item(y.spans, (window, 0)), item(y.spans, (window, 1))
            total = filled(0.0)
            if kept:
                for j in range(start, stop):
                    total += load(planes, (spare, j, 0)) * item(y.weights, (window, order, j))
            for row in range(first, first if kept else last):
                own = item(factors, (row, 0)), item(factors, (row, 1)), item(factors, (row, 2))
                part = filled(0.0)
                for j in range(start, stop):
                    part += _product(planes, own, j, i) * item(y.weights, (window, order, j))
                total += part * item(coefficients, (row,))
            store(out, (window, feature, 0), total)


@inner
def _product(planes: Floats, factors: tuple[int, int, int], j: int, i: int) -> Any:
    a, b, c = factors
    product = load(planes, (a, j, i))
    if b >= 0:
        product *= load(planes, (b, j, i))
    if c >= 0:
        product *= load(planes, (c, j, i))
    return product


@inner
def _contract_z(
    features: Integers,
    rows: Integers,
    windows: tuple[Integers, Floats],
    level: int,
    i: int,
    values: Floats,
    out: Floats,
) -> None:
    spans, weights = windows
    for row in range(rows.shape[0]):
        parent, window = item(rows, (row, 0)), item(rows, (row, 1))
        start = item(spans, (window, 0))
        if start <= level < item(spans, (window, 1)):
            for feature in range(features.shape[0]):
                weight = item(weights, (window, item(features, (feature, 1)), level))
                total = load(values, (parent, item(features, (feature, 0)), 0)) * weight
                if level > start:
                    total += load(out, (row, feature, i))
                store(out, (row, feature, i), total)


@inner
def _contract_x_and_t(
    x: _Stage, t: _Stage, frame: int, values: Floats, spatial: Floats, out: Floats
) -> None:
    x_features, places, x_spans, x_weights = x
    features, rows, spans, weights = t
    done = -1
    for row in range(rows.shape[0]):
        place, when = item(rows, (row, 0)), item(rows, (row, 1))
        if not item(spans, (when, 0)) <= frame < item(spans, (when, 1)):
            continue
        if place != done:
            done, parent, window = place, item(places, (place, 0)), item(places, (place, 1))
            start, stop = item(x_spans, (window, 0)), item(x_spans, (window, 1))
            for feature in range(spatial.shape[0]):
                source, order = item(x_features, (feature, 0)), item(x_features, (feature, 1))
                total = filled(0.0)
                for i in range(start, stop, LANES):
                    own = first_of(load(values, (parent, source, i)), stop - i, 0.0)
                    total += own * load(x_weights, (window, order, i))
                spatial[feature] = summed(total)
        for feature in range(features.shape[0]):
            weight = item(weights, (when, item(features, (feature, 1)), frame))
            out[row, feature] += weight * item(spatial, (item(features, (feature, 0)),))


@inner
def _add_moments(surveyed: Integers, owned: _Box, planes: Floats, moments: Floats) -> None:
    """Of the finite values, for the scales and the noise."""
    bottom, top, left, right = owned
    for component in range(surveyed.shape[0]):
        for probe in range(surveyed.shape[1]):
            plane = item(surveyed, (component, probe))
            mean = count = squares = 0.0
            # The first round finds the mean, and the second the deviations from it.
            for _ in range(2):
                counts = sums = powers = filled(0.0)
                for i in range(left, right, LANES):
                    for j in range(bottom, top):
                        values = first_of(load(planes, (plane, j, i)), right - i, np.nan)
                        deviations = if_finite(values, values - mean)
                        counts += if_finite(values, filled(1.0))
                        sums += deviations
                        powers += deviations * deviations
                count, squares = summed(counts), summed(powers)
                mean += summed(sums) / (count + (count == 0))
            before = item(moments, (component, probe, 0))
            shift = mean - item(moments, (component, probe, 1))
            share = count / (before + count + (count == 0))
            for k, gain in enumerate(
                (count, shift * share, squares + shift * shift * before * share)
            ):
                moments[component, probe, k] += gain


@inner
def _add_magnitudes(membership: Floats, owned: _Box, planes: Floats, magnitudes: Floats) -> None:
    bottom, top, left, right = owned
    for field in range(membership.shape[0]):
        counts = sums = filled(0.0)
        for i in range(left, right, LANES):
            for j in range(bottom, top):
                powers = filled(0.0)
                for component in range(membership.shape[1]):
                    times = item(membership, (field, component))
                    if times != 0.0:
                        values = load(planes, (component, j, i))
                        powers += values * values * times
                powers = first_of(powers, right - i, np.nan)
                counts += if_finite(powers, filled(1.0))
                sums += if_finite(powers, root(powers))
        magnitudes[field, 0] += summed(counts)
        magnitudes[field, 1] += summed(sums)
