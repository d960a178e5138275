"""Users' files and Datasets, as validated sources of field values, and the Zarr store."""

from spider_dask.fields.description import describe
from spider_dask.fields.fetching import fetch
from spider_dask.fields.ingestion import ingest
from spider_dask.fields.layout import Field, Layout
from spider_dask.fields.opening import Data, open_sources
from spider_dask.fields.options import DataOptions
from spider_dask.fields.source import Box, DamagedDataError, Reader, Source
from spider_dask.fields.store.writing import write_store

__all__ = [
    "Box",
    "DamagedDataError",
    "Data",
    "DataOptions",
    "Field",
    "Layout",
    "Reader",
    "Source",
    "describe",
    "fetch",
    "ingest",
    "open_sources",
    "write_store",
]
