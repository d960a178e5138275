"""Snapshots that are frames in time, and where each finds its time and its grid."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spider_dask.data.arrays import Layer, MemoryArray
from spider_dask.data.contents import (
    Contents,
    Variable,
    find_name,
)
from spider_dask.data.infer.steps import count_axes, known_axes, main_variable, saved_steps
from spider_dask.data.names import (
    NUMBER,
    axis_called,
    counts_frames,
    tells_time,
    word_before,
)
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError

# Fewer single frames or planes than this are separate samples, not an axis.
FEWEST_TO_STACK = 4


def is_snapshot(contents: Contents, options: DataOptions) -> bool:
    """Whether space accounts for all the dimensions of the largest array."""
    largest = main_variable(contents, options)
    named = {axis_called(dimension) for dimension in largest.dims or ()}
    space = {*known_axes(contents, options), *saved_steps(contents), *named} & {*"xyz"}
    return "t" not in named and count_axes(largest) <= len(space)


def time_variable(contents: Contents, options: DataOptions) -> str | None:
    if "t" in options.coords:
        return find_name(options.coords["t"], contents.variables)
    return next((n for n in contents.variables if axis_called(n) == "t" and n != "T"), None)


def with_frame_times(parts: Sequence[Contents], options: DataOptions) -> list[Contents]:
    """Give each snapshot its time: from an attribute, a list, or the number in its name."""
    frames = {at: each for at, each in enumerate(parts) if _lacks_time(each, options)}
    if len(frames) < FEWEST_TO_STACK or options.runs == "t":
        return list(parts)
    stated = [_time_attribute(each, options) for each in frames.values()]
    numbers = _numbers_in_names(list(frames.values()))
    listed = time_variable(next(iter(frames.values())), options)
    if None not in stated and len(set(stated)) > 1:
        times = [Variable(MemoryArray(np.array(each))) for each in stated]
    elif numbers is None:
        return list(parts)
    elif listed:
        times = _from_list(list(frames.values()), listed, numbers.values)
    elif numbers.are_times or options.dt:
        times = [Variable(MemoryArray(np.array(each))) for each in numbers.values]
    else:
        warning = (
            f"The {len(frames)} numbered snapshots store no times, so they are pooled and no time "
            "derivative is tried; if they are frames in time, give the time per number with --dt."
        )
        pooled = {
            at: replace(each, warnings=(*each.warnings, warning), is_whole=True)
            for at, each in frames.items()
        }
        return [pooled.get(at, each) for at, each in enumerate(parts)]
    timed = list(parts)
    for (at, frame), time in zip(frames.items(), times, strict=True):
        name = listed or options.coords.get("t", "t")
        timed[at] = replace(frame, variables={**frame.variables, name: time})
    return timed


def _lacks_time(contents: Contents, options: DataOptions) -> bool:
    if contents.is_whole or not contents.variables or not is_snapshot(contents, options):
        return False
    name = time_variable(contents, options)
    if name is None:
        return True
    # A list of all the frames' times does not say which is this frame's.
    times = contents.variables[name].array
    return math.prod(times.shape) == max(times.shape, default=0) >= FEWEST_TO_STACK


def _time_attribute(contents: Contents, options: DataOptions) -> float | None:
    for attrs in (*(each.attrs for each in contents.variables.values()), contents.attrs):
        for key, value in attrs.items():
            if key == options.coords.get("t") or tells_time(key):
                with suppress(TypeError, ValueError):  # A date of creation, for one.
                    return float(value)
    return None


def _from_list(frames: Sequence[Contents], name: str, numbers: Sequence[float]) -> list[Variable]:
    distinct, places = np.unique(numbers, return_inverse=True)
    times = []
    for frame, place in zip(frames, places.tolist(), strict=True):
        listed = frame.variables[name]
        values = listed.array.read_all().ravel()
        if len(values) != len(distinct):
            raise SpiderError(
                f"There are {len(distinct)} frames like {frame.origin} and {len(values)} times in "
                f"{name}; save one time for each frame."
            )
        times.append(Variable(Layer(MemoryArray(values), 0, place), attrs=listed.attrs))
    return times


class _Numbers(NamedTuple):
    values: list[float]
    # The names give times, as in t=0.25, and not frame numbers.
    are_times: bool


def _numbers_in_names(frames: Sequence[Contents]) -> _Numbers | None:
    """The number that varies most among the names of the frames of each tile and variable."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for at, frame in enumerate(frames):
        kind = len(NUMBER.findall(frame.origin)), _corner(frame), frozenset(frame.variables)
        alike[kind].append(at)
    values, are_times = [0.0] * len(frames), True
    for members in alike.values():
        columns = list(zip(*(NUMBER.finditer(frames[at].origin) for at in members), strict=True))
        varying = [each for each in reversed(columns) if len({float(n[0]) for n in each}) > 1]
        if not varying:
            return None
        best = max(varying, key=lambda each: (_are_times(each), len({n[0] for n in each})))
        are_times &= _are_times(best)
        for at, number in zip(members, best, strict=True):
            values[at] = float(number[0])
    return _Numbers(values, are_times)


def _are_times(numbers: Sequence[re.Match[str]]) -> bool:
    before = numbers[0].string[: numbers[0].start()]
    is_labelled = word_before(before) in ("t", "time")
    has_fractions = any(not number[0].isdecimal() for number in numbers)
    if is_labelled and before.endswith("="):
        return True
    is_bare = before[-1:] in ("", "/", "(")
    return has_fractions and (is_labelled or is_bare or counts_frames(word_before(before)))


def _corner(contents: Contents) -> tuple[bytes, ...]:
    """Tells the tiles of one frame from the frames of one tile."""
    arrays = (v.array for n, v in contents.variables.items() if axis_called(n) not in (None, "t"))
    return tuple(each.read((slice(0, 1),) * len(each.shape)).tobytes() for each in arrays)


def with_shared_grid(parts: Sequence[Contents]) -> list[Contents]:
    """A file of nothing but coordinates lends them to the files that lack them."""
    grids = [
        each
        for each in parts
        if each.variables
        and all(axis_called(n) or v.size == 1 for n, v in each.variables.items())
        and "T" not in each.variables
    ]
    others = [each for each in parts if not any(each is grid for grid in grids)]
    if len(grids) != 1 or not others:
        return list(parts)
    lent = []
    for part in others:
        own = {axis_called(name) for name in part.variables if name != "T"} - {None}
        lacking = {n: v for n, v in grids[0].variables.items() if axis_called(n) not in own}
        lent.append(replace(part, variables={**lacking, **part.variables}))
    return lent
