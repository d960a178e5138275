"""What result.json says of an average."""

from collections.abc import Iterator, Sequence
from math import isfinite, prod
from typing import Any

import numpy as np
import xarray as xr

from spider_dask.grid import AXES
from spider_dask.reynolds.budgets import SAMPLE, Budget
from spider_dask.reynolds.plan import Plan
from spider_dask.reynolds.problem import Problem
from spider_dask.reynolds.quantities import velocity_of
from spider_dask.reynolds.run import Sizes
from spider_dask.reynolds.walls import viscosity_of, wall_units

Json = dict[str, Any]


def summary_of(
    problem: Problem, plan: Plan, found: xr.Dataset, sizes: Sizes, viscosity: float | None
) -> Json:
    layout, name = problem.layout, problem.layout.geometry.name
    velocity, viscosity = velocity_of(layout, problem.fields), viscosity or viscosity_of(problem)
    entries = [
        {"name": each.name, "title": each.title, "kind": each.kind, "of": each.owner}
        | {"units": each.unit, "largest": _number(largest), "largest_error": _number(error)}
        | {"rms": float(np.sqrt(squares / count)) if count else None}
        | ({} if problem.kept else {"value": _number(found[each.name].item())})
        for each, largest, error, squares, count, _ in zip(problem.quantities, *sizes, strict=True)
    ]
    in_budgets = np.array([each.sample == SAMPLE for each in problem.quantities])
    covered = sizes.covered / prod(len(layout.coords[axis]) for axis in problem.kept)
    shares = [round(float(covered[rows].min(initial=1)), 9) for rows in (~in_budgets, in_budgets)]
    first = int(np.count_nonzero(~in_budgets))
    batches = {"t" if "t" in problem.over else "runs": plan.in_time}
    if plan.batched_axis is not None:
        batches[name(AXES[plan.batched_axis])] = plan.batches[1]
    return {
        "over": [*map(name, reversed(problem.over))],
        "along": [*map(name, reversed(problem.kept))],
        "velocity": velocity and velocity.name,
        "statistics": entries[:first],
        "budgets": list(_budgets(problem.budgets, entries[first:], found)),
        "viscosity": viscosity,
        "walls": wall_units(problem, found, viscosity),
        "sample": {
            "points": plan.points,
            "covered": shares[0],
            "covered_by_budgets": shares[1] if problem.budgets else None,
            "batches": {axis: count for axis, count in batches.items() if count > 1},
            "periodic": [*map(name, problem.periods[0])],
        },
    }


def _budgets(
    budgets: Sequence[Budget], entries: Sequence[Json], found: xr.Dataset
) -> Iterator[Json]:
    """The mean of one component of a vector is judged by the largest term of any."""
    rest = iter(entries)
    tables = [[next(rest) for _ in budget.quantities] for budget in budgets]
    scales: dict[tuple[str, str], float] = {}
    for budget, (*terms, _) in zip(budgets, tables, strict=True):
        sizes = (each["largest"] or 0.0 for each in terms)
        key = budget.field, budget.kind
        scales[key] = max(scales.get(key, 0.0), *sizes)
    for budget, (*terms, imbalance) in zip(budgets, tables, strict=True):
        scale = scales[budget.field, budget.kind]
        shares = {
            key: imbalance[own] / scale if scale and imbalance[own] is not None else None
            for key, own in (("relative_imbalance", "largest"), ("rms_imbalance", "rms"))
        }
        heading = {"name": budget.name, "title": budget.title, "kind": budget.kind}
        worst = _worst_place(found[imbalance["name"]]) if imbalance["largest"] else None
        terms.append(imbalance)
        yield heading | {"field": budget.field, **shares, "worst": worst, "terms": terms}


def _worst_place(imbalance: xr.DataArray) -> Json | None:
    """Of a profile: where it is largest, and whether that is an end."""
    if imbalance.ndim != 1:
        return None
    (axis,), place = imbalance.dims, int(np.nanargmax(abs(imbalance.to_numpy())))
    at = float(imbalance[axis][place])
    return {"axis": axis, "at": at, "is_end": place in (0, imbalance.size - 1)}


def _number(value: float) -> float | None:
    return float(value) if isfinite(value) else None
