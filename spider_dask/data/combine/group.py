"""Tells the files of one cutout from those of separate cutouts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spider_dask.data.infer.coordinates import seconds
from spider_dask.data.infer.frames import FEWEST_TO_STACK
from spider_dask.data.infer.gridded_file import GriddedFile
from spider_dask.data.infer.rounding import Points, float32_error
from spider_dask.errors import SpiderError

# Files touch when no more than this many of their own steps lie between them.
_TOUCHING_STEPS = 1.5
# Single frames show no step of their own, and may be unevenly spaced.
_TOUCHING_TYPICAL_STEPS = 8.0


def group_files(files: Sequence[GriddedFile]) -> list[list[GriddedFile]]:
    """Groups of files that touch or overlap, in the order of their first files."""
    names = {name for file in files for name in file.variables}
    alone = [p.contents.is_whole and set(p.variables) == names for p in files]
    groups = [[file] for file, is_alone in zip(files, alone, strict=True) if is_alone]
    rest = [file for file, is_alone in zip(files, alone, strict=True) if not is_alone]
    return groups + (_touching(_on_one_clock(rest)) if rest else [])


def describe_separation(first: Sequence[GriddedFile], second: Sequence[GriddedFile]) -> str | None:
    """The gap between two groups that would otherwise be one, if that is what parts them."""
    apart = []
    for axis in first[0].coords.keys() & second[0].coords.keys():
        spans = sorted(
            (min(p.coords[axis].min() for p in group), max(p.coords[axis].max() for p in group))
            for group in (first, second)
        )
        if spans[0][1] < spans[1][0]:
            apart.append(f"a gap in {axis} from {spans[0][1]:g} to {spans[1][0]:g}")
    if len(apart) != 1 or first[0].contents.is_whole:
        return None
    return f"There is {apart[0]} between {first[0].origin} and {second[0].origin}"


def _on_one_clock(files: list[GriddedFile]) -> list[GriddedFile]:
    first = files[0]
    for file in files:
        if list(file.coords) != list(first.coords) or type(file.epoch) is not type(first.epoch):
            raise SpiderError(
                f"{first.origin} and {file.origin} differ in their axes "
                f"({', '.join(first.coords)} against {', '.join(file.coords)}) or in their kind "
                "of time; use them in separate runs."
            )
    if first.epoch is None:
        return files
    start = min(file.epoch for file in files)
    delays = [seconds(file.epoch - start) for file in files]
    return [
        replace(file, coords={**file.coords, "t": file.coords["t"] + delay})
        for file, delay in zip(files, delays, strict=True)
    ]


def _touching(files: list[GriddedFile]) -> list[list[GriddedFile]]:
    spans = np.stack([_spans([p.coords[axis] for p in files]) for axis in files[0].coords], -1)
    low, high, reach_down, reach_up = spans
    waiting = np.ones(len(files), bool)
    groups = []
    while waiting.any():
        members = [int(waiting.argmax())]
        waiting[members[0]] = False
        for at in members:
            touches = (low - high[at] <= np.maximum(reach_up[at], reach_down)) & (
                low[at] - high <= np.maximum(reach_down[at], reach_up)
            )
            slack = np.minimum(reach_down[at], reach_up[at]) / 100
            nested = (low >= low[at] - slack) & (high <= high[at] + slack)
            nested |= (low <= low[at] + slack) & (high >= high[at] - slack)
            # Files meet face to face; cutouts that share only a corner or an edge are separate.
            neighbours = np.flatnonzero(waiting & touches.all(axis=1) & ((~nested).sum(axis=1) < 2))
            waiting[neighbours] = False
            members.extend(neighbours.tolist())
        groups.append([files[at] for at in sorted(members)])
    return groups


def _spans(axes: list[Points]) -> Points:
    """For each file, its two ends and how far beyond each a neighbour may start."""
    axes = [np.sort(points) for points in axes]
    starts = np.unique([points[0] for points in axes])
    typical = 2 * float32_error(starts)
    if any(len(points) > 1 for points in axes):
        typical = _TOUCHING_STEPS * max(np.diff(points).max(initial=0) for points in axes)
    elif len(starts) >= FEWEST_TO_STACK:
        typical = _TOUCHING_TYPICAL_STEPS * float(np.median(np.diff(starts)))
    rows = []
    for points in axes:
        reach = _TOUCHING_STEPS * np.diff(points) if len(points) > 1 else np.array([typical])
        rows.append((points[0], points[-1], reach[:3].max(), reach[-3:].max()))
    return np.array(rows).T
