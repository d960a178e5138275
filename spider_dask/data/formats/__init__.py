"""One reader a format, chosen by what a file holds and not by its name.

Those that need Zarr, pandas or xarray are imported on use, since each is slow to import.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from dask.base import is_dask_collection

from spider_dask.cluster.progress import counted
from spider_dask.data.contents import Contents
from spider_dask.data.failures import first_line, raise_unless_damage
from spider_dask.data.formats import dedalus, hdf5, jhtdb, matlab, npz, pdebench, pivlab, well
from spider_dask.data.formats.foreign import refuse_known_format
from spider_dask.data.formats.paths import expand
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError

_HEAD_BYTES = 1024


def read_contents(items: Sequence[object], options: DataOptions) -> list[Contents]:
    found: list[Contents] = []
    npy_files: dict[str, list[Contents]] = {}
    passed_over: list[str] = []
    entries: list[tuple[int, object]] = []
    for number, item in enumerate(items, 1):
        if isinstance(item, str | os.PathLike):
            names, folders = expand(os.fspath(item))
            entries += [(number, name) for name in names]
            passed_over += folders
        else:
            entries.append((number, item))
    for number, item in counted(entries, "Opening files"):
        if not isinstance(item, str):
            found += _in_memory(item, number if items[1:] else None, options)
        elif item.endswith(".npy"):
            npy_files.setdefault(str(Path(item).parent), []).extend(_read(item, options))
        else:
            found += _read(item, options)
    found += [npz.as_one(files, folder) for folder, files in npy_files.items()]
    if not found:
        raise SpiderError("The files hold no frames; give those of a run that has written some.")
    found[0] = replace(found[0], skipped=(*found[0].skipped, *passed_over))
    found = [pdebench.with_dimensions(each) for each in found]
    return [part for each in found for part in jhtdb.stack_frames(each, options)]


def _in_memory(item: object, number: int | None, options: DataOptions) -> list[Contents]:
    import pandas as pd
    import xarray as xr

    from spider_dask.data.formats import datasets, tables

    def origin(kind: str) -> str:
        return f"{kind} {number}" if number else f"the {kind}"

    if isinstance(item, xr.DataArray):
        item = item.to_dataset(name=item.name or "u")
    if isinstance(item, xr.Dataset):
        return [datasets.read(item, origin("Dataset"))]
    if isinstance(item, pd.DataFrame):
        table = item.reset_index(drop=not any(item.index.names))
        return tables.on_grids(table, origin("DataFrame"), options)
    if isinstance(item, np.ndarray) or (is_dask_collection(item) and hasattr(item, "chunks")):
        return [datasets.read_arrays({"u": item}, origin("array"))]
    if isinstance(item, Mapping):
        return [datasets.read_arrays(item, origin("dict"))]
    raise SpiderError(
        f"Data cannot be a {type(item).__name__}; give a path, a URL, an xarray Dataset, an array "
        "or a dict of arrays."
    )


def _read(name: str, options: DataOptions) -> list[Contents]:
    try:
        if "://" in name or Path(name).is_dir():
            from spider_dask.data.formats import jhtdb_database, zarr_groups

            return jhtdb_database.read(name, options) or [zarr_groups.read(name, options)]
        return _read_file(name, options)
    except Exception as error:  # Each library has its own ways to fail on a broken file.
        raise_unless_damage(name, error)
        raise SpiderError(
            f"{name} cannot be read, and may be truncated or damaged ({first_line(error)}); "
            "copy or write it again."
        ) from error


def _read_file(name: str, options: DataOptions) -> list[Contents]:
    with Path(name).open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if h5py.is_hdf5(name):
        return _read_hdf5(name, head, options)
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        from spider_dask.data.formats import netcdf

        return [netcdf.read(name, options)]
    if head.startswith((b"PK\x03", b"PK\x05")):
        return [npz.read(name)]
    if head.startswith(b"\x93NUMPY"):
        return [npz.read_npy(name)]
    refuse_known_format(name, head)
    from spider_dask.data.formats import text

    encoding = text.encoding_of(head)
    if head.startswith(b"MATLAB") or (head and name.lower().endswith(".mat") and not encoding):
        return pivlab.frames(matlab.read(name, options), options)
    if encoding:
        return text.read(name, encoding, options)
    raise SpiderError(
        f"{name} is empty or is not HDF5, NetCDF, MATLAB, NumPy, Zarr or text; convert it, or load "
        "it in Python and pass an xarray Dataset."
    )


def _read_hdf5(name: str, head: bytes, options: DataOptions) -> list[Contents]:
    with hdf5.open_file(str(Path(name).absolute())) as file:
        if head.startswith(b"MATLAB"):
            return pivlab.frames(matlab.read_hdf5(file, name, options), options)
        if "tasks" in file and "scales" in file:
            return dedalus.read(file, name, options)
        if "dimensions" in file and "t0_fields" in file:
            return well.read(file, name, options)
        from spider_dask.data.formats import netcdf

        # A JHTDB cutout has a variable a frame, and netCDF4 would parse them all for every read.
        if not jhtdb.is_cutout(file) and netcdf.is_netcdf4(file):
            with suppress(OSError):  # netCDF4 insists on a lock, which some file systems refuse.
                return [netcdf.read(name, options, file)]
        return [hdf5.read(file, name, options)]
