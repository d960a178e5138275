"""Discovery from start to end, and again from a run folder."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import Client
from threadpoolctl import threadpool_limits

from spider_dask.cluster import ClusterOptions, connect
from spider_dask.compute.execute import warm_up
from spider_dask.discovery.conclusion import find_model
from spider_dask.discovery.measure import measure
from spider_dask.discovery.measurements import Measurements
from spider_dask.discovery.model import Model, Relation
from spider_dask.discovery.profiles import check_profile, fit_profiles
from spider_dask.discovery.run_folder import FORMAT, RunFolder, versions
from spider_dask.discovery.settings import Settings
from spider_dask.discovery.snapshot import take_snapshot
from spider_dask.discovery.study import Study, prepare
from spider_dask.discovery.summary import summarise
from spider_dask.errors import SpiderError
from spider_dask.fields import Data, DataOptions, open_sources
from spider_dask.report.result import Result

log = logging.getLogger(__name__)

Cluster = ClusterOptions | Client | None
Folder = str | os.PathLike[str]

_PROFILE_SUBDOMAINS = 2048


def discover(
    data: Data,
    *,
    out: Folder | None = None,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **settings: Any,
) -> Result:
    """Find the relations that `data` obeys.

    data: a store, files or an xarray Dataset, or several, which are pooled.
    out: a run folder. The same call goes on from whatever an interrupted one left there.
    settings: the options of `spider-dask discover`, such as complexity=4 or size=32.
    """
    study = study_of(data, data_options, settings)
    if out is None:
        return _concluded(_measured(study, cluster, None), study.settings, _origin(study))
    folder = RunFolder(Path(out))
    with folder.claimed(study):
        if folder.is_measured and folder.is_finished:
            log.info("%s already holds this run.", folder.path)
            return load_result(folder.path)
        if not folder.is_measured:
            folder.keep_measurements(_measured(study, cluster, folder.checkpoints))
        result = _concluded(folder.measurements(), study.settings, _origin(study))
        folder.keep_result(result.to_json(), result.to_html())
    return result


def regress(run: Folder, *, method: str | None = None, gamma: float | None = None) -> Result:
    """Find the relations again from the Q in a run folder, which is left as it is."""
    folder = RunFolder(Path(run))
    measured, record = folder.measurements(), folder.record()
    given = {"method": method, "gamma": gamma}
    changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    settings = replace(measured.settings, **changes)
    if gamma is not None and settings.method != "paper":
        raise SpiderError("--gamma belongs to the paper's rule; add --method paper or drop it.")
    return _concluded(measured, settings, record["data"])


def load_result(run: Folder) -> Result:
    """The result that a run folder holds, as it was found."""
    folder = RunFolder(Path(run))
    saved = folder.result()
    model = Model.from_json(saved)
    summary = {key: value for key, value in saved.items() if key not in model.as_json()}
    return Result(model, summary, folder.measurements())


def profile(
    data: Data,
    terms: Relation | Sequence[str],
    along: str,
    *,
    bins: int = 8,
    degree: int = 4,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **settings: Any,
) -> xr.Dataset:
    """Fit a relation whose coefficients may vary `along` an axis.

    `coefficient`, `uncertainty` and `magnitude` are refitted in `bins` of position. `curve` and
    `curve_uncertainty` come from one fit with each coefficient a Legendre `series` of `degree`.
    """
    names = list(terms.coefficients) if isinstance(terms, Relation) else terms
    fixed = {"library": "none", "terms": names, "walls": (), "legendre": 0}
    study = study_of(data, data_options, {"subdomains": _PROFILE_SUBDOMAINS, **settings, **fixed})
    check_profile(study, along, bins, degree)
    with connect(cluster, paths=study.paths) as client:
        return fit_profiles(client, study, along, bins, degree)


def study_of(data: Data, options: DataOptions | None, settings: Mapping[str, Any]) -> Study:
    checked = Settings.of(settings)
    return prepare(open_sources(data, options), checked)


def _origin(study: Study) -> list[str]:
    return [source.name for source in study.sources]


def _measured(study: Study, cluster: Cluster, checkpoints: Path | None) -> Measurements:
    with connect(cluster, paths=study.paths) as client:
        warm_up(client, study.sources)
        measured = measure(client, study, checkpoints)
        return replace(measured, snapshot=take_snapshot(client, study, measured.rows[None]))


def _concluded(measured: Measurements, settings: Settings, data: list[str]) -> Result:
    started = time.perf_counter()
    # The matrices are small, and the driver often shares a login node.
    with threadpool_limits(1):
        model = find_model(measured, settings.method, settings.gamma)
    for warning in model.warnings:
        log.warning("Warning: %s", warning)
    timings = {"integrate": measured.seconds, "regress": time.perf_counter() - started}
    summary = summarise(measured, settings.as_json())
    facts = {"format": FORMAT, "data": data, **summary, "timings": timings, "versions": versions()}
    return Result(model, facts, measured)
