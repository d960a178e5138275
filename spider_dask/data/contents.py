"""What a format's reader found in one file, before any of it is interpreted."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spider_dask.data.arrays import Array, Layer, MemoryArray
from spider_dask.errors import SpiderError
from spider_dask.geometry import CARTESIAN, Geometry


@dataclass(frozen=True)
class Variable:
    array: Array
    # None where the format does not name dimensions.
    dims: tuple[str, ...] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    # Where the format states the rank: the axis of each index of each component dimension.
    component_axes: tuple[str, ...] | None = None
    # The format calls it a field although it may be constant along some axes.
    is_field: bool = False
    # The end of a sentence that says why its values cannot be used.
    defect: str | None = None
    # A sentence for those who use it.
    warning: str | None = None
    # Its name with those of the groups or structs around it, joined by slashes.
    path: str | None = None
    # Where the format names directions that may be curved: those of each component dimension.
    component_names: tuple[Sequence[str], ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.array.shape)

    @property
    def units(self) -> str:
        """As the file spells them; empty if it does not."""
        keys = ("units", "Units", "UNITS", "unit", "Unit")
        text = next((self.attrs[key] for key in keys if self.attrs.get(key) is not None), "")
        return (text.decode(errors="replace") if isinstance(text, bytes) else str(text)).strip()


@dataclass(frozen=True)
class Contents:
    origin: str
    variables: Mapping[str, Variable]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    # Variables that the format says are nonzero in holes.
    masks: tuple[str, ...] = ()
    # A data set of its own, not a part of a larger one.
    is_whole: bool = False
    # Times are JHTDB's frame numbers, counted from 0.
    is_jhtdb: bool = False
    # Variables that the reader passed over, such as text.
    skipped: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # Its coordinates were rounded to few digits, as text is.
    is_printed: bool = False
    # The origin of the file, if this is one frame, run or other part of it.
    container: str | None = None
    # As in `Layout`.
    chunk_side: int | None = None
    geometry: Geometry = CARTESIAN

    def part(self, label: str, variables: Mapping[str, Variable]) -> "Contents":
        origin, container = f"{self.origin} ({label})", self.container or self.origin
        return replace(self, origin=origin, container=container, variables=variables)


def coordinate(dimension: str, values: Any) -> Variable:
    return Variable(MemoryArray(np.asarray(values)), (dimension,))


def split_into_runs(contents: Contents, dimension: str) -> list[Contents]:
    """A data set of its own for each index along a named dimension."""
    places = {
        name: variable.dims.index(dimension)
        for name, variable in contents.variables.items()
        if variable.dims and dimension in variable.dims
    }
    return runs_along(contents, places, dimension)


def runs_along(contents: Contents, places: Mapping[str, int], label: str) -> list[Contents]:
    """`places` says which dimension counts runs, in the variables that have one."""
    counts = {contents.variables[name].array.shape[at] for name, at in places.items()} or {1}
    if len(counts) > 1:
        raise SpiderError(
            f"The arrays in {contents.origin} differ in their number of runs; write it again."
        )
    runs = []
    for index in range(counts.pop()):
        variables = dict(contents.variables)
        for name, at in places.items():
            whole = variables[name]
            dims = whole.dims and (*whole.dims[:at], *whole.dims[at + 1 :])
            variables[name] = replace(whole, array=Layer(whole.array, at, index), dims=dims)
        variables.pop(label, None)
        runs.append(replace(contents.part(f"{label} {index}", variables), is_whole=True))
    return runs


def by_short_name(variables: Mapping[str, Variable], separator: str = "/") -> dict[str, Variable]:
    """From variables by path: by their own names, or by their paths where names repeat."""
    own = {path: path.rpartition("/")[2] for path in variables}
    counts = Counter(own.values())
    return {
        own[path] if counts[own[path]] == 1 else path.replace("/", separator): replace(
            variable, path=path
        )
        for path, variable in variables.items()
    }


def find_name(wanted: str, names: Collection[str]) -> str | None:
    """The name spelt `wanted`, or else the only one that differs from it in letter case alone."""
    if wanted in names:
        return wanted
    alike = [name for name in names if name.lower() == wanted.lower()]
    return alike[0] if len(alike) == 1 else None


def require_name(wanted: str, names: Collection[str], origin: str) -> str:
    found = find_name(wanted, names)
    if found is None:
        raise SpiderError(
            f"{origin} has no variable {wanted}; choose among {', '.join(sorted(names))}."
        )
    return found


def require_sound(name: str, variable: Variable, origin: str) -> None:
    if variable.defect:
        raise SpiderError(f"{name} in {origin} {variable.defect}.")
