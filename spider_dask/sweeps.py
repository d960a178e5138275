"""Many runs that differ in noise, beta, size or seed, as one labelled table."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from spider_dask.cluster import connect
from spider_dask.discovery.model import Relation
from spider_dask.errors import SpiderError
from spider_dask.fields import Data, DataOptions
from spider_dask.runs import Cluster, discover, study_of

_SWEPT = ("noise", "beta", "size", "seed", "subdomains", "method", "quadrature")
_OF_TERMS = ("coefficient", "uncertainty", "magnitude")
_OF_RELATIONS = ("residual", "relative_residual", "unexplained", "noise_ratio")


def sweep(
    data: Data, *, data_options: DataOptions | None = None, cluster: Cluster = None, **settings: Any
) -> xr.Dataset:
    """Run `discover` for every combination of the settings that are given as lists.

    Those may be noise, beta, size, seed, subdomains, method and quadrature; each becomes a
    dimension. A relation is labelled by its leading term. What a run did not find is NaN.
    """
    swept = {name: list(settings[name]) for name in _SWEPT if np.ndim(settings.get(name, 0)) == 1}
    runs = [settings | dict(zip(swept, values, strict=True)) for values in product(*swept.values())]
    if not swept or not runs:
        raise SpiderError(f"There is nothing to sweep; give a list for one of {', '.join(_SWEPT)}.")
    studies = [study_of(data, data_options, each) for each in runs]
    with connect(cluster, paths=studies[0].paths) as client:
        found = [
            _labelled(discover(data, data_options=data_options, cluster=client, **each).relations)
            for each in runs
        ]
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
        label = relation.terms[0].name + f" on {relation.wall}" * bool(relation.wall)
        while label in labelled:
            label += "'"
        labelled[label] = relation
    return labelled
