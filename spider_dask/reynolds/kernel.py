"""The compiled loop. One row along x at a time stays in cache from its derivatives to its sums."""

from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats, Integers, Values
from spider_dask.reynolds.moments import Moment, Moments, Variable
from spider_dask.weak.block import padded_length
from spider_dask.weak.compiling import compiled, inner
from spider_dask.weak.lanes import LANES, filled, first_of, if_finite, item, load, store, summed
from spider_dask.weak.stencils import HALO, WIDTH


class Tables(NamedTuple):
    jets: Integers  # (jet, [component, and its orders along t, z, y and x])
    variables: Integers  # (variable,): its jet
    # (moment, [row of the product of its other factors, its last variable, its own row or -1])
    products: Integers
    # (sample + 1, [its first variable, its first moment])
    samples: Integers


class Axis(NamedTuple):
    """Points count from the start of the halo."""

    # The points to sum over.
    first: int
    last: int
    # (order, point), and (order, point, tap).
    firsts: Integers
    counts: Integers
    factors: Floats
    # By point: its weight, and what it adds to the number of the cell that it is summed into.
    weights: Floats
    slots: Integers


class Rows(NamedTuple):
    """Working space. Rows are padded, and what the padding holds never reaches a result."""

    plain: Floats  # (x,), after HALO more
    jets: Floats  # (jet, x)
    # The rest start with the first point that is summed.
    centred: Floats  # (variable, x)
    products: Floats  # (row, x); row 0 has the weights, and row 1 is finite where the sample is
    # Where the rows of one stencil in t, z and y start, and their factors.
    offsets: Integers
    shares: Floats
    # (order, tap, x): the stencils along x.
    band: Floats


def tables_of(moments: Moments) -> Tables:
    jets = sorted({each.jet for each in moments.variables})
    numbers = {variable: number for number, variable in enumerate(moments.variables)}
    rows: dict[Moment, int] = {}
    pairs = []
    for sample, factors in moments.moments:
        # With the bare fields first, few products have to be kept.
        ordered = sorted(factors, key=lambda jet: any(jet.orders))
        parent = Moment(sample, tuple(sorted(ordered[:-1])))
        row = rows.setdefault(parent, len(rows) + 2) if parent.factors else 0
        pairs.append((row, numbers[Variable(sample, ordered[-1])] if factors else 0))
    products = [
        (*pair, rows.get(each, -1)) for pair, each in zip(pairs, moments.moments, strict=True)
    ]
    samples = [each.sample for each in moments.variables]
    starts = [(samples.index(each), moments.weight(each)) for each in dict.fromkeys(samples)]
    return Tables(
        np.array([(jet.component, *jet.orders) for jet in jets], np.int64),
        np.array([jets.index(each.jet) for each in moments.variables], np.int64),
        np.array(products, np.int64),
        np.array([*starts, (len(samples), len(products))], np.int64),
    )


def rows_for(tables: Tables, x: Axis) -> Rows:
    orders, count, taps = x.factors.shape
    length = padded_length(count)
    band = np.zeros((orders, taps, length))
    band[..., :count] = x.factors.swapaxes(1, 2)
    heights = len(tables.jets), len(tables.variables), max(tables.products[:, 2].max() + 1, 2)
    jets, centred_rows, products = (np.zeros((height, length)) for height in heights)
    plain = np.zeros(length + WIDTH)
    stencil = np.zeros(WIDTH**3, np.int64), np.zeros(WIDTH**3)
    return Rows(plain, jets, centred_rows, products, *stencil, band)


@compiled
def accumulate(
    held: tuple[Values, Integers],
    tables: Tables,
    axes: tuple[Axis, Axis, Axis, Axis],
    rows: Rows,
    origins: Floats,
    totals: Floats,
) -> None:
    """Add to `totals` (cell, moment, x), about `origins` (cell, variable, x).

    `held` has a slab (component, t, z, y, x), and by (frame, component) how many values after its
    start each frame begins. If x is averaged, the sums have one entry along it.
    """
    t, z, y, x = axes
    for frame in range(t.first, t.last):
        for level in range(z.first, z.last):
            for row in range(y.first, y.last):
                for jet in range(tables.jets.shape[0]):
                    _fill_jet(held, tables.jets, jet, (frame, level, row), axes, rows)
                cell = t.slots[frame] + z.slots[level] + y.slots[row] + x.slots[x.first]
                weight = t.weights[frame] * z.weights[level] * y.weights[row]
                for sample in range(tables.samples.shape[0] - 1):
                    _centre(tables, sample, x, weight, rows, cell, origins, totals)
                    _add_products(tables, sample, x.last - x.first, rows, cell, totals)


@inner
def _fill_jet(
    held: tuple[Values, Integers],
    jets: Integers,
    jet: int,
    place: tuple[int, int, int],
    axes: tuple[Axis, Axis, Axis, Axis],
    rows: Rows,
) -> None:
    (slab, starts), (t, z, y, x), (frame, level, row) = held, axes, place
    height, width = slab.shape[3], slab.shape[4]
    component, in_t, in_z, in_y = jets[jet, 0], jets[jet, 1], jets[jet, 2], jets[jet, 3]
    order, count, offsets, shares = jets[jet, 4], 0, rows.offsets, rows.shares
    for a in range(t.counts[in_t, frame]):
        start = starts[t.firsts[in_t, frame] + a, component]
        for b in range(z.counts[in_z, level]):
            first = (z.firsts[in_z, level] + b) * height + y.firsts[in_y, row]
            share = t.factors[in_t, frame, a] * z.factors[in_z, level, b]
            for c in range(y.counts[in_y, row]):
                offsets[count] = start + (first + c) * width
                shares[count] = share * item(y.factors, (in_y, row, c))
                count += 1
    low, high = x.first, x.last
    if order:
        low, high = x.firsts[order, low], x.firsts[order, high - 1] + x.counts[order, high - 1]
    for step in range(low, high, LANES):
        i, total = min(step, width - LANES), filled(0.0)
        for tap in range(count):
            total += load(slab, (0, 0, 0, 0, item(offsets, (tap,)) + i)) * item(shares, (tap,))
        if order:
            store(rows.plain, (HALO + i,), total)
        else:
            store(rows.jets, (jet, i), total)
    if order:
        _along_x(x, order, jet, rows)


@inner
def _along_x(x: Axis, order: int, jet: int, rows: Rows) -> None:
    plain, band = rows.plain, rows.band
    for i in range(x.first, x.last, LANES):
        total = filled(0.0)
        for tap in range(WIDTH):
            total += load(plain, (i + tap,)) * load(band, (order, tap, i))
        store(rows.jets, (jet, i), total)
    # The stencils near the ends are one-sided.
    end = x.firsts.shape[1]
    for low, high in ((x.first, min(HALO, x.last)), (max(end - HALO, x.first), x.last)):
        for i in range(low, high):
            value, start = 0.0, HALO + x.firsts[order, i]
            for tap in range(x.counts[order, i]):
                value += item(plain, (start + tap,)) * item(x.factors, (order, i, tap))
            rows.jets[jet, i] = value


@inner
def _centre(
    tables: Tables,
    sample: int,
    x: Axis,
    weight: float,
    rows: Rows,
    cell: int,
    origins: Floats,
    totals: Floats,
) -> None:
    """Count a sample's variables from their origins: the first values that a cell gets."""
    jets, centred, products, variables = rows.jets, rows.centred, rows.products, tables.variables
    first, last = tables.samples[sample, 0], tables.samples[sample + 1, 0]
    moment, count, is_kept = tables.samples[sample, 1], x.last - x.first, totals.shape[2] > 1
    for i in range(0, count, LANES):
        total = filled(0.0)
        for k in range(first, last):
            total += load(jets, (item(variables, (k,)), x.first + i))
        total = first_of(total, count - i, np.nan)
        store(products, (1, i), total)
        store(products, (0, i), if_finite(total, load(x.weights, (x.first + i,)) * weight))
    for i in range(count if is_kept or totals[cell, moment, 0] == 0 else 0):
        place = i if is_kept else 0
        if item(totals, (cell, moment, place)) == 0 and item(products, (0, i)) > 0:
            for k in range(first, last):
                origins[cell, k, place] = jets[variables[k], x.first + i]
            if not is_kept:
                break
    for k in range(first, last):
        jet, origin = item(variables, (k,)), filled(item(origins, (cell, k, 0)))
        for i in range(0, count, LANES):
            if is_kept:
                origin = load(origins, (cell, k, i))
            value = load(jets, (jet, x.first + i)) - origin
            store(centred, (k, i), if_finite(load(products, (1, i)), value))


@inner
def _add_products(
    tables: Tables, sample: int, count: int, rows: Rows, cell: int, totals: Floats
) -> None:
    centred, products, is_kept = rows.centred, rows.products, totals.shape[2] > 1
    first, last = tables.samples[sample, 1], tables.samples[sample + 1, 1]
    for moment in range(first, last):
        parent, k = item(tables.products, (moment, 0)), item(tables.products, (moment, 1))
        own, total = item(tables.products, (moment, 2)), filled(0.0)
        for i in range(0, count, LANES):
            product = load(products, (parent, i))
            if moment > first:
                product *= load(centred, (k, i))
            if own >= 0:
                store(products, (own, i), product)
            if is_kept:
                store(totals, (cell, moment, i), load(totals, (cell, moment, i)) + product)
            total += product
        if not is_kept:
            totals[cell, moment, 0] += summed(total)
