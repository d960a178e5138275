"""Tells separate runs from the pieces of one, among files that cover the same place and time."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path

import numpy as np

from spider_dask.data.combine.join import ContradictionError, Cutout, MismatchError, join
from spider_dask.data.infer.gridded_file import GriddedFile
from spider_dask.data.names import NUMBER
from spider_dask.grid import Floats

Files = Sequence[GriddedFile]


def _folder(file: GriddedFile) -> Hashable:
    return Path(file.origin).parent


def _series(file: GriddedFile) -> Hashable:
    """Its name without the last number before the suffix."""
    stem = file.origin if file.contents.container else str(Path(file.origin).with_suffix(""))
    numbers = list(NUMBER.finditer(stem))
    return stem[: numbers[-1].start()] if numbers else stem


def _grid(file: GriddedFile) -> Hashable:
    return tuple(points.tobytes() for axis, points in file.coords.items() if axis != "t")


# What the files of one run may have in common, from the widest to the narrowest.
_MARKS: tuple[Callable[[GriddedFile], Hashable], ...] = (
    _folder,
    _series,
    lambda file: file.origin,
    _grid,
    id,
)


def join_runs(files: Files) -> tuple[list[Cutout], list[str]]:
    """One cutout, unless the files conflict and fall into whole runs; and then a warning."""
    try:
        return [join(files)], []
    except (ContradictionError, MismatchError) as conflict:
        share_points = isinstance(conflict, ContradictionError)
        for mark in _MARKS:
            runs: dict[Hashable, list[GriddedFile]] = defaultdict(list)
            for file in files:
                runs[mark(file)].append(file)
            if len(runs) > 1 and _are_whole(list(runs.values()), files, share_points):
                cutouts = [cutout for run in runs.values() for cutout in join_runs(run)[0]]
                how = (
                    "hold different values on the same grid"
                    if share_points
                    else "have different grids"
                )
                return cutouts, [
                    f"{cutouts[0].name} and {cutouts[-1].name} {how}, so they are separate runs."
                ]
        raise


def _are_whole(runs: Sequence[Files], files: Files, share_points: bool) -> bool:
    """Each has every variable and axis. Pieces that overlap only at their ends are no runs."""
    names = {name for file in files for name in file.variables}
    lengths, first = np.ptp(_spans(files), axis=1), _spans(runs[0])
    for run in runs:
        own = _spans(run)
        # One span lies within another if its two ends are shifted in opposite ways.
        is_nested = (own - first).prod(axis=1) <= 1e-8 * lengths**2
        if (
            {name for file in run for name in file.variables} != names
            or ((np.ptp(own, axis=1) == 0) & (lengths > 0)).any()
            or (share_points and not is_nested.all())
        ):
            return False
    return True


def _spans(files: Files) -> Floats:
    """(axis, [lowest, highest])"""
    lines = (np.concatenate([file.coords[axis] for file in files]) for axis in files[0].coords)
    return np.array([(points.min(), points.max()) for points in lines])
