"""Integrals of terms times Legendre polynomials of one coordinate, for coefficients that vary."""

from dataclasses import replace

import numpy as np

from spider_dask.cluster.runner import Runner, task_memory
from spider_dask.grid import AXES
from spider_dask.integrals.assemble import library_tables, noise_variances, pass_integrals
from spider_dask.integrals.execute import execute
from spider_dask.integrals.outlook import look_ahead
from spider_dask.integrals.passes import design_passes
from spider_dask.integrals.plan import plan_tasks
from spider_dask.integrals.setup import Setup
from spider_dask.qmatrix import RowGeometry, Table


def integrate_expanded(
    client: Runner, setup: Setup, axis: str, span: tuple[float, float], degree: int
) -> tuple[Table, RowGeometry]:
    """The only library's table as (component, row, degree, term), and its rows.

    The polynomials run over the coordinates `span`. They multiply the weight, so they too are
    integrated by parts exactly.
    """
    outlook = look_ahead(client, setup)
    setup, noise = setup.on(outlook.opened, outlook.regions), outlook.noise
    (bulk,) = design_passes(setup, outlook.accesses, noise)
    factors, number = list(bulk.job.factors), AXES.index(axis)
    factors[number] = tuple(
        factor._replace(expansion=each) for factor in factors[number] for each in range(degree + 1)
    )
    job = replace(bulk.job, factors=tuple(factors), expansion_range=span)
    plan = plan_tasks(job, bulk.sample, task_memory(client))
    totals = execute(client, job, plan, setup.sources, None)
    variances = noise_variances(totals, noise)
    degrees = np.array([factor.expansion for factor in factors[number]])[job.variants[:, number]]
    parts = [
        pass_integrals(bulk, replace(totals, features=totals.features[:, degrees == k]), variances)
        for k in range(degree + 1)
    ]
    tables = [table for part in parts for _, table in library_tables(bulk, part.outputs)]
    values = np.stack([table.values for table in tables], axis=2)
    twins = [table.twin for table in tables if table.twin is not None]
    return Table(values, np.stack(twins, axis=2) if twins else None), parts[0].rows
