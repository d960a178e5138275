"""The memory in which a task runs a program, one small tile after another."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil, prod
from typing import Any

import numpy as np

from spider_dask.grid import Floats, Integers, Values
from spider_dask.integrals.bounds import Bounds
from spider_dask.subgrid import kernels
from spider_dask.subgrid.program import Program
from spider_dask.subgrid.recipe import Along, Function, Node, Step, Stored, Sum
from spider_dask.terms.polynomial import Jet
from spider_dask.weak.lanes import LANES
from spider_dask.weak.pointwise import Pointwise

# Values in a cache line. Rows begin on one.
_LINE = 8
# In a tile: few enough for its arrays to stay in cache, and enough to repay the calls from Python.
_POINTS, _LONGEST_ROW = 2**13, 160

# For each model, the components of each term, with its coefficient.
Models = Sequence[Sequence[tuple[Sequence[Node], float]]]


def tile_shape(extents: Sequence[int], halo: Sequence[int]) -> tuple[int, ...]:
    """Return a shape that divides a box evenly, and is long where the halo is wide."""
    rows = ceil(extents[-1] / _LONGEST_ROW)
    shape = [1] * len(extents[1:]) + [min(LANES * ceil(extents[-1] / rows / LANES), extents[-1])]
    while short := [k for k, side in enumerate(shape[:-1]) if side < extents[k]]:
        if 1.5 * prod(shape) > _POINTS:
            break
        axis = max(short, key=lambda k: (halo[k] / shape[k], k))
        shape[axis] = min(2 * shape[axis], extents[axis])
    return tuple(shape)


def workspace_bytes(program: Program, tile: Sequence[int]) -> int:
    return 8 * (max(program.arrays.values()) + 3) * prod(_array_shape(program, tile))


def _array_shape(program: Program, tile: Sequence[int]) -> tuple[int, ...]:
    *outer, row = (side + 2 * margin for side, margin in zip(tile, program.halo, strict=True))
    # An odd number of cache lines spreads the rows over the cache.
    return *outer, _LINE * (ceil((row + LANES) / _LINE) + 1 | 1)


class Workspace:
    def __init__(self, program: Program, tile: Sequence[int]) -> None:
        self._program, self._halo = program, program.halo
        shape = _array_shape(program, tile)
        self._size = prod(shape) | _LINE
        # The first and the last array are spare, since lanes may read past a row.
        count = max(program.arrays.values()) + 3
        memory = np.zeros(count * self._size + _LINE)
        self._memory = memory[-memory.ctypes.data // 8 % _LINE :][: count * self._size]
        self._arrays = self._memory.reshape(count, -1)[1:, : prod(shape)].reshape(-1, *shape)
        self._margins = list(dict.fromkeys(program.margins.values()))
        # Tables of weights go on for so many points past both ends of an axis.
        self._overhang = max(self._halo) + 2 * LANES
        self._computed = [n for n, step in program.steps.items() if not isinstance(step, Stored)]
        self._tables = self._tabulated(np.array(self._arrays.strides[1:]) // 8)
        self._stored = np.array([self._where(node) for node in program.stored], np.int64)
        self._placed: dict[tuple[int, tuple[int, int]], tuple[int, Integers, Floats]] = {}
        self._in_numpy = [
            (place, node, step)
            for place, node in enumerate(self._computed)
            if isinstance(step := program.steps[node], Function) and not _is_length(step)
        ]
        self._volumes = [line.weights for line in program.lines]
        self._weights = np.zeros((len(shape), max(shape)))
        self._boxes = np.zeros((len(self._margins), len(shape), 2), np.int64)
        self._own = self._boxes[self._margins.index((0,) * len(shape))]

    def compute(self, tile: Bounds, held: Values, corner: Sequence[int]) -> None:
        """Run the program on a tile. `held` has what it reads, from `corner` on and cyclically."""
        origin = np.empty(len(tile), np.int64)
        for axis, span in enumerate(tile):
            if (axis, span) not in self._placed:
                self._placed[axis, span] = self._place(axis, span)
            origin[axis], self._boxes[:, axis], self._weights[axis] = self._placed[axis, span]
        strides, shift = self._tables.strides, origin - corner
        kernels.copy_in(self._memory, strides, self._stored, self._boxes, held, shift)
        self._run(origin)

    def _place(self, axis: int, span: tuple[int, int]) -> tuple[int, Integers, Floats]:
        """Along an axis: where the arrays begin, the span of each box in them, and the weights."""
        line = self._program.lines[axis]
        spans = np.array([line.widened(span, each[axis]) for each in self._margins])
        origin = int(spans.min())
        if axis == kernels.ALONG_X:
            origin -= (origin - span[0]) % _LINE
        weights = np.zeros(self._weights.shape[1])
        weights[span[0] - origin : span[1] - origin] = self._volumes[axis][slice(*span)]
        return origin, spans - origin, weights

    def values(self, nodes: Sequence[Node]) -> Floats:
        """(node, t, z, y, x) on the tile."""
        box = tuple(slice(*span) for span in self._own.tolist())
        return np.array([self._arrays[self._program.arrays[node]][box] for node in nodes])

    @property
    def volumes(self) -> Floats:
        """(t, z, y, x) on the tile."""
        lines = (own[a:b] for own, (a, b) in zip(self._weights, self._own, strict=True))
        return np.asarray(prod(np.ix_(*lines)))

    def comparison(
        self, truth: Sequence[Node], slope: Sequence[Node], models: Models
    ) -> kernels.Comparison:
        lengths = np.array([len(each) for each in models])
        terms = np.zeros((len(models), max(*lengths, 1), len(truth)), np.int64)
        coefficients = np.zeros(terms.shape[:2])
        for number, model in enumerate(models):
            for place, (nodes, coefficient) in enumerate(model):
                terms[number, place], coefficients[number, place] = self._places(nodes), coefficient
        places = self._places(truth), self._places(slope)
        return kernels.Comparison(*places, terms, coefficients, lengths)

    def sums(self, compared: kernels.Comparison, height: int) -> Floats:
        """(level of the tile along the axis `height`, model, one of `kernels.SUMS`)."""
        box, (start, stop) = self._own.copy(), self._own[height].tolist()
        shape = len(compared.lengths), len(kernels.SUMS), LANES
        arguments = self._memory, self._tables.strides, compared, box, self._weights, height
        if height != kernels.ALONG_X:
            kernels.add_sums(*arguments, sums := np.zeros((stop - start, *shape)))
            return np.asarray(sums @ np.ones(LANES))
        strips = np.zeros((ceil((stop - start) / LANES), 1, *shape))
        for left, sums in zip(range(start, stop, LANES), strips, strict=True):
            box[height] = left, min(left + LANES, stop)
            kernels.add_sums(*arguments, sums)
        return np.moveaxis(strips, -1, 1).reshape(-1, *shape[:2])[: stop - start]

    def _run(self, origin: Integers) -> None:
        done = 0
        for place, node, step in self._in_numpy:
            kernels.run_steps(self._memory, self._tables, done, place, self._boxes, origin)
            argument = self._with_margins(step.source, self._program.margins[node])
            self._with_margins(node)[...] = _function_of(step, argument)
            done = place + 1
        kernels.run_steps(
            self._memory, self._tables, done, len(self._computed), self._boxes, origin
        )

    def _with_margins(self, node: Node, margins: Sequence[int] = ()) -> Floats:
        box = self._boxes[self._margins.index(tuple(margins) or self._program.margins[node])]
        return np.asarray(self._arrays[self._program.arrays[node]][*map(slice, *box.T.tolist())])

    def _places(self, nodes: Sequence[Node]) -> Integers:
        return np.array([(self._program.arrays[node] + 1) * self._size for node in nodes], np.int64)

    def _where(self, node: Node) -> tuple[int, int]:
        """The place of its array, and the number of its box."""
        return self._places([node])[0], self._margins.index(self._program.margins[node])

    def _tabulated(self, strides: Integers) -> kernels.Tables:
        program, reach = self._program, self._overhang
        widest = max((each.weights.shape[1] for each in program.taps.values()), default=1)
        zeros, parts = {}, list[Floats]()
        for key, taps in program.taps.items():
            zeros[key], missing = sum(map(len, parts)) + reach, widest - taps.weights.shape[1]
            stencils = np.column_stack([taps.offsets, taps.counts, taps.weights])
            parts.append(
                np.pad(np.pad(stencils, [(reach, reach), (0, 0)], "wrap"), [(0, 0), (0, missing)])
            )
        stencils = np.concatenate(parts)
        products: list[tuple[tuple[Node, ...], float]] = []
        rows = [self._row(node, zeros, products) for node in self._computed]
        factors = np.zeros((len(products), 1 + max(len(each) for each, _ in products)), np.int64)
        for row, (nodes, _) in zip(factors, products, strict=True):
            row[: 1 + len(nodes)] = len(nodes), *self._places(nodes)
        return kernels.Tables(
            np.array(rows, np.int64),
            stencils[:, 0].astype(np.int64),
            stencils[:, 1].astype(np.int64),
            stencils[:, 2:].copy(),
            np.cumsum((stencils != np.roll(stencils, 1, axis=0)).any(axis=1)),
            factors,
            np.array([coefficient for _, coefficient in products], float),
            strides,
            np.zeros((prod(self._arrays.shape[1:-1]), 2), np.int64),
        )

    def _row(self, node: Node, zeros: dict[Any, int], products: list[Any]) -> tuple[int, ...]:
        """The step's row of the table. The products of a sum are appended to `products`."""
        step: Step = self._program.steps[node]
        common = self._where(node)
        if isinstance(step, Sum):
            products += step.products
            return kernels.SUM, *common, len(products) - len(step.products), len(products)
        assert not isinstance(step, Stored)
        (source,) = self._places([step.source])
        if isinstance(step, Along):
            return step.axis, *common, source, zeros[step.axis, step.operator]
        return kernels.LENGTH, *common, source, 0


def _is_length(step: Function) -> bool:
    formula = step.formula
    return step.name[0] == "|" == step.name[-1] and formula.exponent == Fraction(1, 2)


def _function_of(step: Function, argument: Floats) -> Floats:
    of_first = step.formula.changed(lambda _: {(Jet(0),): 1})
    points = Pointwise({1: (step.name, of_first)}, [argument], lambda values, _: values)
    return np.asarray(points.jet(Jet(1)))
