"""What a regression is given: columns, their noise, their yardsticks and the geometry of rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from spider_dask.grid import AXES, Floats, Integers
from spider_dask.regression import limits
from spider_dask.regression.overlap import Overlap

Booleans = NDArray[np.bool_]
Terms = tuple[int, ...]


SINGLE_PRECISION = float(np.finfo(np.float32).eps)

_BLOCK_ROWS = 1024


@dataclass(frozen=True, eq=False)
class Design:
    """How the rows of one component relate to each other."""

    subdomain: Integers
    # The integral of 1 in each row: one, but for weights with a Legendre factor.
    ones: Floats
    # (row, axis): a bin of position along each of AXES, and then perhaps of the run.
    places: Integers
    # Rows of one stratum have subdomains of about the same physical shape.
    strata: Integers
    overlap: Overlap
    # Ways to cut the rows in two, by what differs between the halves. A law is the same in both.
    halves: Mapping[str, Booleans] = field(default_factory=dict)

    @cached_property
    def axes(self) -> int:
        """Along how many the rows lie in different places."""
        return int(self.places[:, : len(AXES)].any(axis=0).sum())

    @cached_property
    def trends(self) -> Floats:
        """(row, column): an orthonormal basis of the mean and of any trend along one axis."""
        ones = self.ones[:, None]
        axes = [column for column in self.places.T if column.any()]
        # Trends must leave something to judge by.
        enough = len(axes) > 1 and len(ones) > 4 * sum(column.max() + 1 for column in axes)
        bins = [np.eye(column.max() + 1)[column] * ones for column in axes] if enough else [ones]
        return np.asarray(linalg.orth(np.hstack(bins), rcond=1e-8))

    def trend_of(self, columns: Floats) -> Floats:
        """Of (..., row, column)."""
        return self.trends @ (self.trends.T @ columns)


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays are (component, row, term)."""

    matrix: Floats
    design: Design
    # Lower levels are searched first; of a relation's terms the one lowest in `lead` is set to 1.
    levels: Integers
    lead: Integers
    # The matrix with the signal cancelled and the noise left.
    twin: Floats | None = None
    # The terms on fields with the same means and spreads that obey no law, and on such fields
    # when they also drift past as the real ones do.
    lawless: Floats | None = None
    drifting: Floats | None = None
    # (row, column) of quantities known to be pure noise, and their twin.
    controls: tuple[Floats, Floats] | None = None
    # Of each term: the most fields in one of its products. 0 is a constant, 1 is linear.
    factor_counts: Integers | None = None
    # How some rows of the matrix change when they are integrated on every second point.
    half_grid: Floats | None = None
    # A linear term counts as varying by this share of itself, so that a profile that is exactly a
    # sine or an exponential gives a relation. Products could be fitted to any profile.
    least_variation: float = 0.0
    # Terms of other libraries that had their chance to fit the same data.
    tried_elsewhere: int = 0
    # (term,): what each costs to write down. By default, its level.
    lengths: Floats | None = None
    # The share of a relation that a solver's error terms leave to their next order.
    remainder: float = 0.0
    # (term,): sums of squares that columns count as varying by, if they are sums of several terms.
    least_variations: Floats | None = None

    @property
    def width(self) -> int:
        return int(self.matrix.shape[-1])

    @property
    def tries(self) -> int:
        """What a relation must pay for. Only its acceptance may grow harder, not its refutation."""
        return self.width + self.tried_elsewhere

    def given(self, known: Floats) -> "Problem":
        """With the `known` (term, sum) vanishing sums projected out of the yardsticks.

        Otherwise a known law, with a nearly constant factor on one term, would pass as new.
        """

        def without(terms: Floats | None) -> Floats | None:
            if terms is None or not known.size:
                return terms
            sums = flat(terms) @ known
            basis = linalg.orth(sums / (np.linalg.norm(sums, axis=0) + 1e-300), rcond=1e-9)
            return np.asarray(terms - (basis @ (basis.T @ flat(terms))).reshape(terms.shape))

        return replace(self, lawless=without(self.lawless), drifting=without(self.drifting))

    def combined(self, terms: Sequence[int], forms: Floats) -> "Problem":
        """Only `terms`, each evaluated as the sum of columns that its column of `forms` gives."""
        names = ("matrix", "twin", "lawless", "drifting", "half_grid")
        columns = {name: getattr(self, name) for name in names}
        changes: dict[str, Any] = {
            n: each @ forms for n, each in columns.items() if each is not None
        }
        by_term = {n: getattr(self, n) for n in ("levels", "lead", "factor_counts", "lengths")}
        changes |= {n: each[list(terms)] for n, each in by_term.items() if each is not None}
        return replace(self, **changes)

    @cached_property
    def square(self) -> Floats:
        """A square matrix that gives every sum of columns the same norm as `matrix` does."""
        return triangle(flat(self.matrix))

    @cached_property
    def prices(self) -> Floats:
        """(term,): what each adds to a score."""
        return np.asarray(limits.PRICE * (self.levels if self.lengths is None else self.lengths))

    def leader(self, terms: Terms) -> int:
        """The position in `terms` of the one to normalise by."""
        return int(np.argmin(self.lead[list(terms)]))


def flat(array: Floats) -> Floats:
    """(component, row, term) as (row, term), component by component."""
    return array.reshape(-1, array.shape[-1])


def block(form: Floats, terms: Integers) -> Floats:
    """The rows and columns `terms` of a square matrix."""
    return form.take(terms, 0).take(terms, 1)


def gram(array: Floats, weights: Floats) -> Floats:
    """(term, term) of the weighted rows; in blocks, since a weighted copy can be large."""
    rows, factors = flat(array), weights.reshape(-1, 1)
    total = np.zeros((rows.shape[1], rows.shape[1]))
    for start in range(0, len(rows), _BLOCK_ROWS):
        part = rows[start : start + _BLOCK_ROWS] * factors[start : start + _BLOCK_ROWS]
        total += part.T @ part
    return total


def variation(array: Floats, weights: Floats, design: Design) -> Floats:
    """(term,): the weighted sum of squares that is left beyond a mean and a trend along each axis.

    A mean profile is one curve, and almost any few terms can be fitted to one curve.
    """
    trends, total = design.trends, np.zeros(array.shape[-1])
    for part, weight in zip(array, weights, strict=True):
        fitted = trends.T @ part
        for start in range(0, len(part), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            total += weight[rows] ** 2 @ np.square(part[rows] - trends[rows] @ fitted)
    return total


def triangle(matrix: Floats) -> Floats:
    """A square matrix with the same singular values and right vectors, for any set of columns."""
    width = matrix.shape[1]
    upper, step = np.zeros((width, width)), max(16 * width, 2**17 // width)
    # Blocks that stay in cache are several times faster than one tall decomposition.
    for start in range(0, len(matrix), step):
        stacked = np.vstack([upper, matrix[start : start + step]])
        upper = np.triu(linalg.lapack.dgeqrt(min(32, width), stacked)[0][:width])
    return upper
