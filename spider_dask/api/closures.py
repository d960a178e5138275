"""The public function that scores subgrid models point by point."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Unpack

from spider_dask.api.keywords import DataKeywords, spelt_out, with_keywords
from spider_dask.api.regions import AskedRegion, cropped
from spider_dask.cluster.runner import Cluster, runner_for
from spider_dask.data.description import announce
from spider_dask.data.open import Data, open_sources
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.results.closures import Closures, ClosuresFolder, presented
from spider_dask.subgrid.run import run_study
from spider_dask.subgrid.study import Study, study_of

Typed = str | Sequence[str] | Mapping[str, str]


@spelt_out
def closures(
    data: Data,
    model: Typed = (),
    *,
    out: str | os.PathLike[str] | None = None,
    terms: str | Sequence[str] = (),
    periodic: Sequence[str] | None = None,
    region: AskedRegion | None = None,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[DataKeywords],
) -> Closures:
    """Score standard, typed and discovered subgrid models at every point of filtered data.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        Stores that `filter_fields` wrote. Their filters and grids may differ.
    model : str, list of str, or dict, optional
        Closures of your own, such as ``"tau = 0.08 Delta^2 (grad u)^T.grad u"``. A dict names them.
    out : path, optional
        A folder for `result.json` and `report.html`. The same call goes on from whatever an
        interrupted one left there.
    terms : str or list of str, optional
        Further terms that the discovered models may hold.
    periodic : sequence of str, optional
        The axes that wrap round. By default those across whose ends the fields go on smoothly.
    region : dict, optional
        By axis, the grid indices to read, as in ``{"y": (0, 64)}``.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.

    Returns
    -------
    Closures
        It has the `table` as a DataFrame, the `models` and the `truth` as result.json has them,
        each model's `relations` for `predict`, and the whole `summary`.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.arange(4.0), np.arange(128) * np.pi / 64
    >>> wave = np.sin(x - t[:, None]) + 0.3 * np.sin(2 * (x - t[:, None]))
    >>> fine = xr.Dataset({"u": (("t", "x"), wave)}, {"t": t, "x": x})
    >>> found = sd.closures(sd.filter_fields(fine, "coarse.zarr", {"x": 6}, periodic=["x"]))
    >>> found.table.loc[["smagorinsky", "gradient"], "stress_correlation"].gt(0.95).tolist()
    [False, True]
    """
    study = prepared(data, model, terms, periodic, region, with_keywords(data_options, keywords))
    folder = None if out is None else ClosuresFolder(Path(out), _asked(study))
    paths = [path for source in study.sources for path in source.paths]
    with folder.claimed() if folder else nullcontext():
        with runner_for(cluster, paths, study.values) as client:
            started = time.perf_counter()
            measured = run_study(client, study, folder.files if folder else None)
        found = presented(study, measured, time.perf_counter() - started)
        if folder:
            folder.keep_result(found.to_json(), found.to_html())
    return found


def prepared(
    data: Data,
    model: Typed,
    terms: str | Sequence[str],
    periodic: Sequence[str] | None,
    region: AskedRegion | None,
    options: DataOptions,
) -> Study:
    if not isinstance(model, Mapping):
        model = {f"typed {number}": text for number, text in enumerate(_texts(model), 1)}
    relations = dict(zip(map(str, model), _texts(list(model.values())), strict=True))
    sources = cropped(open_sources(data, options), region)
    axes = [periodic] if isinstance(periodic, str) else periodic
    study = study_of(sources, relations, _texts(terms), axes)
    announce(sources)
    return study


def _texts(typed: Any) -> list[str]:
    listed = list(typed) if isinstance(typed, Sequence) and not isinstance(typed, str) else [typed]
    for each in listed:
        if not isinstance(each, str):
            raise SpiderError(f"{each!r} is no closure or term; give it as text.")
    return [" ".join(each.split()) for each in listed]


def _asked(study: Study) -> dict[str, Any]:
    """What a folder records."""
    return {
        "fingerprints": [source.fingerprint() for source in study.sources],
        "periodic": [case.periodic for case in study.cases],
        "relations": [
            [model.name, target.relation(model.terms)]
            for target in study.targets
            for model in target.models
            if model.kind == "typed"
        ],
        "terms": list(study.added),
    }
