"""The public functions that look at data or copy it, and find no laws."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from distributed import Client

from spider_dask.api.keywords import DataKeywords, spelt_out, with_keywords
from spider_dask.api.regions import AskedRegion, cropped
from spider_dask.cluster.options import ClusterOptions
from spider_dask.data.description import announce, describe_sources
from spider_dask.data.open import Data, began, open_sources
from spider_dask.data.options import DataOptions
from spider_dask.data.source import Source
from spider_dask.data.store.draft import begun_from
from spider_dask.data.store.writing import write_store
from spider_dask.errors import SpiderError
from spider_dask.spelling import in_python, warn

log = logging.getLogger(__name__)


@spelt_out
def describe(
    data: Data,
    *,
    region: AskedRegion | None = None,
    data_options: DataOptions | None = None,
    **keywords: Unpack[DataKeywords],
) -> str:
    """Say what is understood of some data, to be checked before cluster time is spent.

    Parameters
    ----------
    data : path, xarray.Dataset, array, dict of arrays, or a list of them
        Stores, files, folders or data in memory.
    region : dict, optional
        By axis, the grid indices to describe, as in ``{"y": (0, 64)}``.
    data_options : DataOptions, optional
        How to read `data`. Each of its options, such as ``dt=0.01``, is also a keyword here.

    Returns
    -------
    str
        The fields, axes, chunks, walls and corrections of each cutout.

    Examples
    --------
    >>> import numpy as np, spider_dask as sd
    >>> np.savez("line.npz", x=np.arange(30) / 10, c=np.ones((20, 30)))
    >>> print(sd.describe("line.npz", dt=0.5))  # doctest: +ELLIPSIS
    line.npz
      fields       c: scalar
      axes         x: 30 points from 0 to 2.9, step 0.1
                   t: 20 points from 0 to 9.5, step 0.5
    ...
    """
    sources = open_sources(data, with_keywords(data_options, keywords))
    return in_python(describe_sources(cropped(sources, region)))


@spelt_out
def ingest(
    files: Data,
    store: str | os.PathLike[str],
    *,
    region: AskedRegion | None = None,
    data_options: DataOptions | None = None,
    cluster: ClusterOptions | Client | None = None,
    **keywords: Unpack[DataKeywords],
) -> Path:
    """Copy one cutout into a chunked Zarr store. Called again, it goes on where it stopped.

    Parameters
    ----------
    files : path, xarray.Dataset, array, dict of arrays, or a list of them
        The parts of one cutout, in any order.
    store : path
        The folder to create. Nothing is ever overwritten.
    region : dict, optional
        By axis, the grid indices to copy, as in ``{"y": (0, 64)}``.
    data_options : DataOptions, optional
        How to read `files`. Each of its options, such as ``dt=0.01``, is also a keyword here.
    cluster : ClusterOptions or distributed.Client, optional
        Where tasks run. By default on the current Client, or else on this machine.

    Returns
    -------
    pathlib.Path
        The store.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> np.savez("line.npz", x=np.arange(30) / 10, c=np.ones((20, 30)))
    >>> store = sd.ingest("line.npz", "line.zarr", dt=0.5)
    >>> dict(xr.open_zarr(store).c.sizes)
    {'t': 20, 'x': 30}
    """
    options, earlier = with_keywords(data_options, keywords), began(begun_from(store))
    return write_store(only_source(open_sources(files, options, earlier), region), store, cluster)


def only_source(sources: Sequence[Source], region: AskedRegion | None) -> Source:
    """The one cutout in the region, which is all that a store can hold."""
    source, *others = cropped(sources, region)
    if others:
        reason = others[0].why_separate or f"{source.name} and {others[0].name} are separate"
        alone = "" if "t" in source.layout.axes else " (a snapshot with --region t=0:1)"
        raise SpiderError(
            f"{reason.rstrip('.')}, and a store holds only one of the {len(others) + 1}; add any "
            f"missing files, ingest each alone{alone}, or give them all straight to discover, "
            "which pools them."
        )
    announce([source])
    for warning in source.layout.warnings:
        warn(log, warning)
    return source
