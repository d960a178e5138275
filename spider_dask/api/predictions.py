"""The public function that runs a model forward."""

import os
import re
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from math import prod
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from spider_dask.api.discovery import Folder, load_result
from spider_dask.api.keywords import DataKeywords, spelt_out, with_keywords
from spider_dask.api.regions import AskedRegion, cropped
from spider_dask.cluster.in_process import InProcess
from spider_dask.cluster.runner import Cluster, Runner, runner_for, task_memory
from spider_dask.data.description import announce
from spider_dask.data.open import Data, open_sources
from spider_dask.data.options import DataOptions
from spider_dask.data.source import Source
from spider_dask.errors import SpiderError
from spider_dask.forecast.ensemble import band_around, forecasts
from spider_dask.forecast.equations import Equation
from spider_dask.forecast.memory import own_memory, require_room
from spider_dask.forecast.problem import Problem, only_cutout
from spider_dask.forecast.skill import computed_fields
from spider_dask.forecast.spectra import energy_and_spectra
from spider_dask.forecast.start import Start, starts_of
from spider_dask.grid import Wall
from spider_dask.integrals.vocabulary import subgrid_fields
from spider_dask.results import prediction as presented
from spider_dask.results.closures import Closures, ClosuresFolder, load_closures
from spider_dask.results.prediction import Prediction
from spider_dask.results.prediction_folder import FORMAT, PredictionFolder
from spider_dask.results.relation import Relation
from spider_dask.results.result import Result
from spider_dask.results.run_folder import versions
from spider_dask.results.runnable import Runnable, joined, of_relations, of_run
from spider_dask.results.treatment import treatment_of
from spider_dask.terms.claims import typed_claim

Part = Result | Closures | Relation | os.PathLike[str] | str

# Each draw costs as much as the forecast, so a frame of over so many values gets fewer.
_DRAWS, _FEWER_DRAWS, _LARGE_FRAME = 8, 3, 100_000


@spelt_out
def predict(
    data: Data,
    model: Part | Sequence[Part],
    *,
    out: Folder | None = None,
    closure: str | None = None,
    start: int | Sequence[int] = 0,
    frames: int | None = None,
    periodic: Sequence[str] | None = None,
    draws: int | None = None,
    seed: int = 0,
    tolerance: float = 1e-6,
    region: AskedRegion | None = None,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[DataKeywords],
) -> Prediction:
    """Run a model forward from a frame of the data, and compare it with the frames that follow.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        One cutout. It need not be the data that the model came from.
    model : Result, run folder, Relation, str, or a list of them
        Text is an equation such as ``"dt u + u dx u = 0.1 dx dx u"``, or a condition such as
        ``"u = 0 on x-min"``. Of two equations for one field, the earlier is used.
    out : path, optional
        A folder for `prediction.zarr`, `result.json` and `report.html`.
    closure : str, optional
        If `model` includes a result or folder of `closures`: the name of the subgrid model to run
        with the other equations. By default it is the best discovered one.
    start : int or sequence of int, default 0
        The frame to start from, counted from 0. Several starts run as separate tasks.
    frames : int, optional
        How many frames to forecast: 16, or as many as the data has left. A model that takes
        nothing from later frames may run past the end of the data.
    periodic : sequence of str, optional
        The axes that wrap round. By default those across whose ends the fields go on smoothly.
    draws : int, optional
        How many forecasts with drawn coefficients give the band: 8, or 3 on a large grid.
    seed : int, default 0
        Of the draws.
    tolerance : float, default 1e-6
        The error allowed in a time step, over each field's standard deviation.
    region : dict, optional
        By axis, the grid indices to forecast, as in ``{"y": (0, 64)}``.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else one by one in this process.

    Returns
    -------
    Prediction
        It has the `fields` and their `spread` as Datasets; the `errors`, those of `persistence`
        and the `band`, by field and frame; and the `summary` that result.json holds.

    Raises
    ------
    SpiderError
        If the model cannot be solved for its rates, or the region does not fit in memory. A
        model that blows up or is ill posed raises nothing, and the result says so.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> forecast = sd.predict(heat, "dt c = 0.1 dx dx c", start=10, frames=20)
    >>> forecast.fields.c.shape, max(forecast.errors["c"]) < 1e-5
    ((20, 128), True)
    """
    _require_sensible(frames, draws, seed, tolerance)
    wholes = open_sources(data, with_keywords(data_options, keywords))
    wholes[0].layout.require_cartesian("predict", "its solver steps on flat axes")
    source, origin, cut = _region_of(wholes, region)
    parts = list(model) if isinstance(model, Sequence) and not isinstance(model, str) else [model]
    if not parts:
        raise SpiderError("The model has no relation; type one with --relation.")
    whole_model = _whole_model(parts, closure, source)
    source, problem, runnable = whole_model.posed(source, periodic, cut)
    problem = replace(problem, tolerance=tolerance)
    if draws is None:
        size = len(problem.model.states) * prod(source.layout.shape[1:])
        draws = _DRAWS if size <= _LARGE_FRAME else _FEWER_DRAWS
    starts = starts_of(source, problem.model, start, frames)
    job = _Job(source, problem, runnable, starts, draws, seed)
    folder = None if out is None else PredictionFolder(Path(out), job.as_json())
    with runner_for(cluster, source.paths, values=0) as client:
        memory = own_memory() if isinstance(client, InProcess) else task_memory(client)
        require_room(problem, starts[0].frames, memory, origin)
        with folder.claimed() if folder else nullcontext():
            prediction = job.run(client, folder)
            if folder:
                folder.keep_result(prediction.to_json(), prediction.to_html())
    return prediction


@dataclass(frozen=True, eq=False)
class _Job:
    source: Source
    problem: Problem
    runnable: Runnable
    starts: Sequence[Start]
    draws: int
    seed: int

    def as_json(self) -> dict[str, Any]:
        """What a folder records."""
        equations = [
            {"terms": [[name, c.real, c.imag] for name, c in each.terms]}
            | {"latent": each.latent, "wall": each.wall}
            for each in self.problem.equations
        ]
        return {"fingerprint": self.source.fingerprint(), "relations": equations, **self._settings}

    @property
    def _settings(self) -> dict[str, Any]:
        return {
            "start": [each.frame for each in self.starts],
            "frames": self.starts[0].frames,
            "periodic": self.problem.periodic,
            "draws": int(self.draws),
            "seed": int(self.seed),
            "tolerance": float(self.problem.tolerance),
        }

    def run(self, client: Runner, folder: PredictionFolder | None) -> Prediction:
        """Only the forecast from the first start stays in memory."""
        began, layout, about = time.perf_counter(), self.source.layout, {}
        for own, skill in forecasts(client, self.problem, self.starts):
            about[own.start] = presented.about_start(own, skill, layout.coords["t"][own.start])
            dataset, name = presented.forecast_dataset(own, layout), f"prediction-{own.start}.zarr"
            if own.start == self.starts[0].frame:
                central, fields, name = (own, skill), dataset, "prediction.zarr"
            if folder and len(own.times):
                folder.keep_fields(name, dataset)
        forecast, band, spread = central[0], None, None
        if not forecast.stop and (drawn := self.runnable.drawn(self.draws, self.seed)):
            band = band_around(client, self.problem, self.starts[0], central, drawn)
            spread = presented.spread_dataset(forecast, band, layout)
            if folder:
                folder.keep_fields("spread.zarr", spread)
        starts = [about[each.frame] for each in self.starts]
        summary = {
            "format": FORMAT,
            **presented.summary_of(
                starts, forecast.method | energy_and_spectra(forecast, layout), band
            ),
            **self._about_input(),
            "timings": {"forecast": time.perf_counter() - began},
        }
        pictures = presented.pictures_of(forecast, layout, computed_fields(self.problem.model))
        return Prediction(fields, spread, summary, pictures)

    def _about_input(self) -> dict[str, Any]:
        equations = self.problem.equations
        return {
            "relations": [each.text + f" on {each.wall}" * bool(each.wall) for each in equations],
            "warnings": [*self.source.layout.warnings, *self.runnable.warnings],
            "data": [self.source.name],
            **treatment_of(self.source.layout),
            "settings": self._settings,
            "versions": versions(),
        }


def _require_sensible(frames: int | None, draws: int | None, seed: int, tolerance: float) -> None:
    for flag, value, least in (("--frames", frames, 1), ("--draws", draws, 0), ("--seed", seed, 0)):
        if value is not None and not (isinstance(value, Integral) and value >= least):
            raise SpiderError(f"{flag} cannot be {value!r}; give a whole number from {least}.")
    if not (isinstance(tolerance, Real) and 1e-13 <= tolerance <= 0.1):
        raise SpiderError(f"--tolerance cannot be {tolerance!r}; give a share from 1e-13 to 0.1.")


def _region_of(
    wholes: Sequence[Source], region: AskedRegion | None
) -> tuple[Source, dict[str, int], list[Wall]]:
    """The region; where it starts along each axis that it cuts; and the faces that it cuts off."""
    if region and "t" in region:
        raise SpiderError("--region cannot cut time here; choose it with --start and --frames.")
    (source,), whole = cropped([only_cutout(wholes)], region), wholes[0].layout
    announce([source])
    faces = (wall for wall in Wall if wall.axis in whole.space)
    cut = [wall for wall in faces if source.layout.end_point(wall) != whole.end_point(wall)]
    firsts = {wall.axis: source.layout.coords[wall.axis][0] for wall in cut}
    return source, {a: int(np.searchsorted(whole.coords[a], at)) for a, at in firsts.items()}, cut


def _whole_model(parts: Sequence[Part], closure: str | None, source: Source) -> Runnable:
    parts = list(map(_with_closures_loaded, parts))
    tables = [each for each in parts if isinstance(each, Closures)]
    others = [runnable_of(each, source) for each in parts if not isinstance(each, Closures)]
    if not tables and closure is None:
        return joined(others)
    if len(tables) != 1 or not others:
        raise SpiderError(
            "A closure runs with the equations of the flow; give one folder of `closures` with "
            "--model, and those equations with a second --model or with --relation."
        )
    if not (subgrid := subgrid_fields(source.layout)):
        raise SpiderError(
            f"{source.name} records no filter and subgrid stress; run a closure on a store that "
            "`filter` wrote."
        )
    texts = (text for text in tables[0].relations(closure) if text.split()[0] in subgrid)
    resolved = joined(others).with_subgrid_terms(subgrid, source.layout.space)
    return joined([resolved, *(runnable_of(text, source) for text in texts)])


def _with_closures_loaded(part: Part) -> Part:
    # A relation may be longer than any path can be.
    with suppress(OSError):
        if isinstance(part, os.PathLike | str) and Path(part, ClosuresFolder.record_name).exists():
            return load_closures(Path(part))
    return part


def runnable_of(part: Part, source: Source) -> Runnable:
    if isinstance(part, os.PathLike) or (isinstance(part, str) and os.path.isdir(part)):  # noqa: PTH112
        part = load_result(part)
    if isinstance(part, Result):
        return of_run(part, source.name)
    if isinstance(part, Relation):
        return of_relations([part])
    if not isinstance(part, str):
        raise SpiderError(f"{part!r} is no model; give a result, a run folder or a relation.")
    on_wall = re.fullmatch(r"(.*?),?\s+on\s+([xyz]-m(?:in|ax))\s*", part)
    claim = typed_claim(on_wall[1] if on_wall else part)
    terms = tuple((each.name, each.coefficient) for each in claim.summands)
    equation = Equation(claim.text, terms, claim.latent, Wall(on_wall[2]) if on_wall else None)
    return Runnable((equation,), np.zeros((0, len(terms))))
