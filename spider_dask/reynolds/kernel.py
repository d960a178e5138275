"""The compiled loop. One row along x at a time stays in cache from its derivatives to its sums.

Numba's cache sees changes to this file alone, so change it with the constants in tables.py.
"""

from typing import Any

import numpy as np

from spider_dask.grid import Floats, Integers, Values
from spider_dask.reynolds.tables import MARGIN, PLAIN, SPARE, VALID, WEIGHTS, Axis, Space, Tables
from spider_dask.weak.compiling import compiled, inlined
from spider_dask.weak.lanes import (
    LANES,
    difference,
    filled,
    first_of,
    if_finite,
    item,
    load,
    prefetch,
    store,
    summed,
)
from spider_dask.weak.stencils import HALO, WIDTH

# A flat slab; by (component, frame), how many values after its start each frame begins; and the
# height and width of a plane. Earlier frames lie in other arrays, so that none has to be copied.
_Held = tuple[Values, Integers, tuple[int, int]]
_Axes = tuple[Axis, Axis, Axis, Axis]
# Along t, z and y.
_Place = tuple[int, int, int]


@compiled
def accumulate(
    held: _Held, tables: Tables, axes: _Axes, space: Space, origins: Floats, totals: Floats
) -> None:
    """Add to `totals` (cell, moment, x), about `origins` (cell, variable, x).

    If x is averaged, both have one entry along it.
    """
    t, z, y, x = axes
    for level in range(z.first, z.last):
        for frame in range(t.first, t.last):
            for row in range(y.first, y.last):
                for pair in range(tables.pairs.shape[0]):
                    _fill_pair(held, tables.pairs, pair, (frame, level, row), axes, space.rows)
                for jet in range(tables.jets.shape[0]):
                    _fill_jet(held, tables.jets, jet, (frame, level, row), axes, space)
                cell = t.slots[frame] + z.slots[level] + y.slots[row] + x.slots[x.first]
                weight = t.weights[frame] * z.weights[level] * y.weights[row]
                weight *= 1.0 if tables.is_weighted else x.weights[x.first]
                for sample in range(tables.samples.shape[0] if weight else 0):
                    _find_valid(tables, sample, x, space.rows)
                    _set_origins(tables, sample, x, space.rows, cell, origins, totals)
                    _centre(tables, sample, x, space.rows, cell, origins)
                    _add_products(tables, sample, x, space.rows, cell, weight, totals)


@inlined
def _nine(values: Floats | Integers, row: Any, k: int) -> Any:
    """The taps of a stencil as a tuple, which stays in registers."""
    return (
        *(item(values, (*row, k)), item(values, (*row, k + 1)), item(values, (*row, k + 2))),
        *(item(values, (*row, k + 3)), item(values, (*row, k + 4)), item(values, (*row, k + 5))),
        *(item(values, (*row, k + 6)), item(values, (*row, k + 7)), item(values, (*row, k + 8))),
    )


@inlined
def _fill_pair(
    held: _Held, pairs: Integers, pair: int, place: _Place, axes: _Axes, rows: Floats
) -> None:
    (slab, starts, (height, width)), (t, z, y, x), (frame, level, row) = held, axes, place
    component, axis = item(pairs, (pair, 0)), item(pairs, (pair, 1))
    order, out = item(pairs, (pair, 2)), item(pairs, (pair, 3))
    other_order, other_out = item(pairs, (pair, 4)), item(pairs, (pair, 5))
    within, low, high = (level * height + row) * width, x.first, x.last
    start, last = item(starts, (component, frame)) + within, width - LANES
    if axis == 0:
        factors, point, shift = t.factors, frame, within
        taps = _nine(starts, (component,), item(t.firsts, (1, frame)))
    else:
        if axis == 1:
            factors, point, first, n = z.factors, level, item(z.firsts, (1, level)), height * width
        elif axis == 2:
            factors, point, first, n = y.factors, row, item(y.firsts, (1, row)), width
        else:
            factors, point, first, n = x.factors, HALO, 0, 1
            low, high, last = max(low, HALO), min(high, x.firsts.shape[1] - HALO), last - HALO
        shift = start + (first - point) * n
        taps = (0 * n, n, 2 * n, 3 * n, 4 * n, 5 * n, 6 * n, 7 * n, 8 * n)
    shares, others = _nine(factors, (order, point), 0), _nine(factors, (other_order, point), 0)
    for lane in range(low, high, LANES):
        i = min(lane, last)
        values = difference(slab, taps, shift + i, shares)
        if other_out != SPARE:
            store(
                rows, (other_out, MARGIN + i - x.first), difference(slab, taps, shift + i, others)
            )
        store(rows, (out, MARGIN + i - x.first), values)
        if axis < 2:
            # The processor cannot follow so many planes by itself.
            prefetch(slab, taps, shift + i + width)
    if axis == 3:
        _one_sided(slab, start, x, order, rows, out)
        _one_sided(slab, start, x, other_order, rows, other_out)


@inlined
def _one_sided(line: Values, start: int, x: Axis, order: int, rows: Floats, out: int) -> None:
    """The derivative near the ends of x, where point 0 is `line[start]`."""
    end = x.firsts.shape[1]
    for low, high in ((x.first, min(HALO, x.last)), (max(end - HALO, x.first), x.last)):
        for i in range(low, high if order else low):
            total, first = 0.0, start + item(x.firsts, (order, i))
            for tap in range(item(x.counts, (order, i))):
                total += item(line, (first + tap,)) * item(x.factors, (order, i, tap))
            rows[out, MARGIN + i - x.first] = total


@inlined
def _fill_jet(
    held: _Held, jets: Integers, jet: int, place: _Place, axes: _Axes, space: Space
) -> None:
    (slab, starts, shape), (t, z, y, x), (frame, level, row) = held, axes, place
    height, width, rows = shape[0], shape[1], space.rows
    component, in_t, in_z, in_y = jets[jet, 0], jets[jet, 1], jets[jet, 2], jets[jet, 3]
    order, out, count, offsets, shares = jets[jet, 4], jets[jet, 5], 0, space.offsets, space.shares
    for a in range(t.counts[in_t, frame]):
        start = starts[component, t.firsts[in_t, frame] + a]
        for b in range(z.counts[in_z, level]):
            first = (z.firsts[in_z, level] + b) * height + y.firsts[in_y, row]
            share = t.factors[in_t, frame, a] * z.factors[in_z, level, b]
            for c in range(y.counts[in_y, row]):
                offsets[count] = start + (first + c) * width
                shares[count] = share * item(y.factors, (in_y, row, c))
                count += 1
    low, high = x.firsts[order, x.first], x.firsts[order, x.last - 1] + x.counts[order, x.last - 1]
    zero = MARGIN - x.first
    for lane in range(low, high, LANES):
        i, total = min(lane, width - LANES), filled(0.0)
        for tap in range(count):
            total += load(slab, (item(offsets, (tap,)) + i,)) * item(shares, (tap,))
        store(rows, (PLAIN if order else out, zero + i), total)
    if order:
        for i in range(x.first, x.last, LANES):
            total = filled(0.0)
            for tap in range(WIDTH):
                total += load(rows, (PLAIN, zero + i + tap - HALO)) * load(
                    space.band, (order, tap, i)
                )
            store(rows, (out, zero + i), total)
        _one_sided(rows[PLAIN], zero, x, order, rows, out)


@inlined
def _find_valid(tables: Tables, sample: int, x: Axis, rows: Floats) -> None:
    count = x.last - x.first
    for i in range(0, count, LANES):
        total = filled(0.0)
        for k in range(item(tables.samples, (sample, 0)), item(tables.samples, (sample, 1))):
            total += load(rows, (item(tables.variables, (k, 0)), MARGIN + i))
        total = first_of(total, count - i, np.nan)
        weights = load(x.weights, (x.first + i,)) if tables.is_weighted else filled(1.0)
        store(rows, (VALID, MARGIN + i), total * 0.0 + 1.0)
        store(rows, (WEIGHTS, MARGIN + i), if_finite(total, weights))


@inlined
def _set_origins(
    tables: Tables, sample: int, x: Axis, rows: Floats, cell: int, origins: Floats, totals: Floats
) -> None:
    """They are the first values that a cell gets."""
    moment, is_kept = tables.samples[sample, 2], totals.shape[2] > 1
    for i in range(x.last - x.first if is_kept or totals[cell, moment, 0] == 0 else 0):
        place = i if is_kept else 0
        if item(totals, (cell, moment, place)) == 0 and item(rows, (WEIGHTS, MARGIN + i)) > 0:
            for k in range(tables.samples[sample, 0], tables.samples[sample, 1]):
                origins[cell, k, place] = rows[tables.variables[k, 0], MARGIN + i]
            if not is_kept:
                break


@inlined
def _centre(tables: Tables, sample: int, x: Axis, rows: Floats, cell: int, origins: Floats) -> None:
    """Count the variables from their origins, with 0 outside the sample."""
    is_kept = origins.shape[2] > 1
    for i in range(0, x.last - x.first, LANES):
        valid = load(rows, (VALID, MARGIN + i))
        for k in range(item(tables.samples, (sample, 0)), item(tables.samples, (sample, 1))):
            origin = load(origins, (cell, k, i)) if is_kept else filled(item(origins, (cell, k, 0)))
            value = load(rows, (item(tables.variables, (k, 0)), MARGIN + i)) - origin
            store(rows, (item(tables.variables, (k, 1)), MARGIN + i), if_finite(valid, value))
        store(rows, (VALID, MARGIN + i), filled(1.0))


@inlined
def _add_products(
    tables: Tables, sample: int, x: Axis, rows: Floats, cell: int, weight: float, totals: Floats
) -> None:
    stop, lists = MARGIN + x.last - x.first, tables.samples
    for k in range(item(lists, (sample, 3)), item(lists, (sample, 4))):
        a, b, out = item(tables.kept, (k, 0)), item(tables.kept, (k, 1)), item(tables.kept, (k, 2))
        for i in range(MARGIN, stop, LANES):
            store(rows, (out, i), load(rows, (a, i)) * load(rows, (b, i)))
    for k in range(item(lists, (sample, 5)), item(lists, (sample, 6))):
        own = _nine(tables.products, (k,), 0)
        if totals.shape[2] > 1:
            for factor, moment in zip(own[1:5], own[5:]):  # noqa: B905
                for i in range(MARGIN, stop if moment >= 0 else 0, LANES):
                    product = load(rows, (own[0], i)) * weight
                    product *= load(rows, (factor, i))
                    product += load(totals, (cell, moment, i - MARGIN))
                    store(totals, (cell, moment, i - MARGIN), product)
        else:
            _add_four(own, stop, rows, totals[cell], weight)


@inlined
def _add_four(own: Any, stop: int, rows: Floats, totals: Floats, weight: float) -> None:
    """The sums of one row times each of up to four others, which is quicker than one by one."""
    first = second = third = fourth = filled(0.0)
    for i in range(MARGIN, stop, LANES):
        shared = load(rows, (own[0], i))
        first += shared * load(rows, (own[1], i))
        if own[6] >= 0:
            second += shared * load(rows, (own[2], i))
            third += shared * load(rows, (own[3], i))
            fourth += shared * load(rows, (own[4], i))
    totals[own[5], 0] += weight * summed(first)
    if own[6] >= 0:
        totals[own[6], 0] += weight * summed(second)
    if own[7] >= 0:
        totals[own[7], 0] += weight * summed(third)
    if own[8] >= 0:
        totals[own[8], 0] += weight * summed(fourth)
