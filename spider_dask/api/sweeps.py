"""Many runs that differ in noise, beta, size or seed, as one labelled table."""

import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from itertools import product
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from spider_dask.api.discovery import Folder, discover, setup_of
from spider_dask.api.keywords import SweepKeywords, spelt_out
from spider_dask.cluster.in_process import InProcess
from spider_dask.cluster.runner import Cluster, runner_for
from spider_dask.data.open import Data
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.integrals.setup import Setup
from spider_dask.results.relation import Relation
from spider_dask.results.render.sweeps import SweptRun, sweep_latex, sweep_text
from spider_dask.results.result import Result
from spider_dask.results.run_folder import versions
from spider_dask.results.sweep_folder import FORMAT, SweepFolder
from spider_dask.results.treatment import treatment_attrs, treatment_lines, treatment_of

log = logging.getLogger(__name__)

_SWEPT = ("noise", "beta", "size", "seed", "subdomains", "method", "quadrature")
_OF_TERMS = ("coefficient", "uncertainty", "magnitude")
_OF_RELATIONS = ("residual", "relative_residual", "unexplained", "noise_ratio")


@spelt_out
def sweep(
    data: Data,
    *,
    out: Folder | None = None,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[SweepKeywords],
) -> xr.Dataset:
    """Run `discover` for every combination of the keywords that are given as lists.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        Stores, files, folders or Datasets.
    out : path, optional
        A folder for `tables.tex`, `result.json` and the run folder of each run. The same call goes
        on from whatever an interrupted one left there. Without it, nothing is written.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.
    noise, beta, size, seed, subdomains, method, quadrature
        As in `discover`, or a list of such values. Each list becomes a dimension.
    **keywords
        Any other keyword of `discover`, the same for every run.

    Returns
    -------
    xarray.Dataset
        `coefficient`, `uncertainty` and `magnitude` by `relation` and `term`; `residual`,
        `relative_residual`, `unexplained`, `noise_ratio`, `text`, `status` and `verdict` by
        `relation`. A relation is labelled by its leading term. What a run did not find is NaN.
        If the data have units, the coordinate `units` has each coefficient's. The attributes hold
        the tables as text (`report`) and as `latex`, and the `summary` that result.json holds.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> table = sd.sweep(heat, noise=[0, 0.01], complexity=3)
    >>> table.coefficient.sel(relation="dt c", term="dx dx c").values.round(2)
    array([-0.1, -0.1])
    """
    settings: dict[str, Any] = dict(keywords)
    swept = {name: _plain(settings[name]) for name in _SWEPT if np.ndim(settings.get(name, 0)) == 1}
    varied = [dict(zip(swept, values, strict=True)) for values in product(*swept.values())]
    if not swept or not varied:
        raise SpiderError(f"There is nothing to sweep; give a list for one of {', '.join(_SWEPT)}.")
    # Any setting that cannot be used is refused before the first run.
    first, *_ = [setup_of(data, data_options, settings | each) for each in varied]
    folder = None if out is None else SweepFolder(Path(out))
    with folder.claimed(swept) if folder else nullcontext():
        results = []
        with runner_for(cluster, first.paths, first.values * len(varied)) as runner:
            client = None if isinstance(runner, InProcess) else runner
            for number, own in enumerate(varied):
                log.info("Run %d of %d: %s.", number + 1, len(varied), _in_words(own))
                place, asked = folder.run(number) if folder else None, settings | own
                results.append(
                    discover(data, out=place, data_options=data_options, cluster=client, **asked)
                )
        runs = [
            SweptRun(own, _labelled(r.relations)) for own, r in zip(varied, results, strict=True)
        ]
        summary = json.dumps(
            _summary(first, swept, runs, results, folder), indent=1, allow_nan=False
        )
        tables = sweep_latex(runs)
        if folder:
            folder.keep_result(summary, tables)
    treatment = treatment_attrs(first.layout)
    report = "\n".join([*treatment_lines(treatment), "", sweep_text(runs)])
    table = _table(swept, [run.relations for run in runs])
    return table.assign_attrs(treatment, report=report, latex=tables, summary=summary)


def _plain(values: Iterable[Any]) -> list[Any]:
    """With NumPy's numbers as Python's, which JSON can hold."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(each) for key, each in value.items()}
        return value.item() if isinstance(value, np.generic | xr.DataArray) else value

    return [plain(value) for value in values]


def _in_words(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in settings.items())


def _summary(
    setup: Setup,
    swept: Mapping[str, list[Any]],
    runs: Sequence[SweptRun],
    results: Sequence[Result],
    folder: SweepFolder | None,
) -> dict[str, Any]:
    """What result.json holds."""
    entries = []
    for number, (run, result) in enumerate(zip(runs, results, strict=True)):
        saved = json.loads(result.to_json())
        pairs = zip(run.relations, saved["relations"], strict=True)
        entries.append(
            {
                "settings": run.settings,
                "folder": folder.run(number).name if folder else None,
                "relations": [{"label": label} | relation for label, relation in pairs],
                "warnings": saved["warnings"],
            }
        )
    return {
        "format": FORMAT,
        "swept": swept,
        "runs": entries,
        "data": [source.name for source in setup.sources],
        **treatment_of(setup.layout),
        "versions": versions(),
    }


def _table(swept: Mapping[str, list[Any]], found: Sequence[Mapping[str, Relation]]) -> xr.Dataset:
    """`found` has the relations of each run, in the order of the product of `swept`."""
    labels = list(dict.fromkeys(label for run in found for label in run))
    names = list(dict.fromkeys(n for run in found for r in run.values() for n in r.coefficients))
    cells = [run.get(label) for run in found for label in labels]
    terms = [{term.name: term for term in cell.terms} if cell else {} for cell in cells]
    dims, shape = (*swept, "relation"), (*map(len, swept.values()), len(labels))
    table = xr.Dataset(coords={**swept, "relation": labels, "term": names})
    for key in _OF_TERMS:
        values = [getattr(cell.get(name), key, np.nan) for cell in terms for name in names]
        table[key] = (*dims, "term"), np.reshape(values, (*shape, len(names)))
    for key in _OF_RELATIONS:
        table[key] = dims, np.array([getattr(c, key, None) for c in cells], float).reshape(shape)
    for key in ("text", "status", "verdict"):
        table[key] = dims, np.array([getattr(c, key, "") for c in cells], str).reshape(shape)
    units = {(k, t.name): t.units for run in found for k, own in run.items() for t in own.terms}
    if any(units.values()):
        by_relation = [[units.get((label, name)) or "" for name in names] for label in labels]
        table.coords["units"] = ("relation", "term"), np.array(by_relation, str)
    return table


def _labelled(relations: Sequence[Relation]) -> dict[str, Relation]:
    labelled: dict[str, Relation] = {}
    for relation in relations:
        label = relation.terms[0].name
        if relation.wall:
            label += f" on {relation.wall}"
        if relation.run:
            label += f" in {relation.run}"
        while label in labelled:
            label += "'"
        labelled[label] = relation
    return labelled
