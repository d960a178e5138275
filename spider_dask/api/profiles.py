"""The public function for coefficients that vary along an axis."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from spider_dask.api.discovery import setup_of
from spider_dask.api.keywords import ProfileKeywords, spelt_out
from spider_dask.cluster.runner import Cluster, runner_for
from spider_dask.data.open import Data
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES
from spider_dask.integrals.expansion import integrate_expanded
from spider_dask.integrals.setup import Setup
from spider_dask.results.relation import Relation
from spider_dask.results.term_units import TermUnits
from spider_dask.results.treatment import treatment_attrs
from spider_dask.selection.problems import lead_order
from spider_dask.selection.profiles import CURVE_POINTS, ExpandedTerms, fit_in_bins, fit_series

_SUBDOMAINS = 2048
MAX_DEGREE = 16


@spelt_out
def profile(
    data: Data,
    terms: Relation | Sequence[str],
    along: str,
    *,
    bins: int = 8,
    degree: int = 4,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[ProfileKeywords],
) -> xr.Dataset:
    """Fit one relation with coefficients that may vary along an axis.

    The leading term, which is the time derivative if there is one, keeps the coefficient 1. No
    verdict is passed, so check the residuals.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        Stores, files, folders or Datasets.
    terms : Relation or sequence of str
        The terms of the relation.
    along : str
        The axis: x, y, z or t, or a curved one such as r.
    bins : int, default 8
        The most bins of position in which the relation is fitted afresh.
    degree : int, default 4
        The degree of the Legendre series that stands for each coefficient in a single fit.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.
    subdomains, size, beta, quadrature, sampling, region, seed, noise, method, damaged
        As in `discover`, but with 2048 subdomains by default.

    Returns
    -------
    xarray.Dataset
        From the bins: `coefficient`, `uncertainty`, `magnitude` and `relative_residual`, by
        `position`. From the single fit: `series`, `curve`, `curve_uncertainty` and
        `curve_residual`. If the data have units, the coordinate `units` has each coefficient's.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> found = sd.profile(heat, ["dt c", "dx dx c"], "x", bins=3)
    >>> found.coefficient.sel(term="dx dx c").values.round(4)
    array([-0.1, -0.1, -0.1])
    """
    names = list(terms.coefficients) if isinstance(terms, Relation) else terms
    fixed = {"library": "none", "terms": names, "walls": (), "legendre": 0}
    setup = setup_of(data, data_options, {"subdomains": _SUBDOMAINS, **keywords, **fixed})
    name, along = along, setup.layout.geometry.axis_called(along)
    _check(setup, along, bins, degree)
    span = _span(setup, along)
    with runner_for(cluster, setup.paths, setup.values) as client:
        table, rows = integrate_expanded(client, setup, along, span, degree)
    (library,) = setup.libraries
    leader = min(library.terms, key=lead_order)
    order = sorted(range(len(library.terms)), key=lambda k: library.terms[k] != leader)
    columns = ExpandedTerms(table.map(lambda values: values[..., order]), rows, setup.settings.beta)
    found = fit_in_bins(columns, along, bins) | fit_series(columns, along, degree)
    labels = [library.terms[k].name for k in order]
    coords: dict[str, Any] = {"term": labels, along: np.linspace(*span, CURVE_POINTS)}
    if setup.layout.units:
        units = TermUnits(setup.vocabulary, setup.layout.components, setup.layout.units)
        coords["units"] = "term", [units.of(library.terms[k], leader) or "" for k in order]
    fitted = xr.Dataset(found, coords, treatment_attrs(setup.layout)).set_coords("position")
    return fitted if name == along else fitted.rename({along: name})


def _span(setup: Setup, axis: str) -> tuple[float, float]:
    """The lowest and the highest coordinate that any source's region has along `axis`."""
    ends = []
    for source, region in zip(setup.sources, setup.regions, strict=True):
        start, stop = region[AXES.index(axis)]
        ends += source.layout.coords[axis][[start, stop - 1]].tolist()
    return min(ends), max(ends)


def _check(setup: Setup, axis: str, bins: int, degree: int) -> None:
    if axis not in setup.layout.axes:
        raise SpiderError(f"The data has no axis {axis}; use {', '.join(setup.layout.axis_names)}.")
    if len(setup.libraries) != 1 or len(setup.libraries[0].terms) < 2:
        raise SpiderError("A profile needs one relation; give two or more terms of the same rank.")
    if bins < 1 or not 0 <= degree <= MAX_DEGREE:
        raise SpiderError(f"A profile takes 1 or more --bins and a --degree up to {MAX_DEGREE}.")
