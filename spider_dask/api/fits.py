"""The public function that fits a model of the user's own."""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from threadpoolctl import threadpool_limits

from spider_dask.api.discovery import Folder, carried_out, earlier_data, finished
from spider_dask.api.keywords import DataKeywords, Size, spelt_out, split_keywords
from spider_dask.api.regions import AskedRegion, chosen_snapshots
from spider_dask.cluster.runner import Cluster, Runner
from spider_dask.data.description import announce
from spider_dask.data.open import Data, Earlier, open_sources
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.fitting.evidence import bic_difference
from spider_dask.fitting.models import FittedModel, fitted_model
from spider_dask.fitting.request import MODEL, Request, Typed, request_for
from spider_dask.fitting.verdict import FreeFits
from spider_dask.integrals.integrate import integrate_q
from spider_dask.integrals.outlook import Outlook
from spider_dask.integrals.setup import Setup
from spider_dask.qmatrix import QMatrix
from spider_dask.results.fitted import fit_entries, ranking, shown_model
from spider_dask.results.result import Result

Rivals = str | Sequence[Typed] | Mapping[str, Typed]
AskedBounds = Mapping[str, Sequence[float | None]]
Quantities = Typed | Mapping[str, str]


class FitKeywords(DataKeywords, total=False):
    library: str
    complexity: int | None
    symmetry: str | None
    terms: Sequence[str]
    given: Sequence[str]
    subdomains: int | None
    size: Size
    beta: int
    legendre: int | None
    quadrature: str | None
    sampling: str
    region: AskedRegion
    seed: int
    noise: float
    damaged: str


@spelt_out
def fit(
    data: Data,
    relation: Typed,
    *,
    out: Folder | None = None,
    bounds: AskedBounds | None = None,
    rivals: Rivals = (),
    quantities: Quantities = (),
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[FitKeywords],
) -> Result:
    """Fit the parameters of a model to `data`, and test it as `discover` tests what it finds.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        Stores, files, folders or Datasets. Separate cutouts and runs are pooled.
    relation : str or sequence of str
        One or more relations, such as ``"dt T = kappa lap T - rate (T - T0)"``. A number is fixed.
        A name that is no field or operator is a parameter, and has one value wherever it stands.
    out : path, optional
        A run folder, which `load_result`, `check` and `predict` take. The same call goes on from
        whatever an interrupted one left there. Without it, nothing is written.
    bounds : dict, optional
        By parameter, its lowest and highest value, as in ``{"kappa": (0, None)}``.
    rivals : sequence or dict of models, optional
        Other models, each given like `relation`, to fit to the same rows and rank. A dict names
        them. Each relation of a rival replaces the model's that is most like it, and the rest stay.
    quantities : sequence or dict of str, optional
        Functions of the parameters to list with their error bars, such as ``"Pr = nu/kappa"``.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.
    library, complexity, symmetry, terms, given
        As in `discover`. They give the further terms that each relation is tested against. With
        ``library="none"`` the fit is faster, and less likely to notice a missing term under noise.
    subdomains, size, beta, legendre, quadrature, sampling, region, seed, noise, damaged
        As in `discover`.

    Returns
    -------
    Result
        Its `relations` are the model's, each with its status. It also has the `parameters`, their
        `covariance`, and with rivals the ranked `models`.

    Raises
    ------
    SpiderError
        If the data, a relation or an option cannot be used.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> result = sd.fit(heat, "dt c = kappa lap c", rivals={"decay": "dt c = -rate c"})
    >>> round(result.parameters["kappa"].value, 4), result.relations[0].status
    (0.1, 'holds')
    >>> [each["name"] for each in result.models]
    ['model', 'decay']
    """
    asked = relation, rivals, bounds or {}, quantities
    request = prepared(data, asked, data_options, keywords, earlier_data(out))
    analyse, present = partial(_integrated, request), partial(_result_from, request)
    return carried_out(request.setup, out, cluster, analyse, present, request.as_json())


def prepared(
    data: Data,
    asked: tuple[Typed, Rivals, AskedBounds, Quantities],
    data_options: DataOptions | None,
    keywords: Mapping[str, Any],
    earlier: Earlier | None = None,
) -> Request:
    settings, reading = split_keywords(keywords, data_options)
    if foreign := keywords.keys() - FitKeywords.__annotations__.keys():
        raise SpiderError(f"'{min(foreign)}' is a setting of `discover` and not of `fit`; drop it.")
    sources, settings = chosen_snapshots(open_sources(data, reading, earlier), settings)
    request = request_for(sources, settings, *asked)
    announce(request.setup.sources)
    return request


class _Fitted(NamedTuple):
    models: dict[str, FittedModel]
    # By name, how far the information criterion of each lies above that of the model.
    differences: dict[str, float | None]
    seconds: float


def _integrated(
    request: Request, client: Runner, setup: Setup, outlook: Outlook, checkpoints: Path | None
) -> tuple[QMatrix, _Fitted]:
    q = integrate_q(client, setup, checkpoints, outlook)
    return q, _fitted(request, q)


def _fitted(request: Request, q: QMatrix) -> _Fitted:
    started, bounds = time.perf_counter(), request.bounds
    with threadpool_limits(1):
        fits = FreeFits(q, request.models[MODEL])
        models = {name: fitted_model(fits, own, bounds) for name, own in request.models.items()}
        differences = {
            name: 0.0 if name == MODEL else bic_difference(fits, request.models[MODEL], own, bounds)
            for name, own in request.models.items()
        }
    return _Fitted(models, differences, time.perf_counter() - started)


def _result_from(
    request: Request, q: QMatrix, found: _Fitted | None, about_data: Mapping[str, Any]
) -> Result:
    (models, differences, seconds), bounds = found or _fitted(request, q), request.bounds
    entries = {
        **about_data,
        # No library is searched, so none is said to hold no relation.
        "libraries_asked_for": [],
        **fit_entries(q, models[MODEL], bounds, request.quantities),
        "models": ranking(q, models, differences) if len(models) > 1 else [],
    }
    return finished(shown_model(q, models[MODEL], bounds), q, q.settings, entries, seconds)
