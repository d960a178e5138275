"""One reader a format, chosen by what a file holds and not by its name."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

import h5py
import xarray as xr

from spider_dask.data.combine.placed_array import first_line
from spider_dask.data.contents import Contents
from spider_dask.data.formats import (
    datasets,
    dedalus,
    hdf5,
    jhtdb,
    matlab,
    netcdf3,
    npz,
    well,
    zarr_groups,
)
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError

_SUFFIXES = (".h5", ".hdf5", ".nc", ".nc4", ".mat", ".npz")


def read_contents(items: Sequence[object], options: DataOptions) -> list[Contents]:
    found = []
    for number, item in enumerate(items, 1):
        if isinstance(item, xr.DataArray):
            item = item.to_dataset(name=item.name or "u")
        if isinstance(item, xr.Dataset):
            origin = "the Dataset" if len(items) == 1 else f"Dataset {number}"
            found.append(datasets.read(item, origin))
        elif isinstance(item, str | os.PathLike):
            found += [each for name in _expand(os.fspath(item)) for each in _read(name, options)]
        else:
            raise SpiderError(
                f"Data cannot be a {type(item).__name__}; give a path, a URL or an xarray Dataset."
            )
    return [part for each in found for part in jhtdb.stack_frames(each, options)]


def _expand(name: str) -> list[str]:
    """The files that a pattern or a plain folder stands for."""
    name = name.removeprefix("file://")
    if "://" in name:
        return [name]
    path = Path(name).expanduser()
    if not path.exists():
        matches = sorted(glob.glob(str(path)))  # noqa: PTH207 (Path.glob takes no absolute pattern)
        if not matches:
            raise SpiderError(f"{name} does not exist; check the path.")
        return matches
    if not path.is_dir() or zarr_groups.is_zarr(path):
        return [str(path)]
    files = sorted(str(each) for each in path.glob("[!.]*") if each.suffix.lower() in _SUFFIXES)
    if not files:
        raise SpiderError(f"{name} is neither a Zarr store nor a folder of data files; check it.")
    return files


def _read(name: str, options: DataOptions) -> list[Contents]:
    try:
        if "://" in name or Path(name).is_dir():
            return [zarr_groups.read(name, options)]
        return _read_file(name, options)
    except (SpiderError, MemoryError):
        raise
    except PermissionError:
        raise SpiderError(f"{name} may not be read; check its permissions.") from None
    except Exception as error:  # Each library has its own ways to fail on a broken file.
        raise SpiderError(
            f"{name} cannot be read, and may be truncated or damaged ({first_line(error)}); "
            "copy or write it again."
        ) from error


def _read_file(name: str, options: DataOptions) -> list[Contents]:
    with Path(name).open("rb") as stream:
        head = stream.read(128)
    if h5py.is_hdf5(name):
        with hdf5.open_file(str(Path(name).absolute())) as file:
            if head.startswith(b"MATLAB"):
                return [matlab.read_hdf5(file, name, options)]
            if "tasks" in file and "scales" in file:
                return dedalus.read(file, name, options)
            if "dimensions" in file and "t0_fields" in file:
                return well.read(file, name, options)
            return [hdf5.read(file, name, options)]
    if head.startswith(b"CDF"):
        return [netcdf3.read(name, version=head[3])]
    if head.startswith(b"PK"):
        return [npz.read(name)]
    if head.startswith(b"MATLAB") or name.lower().endswith(".mat"):
        return [matlab.read(name, options)]
    raise SpiderError(
        f"{name} is empty or is not HDF5, NetCDF, MATLAB, .npz or Zarr; convert it, or load it "
        "in Python and pass an xarray Dataset."
    )
