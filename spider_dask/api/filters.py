"""The public function that writes coarse-grained data."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Unpack

from spider_dask.api.data import only_source
from spider_dask.api.keywords import DataKeywords, spelt_out, with_keywords
from spider_dask.api.regions import AskedRegion, cropped
from spider_dask.cluster.runner import Cluster
from spider_dask.data.open import Data, open_sources
from spider_dask.data.options import DataOptions
from spider_dask.data.source import Source
from spider_dask.data.store.draft import begun_from
from spider_dask.data.store.writing import write_store
from spider_dask.errors import SpiderError
from spider_dask.filtering.source import Choice, FilteredSource


@spelt_out
def filter_fields(
    data: Data,
    store: str | os.PathLike[str],
    width: Mapping[str, float],
    *,
    kind: str = "gaussian",
    every: Mapping[str, int] | None = None,
    periodic: Sequence[str] = (),
    region: AskedRegion | None = None,
    data_options: DataOptions | None = None,
    cluster: Cluster = None,
    **keywords: Unpack[DataKeywords],
) -> Path:
    """Write the filtered fields, their subgrid stress `tau` and each scalar's subgrid flux.

    Called again, it goes on where it stopped.

    Parameters
    ----------
    data : path, xarray.Dataset, or a list of them
        The parts of one cutout. If it is filtered already, the result is that of both filters.
    store : path
        The folder to create. Nothing is ever overwritten.
    width : dict
        By axis, the filter's width D in grid steps; on an uneven axis, in mean steps.
    kind : {"gaussian", "box", "sharp"}, default "gaussian"
        The Gaussian has the standard deviation D / sqrt(12), as the box has. The sharp filter
        keeps wavenumbers up to pi / D, and needs periodic axes.
    every : dict, optional
        By axis, keep only every so many points.
    periodic : sequence of str, optional
        Axes that wrap round. Others lose the points at which the filter would pass their ends.
    region : dict, optional
        By axis, the grid indices to read, as in ``{"y": (0, 64)}``.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.

    Returns
    -------
    pathlib.Path
        The store.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.arange(4.0), np.arange(32.0)
    >>> shear = xr.Dataset({"u": (("t", "x"), x + 0 * t[:, None])}, {"t": t, "x": x})
    >>> coarse = xr.open_zarr(sd.filter_fields(shear, "coarse.zarr", {"x": 6}))
    >>> coarse.sizes["x"], round(float(coarse.tau.mean().compute()), 2)  # D^2 / 12 (dx u)^2
    (18, 3.0)
    """
    options = with_keywords(data_options, keywords)
    source = filtered_source(data, options, width, kind, every, periodic, region, store)
    return write_store(source, store, cluster)


def filtered_source(
    data: Data,
    options: DataOptions,
    width: Mapping[str, float],
    kind: str,
    every: Mapping[str, int] | None,
    periodic: Sequence[str],
    region: AskedRegion | None = None,
    store: str | os.PathLike[str] | None = None,
) -> FilteredSource:
    """The data are read as they were when the `store` was begun, if it was."""
    if not isinstance(width, Mapping) or not isinstance(every or {}, Mapping):
        raise SpiderError("--width and --every go by axis, as in --width x=3.")
    choice = Choice(kind, dict(width), dict(every or {}), tuple(periodic))
    begun = begun_from(store) if store else []

    def is_begun(sources: Sequence[Source]) -> bool:
        filtered = FilteredSource(cropped(sources, region)[0], choice)
        return any(filtered.fingerprint(former) in begun for former in (False, True))

    sources = open_sources(data, options, is_begun if begun else None)
    sources[0].layout.require_cartesian("filter", "its kernel has one width at every point")
    fine, whole = only_source(sources, region), sources[0].layout.coords
    for axis, points in fine.layout.coords.items():
        if axis in choice.periodic and len(points) < len(whole[axis]):
            raise SpiderError(
                f"The region holds a part of {axis}, which does not wrap round; drop {axis} from "
                "--periodic or from --region."
            )
    return FilteredSource(fine, choice)
