"""The public function that takes Reynolds averages."""

import json
import time
from collections.abc import Sequence
from contextlib import nullcontext
from math import inf, prod
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Unpack

import xarray as xr

from spider_dask.api.discovery import Folder
from spider_dask.api.keywords import DataKeywords, spelt_out, with_keywords
from spider_dask.api.predictions import Part, runnable_of
from spider_dask.api.regions import AskedRegion, cropped
from spider_dask.cluster.runner import Cluster, runner_for, task_memory
from spider_dask.data.description import announce
from spider_dask.data.open import Data, open_sources
from spider_dask.data.options import DataOptions
from spider_dask.data.source import Source
from spider_dask.data.units import in_units_of_model
from spider_dask.errors import SpiderError
from spider_dask.forecast.equations import Equation
from spider_dask.results.prediction_folder import PredictionFolder
from spider_dask.results.render.averages import average_text
from spider_dask.results.run_folder import versions
from spider_dask.results.runnable import Runnable, joined
from spider_dask.results.treatment import treatment_of
from spider_dask.reynolds.output import Output
from spider_dask.reynolds.problem import Problem, problem_of
from spider_dask.reynolds.run import run_average
from spider_dask.reynolds.summary import summary_of

FORMAT = 1
# A larger result is read from its store on demand.
_MOST_LOADED = 2**27


class _AverageFolder(PredictionFolder):
    record_name = "average.json"
    content = "an average"


@spelt_out
def average(
    data: Data,
    over: str | Sequence[str],
    *,
    out: Folder | None = None,
    model: Part | Sequence[Part] | None = None,
    periodic: str | Sequence[str] = (),
    walls: str | Sequence[str] | None = None,
    viscosity: float | None = None,
    region: AskedRegion | None = None,
    damaged: Literal["stop", "skip"] = "stop",
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[DataKeywords],
) -> xr.Dataset:
    """Average over some axes: means, Reynolds stresses, fluxes and, given a model, its budgets.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        Several cutouts, runs or snapshots are pooled as further samples.
    over : str or sequence of str
        The axes to average over, as in ``["x", "z", "t"]`` or ``"x,z,t"``.
    out : path, optional
        A folder for `average.zarr`, `result.json` and `report.html`. The same call goes on from
        whatever an interrupted one left there. Without it, the result is held in memory.
    model : Result, run folder, Relation, str, or a list of them, optional
        The equations from which budgets are derived. Text is an equation such as
        ``"dt c + u.grad c = 0.1 lap c"``. Of two equations for one field, the earlier is used.
    periodic : str or sequence of str, optional
        The axes that wrap round, which makes derivatives near their ends more accurate.
    walls : str or sequence of str, optional
        Faces such as ``"y-min"``. By default those that the data records, and those on which the
        velocity never varies.
    viscosity : float, optional
        The kinematic viscosity, for wall units. By default that of the model.
    region : dict, optional
        By axis, the grid indices to average, as in ``{"t": (100, None)}``.
    damaged : {"stop", "skip"}, default "stop"
        What to do about a missing or damaged chunk, or a spike.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.

    Returns
    -------
    xarray.Dataset
        Along the axes that are left: the mean of each component under its own name; the Reynolds
        stress `R_xx`, `R_xy` and so on, and `k`; for a scalar c, `c_variance` and `c_flux_x`; and
        the terms of each budget, such as `k_production` and `k_imbalance`. Each has a sampling
        error, such as `R_xy_error`. Its attributes are the `report` as text, and the `summary`
        that result.json holds.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 48), np.arange(64) * 2 * np.pi / 64
    >>> c = 5 + np.exp(-0.4 * t[:, None]) * np.sin(2 * x)
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> start = sd.average(heat, "x", model="dt c = 0.1 lap c").isel(t=0)
    >>> [round(start[name].item(), 4) for name in ("c", "c_variance", "c_variance_dissipation")]
    [5.0, 0.5, -0.4]
    """
    _require_sensible(viscosity, damaged)
    wholes = open_sources(data, with_keywords(data_options, keywords))
    sources, runnable = _with_model(cropped(wholes, region), model)
    announce(sources)
    equations = [each for each in runnable.equations if not each.wall]
    if runnable.equations and not equations:
        raise SpiderError("The model has no relation in the bulk; type one with --relation.")
    cut = [
        axis
        for axis, n in zip(wholes[0].layout.axes, wholes[0].layout.shape, strict=True)
        if len(sources[0].layout.coords.get(axis, ())) != n
    ]
    problem = problem_of(
        sources,
        over,
        equations,
        given=runnable.given,
        as_scalars=runnable.as_scalars,
        periodic=periodic,
        cut=cut,
        walls=walls,
    )
    folder = None if out is None else _AverageFolder(Path(out), _asked(problem, equations))
    paths = [path for source in problem.sources for path in source.paths]
    values = sum(len(each.components) * prod(each.shape) for each in problem.layouts)
    with folder.claimed() if folder else nullcontext():
        path = folder.path if folder else None
        output = Output(path, problem.layout, problem.kept, problem.quantities)
        with runner_for(cluster, paths, values) as client:
            work, started = (
                problem.work(task_memory(client), damaged == "skip"),
                time.perf_counter(),
            )
            if folder:
                folder.keep_record()
            sizes, damage = run_average(client, problem.sources, work, output, path)
            seconds = time.perf_counter() - started
        found = output.dataset()
        found = found.load() if found.nbytes <= _MOST_LOADED else found
        warnings = [each for layout in problem.layouts for each in layout.warnings]
        summary = {
            "format": FORMAT,
            **summary_of(problem, work.plan, found, sizes, viscosity and float(viscosity)),
            "relations": [each.text for each in equations],
            "damage": damage,
            "warnings": list(dict.fromkeys([*warnings, *runnable.warnings, *problem.warnings])),
            "data": [source.name for source in sources],
            **treatment_of(problem.layout),
            "timings": {"average": seconds},
            "versions": versions(),
        }
        saved = json.dumps(summary, indent=1, allow_nan=False)
        found.attrs = {"report": average_text(summary, found), "summary": saved}
        if folder:
            from spider_dask.results.render.average_page import average_html

            output.describe(found.attrs)
            folder.keep_result(saved, average_html(summary, found))
    return found


def _require_sensible(viscosity: float | None, damaged: str) -> None:
    if viscosity is not None and not (isinstance(viscosity, Real) and 0 < viscosity < inf):
        raise SpiderError(f"--viscosity cannot be {viscosity!r}; give a positive number.")
    if damaged not in ("stop", "skip"):
        raise SpiderError(f"--damaged cannot be {damaged!r}; give stop or skip.")


def _with_model(
    sources: Sequence[Source], model: Part | Sequence[Part] | None
) -> tuple[Sequence[Source], Runnable]:
    """The sources in the units of the model's data, and its equations."""
    parts = model if isinstance(model, Sequence) and not isinstance(model, str) else [model]
    runnable = joined([runnable_of(each, sources[0]) for each in parts if each is not None])
    if runnable.data_units is not None:
        sources = [in_units_of_model(each, runnable.data_units) for each in sources]
    return sources, runnable


def _asked(problem: Problem, equations: Sequence[Equation]) -> dict[str, Any]:
    """All that decides the sums, which a folder records."""
    return {
        "fingerprints": [source.fingerprint() for source in problem.sources],
        "over": problem.over,
        "relations": [[[name, c.real, c.imag] for name, c in each.terms] for each in equations],
        "periodic": problem.periods[0],
        "walls": problem.layout.walls,
    }
