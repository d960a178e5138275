"""Find the equations that govern gridded space-time data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spider_dask.cluster import ClusterOptions, connect
    from spider_dask.discovery.matrix import regress_matrix
    from spider_dask.discovery.model import Relation
    from spider_dask.errors import SpiderError
    from spider_dask.fields import DataOptions, describe, fetch, ingest
    from spider_dask.report.result import Result
    from spider_dask.runs import discover, load_result, profile, regress
    from spider_dask.simulation import simulate
    from spider_dask.sweeps import sweep

__all__ = [
    "ClusterOptions",
    "DataOptions",
    "Relation",
    "Result",
    "SpiderError",
    "connect",
    "describe",
    "discover",
    "fetch",
    "ingest",
    "load_result",
    "profile",
    "regress",
    "regress_matrix",
    "simulate",
    "sweep",
]

# Imported on first use, so that `--help` and workers do not wait for all of them.
_HOMES = {
    "cluster": ("ClusterOptions", "connect"),
    "discovery.matrix": ("regress_matrix",),
    "discovery.model": ("Relation",),
    "errors": ("SpiderError",),
    "fields": ("DataOptions", "describe", "fetch", "ingest"),
    "report.result": ("Result",),
    "runs": ("discover", "load_result", "profile", "regress"),
    "simulation": ("simulate",),
    "sweeps": ("sweep",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
