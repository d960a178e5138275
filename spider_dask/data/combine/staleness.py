"""Notices arithmetic on a store's data. xarray keeps the attributes, which then no longer apply."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from spider_dask.data.attributes import SAMPLES_KEY, in_frames
from spider_dask.data.combine.join import Cutout
from spider_dask.data.combine.placed_array import extent
from spider_dask.data.jhtdb import channel
from spider_dask.data.source import DamagedDataError, Layout
from spider_dask.grid import Floats

# Of a step, and of a change in the values.
_TOLERANCE = 1e-2
# Fewer values fit a sum of three by chance.
_FEWEST_VALUES = 8


def changed_since_stored(cutout: Cutout, layout: Layout) -> str | None:
    """An axis that was rescaled, or a variable whose change undoes a correction."""
    samples = json.loads(cutout.files[0].contents.attrs.get(SAMPLES_KEY, "{}"))
    coords = in_frames(cutout.coords, layout.frame_time)
    steps = samples.get("steps") or ({"t": (1, np.inf)} if layout.frame_time else {})
    for axis in coords:
        if axis in steps and not _is_strided(coords[axis], *steps[axis]):
            return axis
    # Older stores hold no samples, but only the channel's grid moves.
    is_outside = "y" in coords and abs(coords["y"]).max() > channel.WALLS["y"][1] + _TOLERANCE
    if not samples and layout.grid_velocity and is_outside:
        return "y"
    for block in samples.get("blocks", ()):
        for name in (name for name in cutout.arrays if name in block["values"]):
            if list(block["at"]) == list(coords) and _was_recomputed(name, block, cutout, coords):
                return name
    return None


def _is_strided(points: Floats, step: float, span: float) -> bool:
    """Whether the points could be a selection from an even grid, wherever that now starts."""
    strides = np.diff(points) / step
    is_whole = (abs(strides - np.maximum(strides.round(), 1)) < _TOLERANCE).all()
    return bool(is_whole and (strides.min() < 1.5 or np.ptp(points) < span + step))


def _was_recomputed(
    name: str, block: Mapping[str, Any], cutout: Cutout, coords: Mapping[str, Floats]
) -> bool:
    """Whether it changed by exactly a factor, a ramp or a shift, as it would not by noise."""
    here, there = zip(
        *(
            np.nonzero(np.isclose(points[:, None], block["at"][axis], rtol=1e-12, atol=0))
            for axis, points in coords.items()
        ),
        strict=True,
    )
    if np.prod([len(each) for each in here]) < _FEWEST_VALUES:
        return False
    box = tuple(slice(int(each[0]), int(each[-1]) + 1) for each in here)
    values = np.full((1, *extent(box)), np.nan)
    try:
        for placed in cutout.arrays[name]:
            placed.fill(values, box, {0: ()})
    except DamagedDataError:  # The run itself names damage, or skips it.
        return False
    old = np.array(block["values"][name])[np.ix_(*there)].ravel()
    change = values[0][np.ix_(*(each - each[0] for each in here))].ravel() - old
    places = np.meshgrid(*(p[k] for p, k in zip(coords.values(), here, strict=True)), indexing="ij")
    known, rounding = np.isfinite(change), 1e-6 * np.nanmax(abs(old), initial=0)
    if known.sum() < _FEWEST_VALUES or not rounding:
        return False
    causes = np.column_stack([old, *(each.ravel() for each in places)])[known]
    change, rounding = change[known], rounding + 1e-6 * abs(change[known]).max()
    rest = change - change.mean()
    size = abs(rest if name in block["may_shift"] else change).max()
    causes -= causes.mean(axis=0)
    left = abs(rest - causes @ np.linalg.lstsq(causes, rest)[0]).max()
    return bool(size > 10 * rounding and left < rounding)
