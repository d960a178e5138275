"""The public function that makes fields of what a relation leaves unmeasured."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from spider_dask.api.discovery import setup_of
from spider_dask.api.keywords import DataKeywords, spelt_out
from spider_dask.api.model_units import for_model
from spider_dask.data.open import Data
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES
from spider_dask.integrals.residuals import Residuals
from spider_dask.results.relation import Relation
from spider_dask.results.treatment import treatment_attrs
from spider_dask.weak.pointwise import Potential, is_periodic


@spelt_out
def recover(
    data: Data,
    relation: Relation,
    *,
    region: Mapping[str, tuple[int | None, int | None] | slice] | None = None,
    data_options: DataOptions | None = None,
    **keywords: Unpack[DataKeywords],
) -> xr.Dataset:
    """Recover the pressure and the force that a relation holds up to.

    The relation's terms, plus the gradient of the pressure, equal the force. Derivatives are taken
    at every point, so noise passes into the pressure; a steady force averages it over time.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        One cutout.
    relation : Relation
        One whose `latent` is not empty.
    region : dict, optional
        By axis, the grid indices to use. The result is held in memory.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.

    Returns
    -------
    xarray.Dataset
        `pressure`, with mean 0 in each frame, if a gradient is latent. `force`, if a source is:
        along space if it is steady and along time if it is uniform, and by `component` for a
        vector. The pressure takes up any part of the force that is a gradient.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heated = xr.Dataset({"c": (("t", "x"), c + np.cos(x**2 / 5))}, {"t": t, "x": x})
    >>> law = sd.discover(heated, complexity=3, latent="steady").relations[0]
    >>> law.latent, list(law.coefficients)
    (('steady',), ['dt c', 'dx dx c'])
    >>> sd.recover(heated, law).force.dims
    ('x',)
    """
    if not isinstance(relation, Relation) or not relation.latent:
        raise SpiderError(
            "Nothing is left to recover; give a relation whose `latent` is not empty."
        )
    if any(term.imaginary for term in relation.terms):
        raise SpiderError("The source of a complex equation cannot be recovered; split the field.")
    fixed = {"library": "none", "terms": list(relation.coefficients), "walls": ()}
    setup = setup_of(data, data_options, {**keywords, **fixed, "region": region or {}})
    setup = for_model(setup, [relation])
    if len(setup.sources) > 1:
        raise SpiderError("These are several cutouts or runs; recover from one at a time.")
    residuals = Residuals(setup, relation.coefficients)
    coords, geometry = residuals.coords, setup.layout.geometry
    space = [axis for axis in AXES[1:] if axis in coords]
    grid = dict(zip(space, np.ix_(*(coords[axis] for axis in space)), strict=True))
    # (t, component, *space)
    left = np.array(list(residuals.frames()))
    found: dict[str, Any] = {}
    if "gradient" in relation.latent:
        first = residuals.first_frame()
        periodic = [is_periodic(first, coords[a], 1 + k) for k, a in enumerate(space)]
        potential = Potential([coords[axis] for axis in space], periodic)
        along = [residuals.indices.index(axis) for axis in space]
        lengths = np.array(
            [geometry.scale_factor(a, grid) + np.zeros(left.shape[2:]) for a in space]
        )
        pressure = np.array([-potential.of(np.nan_to_num(each[along]) * lengths) for each in left])
        left[:, along] += [potential.gradient(frame) / lengths for frame in pressure]
        pressure[np.isnan(left).any(axis=1)] = np.nan
        found["pressure"] = ("t", *space), pressure
    rest = xr.DataArray(left, dims=("t", "component", *space))
    steady = rest.mean("t") if "steady" in relation.latent else 0
    if "uniform" in relation.latent:
        found["force"] = steady + (rest - steady).mean(space)
    elif "steady" in relation.latent:
        found["force"] = steady
    labels = ["".join(map(geometry.name, index)) for index in residuals.indices]
    fields = xr.Dataset(found, {"t": [0.0], **coords, "component": labels})
    fields = fields.rename({a: geometry.name(a) for a in space if geometry.name(a) != a})
    absent = [
        name for name, gone in (("t", "t" not in coords), ("component", not relation.rank)) if gone
    ]
    return fields.squeeze(absent, drop=True).assign_attrs(treatment_attrs(setup.layout))
