"""Records what the stored values leave out: a moving grid, mean gradients and walls.

Each is set and never added, so that giving a preset twice does no harm.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spider_dask.data.attributes import StoreAttributes
from spider_dask.data.combine.join import Cutout
from spider_dask.data.combine.staleness import changed_since_stored
from spider_dask.data.infer.fields import is_pressure
from spider_dask.data.infer.rounding import float32_error, matching_greville
from spider_dask.data.jhtdb import channel
from spider_dask.data.jhtdb.presets import CHANNEL, PRESETS, Preset
from spider_dask.data.options import DataOptions, preset_of
from spider_dask.data.source import Layout
from spider_dask.errors import SpiderError
from spider_dask.grid import Wall

# In grid steps from the last point.
_WITHIN_LAST_CELL, _FURTHEST_WALL = 0.75, 1.01


def with_corrections(
    layout: Layout,
    cutout: Cutout,
    recorded: StoreAttributes,
    scalars: Mapping[str, str],
    options: DataOptions,
) -> Layout:
    """`scalars` gives the variable behind each scalar field."""
    velocity, walls = recorded.grid_velocity, recorded.walls
    gradients = {
        n: recorded.mean_gradients[v] for n, v in scalars.items() if v in recorded.mean_gradients
    }
    warnings = [*layout.warnings, *_check_jhtdb(layout, cutout, options)]
    if preset := preset_of(options):
        velocity, walls = preset.grid_velocity or velocity, preset.walls or walls
        for name, variable in scalars.items():
            if preset.pressure_gradient and (name == "p" or is_pressure(variable)):
                gradients[name] = preset.pressure_gradient
    has_pressure = any(map(is_pressure, scalars))
    if preset or (options.grid_velocity and (options.mean_gradient or not has_pressure)):
        warnings = [each for each in warnings if each != channel.NO_PRESET_WARNING]
    velocity = {axis: v for axis, v in velocity.items() if axis not in options.grid_velocity}
    for name, declared in options.mean_gradient.items():
        gradients[name] = {a: g for a, g in gradients.get(name, {}).items() if a not in declared}
    if "t" in layout.axes:
        warnings += [
            f"The grid moves in {axis}, an axis that the data lack, so time derivatives are those "
            "seen from the moving grid."
            for axis in velocity
            if axis not in layout.axes
        ]
    ends = _stated_ends(layout, cutout, recorded, options)
    faces = {*_faces(walls, layout), *options.wall_at}
    layout = replace(
        layout,
        stated_ends=ends,
        grid_velocity=_on_grid(velocity, layout),
        mean_gradients={n: kept for n, g in gradients.items() if (kept := _on_grid(g, layout))},
        walls=tuple(wall for wall in Wall if wall in faces),
    )
    if recorded.grid_velocity or recorded.mean_gradients or recorded.filter:
        warnings += _check_record(layout, cutout, options)
    _check_declared(layout, cutout.name, scalars, options)
    return _with_declared(replace(layout, warnings=tuple(warnings)), options)


def _check_declared(
    layout: Layout, origin: str, scalars: Collection[str], options: DataOptions
) -> None:
    for name in options.mean_gradient:
        if name not in scalars:
            raise SpiderError(
                f"--mean-gradient names {name}, which is no real scalar field of {origin}; "
                + (f"use {', '.join(scalars)}." if scalars else "drop it.")
            )
    gradients = (("--mean-gradient", each) for each in options.mean_gradient.values())
    for option, by_axis in (("--grid-velocity", options.grid_velocity), *gradients):
        if unknown := [a for a, value in by_axis.items() if value and a not in layout.space]:
            raise SpiderError(
                f"{option} names the axis {unknown[0]}, which {origin} lacks; "
                f"use {', '.join(layout.space)}."
            )


def _with_declared(layout: Layout, options: DataOptions) -> Layout:
    """With the user's corrections, in an order that does not depend on how they were given."""

    def merged(known: Mapping[str, float], declared: Mapping[str, float]) -> dict[str, float]:
        return {a: float(value) for a, value in sorted({**known, **declared}.items()) if value}

    gradients = {
        name: merged(layout.mean_gradients.get(name, {}), options.mean_gradient.get(name, {}))
        for name in (each.name for each in layout.fields)
    }
    return replace(
        layout,
        grid_velocity=merged(layout.grid_velocity, options.grid_velocity),
        mean_gradients={name: by_axis for name, by_axis in gradients.items() if by_axis},
    )


def _check_record(layout: Layout, cutout: Cutout, options: DataOptions) -> list[str]:
    """Refuse corrections that were recorded for other values, unless the user repeats them.

    `layout` holds only those that the user has not declared or cleared.
    """
    changed = changed_since_stored(cutout, layout)
    if not (changed and (layout.corrections or layout.filter)):
        return []
    cause = f"{changed} in {cutout.name} was changed after it was stored"
    if not layout.corrections:
        return [f"{cause}, and the widths of its filter are still in the old units."]
    cause += f", so its corrections ({'; '.join(layout.corrections)}) may no longer apply"
    if preset_of(options) is CHANNEL:
        return [f"{cause}; they are applied because of --preset {options.preset}."]
    raise SpiderError(
        f"{cause}; give each its present value, or 0 to clear it, with --grid-velocity and "
        "--mean-gradient, or remove the whole record with xarray's drop_attrs()."
    )


def _on_grid(by_axis: Mapping[str, float], layout: Layout) -> dict[str, float]:
    return {axis: value for axis, value in by_axis.items() if axis in layout.axes}


def _check_jhtdb(layout: Layout, cutout: Cutout, options: DataOptions) -> list[str]:
    """Refuse what JHTDB's files cannot mean, and warn of a forgotten preset."""
    cutouts = [file.contents for file in cutout.files if file.contents.is_jhtdb]
    if not cutouts:
        return []
    dataset = str(cutouts[0].attrs.get("dataset", "")).lower()
    preset, own = preset_of(options), PRESETS.get(f"jhtdb-{dataset}")
    if preset and dataset not in ("", preset.dataset):
        advice = f"say --preset {own.name}" if own else "give its time step with --dt"
        raise SpiderError(
            f"{cutout.name} comes from JHTDB's {dataset}, to which --preset {preset.name} "
            f"does not apply; {advice} instead."
        )
    if not dataset and "y" in layout.axes and matching_greville(layout.coords["y"]) is not None:
        own = CHANNEL
    if "t" in layout.axes and not (options.dt or (preset and preset.frame_time)):
        raise SpiderError(
            f"{cutout.name} does not store the time per frame; {_about_time(preset or own)}."
        )
    return [channel.NO_PRESET_WARNING] if own is CHANNEL and not preset else []


def _about_time(preset: Preset | None) -> str:
    """How to give a time axis to a cutout of that data set."""
    if preset is CHANNEL:
        return (
            f"it looks like a channel cutout, so say --preset {preset.name}, which also "
            "corrects for the moving grid and the mean pressure gradient, or else give --dt"
        )
    if preset and preset.frame_time:
        return f"say --preset {preset.name}, or else give --dt"
    if preset:
        return f"the frames of {preset.dataset} are unrelated snapshots, so pool them with --runs t"
    return "give it with --dt"


def _faces(positions: Mapping[str, Sequence[float]], layout: Layout) -> list[Wall]:
    """The faces of the grid that lie at one of the walls' `positions`."""
    return [
        wall
        for wall in Wall
        if wall.axis in layout.space
        and any(_lies_at(position, wall, layout) for position in positions.get(wall.axis, ()))
    ]


def _lies_at(position: float, wall: Wall, layout: Layout) -> bool:
    slack = float32_error(layout.coords[wall.axis]) / _last_step(wall, layout)
    return abs(_steps_beyond(position, wall, layout)) <= min(slack, 0.25)


def _last_step(wall: Wall, layout: Layout) -> float:
    return float(np.diff(layout.coords[wall.axis])[-1 if wall.is_upper else 0])


def _steps_beyond(position: float, wall: Wall, layout: Layout) -> float:
    outward = 1 if wall.is_upper else -1
    return outward * (position - layout.end_point(wall)) / _last_step(wall, layout)


def _stated_ends(
    layout: Layout, cutout: Cutout, recorded: StoreAttributes, options: DataOptions
) -> dict[Wall, float]:
    """By the faces of cells in the files, then by a store's record, then by the user's word."""
    ends = {}
    for wall in (each for each in Wall if each.axis in layout.space):
        for face in (face for file in cutout.files for face in file.cell_faces.get(wall.axis, ())):
            is_beyond = 0 < _steps_beyond(face, wall, layout) < _WITHIN_LAST_CELL
            if is_beyond and not _lies_at(face, wall, layout):
                ends[wall] = face
        if wall in recorded.ends and _lies_at(recorded.ends[wall][0], wall, layout):
            ends[wall] = recorded.ends[wall][1]
    for name, position in options.wall_at.items():
        wall = Wall(name)
        if wall.axis not in layout.space:
            raise SpiderError(f"{cutout.name} has no axis {wall.axis}; drop --wall-at.")
        is_on_grid = _lies_at(position, wall, layout)
        if not (is_on_grid or 0 < _steps_beyond(position, wall, layout) <= _FURTHEST_WALL):
            raise SpiderError(
                f"{cutout.name} ends at {wall.axis} = {layout.end_point(wall):g}, and a wall must "
                f"lie there or up to a step further out, not at {position:g}; correct --wall-at."
            )
        ends[wall] = layout.end_point(wall) if is_on_grid else float(position)
    return ends
