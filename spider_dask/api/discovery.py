"""Discovery from start to end, and again from a run folder."""

import logging
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, Unpack

from threadpoolctl import threadpool_limits

from spider_dask.api.keywords import DiscoverKeywords, spelt_out, split_keywords
from spider_dask.api.regions import chosen_snapshots
from spider_dask.cluster.runner import Cluster, Runner, runner_for
from spider_dask.data.description import announce
from spider_dask.data.open import Data, Earlier, began, open_sources
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.growth.grow import grow
from spider_dask.integrals.execute import warm_up
from spider_dask.integrals.integrate import integrate_q
from spider_dask.integrals.outlook import Outlook, look_ahead
from spider_dask.integrals.setup import Setup, prepare
from spider_dask.integrals.snapshot import take_snapshot
from spider_dask.qmatrix import QMatrix
from spider_dask.results.presentation import as_model
from spider_dask.results.relation import Model
from spider_dask.results.result import Result, summarise
from spider_dask.results.run_folder import RESULT_FORMAT, RunFolder, versions
from spider_dask.results.search import search_summary
from spider_dask.results.treatment import treatment_of
from spider_dask.selection.known import require_searchable
from spider_dask.selection.select import Selection, select_laws
from spider_dask.settings import Settings
from spider_dask.spelling import warn

log = logging.getLogger(__name__)

Folder = str | os.PathLike[str]
Found = TypeVar("Found")


@spelt_out
def discover(
    data: Data,
    *,
    out: Folder | None = None,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[DiscoverKeywords],
) -> Result:
    """Find the equations, constraints and boundary conditions that `data` obeys.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        Stores, files, folders or Datasets. Separate cutouts and runs are pooled.
    out : path, optional
        A run folder. The same call goes on from whatever an interrupted one left there. Without
        it, nothing is written.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.
    library : {"auto", "conservative", "paper", "none"}, default "auto"
        Terms generated from symmetry; the same with derivatives only outside products, as in
        ``lap (u^2)``; the paper's; or only those of `terms`.
    complexity : int, optional
        The most fields and derivatives in a term: 3, or 5 for one field on a line.
    rank : int or sequence of int, optional
        The tensor ranks of the relations: 0 and 1, and 2 if a field has that rank.
    pseudo : bool, default False
        Also search pseudo-scalars and pseudo-vectors.
    symmetry : {"full", "rotations", "scalars", "none"}, optional
        "rotations" drops the mirror, for Coriolis forces and pseudo-scalar fields. "scalars" takes
        each component for a scalar. "none" treats derivatives singly too; it is the default on a
        line.
    direction : sequence of str, optional
        Axes whose unit vectors may appear in terms, for gravity, forcing or drift.
    galilean : bool, default False
        Only terms that a boost of the velocity u leaves alone.
    terms, exclude : sequence of str, optional
        Terms to add to the libraries or to leave out, such as ``"(u.grad)u"``.
    require : sequence of str, optional
        Terms that stay in the equations of the fields that they hold, however small they are.
    known : sequence of str, optional
        Parts of equations with their coefficients, such as ``"dt u + (u.grad)u + grad p"``. The
        rest of each is sought.
    given : sequence of str, optional
        Variables or coordinates that may appear in terms and need no equation. They may lack
        axes, or be one number a run.
    functions : sequence of str, optional
        Further factors for generated terms, such as ``"sin(u)"``, ``"1/rho"`` or ``"|u|"``.
    phase : bool, default True
        Only terms that respect a common phase of the complex fields.
    latent : sequence of {"gradient", "steady", "uniform"}, optional
        Also search for laws that hold up to an unmeasured gradient or source.
    grow : bool, optional
        Widen the library while some field lacks an equation that holds. By default it grows
        unless one of the keywords above, other than `given`, says which terms to use.
    explain : str, optional
        A term such as ``"dt dt w"``. The best model of it of each length comes first among the
        `candidates`.
    walls : sequence of str, optional
        Faces such as ``"y-min"`` on which to find boundary conditions. By default those that the
        data records, or else, with `grow`, those on which a field is constant.
    wall_fields : sequence of str, optional
        The fields in boundary conditions; by default all but p.
    wall_order : int, default 1
        The highest derivative in boundary conditions.
    subdomains : int, optional
        How many to integrate over: 256, and more under noise.
    size : int or dict, optional
        Grid points along each side of a subdomain, or by axis. By default the data decides.
    beta : int, default 8
        The power in the weight (1 - s^2)^beta.
    legendre : int, optional
        The highest degree of the Legendre factors that give one subdomain many weights: 0, and
        more for under 32 subdomains.
    quadrature : {"corrected", "trapezoid"}, optional
        The corrected trapezoid rule, or with ``method="paper"`` the plain one.
    sampling : {"lattice", "random"}, default "lattice"
        Corners on lattices that share reads, or uniformly random ones.
    region : dict, optional
        By axis, the grid indices to sample, as in ``{"y": (0, 64)}``.
    seed : int, default 0
        Of the sample and of the added noise.
    noise : float, default 0
        Add uniform noise of this amplitude, in units of each component's standard deviation.
    method : {"auto", "paper"}, default "auto"
        Test relations against the measured errors, or choose them by the paper's rule.
    gamma : float, default 1.25
        The ratio in the paper's rule.
    damaged : {"stop", "skip"}, default "stop"
        On meeting damaged data, stop or drop the subdomains that touch it.

    Returns
    -------
    Result
        The relations, with their coefficients, uncertainties and verdicts.

    Raises
    ------
    SpiderError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> (law,) = sd.discover(heat).relations
    >>> {name: round(value, 4) for name, value in law.coefficients.items()}
    {'dt c': 1.0, 'dx dx c': -0.1}
    """
    setup = setup_of(data, data_options, keywords, earlier_data(out))
    return carried_out(setup, out, cluster, _selected, _result_from)


def regress(run: Folder, *, method: str | None = None, gamma: float | None = None) -> Result:
    """Find the relations again from the Q in a run folder, without the fields.

    Parameters
    ----------
    run : path
        A folder that `discover` wrote. It is left as it is.
    method : {"auto", "paper"}, optional
        By default that of the run.
    gamma : float, optional
        The ratio in the paper's rule; by default that of the run.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> first = sd.discover(heat, out="run")
    >>> sd.regress("run").relations == first.relations
    True
    """
    folder = RunFolder(Path(run))
    q, record = folder.q(), folder.record()
    if "fit" in record:
        raise SpiderError(
            f"{folder.path} holds a fit, and `regress` repeats a search; repeat the `fit` command "
            "to see its result."
        )
    given = {"method": method, "gamma": gamma}
    changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    settings = replace(q.settings, **changes, grow=q.settings.grow and method != "paper")
    if gamma is not None and settings.method != "paper":
        raise SpiderError("--gamma belongs to the paper's rule; add --method paper or drop it.")
    return _result_from(q, None, {"data": record["data"], **folder.treatment()}, settings)


def load_result(run: Folder) -> Result:
    """Open the result in a run folder, as it was found.

    Parameters
    ----------
    run : path
        A folder that `discover` or `fit` wrote.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> _ = sd.discover(heat, out="run")
    >>> list(sd.load_result("run").relations[0].coefficients)
    ['dt c', 'dx dx c']
    """
    folder = RunFolder(Path(run))
    saved, q = folder.result(), folder.q()
    model = Model.from_json(saved)
    model_keys = model.as_json().keys()
    summary = {key: value for key, value in saved.items() if key not in model_keys}
    return Result(model, summary, q)


def setup_of(
    data: Data,
    data_options: DataOptions | None,
    keywords: Mapping[str, Any],
    earlier: Earlier | None = None,
) -> Setup:
    settings, reading = split_keywords(keywords, data_options)
    setup = prepare(*chosen_snapshots(open_sources(data, reading, earlier), settings))
    require_searchable(setup.settings, setup.libraries, setup.vocabulary)
    announce(setup.sources)
    return setup


def earlier_data(out: Folder | None) -> Earlier | None:
    """The test for the data that the run in `out` began on, if it has begun."""
    return None if out is None else began(RunFolder(Path(out)).fingerprints)


def carried_out(
    setup: Setup,
    out: Folder | None,
    cluster: Cluster,
    analyse: Callable[[Runner, Setup, Outlook, Path | None], tuple[QMatrix, Found]],
    present: Callable[[QMatrix, Found | None, Mapping[str, Any]], Result],
    fit: Mapping[str, Any] | None = None,
) -> Result:
    """The result of a run, which goes on from whatever the folder `out` holds.

    `analyse` integrates Q and works on it while the data can still be read for further columns.
    `present` gets what it found, or None for a Q that was saved.
    """

    def integrated(setup: Setup, checkpoints: Path | None) -> tuple[QMatrix, Found]:
        with runner_for(cluster, setup.paths, setup.values) as client:
            warm_up(client, setup.sources)
            started = time.perf_counter()
            outlook = look_ahead(client, setup)
            seconds = time.perf_counter() - started
            q, found = analyse(client, setup, outlook, checkpoints)
            snapshot = take_snapshot(client, outlook.opened, q.rows[None])
            q = replace(q, further=replace(q.further, integrate=None))
            return replace(q, snapshot=snapshot, seconds=seconds + q.seconds), found

    about_data = {"data": [source.name for source in setup.sources], **treatment_of(setup.layout)}
    if out is None:
        return present(*integrated(setup, None), about_data)
    folder = RunFolder(Path(out))
    with folder.claimed(setup, fit=fit):
        if folder.has_q and folder.is_finished:
            log.info("%s already holds this run.", folder.path)
            return load_result(folder.path)
        if folder.has_q:
            q, found = folder.q(), None
        else:
            setup = replace(setup, is_format_1=folder.is_format_1)
            q, found = integrated(setup, folder.checkpoints)
            folder.keep_q(q)
        result = present(q, found, about_data)
        folder.keep_result(result.to_json(), result.to_html())
    return result


def finished(
    model: Model, q: QMatrix, settings: Settings, entries: Mapping[str, Any], seconds: float
) -> Result:
    """The result, once its warnings are logged. `entries` are further keys of result.json."""
    for warning in model.warnings:
        warn(log, f"Warning: {warning}")
    summary = {
        "format": RESULT_FORMAT,
        **summarise(q, settings.as_json()),
        **entries,
        "timings": {"integrate": q.seconds, "regress": seconds},
        "versions": versions(),
    }
    return Result(model, summary, q)


def _selected(
    client: Runner, setup: Setup, outlook: Outlook, checkpoints: Path | None
) -> tuple[QMatrix, Selection]:
    if setup.settings.grow and not setup.is_format_1:
        return grow(client, setup, outlook, checkpoints)
    q = integrate_q(client, setup, checkpoints, outlook)
    return q, select_laws(q, q.settings.method, q.settings.gamma)


def _result_from(
    q: QMatrix,
    selection: Selection | None,
    about_data: Mapping[str, Any],
    settings: Settings | None = None,
) -> Result:
    settings = settings or q.settings
    selection = selection or select_laws(q, settings.method, settings.gamma)
    started = time.perf_counter()
    with threadpool_limits(1):
        model = as_model(q, selection, about_data["data"])
    seconds = selection.seconds + time.perf_counter() - started
    entries = {**about_data, "search": search_summary(q, selection)}
    return finished(model, q, settings, entries, seconds)
