"""A table with a row for each point, put on the grid that its coordinate columns span."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spider_dask.data.arrays import MemoryArray, Values
from spider_dask.data.contents import Contents, Variable, require_name
from spider_dask.data.formats.pivlab import VALID_TYPES
from spider_dask.data.names import axis_called, counts_runs, is_derived
from spider_dask.data.options import DataOptions, named_variables
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES

_WITH_UNITS = re.compile(
    r"(.+?)\s*[\[(](.*)[\])]|(.+?)(?: [/,]| in|,)? ([µumck]?m|[µum]?s|px|pixels?|Pa|K|°C|\w+/\w+)"
)
# As East Asian keyboards type them.
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
# COMSOL's title for one time, as in "u (m/s) @ t=0.1".
_AT = re.compile(r"(.+) @ (\w+=[^,]+(?:, \w+=[^,]+)*)")
# Columns that count rows or rate a measurement, and are no field.
_BOOKKEEPING = re.compile(
    r"|index|id|row|[ijk]|(node|cell) ?number|sig2noise|s2n|snr", re.IGNORECASE
)
# Where a vector is good, by the flags of TSI Insight, DaVis and PIVlab; then by those of OpenPIV.
_FLAGS: dict[str, Callable[[Any], Any]] = {
    "chc": lambda flag: flag > 0,
    "isvalid": lambda flag: flag != 0,
    "isnan": lambda flag: flag == 0,
    "vector type": lambda flag: flag.isin(VALID_TYPES),
}
_OPENPIV_FLAGS = dict.fromkeys(("flags", "mask"), lambda flag: flag == 0)
# A table that fills less of its grid than this holds scattered points.
_LEAST_FILLED = 0.25
# Coordinates closer than this share of a wide step differ by rounding alone.
_SAME_POINT = 1e-5


def name_and_units(title: str) -> tuple[str, str]:
    """From such titles as "x [mm]" and "U m/s"."""
    found = _WITH_UNITS.fullmatch(title.translate(_WIDE_BRACKETS).strip())
    return (found[1] or found[3], found[2] or found[4] or "") if found else (title.strip(), "")


def is_needed(name: str, options: DataOptions) -> bool:
    """Once fields are named, only they and the columns that place or rate them are."""
    fields = named_variables(options)
    asked = (*fields, *options.coords.values(), options.mask, options.valid, options.runs)
    known = {*(each.lower() for each in asked if each), *_FLAGS, *_OPENPIV_FLAGS}
    # A vector such as u may be made of columns with other names.
    is_open = not fields or options.vectors or options.tensors or _AT.fullmatch(name)
    return bool(is_open or name.lower() in known or axis_called(name) or counts_runs(name))


def on_grids(
    table: pd.DataFrame, origin: str, options: DataOptions, *, is_openpiv: bool = False
) -> list[Contents]:
    """One grid, or one for each value of a column that counts runs."""
    table = _with_rows_for_times(table, origin)
    titles = [name_and_units(str(title)) for title in table.columns]
    table = table.set_axis([name for name, _ in titles], axis=1).drop(columns="", errors="ignore")
    is_twice = table.columns.duplicated(False) & [not is_needed(name, options) for name in table]
    table = table.loc[:, ~is_twice] if is_twice.any() else table
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise SpiderError(f"{origin} has two columns called {twice}; rename one.")
    rules = _FLAGS | (_OPENPIV_FLAGS if is_openpiv else {})
    # What PIV software computes from the vectors adds nothing to them.
    is_piv = any(name.lower() in rules for name in table)
    derived = [n for n in table if is_piv and is_derived(n) and n not in named_variables(options)]
    table, warnings = _without_flagged(table.drop(columns=derived), rules, options)
    run = next((name for name in table if name == options.runs or counts_runs(name)), None)
    parts = [(origin, table)]
    if run and run not in options.coords.values():
        groups = table.groupby(run, dropna=False)
        parts = [(f"{origin} ({run} {label})", rows.drop(columns=run)) for label, rows in groups]
    found = (_on_grid(rows, name, dict(titles), options) for name, rows in parts)
    return [
        replace(each, warnings=(*warnings, *each.warnings), skipped=(*each.skipped, *derived))
        for each in found
    ]


def _with_rows_for_times(table: pd.DataFrame, origin: str) -> pd.DataFrame:
    """From a column for each time and each value of a parameter, to a column that holds those."""
    cases: dict[str, dict[str, Any]] = {}
    shared: dict[str, Any] = {}
    for at, title in enumerate(table.columns):
        found = _AT.fullmatch(str(title))
        own, name = (cases.setdefault(found[2], {}), found[1]) if found else (shared, title)
        if found and name in own:
            raise SpiderError(f"{origin} has two columns called {title}; export more digits.")
        own[name] = table.iloc[:, at]
    parts = [
        pd.DataFrame(shared | own | {k: float(v) for k, v in re.findall(r"(\w+)=([^,\s]+)", case)})
        for case, own in cases.items()
    ]
    return pd.concat(parts, ignore_index=True) if parts else table


def _without_flagged(
    table: pd.DataFrame, rules: Mapping[str, Callable[[Any], Any]], options: DataOptions
) -> tuple[pd.DataFrame, list[str]]:
    warnings = []
    for name in list(table):
        is_flag = name.lower() in rules and name not in (options.mask, options.valid)
        if is_flag and table[name].dtype.kind in "biuf":
            is_good = rules[name.lower()](table[name]) & table[name].notna()
            table = table.drop(columns=name)
            for column in table.select_dtypes("number"):
                is_kept = axis_called(column) or counts_runs(column) or column.lower() in rules
                if not (is_kept or column in options.coords.values()):
                    table[column] = table[column].where(is_good)
            if not is_good.all():
                warnings.append(f"The vectors that the column {name} marks as invalid are holes.")
    return table, warnings


def _on_grid(
    table: pd.DataFrame, origin: str, units: Mapping[str, str], options: DataOptions
) -> Contents:
    dims = _coordinate_columns(table, origin, options)
    points, places = [], np.zeros(len(table), np.int64)
    for name in dims:
        points.append(_axis(table[name], places, origin))
    shape = tuple(map(len, points))
    if len(table) < _LEAST_FILLED * math.prod(shape):
        raise SpiderError(
            f"The {len(table)} rows of {origin} do not lie on a grid of {', '.join(dims)}, so the "
            "points are scattered or curvilinear; interpolate them to a rectilinear grid."
        )
    is_filled = np.zeros(math.prod(shape), bool)
    is_filled[places] = True
    variables = {n: Variable(MemoryArray(p), (n,)) for n, p in zip(dims, points, strict=True)}
    asked = named_variables(options)
    for name in (name for name in table if name not in dims and table[name].dtype.kind in "biuf"):
        if name in asked or not _BOOKKEEPING.fullmatch(name):
            column, values = table[name].to_numpy(float), np.full(math.prod(shape), np.nan)
            values[places] = column
            is_repeated = is_filled.sum() < len(table)
            if is_repeated and (clash := ~np.isclose(values[places], column, 1e-6, 0, True)).any():
                if not is_needed(name, options):
                    continue
                where = ", ".join(f"{each} = {table[each].iloc[clash.argmax()]}" for each in dims)
                raise SpiderError(
                    f"{origin} has several values of {name} at {where}; name the column that "
                    "tells them apart with --coord or --runs, or keep one row for each point."
                )
            variables[name] = Variable(MemoryArray(values.reshape(shape)), dims)
    return Contents(
        origin,
        {name: replace(each, attrs={"units": units[name]}) for name, each in variables.items()},
        skipped=tuple(name for name in table if name not in variables),
        warnings=() if is_filled.all() else ("Points of the grid that have no row are holes.",),
    )


def _coordinate_columns(table: pd.DataFrame, origin: str, options: DataOptions) -> tuple[str, ...]:
    fields = set(named_variables(options))
    columns = {axis_called(n): n for n in reversed(table.columns) if n not in {*fields, "T"}}
    columns |= {a: require_name(n, list(table), origin) for a, n in options.coords.items()}
    step = "" if "t" in columns else " --dt STEP"
    as_matrix = f"if each row is a whole frame, say --axes t,x{step} --spacing x=STEP"
    if not columns.keys() & set("xyz") and "column1" in table:
        raise SpiderError(
            f"{origin} has no header; add a line that names its columns, such as t,x,u or "
            "OpenPIV's `# x y u v mask`, or call them column1, column2 and so on in --coord; "
            f"{as_matrix}."
        )
    if not columns.keys() & set("xyz"):
        raise SpiderError(
            f"None of the columns of {origin} ({', '.join(table.columns[:12])}) is called x, y or "
            f"z; name the coordinates with --coord x=COLUMN; {as_matrix}."
        )
    dims = [columns[axis] for axis in AXES if axis in columns]
    # T is a temperature, unless the points need it to be told apart.
    if "t" not in columns and "T" in {*table} - fields and table.duplicated(dims).any():
        dims.insert(0, "T")
    return tuple(dims)


def _axis(column: pd.Series, places: Values, origin: str) -> Values:
    """The distinct points in ascending order. The rows' flat `places` gain this axis."""
    if column.dtype.kind not in "iufm":
        column = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        column = column.dt.tz_localize(None)
    if column.isna().any() or (column.dtype.kind == "f" and np.isinf(column).any()):
        raise SpiderError(
            f"The coordinate {column.name} in {origin} has entries that are missing or are neither "
            "numbers nor dates such as 2024-03-01T12:00:00; correct them."
        )
    points = np.sort(pd.unique(column.to_numpy()))
    if points.dtype.kind == "f" and len(points) > 1:
        step = np.quantile(np.diff(points), 0.9)
        points = points[np.diff(points, prepend=-np.inf) > _SAME_POINT * step]
    places *= len(points)
    places += np.searchsorted(points[1:], column.to_numpy(), "right")
    return points
