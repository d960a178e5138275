"""The axes and walls that a user names, checked against the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spider_dask.data.source import DamagedDataError, Layout, Source
from spider_dask.errors import SpiderError
from spider_dask.grid import Wall
from spider_dask.reynolds.lines import is_even
from spider_dask.weak.pointwise import is_periodic
from spider_dask.weak.stencils import WIDTH

# Stands for pooled cutouts, over which every average runs.
RUNS = "runs"
# Points along each other axis of the lines that show how a periodic axis ends.
_PROBED = 8
# The last point repeats the first if they differ by less than this share of a usual step.
_REPEATED = 1e-3

Names = str | Sequence[str]


def averaged_axes(sources: Sequence[Source], over: Names) -> tuple[str, ...]:
    """Return them in the order of the layout. Among pooled snapshots, t stands for those."""
    layout = sources[0].layout
    pooled = ["t", RUNS] if sources[1:] else []
    named = _axes_called(layout, "--over", over, [*layout.axes, *pooled])
    if not named:
        raise SpiderError("An average needs axes to run over; name them, as in --over x,z,t.")
    for source in sources[1:]:
        _require_poolable(sources[0], source, [a for a in layout.axes if a not in named])
    return tuple(axis for axis in layout.axes if axis in named)


def _axes_called(layout: Layout, flag: str, names: Names, allowed: Sequence[str]) -> list[str]:
    geometry = layout.geometry
    words = list(dict.fromkeys(map(geometry.name, allowed)))
    listed = _listed(flag, names)
    if unknown := [name for name in listed if name not in words]:
        raise SpiderError(f"{flag} cannot name {unknown[0]!r} here; use {', '.join(words)}.")
    return [geometry.axis_called(name) for name in listed]


def _listed(flag: str, names: Names) -> list[str]:
    if isinstance(names, str):
        return [word.strip() for word in names.split(",") if word.strip()]
    try:
        return list(names)
    except TypeError:
        raise SpiderError(f"{flag} cannot be {names!r}; give a list of names.") from None


def _require_poolable(first: Source, other: Source, kept: Sequence[str]) -> None:
    ours, theirs = first.layout, other.layout
    if (ours.grid_velocity, ours.mean_gradients) != (theirs.grid_velocity, theirs.mean_gradients):
        raise SpiderError(
            f"{first.name} and {other.name} record different grid velocities or mean gradients; "
            "give both the same with --preset, or average them one at a time."
        )
    for axis in kept:
        a, b = ours.coords[axis], theirs.coords[axis]
        if len(a) != len(b) or abs(a - b).max() > 1e-2 * np.diff(a).min():
            name = ours.geometry.name(axis)
            raise SpiderError(
                f"{first.name} and {other.name} lie at different {name}, so they are no samples "
                f"of one average; add {name} to --over, or average them one at a time."
            )


def with_walls(layout: Layout, names: Names | None) -> Layout:
    """Return the layout with these walls in place of those that it records."""
    if names is None:
        return layout
    geometry = layout.geometry
    faces = {geometry.face(wall): wall for wall in Wall if wall.axis in layout.space}
    listed = _listed("--wall", names)
    if unknown := [name for name in listed if name not in faces]:
        raise SpiderError(f"The data has no face {unknown[0]}; give --wall {' or '.join(faces)}.")
    walls = tuple(wall for name, wall in faces.items() if name in listed)
    ends = {wall: layout.wall_position(wall) for wall in walls}
    return replace(layout, walls=walls, stated_ends={**layout.stated_ends, **ends})


def periods_of(
    source: Source, layout: Layout, periodic: Names, cut: Sequence[str]
) -> tuple[dict[str, int], list[str]]:
    """Return the points in a period of each axis that has one, and any doubts about them."""
    geometry = layout.geometry
    periods = {axis: geometry.period(axis, layout.coords[axis]) for axis in layout.space}
    doubts = []
    for axis in _axes_called(layout, "--periodic", periodic, layout.space):
        points, name = layout.coords[axis], geometry.name(axis)
        if axis in cut:
            raise SpiderError(
                f"--region cuts {name}, so it does not wrap; drop it from --periodic."
            )
        if not is_even(points) or any(wall.axis == axis for wall in layout.walls):
            raise SpiderError(
                f"{name} is uneven or ends on a wall, so it does not wrap; drop it from --periodic."
            )
        if not periods[axis]:
            periods[axis], is_seamless = _probed_period(source, axis)
            if not is_seamless:
                doubts.append(
                    f"The fields of {source.name} jump from one end of {name} to the other, which "
                    "spoils the budgets; if it does not wrap, drop it from --periodic."
                )
    return {axis: count for axis, count in periods.items() if count}, doubts


def _probed_period(source: Source, axis: str) -> tuple[int, bool]:
    """The period, without a last point that repeats the first; and whether the ends join."""
    layout = source.layout
    points, place = layout.coords[axis], layout.axes.index(axis)
    box = tuple(
        slice(0, n) if k == place else slice(n // 2, min(n // 2 + _PROBED, n))
        for k, n in enumerate(layout.shape)
    )
    try:
        values = np.moveaxis(source.reader(box).read(box), place + 1, -1).astype(float)
    except DamagedDataError:  # The pass reports it.
        return len(points), True
    lines = values.reshape(-1, len(points))
    lines = lines[np.isfinite(lines).all(axis=1)]
    if not np.diff(lines).any():
        return len(points), True
    is_repeated = abs(lines[:, -1] - lines[:, 0]).mean() < _REPEATED * abs(np.diff(lines)).mean()
    count = len(points) - int(is_repeated)
    return count, count < WIDTH or is_periodic(lines[:, :count], points[:count], 1)
