"""MATLAB files: version 7.3 is HDF5 and is read lazily; earlier ones can only be loaded whole."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io

from spider_dask.data.arrays import MemoryArray, Values
from spider_dask.data.contents import Contents, Variable
from spider_dask.data.formats.hdf5 import Hdf5Array, all_datasets, variable_of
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


def read(path: str) -> Contents:
    found = dict(_numeric(scipy.io.loadmat(path, simplify_cells=True), ""))
    own_names = [name.rpartition(".")[2] for name in found]
    variables = {
        own if own_names.count(own) == 1 else name: Variable(MemoryArray(values))
        for own, (name, values) in zip(own_names, found.items(), strict=True)
    }
    return Contents(path, variables)


def read_hdf5(file: Any, origin: str, options: DataOptions) -> Contents:
    variables = {}
    for name, dataset in all_datasets(file, origin).items():
        variable = variable_of(dataset, options)
        is_text = variable.attrs.get("MATLAB_class") in ("char", "string", "cell")
        is_sparse = "MATLAB_sparse" in dataset.parent.attrs
        if not (is_text or is_sparse or "MATLAB_empty" in variable.attrs):
            variables[name] = replace(variable, array=MatlabArray(dataset))
    return Contents(origin, variables)


def _numeric(struct: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Values]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _numeric(value, f"{prefix}{name}.")
        elif (
            isinstance(value, np.ndarray | int | float) and np.asarray(value).dtype.kind in "biufc"
        ):
            yield prefix + name, np.asarray(value)
