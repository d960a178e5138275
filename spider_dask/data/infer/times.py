"""From stored times to physical ones, in stretches that run forward."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spider_dask.data.arrays import Window
from spider_dask.data.infer.coordinates import SAME_TIME
from spider_dask.data.infer.gridded_file import GriddedFile
from spider_dask.data.infer.rounding import Points
from spider_dask.data.options import DataOptions, preset_of
from spider_dask.errors import SpiderError

# Any other units are those of real times.
_COUNTS = re.compile(r"(?i)|1|-|none|.*(index|count|number|frame|step|iter).*")


def in_physical_time(files: Sequence[GriddedFile], options: DataOptions) -> list[GriddedFile]:
    """Files of one frame are judged together: among real times, some are whole numbers."""
    times = (file.coords["t"] for file in files if "t" in file.coords and file.epoch is None)
    frames = np.array([each[0] for each in times if len(each) == 1])
    return [_timed(file, frames, options) if "t" in file.coords else file for file in files]


def _timed(file: GriddedFile, frames: Points, options: DataOptions) -> GriddedFile:
    stored, earlier, dt = file.coords["t"], file.recorded.frame_time, options.dt
    may_count = (
        file.time_kind in "iuf"
        and file.epoch is None
        and _COUNTS.fullmatch(file.units.get("t", ""))
    )
    if earlier is not None:
        return _scaled(file, dt / earlier, dt) if dt else file
    if dt is None:
        step = preset.frame_time if (preset := preset_of(options)) else None
        return _scaled(file, step, step) if step and may_count and file.time_kind in "iu" else file
    times = np.unique(frames if len(stored) == 1 and file.epoch is None else stored)
    steps = np.diff(times)
    steps = steps[steps > SAME_TIME * steps.max(initial=0)]
    has_step = np.allclose(steps, dt, rtol=1e-4, atol=0)
    # Times 0, 10, 20 with a step of 10 are those times, and not every tenth frame.
    is_coincident = has_step and len(steps) and dt != 1 and not file.contents.is_jhtdb
    if may_count and not (times % 1).any() and not is_coincident:
        return _scaled(file, dt, dt)
    if has_step:
        return file
    raise SpiderError(
        f"{file.origin} stores times, not frame numbers, and their step is not {dt:g}; "
        "leave out --dt."
    )


def _scaled(file: GriddedFile, factor: float, frame_time: float) -> GriddedFile:
    coords = {**file.coords, "t": file.coords["t"] * factor}
    # Frame numbers that become times lose their unit.
    units = file.units if file.recorded.frame_time else {**file.units, "t": ""}
    recorded = replace(file.recorded, frame_time=frame_time)
    return replace(file, coords=coords, units=units, recorded=recorded)


def split_at_restarts(file: GriddedFile) -> list[GriddedFile]:
    """The stretches between the places where time stands still or goes back.

    They are then joined as separate files would be, which checks that repeated frames agree.
    """
    times = file.coords.get("t", np.zeros(1))
    steps = np.diff(times)
    if (steps < 0).all():
        return [file]
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    starts = np.flatnonzero(steps <= SAME_TIME * beside) + 1
    if not len(starts):
        return [file]
    return [_stretch(file, range(*ends)) for ends in pairwise([0, *starts.tolist(), len(times)])]


def _stretch(file: GriddedFile, frames: range) -> GriddedFile:
    variables, inputs = (
        {
            name: replace(each, array=Window(each.array, each.axes.index("t"), frames))
            if "t" in each.axes
            else each
            for name, each in arrays.items()
        }
        for arrays in (file.variables, file.inputs)
    )
    contents = file.contents.part(f"frames {frames[0]} to {frames[-1]}", file.contents.variables)
    coords = {**file.coords, "t": file.coords["t"][frames.start : frames.stop]}
    contents = replace(contents, is_whole=False)
    return replace(file, contents=contents, coords=coords, variables=variables, inputs=inputs)
