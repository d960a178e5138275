"""What a regression is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from scipy import linalg

from spider_dask.grid import Floats, Integers
from spider_dask.regression.overlap import Overlap

Terms = tuple[int, ...]

# A term this far below the largest says more about the solver than about the physics.
LEAST_MAGNITUDE = 1e-4
# A law leaves at most this share unexplained: 1 % of the variance.
MOST_UNEXPLAINED = 0.1

_BLOCK_ROWS = 1024


class Verdict(StrEnum):
    WITHIN_NOISE = "holds within noise"
    WITHIN_ACCURACY = "holds to the accuracy of the data"
    DOMINANT_BALANCE = "a dominant balance; smaller terms are below the noise"
    APPROXIMATE = "approximate; terms may be missing, or the data is inaccurate"
    GAMMA_RULE = "chosen by the paper's rule; not tested against the noise"


@dataclass(frozen=True, eq=False)
class Design:
    """How the rows of one component relate to each other."""

    subdomain: Integers
    # The integral of 1 in each row: one, but for weights with a Legendre factor.
    ones: Floats
    # (row, axis): a bin of position.
    places: Integers
    # Rows of one stratum have subdomains of about the same physical shape.
    strata: Integers
    overlap: Overlap

    @cached_property
    def trends(self) -> Floats:
        """(row, column): an orthonormal basis of the mean and of any trend along one axis."""
        ones = self.ones[:, None]
        axes = [column for column in self.places.T if column.any()]
        # Trends must leave something to judge by.
        enough = len(axes) > 1 and len(ones) > 4 * sum(column.max() + 1 for column in axes)
        bins = [np.eye(column.max() + 1)[column] * ones for column in axes] if enough else [ones]
        return np.asarray(linalg.orth(np.hstack(bins), rcond=1e-8))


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
    degrees: Integers | None = None

    @property
    def width(self) -> int:
        return int(self.matrix.shape[-1])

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
        twin, lawless, drifting = (
            None if each is None else each @ forms
            for each in (self.twin, self.lawless, self.drifting)
        )
        levels, lead = self.levels[list(terms)], self.lead[list(terms)]
        degrees = None if self.degrees is None else self.degrees[list(terms)]
        columns = self.matrix @ forms, self.design, levels, lead, twin, lawless, drifting
        return Problem(*columns, self.controls, degrees)

    def leader(self, terms: Terms) -> int:
        """The position in `terms` of the one to normalise by."""
        return int(np.argmin(self.lead[list(terms)]))


@dataclass(frozen=True, eq=False)
class Fit:
    """A relation among columns, with the leading coefficient 1."""

    terms: Terms
    coefficients: Floats
    uncertainties: Floats
    # The residual over the size that it would have if no law held.
    unexplained: float
    # None: it is no relation, only the closest thing to one.
    verdict: Verdict | None
    noise_ratio: float | None = None
    # Not contradicted, but too noisy to be accepted.
    undecided: bool = False
    # Terms that lower the residual but are not part of the law, with coefficient and uncertainty.
    extras: tuple[tuple[int, float, float], ...] = ()


def flat(array: Floats) -> Floats:
    """(component, row, term) as (row, term), component by component."""
    return array.reshape(-1, array.shape[-1])


def gram(array: Floats, weights: Floats) -> Floats:
    """(term, term) of the weighted rows; in blocks, since a weighted copy can be large."""
    rows, factors = flat(array), weights.reshape(-1, 1)
    total = np.zeros((rows.shape[1], rows.shape[1]))
    for start in range(0, len(rows), _BLOCK_ROWS):
        block = rows[start : start + _BLOCK_ROWS] * factors[start : start + _BLOCK_ROWS]
        total += block.T @ block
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


@dataclass(frozen=True, eq=False)
class Balance:
    """How large a relation's terms are, and what they leave over, as root sums of squares."""

    # Of every column, whether or not the relation holds it.
    column_norms: Floats
    term_sizes: Floats
    residual: float
    largest: float

    @classmethod
    def of(cls, fit: Fit, problem: Problem) -> "Balance":
        rows = flat(problem.matrix)
        norms = np.linalg.norm(rows, axis=0)
        sizes = abs(fit.coefficients) * norms[list(fit.terms)]
        largest = float(sizes.max())
        if len(fit.terms) == 1:
            # A lone term has no other to be small beside; Q's scales make sqrt(rows) its size.
            largest = max(largest, float(np.sqrt(len(rows))))
        residual = float(np.linalg.norm(rows[:, fit.terms] @ fit.coefficients))
        return cls(norms, sizes, residual, largest)

    @property
    def relative_residual(self) -> float:
        return self.residual / self.largest
