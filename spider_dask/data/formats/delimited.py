"""Rows of numbers under an optional header: CSV and its relatives, parsed a piece at a time."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spider_dask.data.formats.tables import name_and_units
from spider_dask.data.names import axis_called
from spider_dask.errors import SpiderError

NUMBER = re.compile(
    r"[-+−]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf)", re.IGNORECASE
)
# A header lies among the first lines.
MOST_HEADER_LINES = 200
# A spreadsheet's errors, such as #DIV/0!, start none.
_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A))")
_WHITESPACE = " "
_UNIT_OF_AN_AXIS = re.compile(r"(?i)[nµμumcdk]?[ms]|sec|min|h|in|ft|px|(met(er|re)|second|pixel)s?")
# Titles that hold spaces or commas: COMSOL's "u (m/s) @ t=0.1, k=2", and "Vector type [-]".
_TITLES = (
    re.compile(r"[^\s,]+(?: \((?:[^()]|\([^()]*\))*\))?(?: @ \w+=[^\s,]+(?:, \w+=[^\s,]+)*)?"),
    re.compile(r"[^\s\[\]][^\[\]]{0,80}\[[^\[\]]*\]"),
)


def read_table(
    pieces: Iterator[list[str]], path: str, is_needed: Callable[[str], bool]
) -> tuple[pd.DataFrame, list[str]]:
    """The table and the lines above it. A faulty column that is not needed holds no numbers."""
    lines = next(pieces, [])
    rows = _rows(lines)
    typical = rows[len(rows) // 2] if rows else ""
    separator = _separator(typical)
    count = len(_cells(typical, separator))
    first = next((row for row in rows if _is_data(_cells(row, separator), count)), None)
    if first is None or count < 2:
        raise SpiderError(
            f"{path} is text without columns of numbers; give a table with a column for each "
            "coordinate and field, or load it in Python and pass an xarray Dataset."
        )
    above = lines[: lines.index(first)]
    header = _header(above, separator, count) or [f"column{k}" for k in range(1, count + 1)]
    header = _with_row_of_units(header, above, separator)
    numbers = _Numbers(path, header, is_needed)
    # Copies take much less of the heap than the parser's own arrays do.
    parts = [
        numbers(_parsed(own, separator, count, path)).copy()
        for piece in chain([lines[len(above) :]], pieces)
        if (own := _rows(piece))
    ]
    table = pd.concat(parts, ignore_index=True)
    for at in numbers.spoilt:
        table.isetitem(at, np.full(len(table), None))
    return table.set_axis(header, axis=1), above


def _rows(lines: list[str]) -> list[str]:
    return [line for line in lines if not _COMMENT.match(line)]


def _parsed(rows: list[str], separator: str, count: int, path: str) -> pd.DataFrame:
    for row in rows:
        # Splitting is quick, and only quoted rows need more.
        cells = 0 if '"' in row else len(row.split(None if separator == _WHITESPACE else separator))
        if cells != count and len(_cells(row, separator)) != count:
            raise SpiderError(
                f"The line {row.strip()[:200]!r} in {path} does not have the {count} columns of "
                "the others; remove it, or write the file again if it was cut short."
            )
    return pd.read_csv(
        io.StringIO("\n".join(rows)),
        sep=r"\s+" if separator == _WHITESPACE else separator,
        header=None,
        skipinitialspace=True,
        low_memory=False,
    )


def _separator(row: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "0", row)
    for separator in "\t;|":
        if separator in unquoted:
            return separator
    words = unquoted.split()
    is_spaced = len(words) > 1 and all(
        NUMBER.fullmatch(word) and word.strip(",") == word for word in words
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
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
    has_axis = any(axis_called(name_and_units(cell)[0]) for cell in cells)
    return len(cells) == count and numbers > 0 and not has_axis


def _header(above: list[str], separator: str, count: int) -> list[str]:
    """Of the lines with a name for each column, the last of those that name the most axes."""
    lines = [line.lstrip("#%/ ") for line in reversed(above[-MOST_HEADER_LINES:])]
    headers = (
        [c.lstrip("# ") for c in cells] for line in lines for cells in _splits(line, separator)
    )
    return max(
        (cells for cells in headers if len(cells) == count),
        key=lambda cells: sum(bool(axis_called(name_and_units(cell)[0])) for cell in cells),
        default=[],
    )


def _with_row_of_units(header: list[str], above: list[str], separator: str) -> list[str]:
    """The titles with their units in brackets, if the last line above the numbers holds those."""
    cells = _cells(above[-1].lstrip("#%/ "), separator) if above[1:] else []
    if separator == _WHITESPACE:
        cells = [word for cell in cells for word in re.split(r" (?=[\[(])", cell)]
    units = [re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", cell) for cell in cells]
    if len(units) != len(header) or any(name_and_units(title)[1] for title in header):
        return header
    pairs = list(zip(header, units, strict=True))
    if not any(axis_called(title) and _UNIT_OF_AN_AXIS.fullmatch(unit) for title, unit in pairs):
        return header
    return [f"{title} [{unit}]" if title and unit else title for title, unit in pairs]


def _splits(line: str, separator: str) -> Iterator[list[str]]:
    yield from (_cells(line, each) for each in (separator, ",", _WHITESPACE))
    yield from (pattern.findall(line) for pattern in _TITLES)


class _Numbers:
    """Converts what pandas left as text: decimal commas, Fortran's exponents and padding."""

    def __init__(self, path: str, header: list[str], is_needed: Callable[[str], bool]) -> None:
        self._path, self._header, self._is_needed = path, header, is_needed
        # What the pieces have shown so far. By column: one that holds numbers, a cell that is
        # none, and one with a comma.
        self._has_points = False
        self._numeric: set[int] = set()
        self._strange: dict[int, str] = {}
        self._commas: dict[int, str] = {}
        self.spoilt: set[int] = set()

    def __call__(self, table: pd.DataFrame) -> pd.DataFrame:
        self._has_points |= any((table.select_dtypes("floating") % 1 > 0).any())
        for at, dtype in enumerate(table.dtypes):
            if dtype.kind not in "biuf":
                table.isetitem(at, self._converted(at, table.iloc[:, at]))
            elif table.iloc[:, at].notna().any():
                self._numeric.add(at)
        # Beside decimal points, a comma might part thousands.
        for at, cell in ((self._commas if self._has_points else {}) | self._strange).items():
            if at not in self._numeric:
                continue
            if self._is_needed(name_and_units(self._header[at])[0]):
                raise SpiderError(
                    f"{cell!r} in the column {self._header[at]} of {self._path} is not a plain "
                    "number; correct it, and leave a missing value empty or write NaN."
                )
            self.spoilt.add(at)
        return table

    def _converted(self, at: int, column: pd.Series) -> ArrayLike:
        cells = column.astype("string").str.strip().replace(["", "NaN", "nan"], pd.NA)
        given = cells.dropna()
        is_number = given.str.fullmatch(NUMBER.pattern, case=False)
        if is_number.any():
            self._numeric.add(at)
        if not is_number.all():  # Labels, dates or a mistake.
            self._strange.setdefault(at, given[~is_number].iloc[0])
            return np.asarray(column)
        self._has_points |= bool(given.str.contains(".", regex=False).any())
        if (commas := given[given.str.contains(",")]).size:
            self._commas.setdefault(at, commas.iloc[0])
        return np.array(cells.str.translate(str.maketrans(",dD−", ".ee-")).fillna("nan"), float)
