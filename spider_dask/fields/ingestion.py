"""Copying users' data into a store."""

import logging
import os
from pathlib import Path

from distributed import Client

from spider_dask.cluster import ClusterOptions
from spider_dask.errors import SpiderError
from spider_dask.fields.opening import Data, open_sources
from spider_dask.fields.options import DataOptions
from spider_dask.fields.store.writing import write_store

log = logging.getLogger(__name__)


def ingest(
    files: Data,
    store: str | os.PathLike[str],
    *,
    data_options: DataOptions | None = None,
    cluster: ClusterOptions | Client | None = None,
) -> Path:
    """Copy one cutout into a chunked Zarr store. Called again, it goes on where it stopped."""
    source, *others = open_sources(files, data_options)
    if others:
        reasons = [each for each in others[0].layout.warnings if "are separate" in each]
        reason = (
            reasons[0].rstrip(".")
            if reasons
            else f"{source.name} and {others[0].name} are separate"
        )
        raise SpiderError(
            f"{reason}, and a store holds only one of the {len(others) + 1}; add any missing "
            "files, ingest each alone, or give them all straight to discover, which pools them."
        )
    for warning in source.layout.warnings:
        log.warning("%s", warning)
    return write_store(source, store, cluster)
