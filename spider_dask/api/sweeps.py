"""Many runs that differ in noise, beta, size or seed, as one labelled table."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, Unpack

import numpy as np
import xarray as xr

from spider_dask.api.discovery import discover, setup_of
from spider_dask.api.keywords import SweepKeywords, spelt_out
from spider_dask.cluster.connection import connect
from spider_dask.cluster.runner import Cluster
from spider_dask.data.open import Data
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.results.relation import Relation
from spider_dask.results.treatment import treatment_attrs

_SWEPT = ("noise", "beta", "size", "seed", "subdomains", "method", "quadrature")
_OF_TERMS = ("coefficient", "uncertainty", "magnitude")
_OF_RELATIONS = ("residual", "relative_residual", "unexplained", "noise_ratio")


@spelt_out
def sweep(
    data: Data,
    *,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[SweepKeywords],
) -> xr.Dataset:
    """Run `discover` for every combination of the keywords that are given as lists.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        Stores, files, folders or Datasets.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.
    noise, beta, size, seed, subdomains, method, quadrature
        As in `discover`, or a list of such values. Each list becomes a dimension.
    **keywords
        Any other keyword of `discover` but `out`, the same for every run.

    Returns
    -------
    xarray.Dataset
        `coefficient`, `uncertainty` and `magnitude` by `relation` and `term`; `residual`,
        `relative_residual`, `unexplained`, `noise_ratio`, `text` and `verdict` by `relation`.
        A relation is labelled by its leading term. What a run did not find is NaN.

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
    swept = {name: list(settings[name]) for name in _SWEPT if np.ndim(settings.get(name, 0)) == 1}
    runs = [settings | dict(zip(swept, values, strict=True)) for values in product(*swept.values())]
    if not swept or not runs:
        raise SpiderError(f"There is nothing to sweep; give a list for one of {', '.join(_SWEPT)}.")
    setups = [setup_of(data, data_options, each) for each in runs]
    with connect(cluster, paths=setups[0].paths) as client:
        found = [
            _labelled(discover(data, data_options=data_options, cluster=client, **each).relations)
            for each in runs
        ]
    return _table(swept, found).assign_attrs(treatment_attrs(setups[0].layout))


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
    for key in ("text", "verdict"):
        table[key] = dims, np.array([getattr(c, key, "") for c in cells], str).reshape(shape)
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
