"""The compiled loops over one tile.

Every quantity has an array of the same (t, z, y, x) shape within one flat `memory`, and is named by
the place where that begins. Rows are worked in whole lanes, so the values just past a box are
meaningless.
"""

from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats, Integers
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

# The kinds of step. 0 to 3 apply an operator along that axis.
ALONG_X, SUM, LENGTH = 3, 4, 5

# What is summed by volume for each model. A and B are the true and the modelled stress, and P and Q
# their fluxes; the last two are the volumes in which those are negative.
SUMS = ("volume", "AA", "AB", "BB", "P", "Q", "PP", "PQ", "QQ", "P<0", "Q<0")


class Tables(NamedTuple):
    # (step, [kind, output, box, first, second]). Those two are an operator's source and the place of
    # its first point in the next three tables, or the first and the last product of a sum.
    steps: Integers
    offsets: Integers
    counts: Integers
    weights: Floats  # (tap, point)
    # (product, [number of factors, *factors])
    factors: Integers
    coefficients: Floats
    strides: Integers


@compiled
def run_steps(
    memory: Floats, tables: Tables, first: int, last: int, boxes: Integers, origin: Integers
) -> None:
    """`boxes` are (box, axis, [start, stop]) in the arrays, which begin at the point `origin`."""
    for step in range(first, last):
        kind, out, box = tables.steps[step, 0], tables.steps[step, 1], boxes[tables.steps[step, 2]]
        a, b = tables.steps[step, 3], tables.steps[step, 4]
        left, right = box[3, 0], box[3, 1]
        for t in range(box[0, 0], box[0, 1]):
            for z in range(box[1, 0], box[1, 1]):
                for y in range(box[2, 0], box[2, 1]):
                    row = t * tables.strides[0] + z * tables.strides[1] + y * tables.strides[2]
                    if kind == SUM:
                        _sum(memory, tables, a, b, row + left, row + right, out)
                    elif kind == LENGTH:
                        for at in range(row + left, row + right, LANES):
                            square = load(memory, (a + at,))
                            store(memory, (out + at,), root(square - if_negative(square, square)))
                    elif kind == ALONG_X:
                        _along_row(memory, tables, a + row, b + origin[3], left, right, out + row)
                    else:
                        point = b + origin[kind] + (t if kind == 0 else z if kind == 1 else y)
                        stride = tables.strides[kind]
                        _across_rows(memory, tables, a + row, point, stride, left, right, out + row)
        if kind == ALONG_X:
            _mend_rows(memory, tables, a, b + origin[3], box, out)


@inner
def _sum(
    memory: Floats, tables: Tables, first: int, last: int, start: int, stop: int, out: int
) -> None:
    factors = tables.factors
    for at in range(start, stop, LANES):
        total = filled(0.0)
        for k in range(first, last):
            count, value = item(factors, (k, 0)), filled(item(tables.coefficients, (k,)))
            # Nearly every product has one or two factors.
            if count == 2:
                value *= load(memory, (item(factors, (k, 1)) + at,))
                total += value * load(memory, (item(factors, (k, 2)) + at,))
                continue
            for factor in range(1, count + 1):
                value *= load(memory, (item(factors, (k, factor)) + at,))
            total += value
        store(memory, (out + at,), total)


@inner
def _across_rows(
    memory: Floats,
    tables: Tables,
    source: int,
    point: int,
    stride: int,
    left: int,
    right: int,
    out: int,
) -> None:
    first, count = source + tables.offsets[point] * stride, tables.counts[point]
    for x in range(left, right, LANES):
        total = filled(0.0)
        for tap in range(count):
            total += load(memory, (first + tap * stride + x,)) * item(tables.weights, (tap, point))
        store(memory, (out + x,), total)


@inner
def _along_row(
    memory: Floats, tables: Tables, source: int, zero: int, left: int, right: int, out: int
) -> None:
    """As if every point read as many values, as far away, as the middle one does."""
    middle = zero + (left + right) // 2
    first, count = source + tables.offsets[middle], tables.counts[middle]
    for x in range(left, right, LANES):
        total = filled(0.0)
        for tap in range(count):
            total += load(memory, (first + tap + x,)) * load(tables.weights, (tap, zero + x))
        store(memory, (out + x,), total)


@inner
def _mend_rows(
    memory: Floats, tables: Tables, source: int, zero: int, box: Integers, out: int
) -> None:
    """Work out again the points for which `_along_row` is wrong."""
    middle = zero + (box[3, 0] + box[3, 1]) // 2
    for x in range(box[3, 0], box[3, 1]):
        offset, count = tables.offsets[zero + x], tables.counts[zero + x]
        if offset == tables.offsets[middle] and count == tables.counts[middle]:
            continue
        for t in range(box[0, 0], box[0, 1]):
            for z in range(box[1, 0], box[1, 1]):
                for y in range(box[2, 0], box[2, 1]):
                    at = t * tables.strides[0] + z * tables.strides[1] + y * tables.strides[2] + x
                    total = 0.0
                    for tap in range(count):
                        value = item(memory, (source + at + offset + tap,))
                        total += value * item(tables.weights, (tap, zero + x))
                    memory[out + at] = total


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
                for model in range(len(compared.lengths)):
                    _add_row(memory, compared, model, row, box, weights, weight, sums[level, model])


@inner
def _add_row(
    memory: Floats,
    compared: Comparison,
    model: int,
    row: int,
    box: Integers,
    weights: Floats,
    weight: float,
    sums: Floats,
) -> None:
    length = compared.lengths[model]
    for x in range(box[3, 0], box[3, 1], LANES):
        at = row + x
        aa = ab = bb = p = q = filled(0.0)
        for k in range(len(compared.truth)):
            b = filled(0.0)
            for term in range(length):
                values = load(memory, (item(compared.terms, (model, term, k)) + at,))
                b += values * item(compared.coefficients, (model, term))
            a = load(memory, (item(compared.truth, (k,)) + at,))
            slope = load(memory, (item(compared.slope, (k,)) + at,))
            aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
            p, q = p + a * slope, q + b * slope
        # Holes, and points at which this model is undefined, count for nothing.
        known = first_of(p + q, box[3, 1] - x, np.nan)
        w = if_finite(known, load(weights, (3, x)) * weight)
        aa, ab, bb = if_finite(known, aa), if_finite(known, ab), if_finite(known, bb)
        p, q = if_finite(known, p), if_finite(known, q)
        store(sums, (0, 0), load(sums, (0, 0)) + w)
        store(sums, (1, 0), load(sums, (1, 0)) + w * aa)
        store(sums, (2, 0), load(sums, (2, 0)) + w * ab)
        store(sums, (3, 0), load(sums, (3, 0)) + w * bb)
        store(sums, (4, 0), load(sums, (4, 0)) + w * p)
        store(sums, (5, 0), load(sums, (5, 0)) + w * q)
        store(sums, (6, 0), load(sums, (6, 0)) + w * p * p)
        store(sums, (7, 0), load(sums, (7, 0)) + w * p * q)
        store(sums, (8, 0), load(sums, (8, 0)) + w * q * q)
        store(sums, (9, 0), load(sums, (9, 0)) + if_negative(p, w))
        store(sums, (10, 0), load(sums, (10, 0)) + if_negative(q, w))
