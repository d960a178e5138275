"""Q as one .npz file: plain arrays and a JSON header, with nothing pickled.

Every name in the file is spelt out here, so that renaming a field in the code cannot change it.
"""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spider_dask.files import write_atomically
from spider_dask.geometry import Geometry
from spider_dask.grid import Wall
from spider_dask.qmatrix import FurtherColumns, Growth, QMatrix, RowGeometry, Snapshot, Table, Trial
from spider_dask.settings import Settings
from spider_dask.terms.factors import identities
from spider_dask.terms.formula import FORMULA
from spider_dask.terms.latent import without
from spider_dask.terms.parse import parse_term, with_formulas
from spider_dask.terms.parts import Part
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
_SYMBOL = ("name", "rank", "components", "is_complex", "is_given", "lacks", "function", "argument")
_SNAPSHOT_ARRAYS = ("variable", "horizontal", "vertical", "across", "up", "values")


def save_q(q: QMatrix, path: Path) -> None:
    arrays: dict[str, Any] = {"spreads": q.spreads, "noise_levels": q.noise_levels}
    tables = {**q.tables, "jets": q.jet_table}
    if q.further.known and (further := q.further.of(list(q.further.known))):
        tables["further"] = further
    for name, table in tables.items():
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
            _wall(name): RowGeometry(
                **group(f"{name or _BULK}/rows", _ROW_ARRAYS), geometry=vocabulary.geometry
            )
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
        terms_tried=header.get("terms_tried", 0),
        noise_correlations=tuple(header.get("noise_correlations") or ()) or None,
        suspicions=tuple(header.get("suspicions", ())),
        further=FurtherColumns(
            {
                _part(*part): table("further").map(partial(np.take, indices=number, axis=1))
                for number, part in enumerate(header.get("further", ()))
            }
        ),
        coarse_axes=tuple(header.get("coarse_axes", ())),
        units=header.get("units", {}),
        field_scales={number: tuple(own) for number, own in header.get("field_scales", ())},
        growth=_growth(header.get("growth")),
        snapshot=Snapshot(**group("snapshot", _SNAPSHOT_ARRAYS)) if has_snapshot else None,
        half_grid_changes={
            each.name: arrays[f"{each.name}/half_grid"]
            for each in libraries
            if f"{each.name}/half_grid" in arrays
        },
    )


def _header(q: QMatrix) -> dict[str, Any]:
    vocabulary, geometry = q.vocabulary, q.vocabulary.geometry
    return {
        "settings": q.settings.as_json(),
        "words": {
            "symbols": [{key: getattr(s, key) for key in _SYMBOL} for s in vocabulary.symbols],
            "space": vocabulary.space,
            "has_time": vocabulary.has_time,
            "wall": None,
            "isotropic": vocabulary.isotropic,
            **({"geometry": geometry.as_json()} if geometry.is_curved else {}),
        },
        "libraries": [
            {
                "name": each.name,
                "wall": each.wall,
                "terms": [term.name for term in each.terms],
                "latent": each.latent,
                "is_closure": each.is_closure,
            }
            for each in q.libraries
        ],
        "walls": list(q.rows),
        "variables": q.variables,
        "jets": q.jets,
        "noise_kind": q.noise_kind,
        "dropped": q.dropped,
        "warnings": q.warnings,
        "seconds": q.seconds,
        "terms_tried": q.terms_tried,
        "noise_correlations": q.noise_correlations,
        "suspicions": q.suspicions,
        "further": list(q.further.known),
        "coarse_axes": q.coarse_axes,
        "units": dict(q.units),
        "field_scales": [(int(n), [*map(float, own)]) for n, own in q.field_scales.items()],
        "growth": q.growth
        and {
            "trials": [(each.options, each.terms, each.lacking) for each in q.growth.trials],
            "options": q.growth.options,
        },
    }


def _vocabulary(saved: Mapping[str, Any]) -> Vocabulary:
    symbols = (
        Symbol(
            **{
                **each,
                "components": (*each["components"],),
                "argument": (*each.get("argument", ()),),
            }
        )
        for each in saved["symbols"]
        if each.get("function") != FORMULA
    )
    plain = Vocabulary(
        tuple(symbols),
        tuple(saved["space"]),
        saved["has_time"],
        isotropic=saved["isotropic"],
        geometry=Geometry.from_json(saved.get("geometry")),
    )
    formulas = [each["name"] for each in saved["symbols"] if each.get("function") == FORMULA]
    return with_formulas(plain, formulas)


def _library(saved: Mapping[str, Any], vocabulary: Vocabulary) -> Library:
    there = replace(vocabulary, wall=_wall(saved["wall"]))
    latent = saved.get("latent", ())
    terms = tuple(without(parse_term(name, there), latent, there) for name in saved["terms"])
    known = () if there.wall else identities(there)
    return Library(saved["name"], terms, there.wall, known, saved.get("is_closure", False))


def _part(outer: Sequence[int], jets: Sequence[Any]) -> Part:
    return tuple(outer), tuple(Jet(component, tuple(orders)) for component, orders in jets)


def _growth(saved: Mapping[str, Any] | None) -> Growth | None:
    if saved is None:
        return None
    trials = (Trial(options, terms, tuple(lacking)) for options, terms, lacking in saved["trials"])
    return Growth(tuple(trials), saved["options"])


def _wall(name: str | None) -> Wall | None:
    return Wall(name) if name else None
