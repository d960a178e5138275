"""Rows from overlapping subdomains share their errors. This rotates them into modes that do not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from math import prod

import numpy as np

from spider_dask.grid import Floats, Integers

# Rows that lie on no lattice are diagonalised this many at a time.
_DENSE_ROWS = 1024
_FIRST_BAND = 12


@dataclass(frozen=True, eq=False)
class _Pattern:
    """Groups of rows with the same arrangement, and a basis for each axis of their lattice."""

    rows: Integers  # (group, member)
    sites: Integers  # (member,)
    bases: tuple[Floats, ...]
    # Of each mode: large for those that are smooth across the lattice.
    strengths: Floats
    # The sum of squared correlations within one group.
    redundancy: float


class Overlap:
    """The eigenvectors of the weights' overlap nearly diagonalise any stationary error."""

    def __init__(
        self, corners: Integers, degrees: Integers, groups: Integers, shapes: Sequence[Floats]
    ) -> None:
        """Row i has, along axis a, the weight shapes[a][degrees[i, a]] from corners[i, a] on.

        Rows of different `groups` do not overlap; equal ones are adjacent.
        """
        alike: dict[bytes, list[Integers]] = {}
        for rows in np.split(np.arange(len(groups)), np.flatnonzero(np.diff(groups)) + 1):
            key = (corners[rows] - corners[rows[0]]).tobytes() + degrees[rows].tobytes()
            alike.setdefault(key, []).append(rows)
        self._patterns = [
            pattern
            for same in alike.values()
            for pattern in _patterns(np.array(same), corners, degrees, shapes)
        ]
        self._orders: dict[int, Integers] = {}
        self._ranks: dict[int, Integers] = {}
        redundancy = sum(len(each.rows) * each.redundancy for each in self._patterns)
        # How many independent rows would say as much.
        self.independent = len(groups) ** 2 / redundancy

    def bands(self, components: int) -> list[slice]:
        """The modes in groups of doubling size."""
        count = len(self._order(components))
        ends = _FIRST_BAND * 2 ** np.arange(0 if self._is_flat else 32)
        return [slice(*each) for each in pairwise([0, *ends[1.5 * ends < count].tolist(), count])]

    @cached_property
    def _is_flat(self) -> bool:
        strengths = np.concatenate([each.strengths for each in self._patterns])
        return bool(strengths.max() < 2 * strengths.min())

    def _order(self, components: int) -> Integers:
        if components not in self._orders:
            strengths = np.concatenate(
                [np.tile(each.strengths, components * len(each.rows)) for each in self._patterns]
            )
            self._orders[components] = np.argsort(-strengths * (not self._is_flat), kind="stable")
        return self._orders[components]

    def modes(self, values: Floats) -> Floats:
        """(..., component, row) as (..., mode), from smooth to rough; sums of products are kept."""
        parts = []
        for pattern in self._patterns:
            lattice = np.zeros((*values.shape[:-1], len(pattern.rows), len(pattern.strengths)))
            lattice[..., pattern.sites] = values.take(pattern.rows, axis=-1)
            count = prod(lattice.shape[-3:])
            parts.append(_rotated(lattice, pattern.bases).reshape(*values.shape[:-2], count))
        return np.concatenate(parts, axis=-1).take(self._order(values.shape[-2]), axis=-1)

    def sites(self, modes: Floats, components: int) -> Floats:
        """(sum, mode) as (sum, site): the rows again, in any order, and the lattices' gaps."""
        if components not in self._ranks:
            self._ranks[components] = np.argsort(self._order(components))
        ends = np.cumsum([components * len(e.rows) * len(e.strengths) for e in self._patterns])
        parts = [
            _rotated(modes.take(ranks, axis=1), [basis.T for basis in pattern.bases])
            for pattern, ranks in zip(
                self._patterns, np.split(self._ranks[components], ends[:-1]), strict=True
            )
        ]
        return np.concatenate([part.reshape(len(modes), -1) for part in parts], axis=1)


def _rotated(lattices: Floats, bases: Sequence[Floats]) -> Floats:
    """One basis along each axis of the lattices, which are flattened and lie end to end."""
    for axis, basis in enumerate(bases):
        inner = prod(len(each) for each in bases[axis + 1 :])
        if len(basis) > 1 and inner > 1:
            lattices = basis.T @ lattices.reshape(-1, len(basis), inner)
        elif len(basis) > 1:
            lattices = lattices.reshape(-1, len(basis)) @ basis
    return lattices


def _patterns(
    rows: Integers, corners: Integers, degrees: Integers, shapes: Sequence[Floats]
) -> Iterator[_Pattern]:
    places, orders = corners[rows[0]], degrees[rows[0]]
    grams, picks = [], []
    for axis, shape in enumerate(shapes):
        codes, pick = np.unique(places[:, axis] * len(shape) + orders[:, axis], return_inverse=True)
        grams.append(_correlations(*np.divmod(codes, len(shape)), shape))
        picks.append(pick)
    lattice = [len(gram) for gram in grams]
    fill = len(places) / prod(lattice)
    if fill > 0.5:
        values, bases = zip(*map(np.linalg.eigh, grams), strict=True)
        strengths = reduce(np.multiply.outer, values).ravel()
        whole = prod(float(np.square(gram).sum()) for gram in grams)
        redundancy = len(places) + fill**2 * (whole - prod(lattice))
        yield _Pattern(rows, np.ravel_multi_index(picks, lattice), bases, strengths, redundancy)
    elif len(places) <= _DENSE_ROWS:
        gram = np.prod([g[np.ix_(p, p)] for g, p in zip(grams, picks, strict=True)], axis=0)
        strengths, basis = np.linalg.eigh(gram)
        redundancy = float(np.square(gram).sum())
        yield _Pattern(rows, np.arange(len(places)), (basis,), strengths, redundancy)
    else:
        widest = np.argmax(np.ptp(places, axis=0) / [shape.shape[1] for shape in shapes])
        for half in np.array_split(np.argsort(places[:, widest], kind="stable"), 2):
            yield from _patterns(rows[:, half], corners, degrees, shapes)


def _correlations(starts: Integers, degrees: Integers, shapes: Floats) -> Floats:
    size = shapes.shape[1]
    placed = np.zeros((len(starts), int(np.ptp(starts)) + size))
    columns = (starts - starts.min())[:, None] + np.arange(size)
    np.put_along_axis(placed, columns, shapes[degrees], axis=1)
    placed /= np.linalg.norm(placed, axis=1, keepdims=True)
    return placed @ placed.T
