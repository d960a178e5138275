"""Measurements as one .npz file: plain arrays and a JSON header, with nothing pickled."""

import io
import json
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from spider_dask.discovery.measurements import Measurements, Rows, Snapshot, Table
from spider_dask.discovery.settings import Settings
from spider_dask.files import write_atomically
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import Jet
from spider_dask.terms.term import Library, Symbol, Vocabulary

_BULK = "bulk"


def save_measurements(measured: Measurements, path: Path) -> None:
    header = {
        "settings": measured.settings.as_json(),
        "words": asdict(measured.words),
        "libraries": [
            {"name": each.name, "wall": each.wall, "terms": [term.name for term in each.terms]}
            for each in measured.libraries
        ],
        "walls": list(measured.rows),
    } | {key: getattr(measured, key) for key in _PLAIN}
    arrays: dict[str, Any] = {"spreads": measured.spreads, "noise_levels": measured.noise_levels}
    for name, table in {**measured.tables, "jets": measured.jet_table}.items():
        arrays |= {f"{name}/Q": table.values, f"{name}/twin": table.twin}
        arrays[f"{name}/scales"] = measured.scales.get(name)
    groups = {f"{wall or _BULK}/rows": rows for wall, rows in measured.rows.items()}
    for name, group in {**groups, "snapshot": measured.snapshot}.items():
        arrays |= {f"{name}/{key}": value for key, value in (vars(group) if group else {}).items()}
    buffer = io.BytesIO()
    present = {key: value for key, value in arrays.items() if value is not None}
    np.savez(buffer, header=json.dumps(header), **present)
    write_atomically(path, buffer.getvalue())


def load_measurements(path: Path) -> Measurements:
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].item())
    saved = header["words"]
    symbols = (Symbol(s["name"], s["rank"], tuple(s["components"])) for s in saved["symbols"])
    words = Vocabulary(**saved | {"symbols": tuple(symbols), "space": tuple(saved["space"])})
    libraries = tuple(
        Library(
            each["name"],
            tuple(parse_term(name, replace(words, wall=each["wall"])) for name in each["terms"]),
            each["wall"],
        )
        for each in header["libraries"]
    )

    def table(name: str) -> Table:
        return Table(arrays[f"{name}/Q"], arrays.get(f"{name}/twin"))

    def group(kind: Any, name: str) -> Any:
        parts = (arrays[f"{name}/{each.name}"] for each in fields(kind))
        return kind(*(part if part.ndim else part.item() for part in parts))

    return Measurements(
        settings=Settings.of(header["settings"]),
        words=words,
        variables=tuple(header["variables"]),
        libraries=libraries,
        tables={each.name: table(each.name) for each in libraries},
        scales={each.name: arrays[f"{each.name}/scales"] for each in libraries},
        rows={wall: group(Rows, f"{wall or _BULK}/rows") for wall in header["walls"]},
        jets=tuple(Jet(component, tuple(orders)) for component, orders in header["jets"]),
        jet_table=table("jets"),
        spreads=arrays["spreads"],
        noise_kind=header["noise_kind"],
        noise_levels=arrays["noise_levels"],
        dropped=header["dropped"],
        warnings=tuple(header["warnings"]),
        seconds=header["seconds"],
        snapshot=group(Snapshot, "snapshot") if "snapshot/values" in arrays else None,
    )


_PLAIN = ("variables", "jets", "noise_kind", "dropped", "warnings", "seconds")
