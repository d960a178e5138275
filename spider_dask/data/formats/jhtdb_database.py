"""JHTDB's own stores: a Zarr array (t, z, y, x, component) for each quantity, and no coordinates.

One array may have tens of millions of chunk files, so nothing here lists or counts them.
"""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from spider_dask.data.arrays import Window
from spider_dask.data.contents import Contents, Variable, coordinate, split_into_runs
from spider_dask.data.failures import is_passing, raise_unless_damage
from spider_dask.data.formats.jhtdb import DIMENSIONS, MISSING
from spider_dask.data.formats.remote import store_at
from spider_dask.data.formats.zarr_groups import ZarrArray, location_of
from spider_dask.data.infer.steps import saved_steps
from spider_dask.data.jhtdb.presets import PRESETS, QUANTITIES, Preset
from spider_dask.data.names import axis_called, axis_of_cells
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
            try:
                digest.update(self.read(box).tobytes())
            except Exception as error:
                # A passing fault would give a stamp that never comes again. Tasks name the others.
                if is_passing(error):
                    raise_unless_damage(self.location, error)
        return digest.hexdigest()


def read(origin: str, options: DataOptions) -> list[Contents]:
    """The store as one series, or a data set for each snapshot; nothing if it is no such store."""
    # At a URL every look costs requests, and without a preset it could yield only advice.
    if "://" in origin and not options.preset:
        return []
    store = store_at(location_of(origin), options.storage_options)
    name = origin.rstrip("/").rpartition("/")[2]
    if name in QUANTITIES and _series_in(store, "") is not None:
        raise SpiderError(
            f"{origin} is one array of a store; give the folder above it, and choose among its "
            "fields with --scalar and --vector."
        )
    arrays = {name: each for name in QUANTITIES if (each := _series_in(store, name)) is not None}
    shapes, preset = {array.shape[1:4] for array in arrays.values()}, preset_of(options)
    fitting = [name for name, each in PRESETS.items() if shapes == {each.shape}]
    if not arrays or _may_state_grid(store, options.preset in fitting):
        return []
    if preset and preset.name in fitting:
        return _contents(origin, arrays, preset, options)
    if options.coords or options.spacing or not (preset or fitting):
        return []
    raise _misfit(origin, fitting, preset)


def _contents(
    origin: str, arrays: Mapping[str, Any], preset: Preset, options: DataOptions
) -> list[Contents]:
    counts = {array.shape[0] for array in arrays.values()}
    frames = range(min(counts))
    variables = {"t": coordinate("t", frames)} | {
        axis: coordinate(axis, preset.points(axis, np.arange(count)))
        for axis, count in preset.counts.items()
    }
    for name, array in arrays.items():
        stored = DatabaseArray(location_of(origin), array, options, may_be_sparse=options.sparse)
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


def _may_state_grid(store: Any, is_vouched_for: bool) -> bool:
    """Whether it is a group with coordinates, or with steps that no preset overrules."""
    # It may be no group, or one on a server that lists nothing.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        group = zarr.open_group(store, mode="r")
        has_steps = not is_vouched_for and saved_steps(Contents("", {}, dict(group.attrs)))
        axes = {axis_called(name) or axis_of_cells(name) for name in group.array_keys()}
        return bool(has_steps or axes & {*"xyz"})
    return False


def _misfit(origin: str, fitting: Sequence[str], preset: Preset | None) -> SpiderError:
    advice = " or ".join(f"--preset {name}" for name in fitting)
    if preset:
        return SpiderError(
            f"{origin} has no coordinates, and its arrays lack the "
            f"{' x '.join(map(str, preset.shape))} points in z, y and x of JHTDB's "
            f"{preset.dataset}; say {advice or 'what its grid is with --axes and --spacing'}."
        )
    return SpiderError(
        f"{origin} looks like one of JHTDB's own stores, which hold no coordinates; say {advice}."
    )
