"""Frames and runs: within a file, along a dimension or by numbered names; and across files."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spider_dask.data.arrays import Layer, MemoryArray
from spider_dask.data.attributes import FORMAT_KEY
from spider_dask.data.contents import (
    Contents,
    Variable,
    by_short_name,
    find_name,
    runs_along,
    split_into_runs,
)
from spider_dask.data.infer.steps import MOST_COMPONENTS, count_axes, known_axes, saved_steps
from spider_dask.data.names import axis_called, counts_frames, counts_runs, tells_time
from spider_dask.data.options import DataOptions, named_variables
from spider_dask.errors import SpiderError

NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")
# Fewer single frames or planes than this are separate samples, not an axis.
FEWEST_TO_STACK = 4
# More numbered snapshots than this are never so many fields.
_MOST_FIELDS = 9
_SEPARATORS = "_-=. "


class _Family(NamedTuple):
    """Paths that differ in one number: what comes before it and after it."""

    before: str
    after: str

    @property
    def word(self) -> str:
        return re.split(r"[\W\d_]", self.before.lower().rstrip(_SEPARATORS))[-1]

    @property
    def is_bare(self) -> bool:
        """The number is all the name of a group or a variable."""
        return not self.before.rpartition("/")[2] and self.after[:1] in ("", "/")

    def label(self, number: str) -> str:
        return self.before.rpartition("/")[2] + number + self.after.partition("/")[0]

    def path(self, variable: Variable) -> str:
        """Without the number, and without a word that only says what it counts."""
        before, word = self.before.rstrip(_SEPARATORS), self.word
        stem = before[: len(before) - len(word)].rstrip(_SEPARATORS)
        # T_0001 is a temperature, and time_0001 with one value is a time.
        is_name = not (self.after or stem.rpartition("/")[2]) and (
            word == "t" or _size(variable) == 1
        )
        if (counts_frames(word) or counts_runs(word) or word == "t") and not is_name:
            before = stem
        parts = (each.strip(_SEPARATORS) for each in (before + self.after).split("/"))
        return "/".join(filter(None, parts)) or "u"


def _size(variable: Variable) -> int:
    return math.prod(variable.array.shape)


def split_runs(contents: Contents, options: DataOptions) -> list[Contents]:
    """One part for each index of a dimension that counts runs."""
    variables, wanted = contents.variables, options.runs
    if wanted and wanted.isdecimal():
        return _runs_at(contents, int(wanted))
    # A short dimension holds components if the user says that its array is a tensor.
    tensors = [*options.vectors.values(), *options.tensors.values()]
    for name, variable in variables.items():
        for dimension, length in zip(variable.dims or (), variable.array.shape, strict=False):
            is_taken = dimension in options.coords.values() or (
                length <= MOST_COMPONENTS
                and any(each in (name, (name,), [name]) for each in tensors)
            )
            is_named = counts_runs(dimension) and not is_taken and count_axes(variable) > 1
            if length > 1 and (dimension == wanted or is_named):
                runs = split_into_runs(contents, dimension)
                return [part for run in runs for part in split_runs(run, options)]
    return [contents]


def _runs_at(contents: Contents, position: int) -> list[Contents]:
    arrays = {name: each.array for name, each in contents.variables.items()}
    largest = max(arrays.values(), key=lambda each: math.prod(each.shape))
    if position >= len(largest.shape):
        raise SpiderError(
            f"The arrays in {contents.origin} have the shape {largest.shape}, with no dimension "
            f"{position}; count it from 0 in --runs."
        )
    # A scalar has a dimension less than a vector, and a coordinate far fewer values.
    places = {
        name: position
        for name, array in arrays.items()
        if array.shape[position : position + 1] == (largest.shape[position],)
        and MOST_COMPONENTS**2 * math.prod(array.shape) >= math.prod(largest.shape)
        and len(array.shape) > 1
    }
    return runs_along(contents, places, "run")


def split_numbered(contents: Contents, options: DataOptions) -> list[Contents]:
    """One part for each number in such names as step_07/c, c_0007 or run7/u."""
    variables = contents.variables
    is_chosen = any(find_name(name, variables) for name in named_variables(options))
    if is_chosen or FORMAT_KEY in contents.attrs or contents.is_jhtdb or not variables:
        return [contents]
    families = _families(variables)
    largest = max(variables, key=lambda name: _size(variables[name]))
    main = next((each for each, names in families.items() if largest in names.values()), None)
    if main is None:
        return [contents]
    numbers = families[main].keys()
    members = {
        family: names
        for family, names in families.items()
        if 2 * len(names.keys() & numbers) > len(numbers)
    }
    numbered = {name for names in members.values() for name in names.values()}
    shared = {name: each for name, each in variables.items() if name not in numbered}
    parts = []
    for number in sorted(numbers, key=float):
        own = {f: variables[names[number]] for f, names in members.items() if number in names}
        named = by_short_name({family.path(each): each for family, each in own.items()})
        parts.append(contents.part(main.label(number), shared | named))
    are_axes = not numbered.isdisjoint(options.coords.values())
    has_own_grid = any(axis_called(name) and name != "T" for name in named)
    is_series = not are_axes and _is_series(main, numbers, parts[0], has_own_grid, options)
    return parts if is_series else [contents]


def _families(variables: Mapping[str, Variable]) -> dict[_Family, dict[str, str]]:
    """The variables by number. One with several numbers goes to its largest family."""
    possible: dict[_Family, dict[str, str]] = defaultdict(dict)
    for name, variable in variables.items():
        path = variable.path or name
        for found in NUMBER.finditer(path):
            possible[_Family(path[: found.start()], path[found.end() :])][found[0]] = name
    families: dict[_Family, dict[str, str]] = {}
    taken: set[str] = set()
    for family, names in sorted(possible.items(), key=lambda item: -len(item[1])):
        if len(names) > 1 and taken.isdisjoint(names.values()):
            families[family] = names
            taken.update(names.values())
    return families


def _is_series(
    family: _Family,
    numbers: Collection[str],
    first: Contents,
    has_own_grid: bool,
    options: DataOptions,
) -> bool:
    """Whether the numbers count frames or runs, and not fields such as c1 and c2."""
    word, count, is_group = family.word, len(numbers), "/" in family.after
    if options.runs and family.before.rstrip(_SEPARATORS).endswith(options.runs):
        return True
    is_snapshot = _is_snapshot(first, options)
    if family.is_bare or counts_runs(word) or (counts_frames(word) and (is_group or is_snapshot)):
        return True
    if is_group and has_own_grid:
        return True
    if not is_snapshot:
        return is_group and count > _MOST_FIELDS
    is_padded = any(len(number) > 1 and number[0] == "0" for number in numbers)
    times = _time_variable(first, options)
    is_timed = options.dt or (times and _size(first.variables[times]) == count)
    is_likely = is_group or is_padded or bool(is_timed)
    return count > _MOST_FIELDS or (count >= FEWEST_TO_STACK and is_likely)


def _is_snapshot(contents: Contents, options: DataOptions) -> bool:
    """Whether space accounts for all the dimensions of the largest array."""
    largest = max(contents.variables.values(), key=_size)
    named = {axis_called(dimension) for dimension in largest.dims or ()}
    space = {*known_axes(contents, options), *saved_steps(contents), *named} & {*"xyz"}
    return "t" not in named and count_axes(largest) <= len(space)


def _time_variable(contents: Contents, options: DataOptions) -> str | None:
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
    listed = _time_variable(next(iter(frames.values())), options)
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
    if contents.is_whole or not contents.variables or not _is_snapshot(contents, options):
        return False
    name = _time_variable(contents, options)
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
                f"{name}; "
                "save one time for each frame."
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
        alike[len(NUMBER.findall(frame.origin)), _corner(frame), frozenset(frame.variables)].append(
            at
        )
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
    family = _Family(numbers[0].string[: numbers[0].start()], "")
    is_labelled = family.word in ("t", "time")
    has_fractions = any(not number[0].isdecimal() for number in numbers)
    if is_labelled and family.before.endswith("="):
        return True
    is_bare = family.before[-1:] in ("", "/", "(")
    return has_fractions and (is_labelled or is_bare or counts_frames(family.word))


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
        and all(axis_called(n) or _size(v) == 1 for n, v in each.variables.items())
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
