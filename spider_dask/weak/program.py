"""Compiles polynomials into tables for the kernel, so that nothing is computed twice."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from spider_dask.geometry import CARTESIAN, Geometry
from spider_dask.grid import AXES, Floats, Integers
from spider_dask.terms.parts import by_parts
from spider_dask.terms.polynomial import (
    NO_DERIVATIVE,
    Jet,
    Monomial,
    Number,
    Orders,
    Polynomial,
    raised,
    split_metric,
)
from spider_dask.weak.curved import WeightRow, WeightRows

# Operations that fill a plane: (code, plane, and up to three arguments).
LOAD, ALONG_Y, ALONG_X, COVARIANCE, MULTIPLY = range(5)
# Stencils beyond the derivatives, counted from the end of an axis's table.
SLOPE, ROUGHNESS = -2, -1

# The derivatives of one component in two factors; their noise is correlated.
NoisePair = tuple[Orders, Orders]
# Factors replaced by their noise covariance: their components, the pairs, and the other factors.
Pairing = tuple[tuple[int, ...], tuple[NoisePair, ...], Monomial]
Pairings = Callable[[Monomial], Iterable[Pairing]]

_Product = tuple[Monomial, tuple[NoisePair, ...]]
# An output, the components whose noise variances multiply the share, and the weight's rows.
_Use = tuple[int, tuple[int, ...], Orders]


class Tables(NamedTuple):
    """The program as the kernel reads it."""

    operations: Integers
    # Integrand m sums rows sums[m]:sums[m + 1] of coefficient x up to three planes (-1: none).
    sums: Integers
    coefficients: Floats
    factors: Integers
    # (parent, order of the weight's derivative) for the contractions along y, z, x and t in turn.
    after_y: Integers
    after_z: Integers
    after_x: Integers
    after_t: Integers
    # Run on a share of the planes: they fill the planes whose moments are gathered.
    survey_operations: Integers
    surveyed: Integers
    # (field, component): 1 where the component belongs to the field.
    membership: Floats


@dataclass(frozen=True, eq=False)
class Program:
    tables: Tables
    planes: int
    pairs: tuple[NoisePair, ...]
    # Highest derivative along each of AXES: of the weight, and by stencil.
    weight_orders: Orders
    stencil_orders: Orders
    # (feature, output), by the components whose noise variances multiply it.
    assembly: dict[tuple[int, ...], Any]
    geometry: Geometry = CARTESIAN
    # On a curved grid, the rows of the weights along each of AXES. In a box, each order has one.
    weight_rows: tuple[tuple[WeightRow, ...], ...] = ((),) * len(AXES)

    @property
    def features(self) -> int:
        return len(self.tables.after_t)

    def outputs(self, features: Floats, noise_variances: Floats) -> Floats:
        """(row, output), the integrals of the compiled polynomials."""
        return np.asarray(
            features @ sum(np.prod(noise_variances[list(k)]) * m for k, m in self.assembly.items())
        )


def compile_program(
    outputs: Sequence[Polynomial],
    fields: Sequence[Sequence[int]],
    axes: Sequence[str],
    noise_axis: str | None = None,
    pairings: Pairings | None = None,
    geometry: Geometry = CARTESIAN,
) -> Program:
    """Noise is measured along `noise_axis`, and `pairings` take its bias out of products.

    The survey covers, for each component: its value, its slope along `axes`, its roughness.
    """
    components = 1 + max(number for field in fields for number in field)
    planes = _Planes(components)
    weights = WeightRows(geometry)
    integrands = _integrands(outputs, pairings or _unpaired, weights)
    sums, coefficients, factors = [0], [], []
    for products in integrands.values():
        for product, coefficient in products:
            coefficients.append(float(coefficient))
            factors.append(planes.factors(product))
        sums.append(len(factors))
    stages: list[dict[tuple[int, int], int]] = [{}, {}, {}, {}]
    entries: dict[tuple[int, ...], list[tuple[float, int, int]]] = {(): []}
    for number, uses in enumerate(integrands):
        for (output, variances, (t, z, y, x)), share in uses:
            feature = number
            for stage, order in zip(stages, (y, z, x, t), strict=True):
                feature = stage.setdefault((feature, order), len(stage))
            entries.setdefault(variances, []).append((float(share), feature, output))
    moved = [use[2] for uses in integrands for use, _ in uses]
    if geometry.is_curved:
        moved = [tuple(max(order for order, _ in own) for own in weights.rows)]
    numerical = [jet.orders for jet in planes.jets] + [o for pair in planes.pairs for o in pair]

    main = len(planes.operations)
    probes = [NO_DERIVATIVE, *(raised(NO_DERIVATIVE, axis, SLOPE) for axis in axes)]
    probes += [raised(NO_DERIVATIVE, noise_axis, ROUGHNESS)] if noise_axis else []
    surveyed = [[planes.jet(Jet(number, o)) for o in probes] for number in range(components)]
    operations = _table(planes.operations, 5)
    after_y, after_z, after_x, after_t = (_table(list(stage), 2) for stage in stages)
    tables = Tables(
        operations=operations[:main].copy(),
        sums=np.array(sums),
        coefficients=np.array(coefficients),
        factors=_table(factors, 3),
        after_y=after_y,
        after_z=after_z,
        after_x=after_x,
        after_t=after_t,
        survey_operations=operations[main:].copy(),
        surveyed=np.array(surveyed),
        membership=np.array(
            [np.bincount(field, minlength=components) for field in fields], dtype=float
        ),
    )
    shape = (len(after_t), len(outputs))
    return Program(
        tables,
        planes=len(operations),
        pairs=tuple(planes.pairs),
        weight_orders=_highest(moved),
        stencil_orders=_highest(numerical),
        assembly={key: _matrix(rows, shape) for key, rows in entries.items()},
        geometry=geometry,
        weight_rows=tuple(map(tuple, weights.rows)),
    )


def _unpaired(monomial: Monomial) -> list[Pairing]:
    return [((), (), monomial)]


def _integrands(
    outputs: Sequence[Polynomial], pairings: Pairings, weights: WeightRows
) -> dict[tuple[tuple[_Use, Number], ...], list[tuple[_Product, Number]]]:
    """Products that are always used in the same proportions are summed before any contraction."""
    uses: dict[_Product, dict[_Use, Number]] = {}
    for output, polynomial in enumerate(outputs):
        for (orders, whole), share in by_parts(polynomial).items():
            metric, inner = split_metric(whole)
            outer = weights.numbers(orders, metric)
            for variances, pairs, rest in pairings(inner):
                used = uses.setdefault(
                    (rest, tuple(sorted(p for p in pairs if any(p[0] + p[1])))), {}
                )
                key = (output, variances, outer)
                used[key] = used.get(key, 0) + share * (-1) ** len(pairs)
    integrands: dict[tuple[tuple[_Use, Number], ...], list[tuple[_Product, Number]]] = {}
    for product, used in uses.items():
        if ordered := sorted((key, share) for key, share in used.items() if share):
            lead = Fraction(ordered[0][1])
            signature = tuple((key, share / lead) for key, share in ordered)
            integrands.setdefault(signature, []).append((product, lead))
    return integrands


class _Planes:
    """Gives each distinct quantity one plane; the first ones are the components."""

    def __init__(self, components: int) -> None:
        self.operations: list[tuple[int, ...]] = []
        self.jets: set[Jet] = set()
        self.pairs: list[NoisePair] = []
        self._numbers: dict[tuple[int, ...], int] = {}
        for component in range(components):
            self.jet(Jet(component))

    def jet(self, jet: Jet) -> int:
        self.jets.add(jet)
        t, z, y, x = jet.orders
        plane = self._plane(LOAD, jet.component, t, z)
        plane = self._plane(ALONG_Y, plane, y, 0) if y else plane
        return self._plane(ALONG_X, plane, x, 0) if x else plane

    def factors(self, product: _Product) -> list[int]:
        planes = [self.jet(jet) for jet in product[0]]
        for pair in product[1] if any(product) else [(NO_DERIVATIVE, NO_DERIVATIVE)]:
            if pair not in self.pairs:
                self.pairs.append(pair)
            planes.append(self._plane(COVARIANCE, self.pairs.index(pair), 0, 0))
        planes.sort()
        while len(planes) > 3:
            planes[:2] = [self._plane(MULTIPLY, planes[0], planes[1], 0)]
        return planes + [-1] * (3 - len(planes))

    def _plane(self, code: int, *arguments: int) -> int:
        if (code, *arguments) not in self._numbers:
            self._numbers[code, *arguments] = len(self.operations)
            self.operations.append((code, len(self.operations), *arguments))
        return self._numbers[code, *arguments]


def _table(rows: Sequence[Sequence[int]], width: int) -> Integers:
    return np.array(rows, dtype=np.int64).reshape(-1, width)


def _highest(orders: Sequence[Orders]) -> Orders:
    return tuple(max((each[axis] for each in orders), default=0) for axis in range(len(AXES)))


def _matrix(entries: list[tuple[float, int, int]], shape: tuple[int, int]) -> Any:
    values, rows, columns = np.array(entries).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
