"""The compiled loop. One row along x at a time stays in cache from its derivatives to its sums.

Numba's cache sees changes to this file alone, so change it with the constants in tables.py.
"""

from typing import Any

import numpy as np

from spider_dask.grid import Floats, Integers, Values
from spider_dask.reynolds.tables import MARGIN, PLAIN, SPARE, VALID, WEIGHTS, Axis, Space, Tables
from spider_dask.weak.compiling import compiled, inlined
from spider_dask.weak.lanes import LANES, filled, first_of, if_finite, item, load, store, summed
from spider_dask.weak.stencils import HALO, WIDTH

# A slab (component, t, z, y, x), and by (frame, component) how many values after its start each
# frame begins. Earlier frames lie in other arrays, so that none has to be copied.
_Held = tuple[Values, Integers]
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
                    _fill_pair(held, tables.pairs, pair, (frame, level, row), axes, space)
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


# The nine taps of a stencil are written out in these three, so that they stay in registers.
@inlined
def _nine(values: Floats | Integers, k: int) -> Any:
    return (
        *(item(values, (k,)), item(values, (k + 1,)), item(values, (k + 2,))),
        *(item(values, (k + 3,)), item(values, (k + 4,)), item(values, (k + 5,))),
        *(item(values, (k + 6,)), item(values, (k + 7,)), item(values, (k + 8,))),
    )


@inlined
def _loaded(slab: Values, taps: Any, i: int) -> Any:
    row = (0, 0, 0, 0)
    return (
        *(load(slab, (*row, taps[0] + i)), load(slab, (*row, taps[1] + i))),
        *(load(slab, (*row, taps[2] + i)), load(slab, (*row, taps[3] + i))),
        *(load(slab, (*row, taps[4] + i)), load(slab, (*row, taps[5] + i))),
        *(load(slab, (*row, taps[6] + i)), load(slab, (*row, taps[7] + i))),
        load(slab, (*row, taps[8] + i)),
    )


@inlined
def _dot(a: Any, b: Any) -> Any:
    first = a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4]
    return first + a[5] * b[5] + a[6] * b[6] + a[7] * b[7] + a[8] * b[8]


@inlined
def _fill_pair(
    held: _Held, pairs: Integers, pair: int, place: _Place, axes: _Axes, space: Space
) -> None:
    (slab, starts), (t, z, y, x), (frame, level, row) = held, axes, place
    height, width, rows, offsets = slab.shape[3], slab.shape[4], space.rows, space.offsets
    component, axis = item(pairs, (pair, 0)), item(pairs, (pair, 1))
    order, out = item(pairs, (pair, 2)), item(pairs, (pair, 3))
    other_order, other_out = item(pairs, (pair, 4)), item(pairs, (pair, 5))
    within, low, high = (level * height + row) * width, x.first, x.last
    start = item(starts, (frame, component)) + within
    if axis == 0:
        factors, point, first, step = t.factors, frame, item(t.firsts, (1, frame)), 0
    elif axis == 1:
        factors, point, first, step = z.factors, level, item(z.firsts, (1, level)), height * width
    elif axis == 2:
        factors, point, first, step = y.factors, row, item(y.firsts, (1, row)), width
    else:
        factors, point, first, step = x.factors, HALO, 0, 1
        low, high = max(low, HALO), min(high, x.firsts.shape[1] - HALO)
    for tap in range(WIDTH):
        if axis:
            offsets[tap] = start + (first + tap - point) * step
        else:
            offsets[tap] = item(starts, (first + tap, component)) + within
        space.shares[tap] = item(factors, (order, point, tap))
        space.shares[WIDTH + tap] = item(factors, (other_order, point, tap))
    taps, shares, other_shares = (
        _nine(offsets, 0),
        _nine(space.shares, 0),
        _nine(space.shares, WIDTH),
    )
    last = width - LANES - (HALO if axis == 3 else 0)
    for lane in range(low, high, LANES):
        i = min(lane, last)
        values = _loaded(slab, taps, i)
        store(rows, (out, MARGIN + i - x.first), _dot(values, shares))
        if other_out != SPARE:
            store(rows, (other_out, MARGIN + i - x.first), _dot(values, other_shares))
    if axis == 3:
        _one_sided(slab, (0, 0, 0, 0), start, x, order, rows, out)
        _one_sided(slab, (0, 0, 0, 0), start, x, other_order, rows, other_out)


@inlined
def _one_sided(
    values: Any, row: Any, start: int, x: Axis, order: int, rows: Floats, out: int
) -> None:
    """The derivative near the ends of x, of the line whose point 0 is `values[*row, start]`."""
    end = x.firsts.shape[1]
    for low, high in ((x.first, min(HALO, x.last)), (max(end - HALO, x.first), x.last)):
        for i in range(low, high if order else low):
            total, first = 0.0, start + item(x.firsts, (order, i))
            for tap in range(item(x.counts, (order, i))):
                total += item(values, (*row, first + tap)) * item(x.factors, (order, i, tap))
            rows[out, MARGIN + i - x.first] = total


@inlined
def _fill_jet(
    held: _Held, jets: Integers, jet: int, place: _Place, axes: _Axes, space: Space
) -> None:
    (slab, starts), (t, z, y, x), (frame, level, row) = held, axes, place
    height, width, rows = slab.shape[3], slab.shape[4], space.rows
    component, in_t, in_z, in_y = jets[jet, 0], jets[jet, 1], jets[jet, 2], jets[jet, 3]
    order, out, count, offsets, shares = jets[jet, 4], jets[jet, 5], 0, space.offsets, space.shares
    for a in range(t.counts[in_t, frame]):
        start = starts[t.firsts[in_t, frame] + a, component]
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
            total += load(slab, (0, 0, 0, 0, item(offsets, (tap,)) + i)) * item(shares, (tap,))
        store(rows, (PLAIN if order else out, zero + i), total)
    if order:
        for i in range(x.first, x.last, LANES):
            total = filled(0.0)
            for tap in range(WIDTH):
                total += load(rows, (PLAIN, zero + i + tap - HALO)) * load(
                    space.band, (order, tap, i)
                )
            store(rows, (out, zero + i), total)
        _one_sided(rows, (PLAIN,), zero, x, order, rows, out)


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
    stop = MARGIN + x.last - x.first
    for moment in range(item(tables.samples, (sample, 2)), item(tables.samples, (sample, 3))):
        a, b = item(tables.products, (moment, 0)), item(tables.products, (moment, 1))
        kept = item(tables.products, (moment, 2))
        if kept >= 0:
            for i in range(MARGIN, stop, LANES):
                store(rows, (kept, i), load(rows, (a, i)) * load(rows, (b, i)))
        if totals.shape[2] > 1:
            for i in range(MARGIN, stop, LANES):
                product = load(rows, (a, i)) * weight
                product *= load(rows, (b, i))
                store(
                    totals,
                    (cell, moment, i - MARGIN),
                    load(totals, (cell, moment, i - MARGIN)) + product,
                )
        else:
            total = filled(0.0)
            for i in range(MARGIN, stop, LANES):
                total += load(rows, (a, i)) * load(rows, (b, i))
            totals[cell, moment, 0] += weight * summed(total)
