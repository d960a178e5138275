"""Coefficients that vary along an axis: refitted in bins, and expanded in Legendre polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from distributed import Client
from numpy.polynomial import legendre

from spider_dask.cluster import task_memory
from spider_dask.compute.execute import execute
from spider_dask.compute.plan import plan_tasks
from spider_dask.discovery.measure import look_ahead, noise_variances, reduce_pass
from spider_dask.discovery.measurements import Rows
from spider_dask.discovery.passes import design_passes
from spider_dask.discovery.problems import design, lead_order
from spider_dask.discovery.study import Study
from spider_dask.errors import SpiderError
from spider_dask.regression.estimate import Estimate, estimate
from spider_dask.regression.evidence import Evidence
from spider_dask.regression.problem import Floats, Integers, Problem
from spider_dask.terms.polynomial import AXES

MAX_DEGREE = 16
_POINTS = 101


@dataclass(frozen=True, eq=False)
class _Columns:
    """(signal or twin, component, row, Legendre degree, term); the leading term is the first."""

    values: Floats
    rows: Rows
    beta: int

    def fit(self, keep: Integers, degrees: int) -> tuple[Estimate, Floats]:
        """The leading term stays constant. Also gives the columns that were fitted."""
        chosen = self.values[:, :, keep]
        varying = np.swapaxes(chosen[..., :degrees, 1:], -1, -2).reshape(*chosen.shape[:3], -1)
        matrix, *twin = np.concatenate([chosen[..., 0, :1], varying], axis=-1)
        if matrix[..., 0].size < 2 * matrix.shape[-1]:
            raise SpiderError(
                f"{len(keep)} subdomains are too few for {matrix.shape[-1]} coefficients; "
                "use more --subdomains, fewer --bins or a lower --degree."
            )
        own = {key: value[keep] for key, value in vars(self.rows).items() if key != "size"}
        order = np.arange(matrix.shape[-1])
        rows = design(replace(self.rows, **own), self.beta)
        problem = Problem(matrix, rows, order, order, twin[0] if twin else None)
        return estimate(Evidence(problem), tuple(order.tolist()), anchor=0), matrix


def check_profile(study: Study, axis: str, bins: int, degree: int) -> None:
    if axis not in study.layout.axes:
        raise SpiderError(f"The data has no axis {axis}; use {', '.join(study.layout.axes)}.")
    if len(study.libraries) != 1 or len(study.libraries[0].terms) < 2:
        raise SpiderError("A profile needs one relation; give two or more terms of the same rank.")
    if bins < 1 or not 0 <= degree <= MAX_DEGREE:
        raise SpiderError(f"A profile takes 1 or more --bins and a --degree up to {MAX_DEGREE}.")


def fit_profiles(client: Client, study: Study, axis: str, bins: int, degree: int) -> xr.Dataset:
    number, terms = AXES.index(axis), study.libraries[0].terms
    leader = min(terms, key=lead_order)
    order = sorted(range(len(terms)), key=lambda k: terms[k] != leader)
    ends = [
        source.layout.coords[axis][[region[number][0], region[number][1] - 1]]
        for source, region in zip(study.sources, study.regions, strict=True)
    ]
    span = float(np.min(ends)), float(np.max(ends))
    columns = _integrate(client, study, number, span, degree)
    columns = replace(columns, values=columns.values[..., order])
    found = _binned(columns, number, bins) | _expanded(columns, axis, degree)
    coords = {"term": [terms[k].name for k in order], axis: np.linspace(*span, _POINTS)}
    return xr.Dataset(found, coords).set_coords("position")


def _integrate(
    client: Client, study: Study, axis: int, span: tuple[float, float], degree: int
) -> _Columns:
    """The basis functions multiply the weight, so they too are integrated by parts exactly."""
    accesses, noise = look_ahead(client, study)
    (bulk,) = design_passes(study, accesses, noise)
    factors = list(bulk.job.factors)
    factors[axis] = tuple(f._replace(expansion=k) for f in factors[axis] for k in range(degree + 1))
    job = replace(bulk.job, factors=tuple(factors), expansion_range=span)
    plan = plan_tasks(job, bulk.sample, task_memory(client))
    totals = execute(client, job, plan, study.sources, None)
    expansion = np.array([factor.expansion for factor in factors[axis]])[job.variants[:, axis]]
    shape, parts = (len(bulk.libraries[0].indices), len(bulk.libraries[0].terms)), []
    for each in reversed(range(degree + 1)):
        own = replace(totals, features=totals.features[:, expansion == each])
        rows, outputs, _ = reduce_pass(bulk, own, noise_variances(totals, noise))
        parts.append(outputs[..., : shape[0] * shape[1]].reshape(*outputs.shape[:2], *shape))
    return _Columns(np.stack(parts[::-1], axis=3).swapaxes(1, 2), rows, study.settings.beta)


def _binned(columns: _Columns, axis: int, bins: int) -> dict[str, tuple[Sequence[str], Floats]]:
    centres = (columns.rows.lower + columns.rows.upper)[:, axis] / 2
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


def _expanded(columns: _Columns, axis: str, degree: int) -> dict[str, tuple[Sequence[str], Floats]]:
    fitted, matrix = columns.fit(np.arange(len(columns.rows.ones)), degree + 1)
    others = columns.values.shape[-1] - 1
    series = np.vstack([np.eye(1, degree + 1), fitted.coefficients[1:].reshape(others, -1)])
    basis = legendre.legvander(np.linspace(-1, 1, _POINTS), degree)
    evaluation = np.vstack([np.zeros(others * _POINTS), np.kron(np.eye(others), basis.T)])
    errors = np.vstack([np.zeros(_POINTS), fitted.errors_of(evaluation).reshape(others, -1)])
    residual = np.linalg.norm(matrix @ fitted.coefficients) / np.linalg.norm(matrix[..., 0])
    return {
        "series": (("degree", "term"), series.T),
        "curve": ((axis, "term"), basis @ series.T),
        "curve_uncertainty": ((axis, "term"), errors.T),
        "curve_residual": ((), np.asarray(residual)),
    }
