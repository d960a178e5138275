"""Coefficients that vary along an axis: refitted in bins, and expanded in Legendre polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from spider_dask.errors import SpiderError
from spider_dask.grid import AXES, Floats, Integers
from spider_dask.qmatrix import RowGeometry, Table
from spider_dask.regression.estimate import Estimate
from spider_dask.regression.problem import Problem
from spider_dask.regression.weighted import WeightedProblem
from spider_dask.selection.problems import design

CURVE_POINTS = 101

# Variables of a Dataset: by name, the dimensions and the values.
Variables = dict[str, tuple[Sequence[str], Floats]]


@dataclass(frozen=True, eq=False)
class ExpandedTerms:
    """`table` is (component, row, Legendre degree, term); the leading term is the first."""

    table: Table
    rows: RowGeometry
    beta: int

    def fit(self, rows: Integers, degrees: int) -> tuple[Estimate, Floats]:
        """The leading term stays constant. Also gives the columns that were fitted."""

        def columns(values: Floats) -> Floats:
            chosen = values[:, rows]
            varying = np.swapaxes(chosen[..., :degrees, 1:], -1, -2).reshape(*chosen.shape[:2], -1)
            return np.concatenate([chosen[..., 0, :1], varying], axis=-1)

        table = self.table.map(columns)
        count = table.values.shape[-1]
        if table.values[..., 0].size < 2 * count:
            raise SpiderError(
                f"{len(rows)} subdomains are too few for {count} coefficients; "
                "use more --subdomains, fewer --bins or a lower --degree."
            )
        order = np.arange(count)
        geometry = design(self.rows.take(rows), self.beta)
        problem = Problem(table.values, geometry, order, order, table.twin)
        return Estimate(WeightedProblem(problem), tuple(order.tolist()), anchor=0), table.values


def fit_in_bins(columns: ExpandedTerms, axis: str, bins: int) -> Variables:
    centres = (columns.rows.lower + columns.rows.upper)[:, AXES.index(axis)] / 2
    places = np.unique(centres)
    fits = []
    for group in np.array_split(places, min(bins, len(places))):
        keep = np.flatnonzero(np.isin(centres, group))
        fitted, matrix = columns.fit(keep, 1)
        values, errors = fitted.normalised(0)
        sizes = abs(values) * np.linalg.norm(matrix, axis=(0, 1))
        residual = np.linalg.norm(matrix @ values) / sizes.max()
        fits.append((centres[keep].mean(), residual, values, errors, sizes / sizes.max()))
    names = ("position", "relative_residual", "coefficient", "uncertainty", "magnitude")
    arrays = map(np.array, zip(*fits, strict=True))
    return {n: (("bin", "term")[: a.ndim], a) for n, a in zip(names, arrays, strict=True)}


def fit_series(columns: ExpandedTerms, axis: str, degree: int) -> Variables:
    fitted, matrix = columns.fit(np.arange(len(columns.rows.ones)), degree + 1)
    others = columns.table.values.shape[-1] - 1
    series = np.vstack([np.eye(1, degree + 1), fitted.coefficients[1:].reshape(others, -1)])
    basis = legendre.legvander(np.linspace(-1, 1, CURVE_POINTS), degree)
    evaluation = np.vstack([np.zeros(others * CURVE_POINTS), np.kron(np.eye(others), basis.T)])
    errors = np.vstack([np.zeros(CURVE_POINTS), fitted.errors_of(evaluation).reshape(others, -1)])
    residual = np.linalg.norm(matrix @ fitted.coefficients) / np.linalg.norm(matrix[..., 0])
    return {
        "series": (("degree", "term"), series.T),
        "curve": ((axis, "term"), basis @ series.T),
        "curve_uncertainty": ((axis, "term"), errors.T),
        "curve_residual": ((), np.asarray(residual)),
    }
