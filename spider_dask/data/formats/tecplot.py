"""Tecplot's ordered zones as text, which TSI Insight, DaVis and PIVlab also write."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby, islice

import numpy as np
import pandas as pd

from spider_dask.data.contents import Contents
from spider_dask.data.formats.delimited import NUMBER
from spider_dask.data.formats.tables import on_grids
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.grid import Floats

VARIABLES = re.compile(r"\bVARIABLES\s*=", re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(rf"\s*(?:{NUMBER.pattern})(?:[\s,]|$)", re.IGNORECASE)
_LINES_AT_ONCE = 2**16


def read(lines: Iterable[str], path: str, options: DataOptions) -> list[Contents]:
    kept = (line for line in lines if not line.lstrip().startswith("#"))
    headers, bodies = [], []
    for is_body, run in groupby(kept, lambda line: bool(_STARTS_WITH_NUMBER.match(line))):
        if is_body:
            bodies.append(np.concatenate(list(_numbers(run, path))))
        else:
            headers.append(" ".join(run))
    if len(headers) != len(bodies):
        raise EOFError("a zone has no values")
    listed = re.split(r"(?i)\bZONE\b|\b\w*AUXDATA\b", VARIABLES.split(headers[0])[-1])[0]
    names = [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', listed)]
    found = []
    for number, (header, body) in enumerate(zip(headers, bodies, strict=True), 1):
        origin = f"{path} (zone {number})" if headers[1:] else path
        settings = re.sub(r'"[^"]*"', "_", header).upper()
        zone = dict(re.findall(r"(\w+)\s*=\s*([^\s,]+)", settings))
        if "CELLCENTERED" in settings or not _is_ordered(zone):
            raise SpiderError(
                f"{origin} is a Tecplot zone of elements, cell-centred or shared variables, which "
                "is not read here; export an ordered zone with every variable at its points."
            )
        time = {"time": float(zone["SOLUTIONTIME"])} if "SOLUTIONTIME" in zone else {}
        table = _table(zone, body, names, origin)
        found += [replace(c, attrs=time, container=path) for c in on_grids(table, origin, options)]
    return found


def _numbers(lines: Iterator[str], path: str) -> Iterator[Floats]:
    while cells := " ".join(islice(lines, _LINES_AT_ONCE)).replace(",", " ").lower().split():
        if strange := next((cell for cell in cells if not NUMBER.fullmatch(cell)), None):
            raise SpiderError(f"{strange!r} in {path} is not a plain number; correct it.")
        yield np.array([cell.replace("d", "e").replace("−", "-") for cell in cells], float)


def _packing(zone: dict[str, str]) -> str:
    return zone.get("DATAPACKING", zone.get("F", "POINT"))


def _is_ordered(zone: dict[str, str]) -> bool:
    is_plain = zone.get("ZONETYPE", "ORDERED") == "ORDERED" and _packing(zone) in ("POINT", "BLOCK")
    return is_plain and not zone.keys() & {"VARSHARELIST", "PASSIVEVARLIST", "D"}


def _table(zone: dict[str, str], values: Floats, names: list[str], origin: str) -> pd.DataFrame:
    points = math.prod(int(zone.get(key, 1)) for key in "IJK") if "I" in zone else None
    if len(values) != (points or len(values) // len(names)) * len(names):
        raise SpiderError(
            f"{origin} has {len(values)} numbers, which do not fill its zone of {len(names)} "
            "variables; write it with decimal points, or again if it was cut short."
        )
    rows = values.reshape(-1, len(names), order="F" if _packing(zone) == "BLOCK" else "C")
    return pd.DataFrame(rows, columns=names, copy=False)
