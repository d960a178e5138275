"""Files of text: their encoding, and which kind of table they hold."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pandas as pd

from spider_dask.data.arrays import MemoryArray
from spider_dask.data.contents import Contents, Variable
from spider_dask.data.formats import tecplot
from spider_dask.data.formats.delimited import MOST_HEADER_LINES, read_table
from spider_dask.data.formats.tables import is_needed, name_and_units, on_grids
from spider_dask.data.names import axis_called
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError

# In characters.
PIECE = 2**20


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
        found = _read(_pieces(path, encoding, "strict"), path, options)
    except UnicodeDecodeError:  # A code page, which can spoil a name but no number.
        found = _read(_pieces(path, "cp1252", "replace"), path, options)
    return [replace(each, is_printed=True) for each in found]


def _pieces(path: str, encoding: str, errors: str) -> Iterator[list[str]]:
    """The lines that are not blank."""
    with Path(path).open(encoding=encoding, errors=errors) as stream:
        while lines := stream.readlines(PIECE):
            bare = (line.rstrip("\n\x1a") for line in lines)
            yield [line for line in bare if line.strip(' \t\xa0,;"')]


def _read(pieces: Iterator[list[str]], path: str, options: DataOptions) -> list[Contents]:
    head: list[str] = []
    while len(head) <= 2 * MOST_HEADER_LINES and (piece := next(pieces, None)) is not None:
        head += piece
    pieces = chain([head], pieces)
    if any(tecplot.VARIABLES.search(line) for line in head[:MOST_HEADER_LINES] if line[0] != "#"):
        return tecplot.read(chain.from_iterable(pieces), path, options)
    table, above = read_table(pieces, path, lambda name: is_needed(name, options))
    if table.columns[-1] in ("", f"column{table.shape[1]}") and table.iloc[:, -1].isna().all():
        table = table.iloc[:, :-1]  # Each line ends with a separator.
    names = {name_and_units(title)[0].lower() for title in table.columns}
    if above and above[0].lstrip('"').startswith("#DaVis"):
        return on_grids(_davis(table, above[0], path), path, options)
    if options.axes and not options.coords and not {*map(axis_called, names)} & {*"xyz"}:
        return [_matrix(table, path)]
    is_openpiv = any("#" in line for line in above) and {*"xyuv"} <= names
    return on_grids(table, path, options, is_openpiv=is_openpiv)


def _matrix(table: pd.DataFrame, path: str) -> Contents:
    """The field u, and a column of times if there is one."""
    if any(dtype.kind not in "iuf" for dtype in table.dtypes):
        raise SpiderError(f"{path} has a column of labels, so it is no matrix; remove that column.")
    times = [title for title in table if axis_called(name_and_units(title)[0])]
    variables = {"u": Variable(MemoryArray(table.drop(columns=times).to_numpy(float)))}
    for title in times:
        name, units = name_and_units(title)
        variables[name] = Variable(MemoryArray(table[title].to_numpy()), attrs={"units": units})
    return Contents(path, variables)


def _davis(table: pd.DataFrame, header: str, path: str) -> pd.DataFrame:
    """A vector of zeros is an invalid one. Version 10 puts units in brackets."""
    units = re.findall(r"\[([^\]]*)\]", header)
    if not units:
        x, y, speed = [*re.findall(r'"([^"]*)"', header)[1::2], "", "", ""][:3]
        units = [x, y, speed, speed]
    names = "xyuvw" if " 3C " in header else "xyuv"
    titles = [f"{name} [{unit}]" for name, unit in zip(names, units, strict=False)]
    if "vector" not in header or table.shape[1] != len(titles) or '"z' in header:
        raise SpiderError(f"{path} is no plane of DaVis vectors; export it in Tecplot's format.")
    table = table.set_axis(titles, axis=1)
    return table.assign(isValid=table.iloc[:, 2:].ne(0).any(axis=1))
