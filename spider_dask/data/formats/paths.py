"""The files that a path, a pattern or a folder stands for."""

import glob
import json
from collections import Counter
from contextlib import suppress
from pathlib import Path

from spider_dask.data.jhtdb.presets import QUANTITIES
from spider_dask.data.store import UNFINISHED
from spider_dask.errors import SpiderError
from spider_dask.files import in_home

# A folder stands for all its archives, or else for its most common kind of other files.
_ARCHIVES = (".h5", ".hdf5", ".nc", ".nc4", ".mat", ".npz")
_OTHERS = (".npy", ".vec", ".csv", ".tsv", ".dat", ".txt", ".vtk", ".vti", ".vtr", ".vts", ".vtu")
_NOTES = ("readme", "license", "licence", "notes", "log")


def expand(name: str) -> tuple[list[str], list[str]]:
    """The files and stores to read, and the subfolders with data that are passed over."""
    name = name.removeprefix("file://")
    if "://" in name:
        return [name], []
    path = Path(name) if Path(name).exists() else in_home(name)
    matches = [str(path)] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
    if not matches:
        raise SpiderError(f"{name} does not exist; check the path.")
    files = [str(file) for match in matches for file in _data_in(Path(match))]
    if not files:
        raise SpiderError(f"{name} is neither a Zarr store nor a folder of data files; check it.")
    # Dedalus keeps the parts of each file in a folder of the same name.
    used = {
        each for file in map(Path, files) for each in (file, file.with_suffix(""), *file.parents)
    }
    folders = _subfolders(path) if path.is_dir() and str(path) not in files else []
    return files, [f"{each}/" for each in folders if each not in used and _data_in(each)]


def _data_in(path: Path) -> list[Path]:
    if not path.is_dir() or is_zarr(path):
        return [path]
    if (path / "snapshots").is_dir() and any((path / each).exists() for each in ("refs", "repo")):
        raise SpiderError(
            f"{path} is an Icechunk repository; open it with icechunk and xarray.open_zarr, and "
            "pass the Dataset."
        )
    files = sorted(each for each in path.glob("[!.]*") if each.is_file())
    if archives := [each for each in files if each.suffix.lower() in _ARCHIVES]:
        return archives
    # JHTDB's own stores need not be groups.
    if any(_is_zarr_array(path / name) for name in QUANTITIES):
        return [path]
    files = [each for each in files if each.stem.lower() not in _NOTES]
    counts = Counter(suffix for each in files if (suffix := each.suffix.lower()) in _OTHERS)
    usual = max(counts, key=lambda each: (counts[each], -_OTHERS.index(each)), default=None)
    own = [each for each in files if each.suffix.lower() == usual]
    if own[1:]:
        return own
    # A lone table beside folders of data is a log or a list of parameters.
    return max(own, [file for folder in _subfolders(path) for file in _data_in(folder)], key=len)


def _subfolders(path: Path) -> list[Path]:
    inside = (each for each in path.glob("[!.]*") if each.is_dir())
    # A link back to a folder above would never end.
    return sorted(each for each in inside if not path.resolve().is_relative_to(each.resolve()))


def _is_zarr_array(folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return bool(json.loads((folder / "zarr.json").read_bytes())["node_type"] == "array")
    return (folder / ".zarray").exists()


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zgroup", ".zarray", UNFINISHED))
