"""Q as one .npz file: plain arrays and a JSON header, with nothing pickled.

Every name in the file is spelt out here, so that renaming a field in the code cannot change it.
"""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spider_dask.files import write_atomically
from spider_dask.grid import Wall
from spider_dask.qmatrix import QMatrix, RowGeometry, Snapshot, Table
from spider_dask.settings import Settings
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import Jet
from spider_dask.terms.term import Library, Symbol, Vocabulary

_BULK = "bulk"
_ROW_ARRAYS = (
    "size",
    "subdomain",
    "source",
    "tile",
    "corners",
    "degrees",
    "lower",
    "upper",
    "ones",
)
_SNAPSHOT_ARRAYS = ("variable", "horizontal", "vertical", "across", "up", "values")


def save_q(q: QMatrix, path: Path) -> None:
    arrays: dict[str, Any] = {"spreads": q.spreads, "noise_levels": q.noise_levels}
    for name, table in {**q.tables, "jets": q.jet_table}.items():
        arrays[f"{name}/Q"] = table.values
        arrays[f"{name}/twin"] = table.twin
        arrays[f"{name}/scales"] = q.scales.get(name)
        arrays[f"{name}/half_grid"] = q.half_grid_changes.get(name)
    for wall, rows in q.rows.items():
        arrays |= {f"{wall or _BULK}/rows/{key}": getattr(rows, key) for key in _ROW_ARRAYS}
    if q.snapshot:
        arrays |= {f"snapshot/{key}": getattr(q.snapshot, key) for key in _SNAPSHOT_ARRAYS}
    buffer = io.BytesIO()
    present = {key: value for key, value in arrays.items() if value is not None}
    np.savez(buffer, header=json.dumps(_header(q)), **present)
    write_atomically(path, buffer.getvalue())


def load_q(path: Path) -> QMatrix:
    with np.load(path, allow_pickle=False) as file:
        arrays = {name: each if each.ndim else each.item() for name, each in file.items()}
    header = json.loads(arrays["header"])
    vocabulary = _vocabulary(header["words"])
    libraries = tuple(_library(each, vocabulary) for each in header["libraries"])

    def table(name: str) -> Table:
        return Table(arrays[f"{name}/Q"], arrays.get(f"{name}/twin"))

    def group(name: str, keys: Sequence[str]) -> dict[str, Any]:
        return {key: arrays[f"{name}/{key}"] for key in keys}

    has_snapshot = "snapshot/values" in arrays
    return QMatrix(
        settings=Settings.of(header["settings"]),
        vocabulary=vocabulary,
        variables=tuple(header["variables"]),
        libraries=libraries,
        tables={each.name: table(each.name) for each in libraries},
        scales={each.name: arrays[f"{each.name}/scales"] for each in libraries},
        rows={
            _wall(name): RowGeometry(**group(f"{name or _BULK}/rows", _ROW_ARRAYS))
            for name in header["walls"]
        },
        jets=tuple(Jet(component, tuple(orders)) for component, orders in header["jets"]),
        jet_table=table("jets"),
        spreads=arrays["spreads"],
        noise_kind=header["noise_kind"],
        noise_levels=arrays["noise_levels"],
        dropped=header["dropped"],
        warnings=tuple(header["warnings"]),
        seconds=header["seconds"],
        snapshot=Snapshot(**group("snapshot", _SNAPSHOT_ARRAYS)) if has_snapshot else None,
        half_grid_changes={
            each.name: arrays[f"{each.name}/half_grid"]
            for each in libraries
            if f"{each.name}/half_grid" in arrays
        },
    )


def _header(q: QMatrix) -> dict[str, Any]:
    vocabulary = q.vocabulary
    return {
        "settings": q.settings.as_json(),
        "words": {
            "symbols": [
                {"name": each.name, "rank": each.rank, "components": each.components}
                for each in vocabulary.symbols
            ],
            "space": vocabulary.space,
            "has_time": vocabulary.has_time,
            "wall": None,
            "isotropic": vocabulary.isotropic,
        },
        "libraries": [
            {"name": each.name, "wall": each.wall, "terms": [term.name for term in each.terms]}
            for each in q.libraries
        ],
        "walls": list(q.rows),
        "variables": q.variables,
        "jets": q.jets,
        "noise_kind": q.noise_kind,
        "dropped": q.dropped,
        "warnings": q.warnings,
        "seconds": q.seconds,
    }


def _vocabulary(saved: Mapping[str, Any]) -> Vocabulary:
    symbols = (Symbol(s["name"], s["rank"], tuple(s["components"])) for s in saved["symbols"])
    return Vocabulary(
        tuple(symbols), tuple(saved["space"]), saved["has_time"], isotropic=saved["isotropic"]
    )


def _library(saved: Mapping[str, Any], vocabulary: Vocabulary) -> Library:
    there = replace(vocabulary, wall=_wall(saved["wall"]))
    terms = tuple(parse_term(name, there) for name in saved["terms"])
    return Library(saved["name"], terms, there.wall)


def _wall(name: str | None) -> Wall | None:
    return Wall(name) if name else None
