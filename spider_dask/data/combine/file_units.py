"""The units that the files of a cutout state, which must be the same before they are joined."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spider_dask.data.combine.join import Cutout
from spider_dask.data.infer.fields import FoundField
from spider_dask.data.infer.gridded_file import GriddedFile, GriddedVariable
from spider_dask.data.options import DataOptions
from spider_dask.data.packing import rescaled
from spider_dask.data.source import Field
from spider_dask.errors import SpiderError
from spider_dask.units.registry import conversion, read_unit
from spider_dask.units.systems import in_system

# A step from --spacing that is this near to the file's own only mends its rounding.
_SAME_STEP = 0.05


def in_common_units(files: Sequence[GriddedFile], options: DataOptions) -> list[GriddedFile]:
    """Return the files with SI units for each axis and variable on which they differ.

    Stores are left as they are, since their records are in their own units.
    """
    if isinstance(options.units, str):
        return list(files)
    texts: dict[str, set[str]] = {}
    for name, text in (pair for file in files for pair in _texts(file)):
        if text and name not in options.units:
            texts.setdefault(name, set()).add(text)
    common = {}
    for name in (name for name in texts if len(texts[name]) > 1):
        units = sorted(filter(None, set(map(read_unit, texts[name]))))
        if units[1:] and all(conversion(unit, units[0]) for unit in units):
            common[name] = in_system(units[0])
    return [file if file.recorded.fields or not common else _in(file, common) for file in files]


def _texts(file: GriddedFile) -> Iterator[tuple[str, str]]:
    yield from ((axis, _of_axis(file, axis)) for axis in file.coords)
    yield from ((name, each.units) for name, each in {**file.inputs, **file.variables}.items())


def _of_axis(file: GriddedFile, axis: str) -> str:
    text = file.units.get(axis, "")
    if axis != "t":
        return text.lower() if text == "M" else text
    if file.time_kind in "MmO":
        return "s"
    return text.lower() if text == "S" else text.partition(" since ")[0]


def _in(file: GriddedFile, common: Mapping[str, str]) -> GriddedFile:
    changes = {
        name: change
        for name, text in _texts(file)
        if name in common
        and (unit := read_unit(text))
        and (change := conversion(unit, common[name]))
    }

    def converted(variables: Mapping[str, GriddedVariable]) -> dict[str, GriddedVariable]:
        return {
            name: replace(each, packing=rescaled(each.packing, *changes[name]), units=common[name])
            if name in changes
            else each
            for name, each in variables.items()
        }

    factors = {axis: changes[axis][0] for axis in file.coords if axis in changes}
    return replace(
        file,
        coords={axis: points * factors.get(axis, 1) for axis, points in file.coords.items()},
        cell_faces={
            axis: (low * factors.get(axis, 1), high * factors.get(axis, 1))
            for axis, (low, high) in file.cell_faces.items()
        },
        units={**file.units, **{axis: common[axis] for axis in factors}},
        variables=converted(file.variables),
        inputs=converted(file.inputs),
    )


def stated_units(
    cutout: Cutout, found: Sequence[FoundField], fields: Sequence[Field], options: DataOptions
) -> dict[str, str]:
    """Return the files' own text for each axis, and each component of the `fields` `found`."""
    if isinstance(options.units, str):
        return {}
    origins: dict[str, dict[str, str]] = {}
    for file in cutout.files:
        for name, text in _texts(file):
            if text:
                origins.setdefault(name, {})[text] = file.origin
    axes = {axis: axis for axis in cutout.coords if not _is_calibrated(axis, cutout, options)}
    variables = {
        name: variable
        for own, field in zip(found, fields, strict=True)
        for name, (variable, _) in zip(field.components, own.parts.values(), strict=True)
    }
    return {
        name: _agreed(variable, origins[variable])
        for name, variable in (axes | variables).items()
        if variable in origins and not {name, variable} & options.units.keys()
    }


def _is_calibrated(axis: str, cutout: Cutout, options: DataOptions) -> bool:
    """Whether --spacing gives the axis a unit other than the file's, as it does to pixels."""
    step = np.diff(cutout.coords[axis]).mean()
    return bool(abs(options.spacing.get(axis, step) / step - 1) > _SAME_STEP)


def _agreed(name: str, origins: Mapping[str, str]) -> str:
    first, *others = origins
    for other in others:
        ours, theirs = read_unit(first), read_unit(other)
        if ours and theirs and conversion(ours, theirs) != (1, 0):
            raise SpiderError(
                f"{name} is in {first} in {origins[first]} and in {other} in {origins[other]}, "
                "so they cannot be joined; save them alike, or if a label is wrong, state the "
                f"unit of both with --units {name}=UNIT."
            )
        first = first if ours else other
    return first
