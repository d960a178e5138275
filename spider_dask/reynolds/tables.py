"""The moments of an average as tables for the kernel, and the rows that it works in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats, Integers
from spider_dask.reynolds.moments import Moment, Moments, Variable
from spider_dask.terms.polynomial import Jet
from spider_dask.weak.block import aligned_zeros, padded_length
from spider_dask.weak.lanes import LANES
from spider_dask.weak.stencils import HALO, WIDTH

# The first rows: the weights, one that is finite just where the sample is, and two for scratch.
WEIGHTS, VALID, PLAIN, SPARE = range(4)
# Of a row: the stencils along x reach before its first point, and lanes may start before that.
MARGIN = LANES + 2 * HALO

_Table = list[tuple[int, ...]]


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


class Tables(NamedTuple):
    # (pass, [component, axis, an order and its row, another order and its row]): derivatives along
    # one axis, which share their loads.
    pairs: Integers
    # (jet, [component, its orders along t, z, y and x, its row]): all others.
    jets: Integers
    # (variable, [the row of its jet, its own row])
    variables: Integers
    # (product, [the rows of two factors, its own row]): those that higher moments are made from.
    kept: Integers
    # (group, [a row, four rows that multiply it, the four moments that they give or -1])
    products: Integers
    # (sample, [first and last variable, its weight, first and last of `kept`, and of `products`])
    samples: Integers
    # Whether the weights change along x. If not, they are applied to the sums of whole rows.
    is_weighted: bool


class Space(NamedTuple):
    """What the padding of a row holds never reaches a result."""

    rows: Floats  # (row, x); the first point that is summed comes after MARGIN
    # Where the rows of one stencil in t, z and y start, and their factors.
    offsets: Integers
    shares: Floats
    # (order, tap, x): the stencils along x.
    band: Floats


def tables_of(moments: Moments, axes: Sequence[Axis]) -> Tables:
    x = axes[-1]
    is_weighted = bool(np.ptp(x.weights[x.first : x.last]))
    jets = sorted({each.jet for each in moments.variables})
    row_of_jet = {jet: SPARE + 1 + k for k, jet in enumerate(jets)}
    # The largest sample comes last and overwrites the jets, so that the rows fit in the cache.
    by_variable = [each.sample for each in moments.variables]
    samples = sorted(dict.fromkeys(by_variable), key=by_variable.count)
    rows = dict[Variable, int]()
    for number, each in enumerate(moments.variables):
        place = SPARE + 1 + len(jets) + number - by_variable.index(each.sample)
        rows[each] = row_of_jet[each.jet] if each.sample == samples[-1] else place
    free = max(*rows.values(), *row_of_jet.values()) + 1
    kept, products, lists = _Table(), _Table(), _Table()
    for sample in samples:
        own, groups = _products(moments, sample, rows, free, is_weighted)
        first = by_variable.index(sample)
        lists.append((first, first + by_variable.count(sample), moments.weight(sample)))
        lists[-1] += (len(kept), len(kept) + len(own), len(products), len(products) + len(groups))
        kept += own
        products += groups
    variables = [(row_of_jet[each.jet], row) for each, row in rows.items()]
    tables = (*_paired(row_of_jet, axes), variables, kept, products, lists)
    shaped = zip(tables, (6, 6, 2, 3, 9, 7), strict=True)
    return Tables._make([*(np.array(t, np.int64).reshape(-1, n) for t, n in shaped), is_weighted])


def _paired(rows: dict[Jet, int], axes: Sequence[Axis]) -> tuple[_Table, _Table]:
    x = axes[-1]
    inner = x.factors[:, HALO:-HALO]
    can_pair = [len(each.firsts[0]) >= WIDTH for each in axes]
    # Along x, one stencil has to serve all lanes.
    spread = np.ptp(inner, axis=1).max(axis=1) if can_pair[-1] else np.inf
    can_pair[-1] = bool(np.all(spread < 1e-11 * abs(inner).max(axis=(1, 2), initial=0)))
    lines: dict[tuple[int, int], list[int]] = {}
    others = []
    for jet, row in rows.items():
        along = np.flatnonzero(jet.orders).tolist()
        if len(along) == 1 and can_pair[along[0]]:
            lines.setdefault((jet.component, along[0]), []).extend((sum(jet.orders), row))
        else:
            others.append((jet.component, *jet.orders, row))
    pairs = [
        (*line, *(*own, 0, SPARE)[k : k + 4])
        for line, own in lines.items()
        for k in range(0, len(own), 4)
    ]
    return pairs, others


def _products(
    moments: Moments, sample: str, rows: dict[Variable, int], free: int, is_weighted: bool
) -> tuple[_Table, _Table]:
    """Each moment is a lower one times a variable. With bare fields first, few have to be kept."""
    kept: dict[Moment, int] = {}
    pairs: dict[Moment, tuple[int, int]] = {}
    for moment in (each for each in moments.moments if each.sample == sample):
        ordered = sorted(moment.factors, key=lambda jet: any(jet.orders))
        own = [rows[Variable(sample, jet)] for jet in ordered]
        if len(own) < 2:
            pairs[moment] = WEIGHTS, own[0] if own else VALID
        elif len(own) == 2 and not is_weighted:
            pairs[moment] = own[0], own[1]
        else:
            lower = Moment(sample, tuple(sorted(ordered[:-1])))
            pairs[moment] = kept.setdefault(lower, free + len(kept)), own[-1]
    sharing: dict[int, _Table] = {}
    for moment, (shared, factor) in pairs.items():
        sharing.setdefault(shared, []).append((factor, moments.numbers[moment]))
    groups = _Table()
    for shared, others in sharing.items():
        for start in range(0, len(others), 4):
            factors, numbers = zip(*[*others, *[(shared, -1)] * 3][start : start + 4], strict=True)
            groups.append((shared, *factors, *numbers))
    return [(*pair, kept[each]) for each, pair in pairs.items() if each in kept], groups


def space_for(tables: Tables, x: Axis) -> Space:
    orders, count, _ = x.factors.shape
    length = padded_length(count + MARGIN)
    band = np.zeros((orders, WIDTH, length))
    band[..., :count] = x.factors.swapaxes(1, 2)
    rows = aligned_zeros(max(tables.kept.max(initial=0), tables.variables.max()) + 1, length)
    return Space(rows, np.zeros(WIDTH**3, np.int64), np.zeros(WIDTH**3), band)
