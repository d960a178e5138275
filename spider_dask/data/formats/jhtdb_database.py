"""JHTDB's own stores: a Zarr array (t, z, y, x, component) for each quantity, and no coordinates.

One array may have tens of millions of chunk files, so nothing here lists or counts them.
"""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from spider_dask.data.arrays import Window
from spider_dask.data.contents import Contents, Variable, coordinate, split_into_runs
from spider_dask.data.formats.jhtdb import DIMENSIONS, MISSING
from spider_dask.data.formats.remote import store_at
from spider_dask.data.formats.zarr_groups import ZarrArray, location_of
from spider_dask.data.jhtdb.presets import PRESETS, QUANTITIES, Preset
from spider_dask.data.names import axis_called
from spider_dask.data.options import DataOptions, preset_of
from spider_dask.data.stamps import Rigour
from spider_dask.errors import SpiderError

_CHUNK_SIDE = 64
# The shape of the blocks that vouch for an array.
_SAMPLE = (1, 4, 4, 4, 1)


class DatabaseArray(ZarrArray):
    def stamp(self, rigour: Rigour) -> str:
        return self._stamp

    @cached_property
    def _stamp(self) -> str:
        """Its place and shape, when its folder last changed, and values from three chunks."""
        changed = Path(self.path, self.name).stat().st_mtime_ns if self.path else None
        digest = hashlib.sha256(f"{self.location} {self.name} {self.shape} {changed}".encode())
        for half in range(3):
            starts = (np.subtract(self.shape, _SAMPLE) * half // 2).tolist()
            box = tuple(slice(at, at + side) for at, side in zip(starts, _SAMPLE, strict=True))
            with suppress(Exception):  # The task that needs them names the cause.
                digest.update(self.read(box).tobytes())
        return digest.hexdigest()


def read(origin: str, options: DataOptions) -> list[Contents]:
    """The store as one series, or a data set for each snapshot; nothing if it is no such store."""
    # At a URL every look costs requests, and without a preset it could yield only advice.
    if "://" in origin and not options.preset:
        return []
    location = location_of(origin)
    store = store_at(location, options.storage_options)
    name = origin.rstrip("/").rpartition("/")[2]
    if name in QUANTITIES and _series_in(store, "") is not None:
        raise SpiderError(
            f"{origin} is one array of a store; give the folder above it, and choose among its "
            "fields with --scalar and --vector."
        )
    arrays = {name: each for name in QUANTITIES if (each := _series_in(store, name)) is not None}
    if not arrays or options.coords or options.spacing or _has_coordinates(store):
        return []
    preset = _fitting_preset(origin, arrays, preset_of(options))
    if not preset:
        return []
    counts = {array.shape[0] for array in arrays.values()}
    frames = range(min(counts))
    variables = {"t": coordinate("t", frames)} | {
        axis: coordinate(axis, preset.points(axis, np.arange(count)))
        for axis, count in preset.counts.items()
    }
    for name, array in arrays.items():
        stored = DatabaseArray(location, array, options, may_be_sparse=options.sparse)
        variables[name] = Variable(
            Window(stored, 0, frames), DIMENSIONS, {"missing_value": MISSING}
        )
    uneven = f"The arrays in {origin} differ in length, so the first {len(frames)} frames are used."
    whole = Contents(
        origin,
        variables,
        {"dataset": preset.dataset},
        is_whole=True,
        is_jhtdb=True,
        warnings=(uneven,) if len(counts) > 1 else (),
        chunk_side=_CHUNK_SIDE,
    )
    is_series = preset.frame_time or options.dt or options.runs or len(frames) == 1
    return [whole] if is_series else split_into_runs(whole, "t")


def _series_in(store: Any, name: str) -> Any:
    """The array of that name, if there is one with the database's five dimensions."""
    with suppress(FileNotFoundError):
        node = zarr.open(store=store, path=name, mode="r")
        return node if isinstance(node, zarr.Array) and node.ndim == len(DIMENSIONS) else None
    return None


def _has_coordinates(store: Any) -> bool:
    with suppress(FileNotFoundError):
        return any(map(axis_called, zarr.open_group(store, mode="r").array_keys()))
    return False


def _fitting_preset(origin: str, arrays: Mapping[str, Any], preset: Preset | None) -> Preset | None:
    """The user's, if the arrays have its grid. None if they are nothing of JHTDB's."""
    shapes = {array.shape[1:4] for array in arrays.values()}
    fitting = [name for name, each in PRESETS.items() if shapes == {each.shape}]
    if not (preset or fitting) or (preset and preset.name in fitting):
        return preset
    advice = " or ".join(f"--preset {name}" for name in fitting)
    if not preset:
        raise SpiderError(
            f"{origin} looks like one of JHTDB's own stores, which hold no coordinates; "
            f"say {advice}."
        )
    found = " and ".join(" x ".join(map(str, shape)) for shape in sorted(shapes))
    raise SpiderError(
        f"{origin} has no coordinates, and its {found} points in z, y and x are not the "
        f"{' x '.join(map(str, preset.shape))} of JHTDB's {preset.dataset}; "
        + (f"say {advice}." if fitting else "give its grid with --axes and --spacing.")
    )
