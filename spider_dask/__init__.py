"""Find the equations that govern gridded space-time data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spider_dask.api.averages import average
    from spider_dask.api.checks import check
    from spider_dask.api.closures import closures
    from spider_dask.api.data import describe, ingest
    from spider_dask.api.discovery import discover, load_result, regress
    from spider_dask.api.filters import filter_fields
    from spider_dask.api.fits import fit
    from spider_dask.api.matrix import regress_matrix
    from spider_dask.api.predictions import predict
    from spider_dask.api.profiles import profile
    from spider_dask.api.recovery import recover
    from spider_dask.api.sweeps import sweep
    from spider_dask.cluster.connection import connect
    from spider_dask.cluster.options import ClusterOptions
    from spider_dask.data.jhtdb.download import fetch
    from spider_dask.data.options import DataOptions
    from spider_dask.errors import SpiderError
    from spider_dask.results.relation import Relation
    from spider_dask.results.result import Result
    from spider_dask.simulation import simulate

__version__ = "0.1.0"

__all__ = [
    "ClusterOptions",
    "DataOptions",
    "Relation",
    "Result",
    "SpiderError",
    "average",
    "check",
    "closures",
    "connect",
    "describe",
    "discover",
    "fetch",
    "filter_fields",
    "fit",
    "ingest",
    "load_result",
    "predict",
    "profile",
    "recover",
    "regress",
    "regress_matrix",
    "simulate",
    "sweep",
]

# Imported on first use, so that `--help` and workers do not wait for all of them.
_HOMES = {
    "api.averages": ("average",),
    "api.checks": ("check",),
    "api.closures": ("closures",),
    "api.data": ("describe", "ingest"),
    "api.discovery": ("discover", "load_result", "regress"),
    "api.filters": ("filter_fields",),
    "api.fits": ("fit",),
    "api.matrix": ("regress_matrix",),
    "api.predictions": ("predict",),
    "api.profiles": ("profile",),
    "api.recovery": ("recover",),
    "api.sweeps": ("sweep",),
    "cluster.connection": ("connect",),
    "cluster.options": ("ClusterOptions",),
    "data.jhtdb.download": ("fetch",),
    "data.options": ("DataOptions",),
    "errors": ("SpiderError",),
    "results.relation": ("Relation",),
    "results.result": ("Result",),
    "simulation": ("simulate",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
