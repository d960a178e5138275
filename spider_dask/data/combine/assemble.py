"""From a joined cutout to a source: its fields, holes, corrections and warnings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spider_dask.data.attributes import component_labels, merge_attributes
from spider_dask.data.combine.combined_source import CombinedSource, Mask
from spider_dask.data.combine.corrections import with_corrections
from spider_dask.data.combine.join import Cutout
from spider_dask.data.combine.masks import find_masks
from spider_dask.data.infer.fields import FoundField, find_fields, unused_name
from spider_dask.data.infer.rounding import Points, is_uniform, looks_rounded
from spider_dask.data.options import DataOptions
from spider_dask.data.source import Field, Layout
from spider_dask.errors import SpiderError

_VELOCITY_COMPONENTS = {"x": "u", "y": "v", "z": "w"}


def assemble(cutout: Cutout, options: DataOptions, warnings: Sequence[str]) -> CombinedSource:
    recorded = merge_attributes(cutout.name, [file.recorded for file in cutout.files])
    space = "".join(axis for axis in "xyz" if axis in cutout.coords)
    masks, about_masks = find_masks(cutout, options)
    not_fields = {*masks, *(name for file in cutout.files for name in file.mask_like)}
    variables = {name: each for name, each in cutout.variables.items() if name not in not_fields}
    found = find_fields(cutout.name, variables, space, recorded, options)
    if not found:
        raise SpiderError(f"{cutout.name} holds a mask but no field; add the fields' files.")
    tensors, extras = _fitted_to_space(found, space, cutout.name)
    parts = [part for each in tensors for part in each.parts.values()]
    used = dict.fromkeys(variable for variable, _ in parts)
    unused = {*variables, *(name for file in cutout.files for name in file.unused)} - {*used}
    coords = _respaced(cutout.coords, options)
    layout = Layout(
        coords,
        _fields(tensors),
        warnings=(
            *recorded.warnings,
            *warnings,
            *extras,
            *about_masks,
            *(
                warning
                for file in cutout.files
                for name, variable in file.contents.variables.items()
                if name in used and (warning := variable.warning)
            ),
            *_grid_warnings(coords),
            *([f"These variables are not used: {', '.join(sorted(unused))}."] if unused else []),
        ),
        frame_time=recorded.frame_time,
    )
    scalars = {each.name: each.parts[""][0] for each in tensors if not each.rank}
    layout = with_corrections(layout, cutout, recorded, scalars, options)
    arrays = [
        (placed, {slot: index for slot, (name, index) in enumerate(parts) if name == variable})
        for variable in used
        for placed in cutout.arrays[variable]
    ]
    return CombinedSource(
        cutout.name,
        replace(layout, warnings=tuple(dict.fromkeys(layout.warnings))),
        arrays,
        [Mask(cutout.arrays[name], marks_holes) for name, marks_holes in masks.items()],
    )


def _fitted_to_space(
    found: Sequence[FoundField], space: str, origin: str
) -> tuple[list[FoundField], list[str]]:
    """Give each tensor exactly the components of the space, and keep the others as scalars."""
    tensors, warnings = [], []
    taken = [each.name for each in found]
    for each in found:
        labels = component_labels(space, each.rank)
        if missing := [label for label in labels if label not in each.parts]:
            have = dict.fromkeys(variable for variable, _ in each.parts.values())
            raise SpiderError(
                f"The field {each.name} ({', '.join(have)}) in {origin} lacks its {missing[0]} "
                "component; add it, list the components with --vector or --tensor, or take each "
                "variable alone with --scalar."
            )
        tensors.append(FoundField(each.name, {label: each.parts[label] for label in labels}))
        for label, part in each.parts.items():
            if label not in labels:
                name = unused_name(_component_name(each, label), taken)
                taken.append(name)
                tensors.append(FoundField(name, {"": part}))
                warnings.append(
                    f"The {label} component of {each.name} is kept as the scalar {name}, since "
                    f"the data extend only in {', '.join(space)}; relations that need derivatives "
                    "across them cannot be found."
                )
    return sorted(tensors, key=lambda each: (each.rank, each.name)), warnings


def _component_name(tensor: FoundField, label: str) -> str:
    if (tensor.name, tensor.rank) == ("u", 1):
        return _VELOCITY_COMPONENTS[label]
    return f"{tensor.name}_{label}" if label else tensor.name


def _fields(tensors: Sequence[FoundField]) -> tuple[Field, ...]:
    taken: list[str] = []
    for each in tensors:
        for label in each.parts:
            taken.append(unused_name(_component_name(each, label), taken))
    names = iter(taken)
    return tuple(Field(t.name, t.rank, tuple(next(names) for _ in t.parts)) for t in tensors)


def _respaced(coords: Mapping[str, Points], options: DataOptions) -> dict[str, Points]:
    return {
        axis: points[0] + options.spacing[axis] * np.arange(len(points))
        if axis in options.spacing
        else points
        for axis, points in coords.items()
    }


def _grid_warnings(coords: Mapping[str, Points]) -> Iterator[str]:
    for axis, points in coords.items():
        steps = np.diff(points)
        multiples = steps / steps.min()
        if not is_uniform(points) and np.allclose(multiples, multiples.round(), rtol=1e-4):
            at = int(steps.argmax())
            yield (
                f"{axis} is evenly spaced but for {(multiples > 1.5).sum()} gap(s), the widest "
                f"from {points[at]:g} to {points[at + 1]:g}; integrals across it are less exact."
            )
        elif axis != "t" and looks_rounded(points):
            yield (
                f"{axis} looks like an even grid with rounded coordinates, which spoils "
                f"derivatives; if it is, give the exact step with --spacing {axis}=STEP."
            )
