"""The public function that holds a model against every part of the data."""

import json
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from math import hypot, inf
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import xarray as xr

from spider_dask.api.discovery import Folder, load_result, setup_of
from spider_dask.api.keywords import CheckKeywords, spelt_out
from spider_dask.api.model_units import for_model
from spider_dask.api.sampled import sampled
from spider_dask.checking.run import Checked, run_check, with_blunt_weight
from spider_dask.cluster.runner import Cluster, runner_for
from spider_dask.data.open import Data, began
from spider_dask.data.options import DataOptions
from spider_dask.data.source import Source
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES
from spider_dask.integrals.execute import warm_up
from spider_dask.integrals.setup import Setup
from spider_dask.regression.fit import Status
from spider_dask.results.relation import Relation
from spider_dask.results.render.checks import check_text
from spider_dask.results.result import Result
from spider_dask.results.run_folder import RunFolder, versions
from spider_dask.results.treatment import treatment_of
from spider_dask.terms.claims import Claim, Summand, term_names, typed_claim

FORMAT = 1

Model = Result | Relation | os.PathLike[str] | str | Sequence[Relation | str]


@spelt_out
def check(
    data: Data,
    model: Model,
    *,
    out: Folder | None = None,
    tolerance: float = 0.01,
    fit: bool = False,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[CheckKeywords],
) -> xr.Dataset:
    """Find where relations hold, on overlapping subdomains that cover all of the data.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        One cutout. It need not be the data that the model came from, and is read in the units of
        those.
    model : Result, run folder, Relation, str, or a list of the last two
        Of a result, the independent relations of the bulk. Text is a sum of terms that vanishes,
        such as ``"dt u + u dx u - 0.1 dx dx u"``.
    out : path, optional
        A folder for `check.zarr`, `result.json` and `report.html`. The same call goes on from
        whatever an interrupted one left there. Without it, the result is held in memory.
    tolerance : float, default 0.01
        The share of the largest term, or of a coefficient, that may be off beyond what noise and
        the error of integration explain.
    fit : bool, default False
        First fit the coefficients afresh, on a sample of the data.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.
    size, region, noise, seed
        As in `discover`, but with 16 points a side by default.

    Returns
    -------
    xarray.Dataset
        By `relation`, position and time: the `residual`; what is `expected` from `noise` and
        `integration`; the `scale` of the largest term; and the `relative_residual` beyond noise.
        By `term`, each `term_size`. Its attributes are `holds`, the `report` as text, and the
        `summary` that result.json holds.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> sd.check(heat, "dt c = 0.1 dx dx c").holds, sd.check(heat, "dt c = 0.11 dx dx c").holds
    (True, False)
    """
    folder = RunFolder(Path(out)) if out is not None else None
    begun = folder.fingerprints if folder else ()
    setup, claims, notes = prepared(data, model, tolerance, data_options, keywords, begun)
    asked = {"relations": [each.as_json() for each in claims], "tolerance": tolerance, "fit": fit}
    with folder.claimed(setup, asked) if folder else nullcontext():
        with runner_for(cluster, setup.paths, setup.values) as client:
            warm_up(client, setup.sources)
            started = time.perf_counter()
            path, on_a_sample = folder.path if folder else None, partial(sampled, client, setup)
            checked = run_check(client, setup, claims, tolerance, fit, path, on_a_sample)
        summary = _summary(setup, checked, notes, time.perf_counter() - started)
        pictures = [each.picture() for each in checked.tallies]
        saved = json.dumps(summary, indent=1, allow_nan=False)
        attrs = {
            "holds": summary["holds"],
            "report": check_text(summary, pictures),
            "summary": saved,
        }
        found = checked.output.dataset(attrs)
        if folder:
            from spider_dask.results.render.check_page import check_html

            folder.keep_result(saved, check_html(summary, pictures))
    return found


class Prepared(NamedTuple):
    setup: Setup
    claims: list[Claim]
    # What of the model is not checked.
    notes: list[str]


def prepared(
    data: Data,
    model: Model,
    tolerance: float,
    data_options: DataOptions | None,
    keywords: Mapping[str, Any],
    begun: Sequence[str] = (),
) -> Prepared:
    """`begun` are the fingerprints of the data on which this check has begun."""
    if not (isinstance(tolerance, Real) and 0 <= tolerance < inf):
        raise SpiderError(f"--tolerance cannot be {tolerance!r}; give a share, such as 0.01.")
    if isinstance(model, os.PathLike) or (isinstance(model, str) and _is_folder(model)):
        model = load_result(model)
    symmetry, notes, earlier = None, [], None
    if isinstance(model, Result):
        symmetry = "scalars" if model._q.settings.symmetry == "scalars" else None
        earlier = partial(_have_fields, set(model._q.variables))
        if any(each.wall for each in model.relations):
            notes.append("Boundary conditions are not checked.")
        model = [each for each in model.relations if not (each.wall or each.derived)]
    listed = [model] if isinstance(model, Relation | str) else model
    claims = [typed_claim(each) if isinstance(each, str) else _claim(each) for each in listed]
    if not claims:
        raise SpiderError("The model has no relation in the bulk; type one with --relation.")
    fixed = {"library": "none", "terms": term_names(claims), "symmetry": symmetry, "walls": ()}
    fixed |= {"legendre": 0, "damaged": "skip"}
    setup = setup_of(data, data_options, {**keywords, **fixed}, began(begun) or earlier)
    setup = with_blunt_weight(for_model(setup, [e for e in listed if isinstance(e, Relation)]))
    if len(setup.sources) > 1:
        alone = "" if "t" in setup.layout.axes else ", a snapshot with --region t=0:1"
        raise SpiderError(f"These are several cutouts or runs; check one at a time{alone}.")
    for claim in claims:
        claim.parts(setup.vocabulary)
    return Prepared(setup, claims, notes)


def _have_fields(components: set[str], sources: Sequence[Source]) -> bool:
    return components <= set(sources[0].layout.components)


def _is_folder(text: str) -> bool:
    """A relation may be longer than any path can be."""
    with suppress(OSError):
        return Path(text).is_dir()
    return False


def _claim(relation: Relation) -> Claim:
    if relation.wall:
        raise SpiderError(
            f"'{relation}' holds on a wall, and only the bulk is checked; leave it out."
        )
    summands = (
        Summand(
            t.name, relation.coefficients[t.name], hypot(t.uncertainty, t.imaginary_uncertainty)
        )
        for t in relation.terms
    )
    return Claim(relation.text, tuple(summands), relation.latent)


def _summary(
    setup: Setup, checked: Checked, notes: Sequence[str], seconds: float
) -> dict[str, Any]:
    relations: list[dict[str, Any]] = [
        tally.summary(setup.layout.axes) | {"status": own.status, "sample_verdict": own.verdict}
        for tally, own in zip(checked.tallies, checked.sampled, strict=True)
    ]
    for each in relations:
        # A fault that the sample missed is one that the errors do not explain.
        if each["status"] and not each["holds"]:
            each["status"] = str(Status.APPROXIMATE)
    sides = reversed(list(zip(AXES, checked.lattice.size, strict=True)))
    return {
        "format": FORMAT,
        "holds": all(each["holds"] for each in relations) and not checked.damage,
        "relations": relations,
        "damage": list(checked.damage),
        "warnings": [*checked.warnings, *notes],
        "data": [setup.sources[0].name],
        **treatment_of(setup.layout),
        "sample": {
            "subdomains": len(checked.lattice),
            "size": {setup.layout.geometry.name(axis): side for axis, side in sides if side > 1},
            "dropped": len(checked.lattice) - relations[0]["subdomains"],
            "covered": relations[0]["subdomains"] / len(checked.lattice),
        },
        "noise": {"kind": checked.noise.kind, "is_measured": bool(checked.noise.quiet_axes)},
        "timings": {"integrate": seconds},
        "versions": versions(),
    }
