"""The compiled loops over one tile.

Every quantity has an array of the same (t, z, y, x) shape within one flat `memory`, and is named by
the place where that begins. Rows are worked in whole lanes, so the values just past a box are
meaningless.
"""

from typing import Any, NamedTuple

import numpy as np

from spider_dask.grid import Floats, Integers, Values
from spider_dask.weak.compiling import compiled, inner
from spider_dask.weak.lanes import (
    LANES,
    filled,
    first_of,
    if_finite,
    if_negative,
    item,
    load,
    root,
    store,
)
from spider_dask.weak.stencils import WIDTH

# The kinds of step. 0 to 3 apply an operator along that axis.
ALONG_X, SUM, LENGTH = 3, 4, 5

# What is summed by volume for each model. A and B are the true and the modelled stress, and P and Q
# their fluxes; the last two are the volumes in which those are negative.
SUMS = ("volume", "AA", "AB", "BB", "P", "Q", "PP", "PQ", "QQ", "P<0", "Q<0")


class Tables(NamedTuple):
    # (step, [kind, output, box, first, second]). Those two are an operator's source and the place
    # of its first point in the next four tables, or the first and the last product of a sum.
    steps: Integers
    offsets: Integers
    counts: Integers
    weights: Floats  # (point, tap)
    # Points that have the same stencil have the same number here.
    kinds: Integers
    # (product, [number of factors, *factors])
    factors: Integers
    coefficients: Floats
    strides: Integers
    # Room for the list of a box's rows.
    rows: Integers


@compiled
def copy_in(
    memory: Floats,
    strides: Integers,
    stored: Integers,
    boxes: Integers,
    held: Values,
    shift: Integers,
) -> None:
    """`stored` has the place and the box of each component of `held`, which wraps round.

    `shift` leads from indices in the arrays to those in `held`.
    """
    _, frames, layers, rows, length = held.shape
    for k in range(len(stored)):
        box = boxes[stored[k, 1]]
        for t in range(box[0, 0], box[0, 1]):
            for z in range(box[1, 0], box[1, 1]):
                plane = held[k, (t + shift[0]) % frames, (z + shift[1]) % layers]
                row, first = (box[2, 0] + shift[2]) % rows, (box[3, 0] + shift[3]) % length
                for y in range(box[2, 0], box[2, 1]):
                    at = stored[k, 0] + t * strides[0] + z * strides[1] + y * strides[2]
                    x, source = box[3, 0], first
                    while x < box[3, 1]:
                        count = min(box[3, 1] - x, length - source)
                        whole = count - count % LANES
                        for i in range(0, whole, LANES):
                            store(memory, (at + x + i,), load(plane, (row, source + i)))
                        for i in range(whole, count):
                            memory[at + x + i] = item(plane, (row, source + i))
                        x, source = x + count, 0
                    row = row + 1 if row + 1 < rows else 0


@compiled
def run_steps(
    memory: Floats, tables: Tables, first: int, last: int, boxes: Integers, origin: Integers
) -> None:
    """`boxes` are (box, axis, [start, stop]) in the arrays, which begin at the point `origin`."""
    steps, done = tables.steps, first
    while done < last:
        step, done = done, done + 1
        kind, out, box = steps[step, 0], steps[step, 1], boxes[steps[step, 2]]
        a, b = steps[step, 3], steps[step, 4]
        rows = tables.rows[: _list_rows(box, tables.strides, min(kind, 2), tables.rows)]
        left, right = box[3, 0], box[3, 1]
        if kind == SUM:
            # The components of a term read the same rows, which then stay in the nearest cache.
            while done < last and steps[done, 0] == SUM and steps[done, 2] == steps[step, 2]:
                done += 1
            _sums(memory, steps[step:done], tables.factors, tables.coefficients, rows, left, right)
        elif kind == LENGTH:
            _length(memory, a, rows, left, right, out)
        elif kind == ALONG_X:
            _along_rows(memory, tables, a, b + origin[kind], rows, left, right, out)
        else:
            stride = tables.strides[kind]
            _across_rows(memory, tables, a, b + origin[kind], stride, rows, left, right, out)


@inner
def _list_rows(box: Integers, strides: Integers, axis: int, rows: Integers) -> int:
    """Write where each row begins and its index along `axis`, and return their number."""
    count = 0
    for t in range(box[0, 0], box[0, 1]):
        for z in range(box[1, 0], box[1, 1]):
            for y in range(box[2, 0], box[2, 1]):
                rows[count, 0] = t * strides[0] + z * strides[1] + y * strides[2]
                rows[count, 1] = t if axis == 0 else z if axis == 1 else y
                count += 1
    return count


@inner
def _sums(
    memory: Floats,
    steps: Integers,
    factors: Integers,
    coefficients: Floats,
    rows: Integers,
    left: int,
    right: int,
) -> None:
    """Two rows go together, which halves the work on indices."""
    for pair in range(0, len(rows), 2):
        row = item(rows, (pair, 0))
        other = item(rows, (min(pair + 1, len(rows) - 1), 0)) - row
        for at in range(row + left, row + right, LANES):
            for step in range(len(steps)):
                total = second = filled(0.0)
                for k in range(item(steps, (step, 3)), item(steps, (step, 4))):
                    count, value = item(factors, (k, 0)), filled(item(coefficients, (k,)))
                    if count == 2:
                        i, j = item(factors, (k, 1)) + at, item(factors, (k, 2)) + at
                        total += value * load(memory, (i,)) * load(memory, (j,))
                        second += value * load(memory, (i + other,)) * load(memory, (j + other,))
                        continue
                    beside = value
                    for factor in range(1, count + 1):
                        i = item(factors, (k, factor)) + at
                        value *= load(memory, (i,))
                        beside *= load(memory, (i + other,))
                    total, second = total + value, second + beside
                store(memory, (item(steps, (step, 1)) + at,), total)
                store(memory, (item(steps, (step, 1)) + at + other,), second)


@inner
def _length(memory: Floats, source: int, rows: Integers, left: int, right: int, out: int) -> None:
    for row in rows[:, 0]:
        for at in range(row + left, row + right, LANES):
            square = load(memory, (source + at,))
            store(memory, (out + at,), root(square - if_negative(square, square)))


@inner
def _across_rows(
    memory: Floats,
    tables: Tables,
    source: int,
    zero: int,
    stride: int,
    rows: Integers,
    left: int,
    right: int,
    out: int,
) -> None:
    for k in range(len(rows)):
        row, point = item(rows, (k, 0)), zero + item(rows, (k, 1))
        first = source + row + item(tables.offsets, (point,)) * stride
        weights, count = tables.weights[point], item(tables.counts, (point,))
        _stencil(memory, first, stride, weights, count, left, right, out + row)


@inner
def _along_rows(
    memory: Floats,
    tables: Tables,
    source: int,
    zero: int,
    rows: Integers,
    left: int,
    right: int,
    out: int,
) -> None:
    """All points get the stencil of the middle one, and then those that have another get theirs."""
    middle = zero + (left + right) // 2
    first, count = source + tables.offsets[middle], tables.counts[middle]
    for row in rows[:, 0]:
        _stencil(memory, first + row, 1, tables.weights[middle], count, left, right, out + row)
    for x in range(left, right):
        point = zero + x
        for row in rows[: len(rows) * (tables.kinds[point] != tables.kinds[middle]), 0]:
            total, start = 0.0, source + row + x + tables.offsets[point]
            for tap in range(tables.counts[point]):
                total += item(memory, (start + tap,)) * item(tables.weights, (point, tap))
            memory[out + row + x] = total


@inner
def _stencil(
    memory: Floats,
    first: int,
    stride: int,
    weights: Floats,
    count: int,
    left: int,
    right: int,
    out: int,
) -> None:
    """One row. Derivatives, whose number of taps is fixed, are twice as fast as filters."""
    if count == WIDTH:
        for x in range(left, right, LANES):
            total = filled(0.0)
            for tap in range(WIDTH):
                total += load(memory, (first + tap * stride + x,)) * item(weights, (tap,))
            store(memory, (out + x,), total)
        return
    for x in range(left, right, LANES):
        total = filled(0.0)
        for tap in range(count):
            total += load(memory, (first + tap * stride + x,)) * item(weights, (tap,))
        store(memory, (out + x,), total)


class Comparison(NamedTuple):
    """Models of one stress. All stresses are vectors, whose dot product is the contraction."""

    truth: Integers  # (component,)
    # Its dot product with a stress is the flux.
    slope: Integers  # (component,)
    # (model, term, component), (model, term), and by model the number of terms.
    terms: Integers
    coefficients: Floats
    lengths: Integers


@compiled
def add_sums(
    memory: Floats,
    strides: Integers,
    compared: Comparison,
    box: Integers,
    weights: Floats,
    height: int,
    sums: Floats,
) -> None:
    """Add to `sums` (level along the axis `height`, model, one of SUMS, lane).

    `weights` are (axis, point in the arrays). Along x there is one level, whose lanes tell apart.
    """
    for t in range(box[0, 0], box[0, 1]):
        for z in range(box[1, 0], box[1, 1]):
            for y in range(box[2, 0], box[2, 1]):
                row = t * strides[0] + z * strides[1] + y * strides[2]
                weight = weights[0, t] * weights[1, z] * weights[2, y]
                level = z - box[1, 0] if height == 1 else y - box[2, 0] if height == 2 else 0
                _add_row(memory, compared, row, box, weights[3], weight, sums[level])


@inner
def _add_row(
    memory: Floats,
    compared: Comparison,
    row: int,
    box: Integers,
    weights: Floats,
    weight: float,
    sums: Floats,
) -> None:
    for x in range(box[3, 0], box[3, 1], LANES):
        at, volume = row + x, load(weights, (x,)) * weight
        aa = p = filled(0.0)
        for k in range(len(compared.truth)):
            a = load(memory, (item(compared.truth, (k,)) + at,))
            aa, p = aa + a * a, p + a * load(memory, (item(compared.slope, (k,)) + at,))
        p = first_of(p, box[3, 1] - x, np.nan)
        for model in range(len(compared.lengths)):
            ab = bb = q = filled(0.0)
            for k in range(len(compared.truth)):
                b = filled(0.0)
                for term in range(item(compared.lengths, (model,))):
                    values = load(memory, (item(compared.terms, (model, term, k)) + at,))
                    b += values * item(compared.coefficients, (model, term))
                ab += b * load(memory, (item(compared.truth, (k,)) + at,))
                q += b * load(memory, (item(compared.slope, (k,)) + at,))
                bb += b * b
            # Holes, and points at which this model is undefined, count for nothing.
            known, vp, vq = p + q, volume * p, volume * q
            _add(sums, model, 0, known, volume)
            _add(sums, model, 1, known, volume * aa)
            _add(sums, model, 2, known, volume * ab)
            _add(sums, model, 3, known, volume * bb)
            _add(sums, model, 4, known, vp)
            _add(sums, model, 5, known, vq)
            _add(sums, model, 6, known, vp * p)
            _add(sums, model, 7, known, vp * q)
            _add(sums, model, 8, known, vq * q)
            _add(sums, model, 9, known, if_negative(p, volume))
            _add(sums, model, 10, known, if_negative(q, volume))


@inner
def _add(sums: Floats, model: int, which: int, known: Any, values: Any) -> None:
    store(sums, (model, which, 0), load(sums, (model, which, 0)) + if_finite(known, values))
