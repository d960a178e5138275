"""Columns of text: CSV and its relatives, OpenPIV, DaVis and Tecplot. All are loaded whole."""

import codecs
import csv
import io
import math
import re
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from spider_dask.data.contents import Contents
from spider_dask.data.formats.tables import name_and_units, on_grids
from spider_dask.data.names import axis_called
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError

_NUMBER = re.compile(r"[-+−]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf)", re.IGNORECASE)
_VARIABLES = re.compile(r"\bVARIABLES\s*=", re.IGNORECASE)
_COMMENT_MARKS = ("#", "%", "//")
# A header lies among the first lines.
_MOST_HEADER_LINES = 200
_WHITESPACE = " "


def encoding_of(head: bytes) -> str | None:
    """None unless the bytes are text."""
    encoding = "utf-8-sig"
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in head[:2]:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    text = head.decode(encoding, "replace")
    return encoding if text.strip() and not re.search(r"[\x00-\x08\x0e-\x19]", text) else None


def read(path: str, encoding: str, options: DataOptions) -> list[Contents]:
    try:
        text = Path(path).read_text(encoding)
    except UnicodeDecodeError:  # A code page, which can spoil a name but no number.
        text = Path(path).read_text("cp1252", "replace")
    lines = [line for line in text.rstrip("\x1a").split("\n") if line.strip(' \t\xa0,;"')]
    if any(_VARIABLES.search(line) for line in lines[:_MOST_HEADER_LINES] if line[0] != "#"):
        found = _tecplot(lines, path, options)
    else:
        table, is_openpiv = _delimited(lines, path)
        found = on_grids(table, path, options, is_openpiv=is_openpiv)
    return [replace(each, is_printed=True) for each in found]


def _delimited(lines: list[str], path: str) -> tuple[pd.DataFrame, bool]:
    """The table, and whether it has OpenPIV's header."""
    rows = [line for line in lines if not line.lstrip().startswith(_COMMENT_MARKS)]
    typical = rows[len(rows) // 2] if rows else ""
    separator = _separator(typical)
    count = len(_cells(typical, separator))
    first = next((row for row in rows if _is_data(_cells(row, separator), count)), None)
    if first is None or count < 2:
        raise SpiderError(
            f"{path} is text without columns of numbers; give a table with a column for each "
            "coordinate and field, or load it in Python and pass an xarray Dataset."
        )
    above, rows = lines[: lines.index(first)], rows[rows.index(first) :]
    for row in rows:
        # Splitting is quick, and only quoted rows need more.
        cells = 0 if '"' in row else len(row.split(None if separator == _WHITESPACE else separator))
        if cells != count and len(_cells(row, separator)) != count:
            raise SpiderError(
                f"The line {row.strip()!r} in {path} does not have the {count} columns of the "
                "others; remove it, or write the file again if it was cut short."
            )
    table = pd.read_csv(
        io.StringIO("\n".join(rows)),
        sep=r"\s+" if separator == _WHITESPACE else separator,
        header=None,
        skipinitialspace=True,
        low_memory=False,
    )
    header = _header(above, separator, count)
    table.columns = header or [f"column{number}" for number in range(1, count + 1)]
    table = _as_numbers(table, path)
    if above and above[0].startswith("#DaVis"):
        return _davis(table, above[0], path), False
    is_commented = any("#" in line for line in above)
    return table, is_commented and {*"xyuv"} <= {name.lower() for name in header}


def _separator(row: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "0", row)
    for separator in "\t;|":
        if separator in unquoted:
            return separator
    words = unquoted.split()
    is_spaced = len(words) > 1 and all(
        _NUMBER.fullmatch(word) and word.strip(",") == word for word in words
    )
    return "," if "," in unquoted and not is_spaced else _WHITESPACE


def _cells(row: str, separator: str) -> list[str]:
    if separator == _WHITESPACE:
        # Units in brackets belong to the name before them.
        cells = re.findall(r'"[^"]*"|\S+(?:\s[\[(][^\])]*[\])])?', row)
    else:
        cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _is_data(cells: list[str], count: int) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    has_axis = any(axis_called(name_and_units(cell)[0]) for cell in cells)
    return len(cells) == count and numbers > 0 and not has_axis


def _header(above: list[str], separator: str, count: int) -> list[str]:
    """Of the lines with a name for each column, the last of those that name the most axes."""
    lines = [line.lstrip("#%/ ") for line in reversed(above[-_MOST_HEADER_LINES:])]
    splits = (_cells(line, each) for line in lines for each in (separator, ",", _WHITESPACE))
    headers = ([cell.lstrip("# ") for cell in cells] for cells in splits)
    return max(
        (cells for cells in headers if len(cells) == count),
        key=lambda cells: sum(bool(axis_called(name_and_units(cell)[0])) for cell in cells),
        default=[],
    )


def _as_numbers(table: pd.DataFrame, path: str) -> pd.DataFrame:
    """Convert what pandas left as text: decimal commas, Fortran's exponents and padding."""
    texts = {
        at: table.iloc[:, at].astype("string").str.strip().replace(["", "NaN", "nan"], pd.NA)
        for at, dtype in enumerate(table.dtypes)
        if dtype.kind not in "biuf"
    }
    has_points = any((table.select_dtypes("floating") % 1 > 0).any())
    for at, cells in texts.items():
        given = cells.dropna()
        is_number = given.str.fullmatch(_NUMBER.pattern, case=False)
        if given.size and not is_number.any():
            continue  # Labels or dates.
        # Beside decimal points, a comma might part thousands.
        if has_points or given.str.contains(".", regex=False).any():
            is_number &= ~given.str.contains(",")
        if not is_number.all():
            raise SpiderError(
                f"{given[~is_number].iloc[0]!r} in the column {table.columns[at]} of {path} is not "
                "a plain number; correct it, and leave a missing value empty or write NaN."
            )
        plain = cells.str.translate(str.maketrans(",dD−", ".ee-")).fillna("nan")
        table.isetitem(at, np.array(plain, float))
    return table


def _davis(table: pd.DataFrame, header: str, path: str) -> pd.DataFrame:
    """Its header names no columns, and a vector of zeros is an invalid one."""
    if "vector" not in header or table.shape[1] != 4:
        raise SpiderError(f"{path} is no plane of DaVis vectors; export it in Tecplot's format.")
    x, y, speed = [*re.findall(r'"([^"]*)"', header)[1::2], "", "", ""][:3]
    table.columns = [f"x [{x}]", f"y [{y}]", f"u [{speed}]", f"v [{speed}]"]
    return table.assign(isValid=table.iloc[:, 2:].ne(0).any(axis=1))


def _tecplot(lines: list[str], path: str, options: DataOptions) -> list[Contents]:
    lines = [line for line in lines if not line.lstrip().startswith("#")]
    runs = groupby(
        lines, key=lambda line: bool(_NUMBER.fullmatch(re.split(r"[\s,]", line.strip())[0]))
    )
    blocks = [" ".join(run) for _, run in runs]
    listed = re.split(r"(?i)\bZONE\b|\b\w*AUXDATA\b", _VARIABLES.split(blocks[0])[-1])[0]
    names = [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', listed)]
    if len(blocks) % 2:
        raise EOFError("a zone has no values")
    found = []
    for number, (header, body) in enumerate(zip(blocks[::2], blocks[1::2], strict=True), 1):
        origin = f"{path} (zone {number})" if blocks[2:] else path
        zone = dict(re.findall(r"(\w+)\s*=\s*([^\s,]+)", re.sub(r'"[^"]*"', "_", header).upper()))
        time = {"time": float(zone["SOLUTIONTIME"])} if "SOLUTIONTIME" in zone else {}
        table = _zone(zone, body, names, origin)
        found += [replace(c, attrs=time, container=path) for c in on_grids(table, origin, options)]
    return found


def _zone(zone: dict[str, str], body: str, names: list[str], origin: str) -> pd.DataFrame:
    packing = zone.get("DATAPACKING", zone.get("F", "POINT"))
    is_ordered = zone.get("ZONETYPE", "ORDERED") == "ORDERED" and packing in ("POINT", "BLOCK")
    if not is_ordered or zone.keys() & {"VARLOCATION", "VARSHARELIST", "PASSIVEVARLIST", "D"}:
        raise SpiderError(
            f"{origin} is a Tecplot zone of elements, cell-centred or shared variables, which is "
            "not read here; export an ordered zone with every variable at its points."
        )
    cells = body.replace(",", " ").lower().replace("d", "e").split()
    if strange := next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None):
        raise SpiderError(f"{strange!r} in {origin} is not a plain number; correct it.")
    points = math.prod(int(zone.get(key, 1)) for key in "IJK") if "I" in zone else None
    if len(cells) != (points or len(cells) // len(names)) * len(names):
        raise SpiderError(
            f"{origin} has {len(cells)} numbers, which do not fill its zone of {len(names)} "
            "variables; write it with decimal points, or again if it was cut short."
        )
    values = np.array(cells, float).reshape(
        -1, len(names), order="F" if packing == "BLOCK" else "C"
    )
    return pd.DataFrame(values, columns=names)
