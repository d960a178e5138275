"""MATLAB files: version 7.3 is HDF5 and is read lazily; earlier ones can only be loaded whole."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
import scipy.io

from spider_dask.data.arrays import MemoryArray, Values
from spider_dask.data.contents import Contents, Variable, by_short_name, coordinate
from spider_dask.data.formats.hdf5 import Hdf5Array, plain_attrs, variable_of
from spider_dask.data.names import axis_called
from spider_dask.data.options import DataOptions
from spider_dask.data.source import Box


class MatlabArray(Hdf5Array):
    """With dimensions in the order that MATLAB shows, the reverse of the file's."""

    def __init__(self, dataset: Any) -> None:
        super().__init__(dataset)
        self.shape, self.chunks = self.shape[::-1], self.chunks[::-1]
        if self.dtype.names == ("real", "imag"):
            self.dtype = np.result_type(self.dtype["real"], np.complex64)

    def read(self, box: Box) -> Values:
        values = super().read(box[::-1]).T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


# A path, and its variable or None if it holds no numbers. The cells of U are U_1, U_2 and so on.
Found = Iterator[tuple[str, Variable | None]]


def read(path: str, options: DataOptions) -> Contents:
    loaded = scipy.io.loadmat(path, simplify_cells=True)
    found = (
        each for name in loaded if not name.startswith("__") for each in _loaded(name, loaded[name])
    )
    return _contents(path, dict(found), ".", options)


def read_hdf5(file: Any, origin: str, options: DataOptions) -> Contents:
    found = (
        each
        for name in file
        if not name.startswith("#")
        for each in _stored(name, file[name], options)
    )
    return _contents(origin, dict(found), "/", options)


def _loaded(path: str, value: Any) -> Found:
    if isinstance(value, scipy.io.matlab.mat_struct):
        value = {name: getattr(value, name) for name in value._fieldnames}
    if isinstance(value, dict):
        for name, member in value.items():
            yield from _loaded(f"{path}/{name}", member)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        cells = value if isinstance(value, list) else value.ravel("F")
        for number, cell in enumerate(cells, 1):
            yield from _loaded(f"{path}_{number}", cell)
    elif isinstance(value, np.ndarray | int | float) and np.asarray(value).dtype.kind in "biufc":
        yield path, Variable(MemoryArray(np.asarray(value)))
    else:
        yield path, None


def _stored(path: str, item: Any, options: DataOptions) -> Found:
    attrs = plain_attrs(item.attrs)
    is_text = attrs.get("MATLAB_class") in ("char", "string")
    if is_text or attrs.keys() & {"MATLAB_sparse", "MATLAB_empty", "MATLAB_object_decode"}:
        yield path, None
    elif isinstance(item, h5py.Group):
        for name, member in item.items():
            yield from _stored(f"{path}/{name}", member, options)
    elif h5py.check_ref_dtype(item.dtype):
        cells = item[()].ravel()
        for number, cell in enumerate(cells, 1):
            name = f"{path}_{number}" if len(cells) > 1 else path
            yield from _stored(name, item.file[cell], options)
    else:
        yield path, replace(variable_of(item, options), array=MatlabArray(item))


def _contents(
    origin: str, found: Mapping[str, Variable | None], separator: str, options: DataOptions
) -> Contents:
    variables = by_short_name({path: each for path, each in found.items() if each}, separator)
    skipped = tuple(path for path, each in found.items() if not each)
    return Contents(origin, _with_listed_axes(variables, options), skipped=skipped)


def _with_listed_axes(variables: dict[str, Variable], options: DataOptions) -> dict[str, Variable]:
    """WSINDy's layout: the cell xs lists the axes in the order of the arrays, with time last."""
    cells = [name for number in "1234" if (name := f"xs_{number}") in variables]
    shapes = [variables[name].array.shape for name in cells]
    if len(cells) < 2 or options.coords or any(sum(n > 1 for n in s) != 1 for s in shapes):
        return variables
    listed = [variables.pop(name).array.read_all().ravel() for name in cells]
    saved = {axis_called(name): each.array for name, each in variables.items() if name != "T"}
    axes = [*"xyz"[: len(cells) - 1], "t"]
    if "t" not in saved and len(cells) < 4 and "xyz"[len(cells) - 1] in saved:
        axes[-1] = "xyz"[len(cells) - 1]
    shape = tuple(map(len, listed))
    for name, variable in variables.items():
        if variable.array.shape == shape and not options.axes:
            variables[name] = replace(variable, dims=tuple(axes))
    lacking = zip(axes, listed, strict=True)
    return variables | {a: coordinate(a, points) for a, points in lacking if a not in saved}
