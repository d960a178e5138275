"""Frames and runs that one file holds as numbered groups or variables."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from spider_dask.data.attributes import FORMAT_KEY
from spider_dask.data.contents import (
    Contents,
    Variable,
    by_short_name,
    find_name,
)
from spider_dask.data.infer.frames import FEWEST_TO_STACK, is_snapshot, time_variable
from spider_dask.data.infer.steps import MOST_COMPONENTS
from spider_dask.data.names import (
    NUMBER,
    SEPARATORS,
    axis_called,
    counts_frames,
    counts_runs,
    word_before,
)
from spider_dask.data.options import DataOptions, named_variables

# More numbered snapshots than this are never so many fields.
_MOST_FIELDS = 9


class _Family(NamedTuple):
    """Paths that differ in one number: what comes before it and after it."""

    before: str
    after: str

    @property
    def word(self) -> str:
        return word_before(self.before)

    @property
    def is_bare(self) -> bool:
        """The number is all the name of a group or a variable."""
        return not self.before.rpartition("/")[2] and self.after[:1] in ("", "/")

    def label(self, number: str) -> str:
        return self.before.rpartition("/")[2] + number + self.after.partition("/")[0]

    def path(self, variable: Variable) -> str:
        """Without the number, and without a word that only says what it counts."""
        before, word = self.before.rstrip(SEPARATORS), self.word
        stem = before[: len(before) - len(word)].rstrip(SEPARATORS)
        # T_0001 is a temperature, and time_0001 with one value is a time.
        is_name = not (self.after or stem.rpartition("/")[2]) and (
            word == "t" or variable.size == 1
        )
        if (counts_frames(word) or counts_runs(word) or word == "t") and not is_name:
            before = stem
        parts = (each.strip(SEPARATORS) for each in (before + self.after).split("/"))
        return "/".join(filter(None, parts)) or "u"


def split_numbered(contents: Contents, options: DataOptions) -> list[Contents]:
    """One part for each number in such names as step_07/c, c_0007 or run7/u."""
    variables = contents.variables
    is_chosen = any(find_name(name, variables) for name in named_variables(options))
    if is_chosen or FORMAT_KEY in contents.attrs or contents.is_jhtdb or not variables:
        return [contents]
    families = _families(variables)
    sizes = {f: variables[next(iter(names.values()))].size for f, names in families.items()}
    main = max(sizes, key=sizes.__getitem__, default=None)
    # Beside a far larger array, numbered ones are extras, such as checkpoints.
    if main is None or MOST_COMPONENTS * sizes[main] < max(
        each.size for each in variables.values()
    ):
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
    if options.runs and family.before.rstrip(SEPARATORS).endswith(options.runs):
        return True
    lacks_time = is_snapshot(first, options)
    if family.is_bare or counts_runs(word) or (counts_frames(word) and (is_group or lacks_time)):
        return True
    if is_group and has_own_grid:
        return True
    if not lacks_time:
        return is_group and count > _MOST_FIELDS
    is_padded = any(len(number) > 1 and number[0] == "0" for number in numbers)
    times = time_variable(first, options)
    is_timed = options.dt or (times and first.variables[times].size == count)
    is_likely = is_group or is_padded or bool(is_timed)
    return count > _MOST_FIELDS or (count >= FEWEST_TO_STACK and is_likely)
