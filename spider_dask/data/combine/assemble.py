"""From a joined cutout to a source: its fields, holes, corrections and warnings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spider_dask.data.attributes import COMPLEX_PARTS, merge_attributes
from spider_dask.data.centring import Centred
from spider_dask.data.combine.cautions import (
    about_angles,
    about_doubtful_fields,
    about_leading_components,
    about_spacing,
)
from spider_dask.data.combine.combined_source import CombinedSource, Mask
from spider_dask.data.combine.components import (
    fitted_to_space,
    named_components,
    with_complex_parts,
    without_swirl,
)
from spider_dask.data.combine.corrections import with_corrections
from spider_dask.data.combine.faces import from_faces, require_at_centres
from spider_dask.data.combine.file_units import stated_units
from spider_dask.data.combine.inputs import find_inputs
from spider_dask.data.combine.join import Cutout
from spider_dask.data.combine.masks import find_masks
from spider_dask.data.combine.placed_array import Picks, PlacedArray
from spider_dask.data.infer.fields import FoundField, find_fields
from spider_dask.data.infer.gridded_file import GriddedFile
from spider_dask.data.infer.rounding import Points
from spider_dask.data.options import DataOptions, named_fields
from spider_dask.data.packing import one_part
from spider_dask.data.source import Filter, Layout
from spider_dask.errors import SpiderError
from spider_dask.geometry import Geometry


def assemble(
    cutout: Cutout, options: DataOptions, warnings: Sequence[str], idle: Sequence[GriddedFile]
) -> CombinedSource:
    """`idle` are the files that hold none of the variables that the user named."""
    recorded = merge_attributes(cutout.name, [file.recorded for file in cutout.files])
    geometry = _geometry(cutout)
    space = "".join(geometry.directions or (axis for axis in "xyz" if axis in cutout.coords))
    files = [*cutout.files, *idle]
    masks, about_masks = find_masks(cutout, files, options)
    not_fields = {*masks, *(name for file in cutout.files for name in file.mask_like)}
    variables = {name: each for name, each in cutout.variables.items() if name not in not_fields}
    found = find_fields(cutout.name, variables, space, recorded, options, geometry)
    if not found:
        raise SpiderError(f"{cutout.name} holds a mask but no field; add the fields' files.")
    found = [with_complex_parts(each, cutout) for each in found]
    found, cutout = without_swirl(found, cutout, geometry)
    tensors, extras = fitted_to_space(found, space, cutout.name, geometry)
    fields = tuple(named_components(tensors, geometry))
    stored_as = {t.name: tuple(dict.fromkeys(n for n, _ in t.parts.values())) for t in tensors}
    used = list(dict.fromkeys(name for names in stored_as.values() for name in names))
    unused = {*variables, *(name for file in files for name in file.unused)} - {*used}
    left_out = {*cutout.variables, *(name for file in files for name in file.left_out)}
    coords = _respaced(cutout.coords, options)
    inputs = find_inputs(
        cutout,
        Layout(coords, fields, geometry=geometry),
        sorted(variables.keys() - {*used}),
        options,
    )
    # Those that lack axes get a sentence of their own, unless a run takes them up.
    lacking = (each for each in inputs.values() if each.layout.fields[0].lacks)
    unused -= {name for each in lacking for names in each.stored_as.values() for name in names}
    moved = [name for name in used if isinstance(cutout.variables[name].array, Centred)]
    side = None if moved or recorded.is_centred else options.staggered
    if side:
        moved = [name for each in tensors if each.rank == 1 for name in stored_as[each.name]]
        if not moved:
            raise SpiderError(
                f"{cutout.name} has no vector; name one with --vector, or drop --staggered."
            )
    scalars = {each.name: each.parts[""][0] for each in tensors if "" in each.parts}
    guessed = [] if named_fields(options) else used
    layout = Layout(
        coords,
        fields,
        warnings=(
            *recorded.warnings,
            *warnings,
            *extras,
            *about_masks,
            *_reported_by_readers(cutout, used),
            *about_leading_components(cutout, guessed),
            *about_doubtful_fields([name for name in scalars.values() if name in guessed], used),
            *about_spacing({geometry.name(axis): points for axis, points in coords.items()}),
            *(() if geometry.is_curved else about_angles(cutout, options.coords)),
            *([f"These variables are not used: {', '.join(sorted(unused))}."] if unused else []),
        ),
        frame_time=recorded.frame_time,
        is_centred=bool(moved) or recorded.is_centred,
        filter=Filter(**recorded.filter) if recorded.filter else None,
        chunk_side=cutout.files[0].contents.chunk_side,
        geometry=geometry,
    )
    layout = with_corrections(layout, cutout, recorded, scalars, options)
    source = CombinedSource(
        cutout.name,
        replace(layout, warnings=tuple(dict.fromkeys(layout.warnings))),
        list(_arrays(cutout, tensors, side)),
        [Mask(cutout.arrays[name], marks_holes) for name, marks_holes in masks.items()],
        options.wall_at,
    )
    source.stored_as, source.left_out = stored_as, tuple(sorted(left_out - {*used, *masks}))
    source.inputs, source.are_fields_named = inputs, bool(named_fields(options))
    source.stated_units = stated_units(cutout, tensors, fields, options)
    source.stored_axes = max(
        (tuple(filter(None, cutout.variables[name].axes)) for name in used), key=len
    )
    return source


def _geometry(cutout: Cutout) -> Geometry:
    geometry = cutout.files[0].contents.geometry
    needed = {axis for axis in geometry.directions if axis not in geometry.absent}
    if geometry.is_curved and needed != cutout.coords.keys() - {"t"}:
        raise SpiderError(
            f"The fields of {cutout.name} do not lie along just the axes of {geometry}; leave the "
            "others out, or save a slice under the names of its coordinates, without attributes."
        )
    return geometry


def _reported_by_readers(cutout: Cutout, used: Sequence[str]) -> Iterator[str]:
    for file in cutout.files:
        yield from file.contents.warnings
        variables = file.contents.variables
        yield from filter(None, (variables[name].warning for name in used if name in variables))


def _arrays(
    cutout: Cutout, tensors: Sequence[FoundField], side: str | None
) -> Iterator[tuple[PlacedArray, Picks]]:
    """Each stored array, with the components that it fills. Vectors lie on the faces `side`."""
    parts = [(label, *part) for each in tensors for label, part in each.parts.items()]
    picks: dict[str, dict[int, tuple[int, ...]]] = {}
    for slot, (label, variable, index) in enumerate(parts):
        if side and label in cutout.coords:
            axis, points = list(cutout.coords).index(label), cutout.coords[label]
            for placed in cutout.arrays[variable]:
                centred = from_faces(placed, index, axis, points, side)
                require_at_centres(centred, cutout.name)
                yield centred, {slot: ()}
        elif label in COMPLEX_PARTS and any(
            a.array.dtype.kind == "c" for a in cutout.arrays[variable]
        ):
            for placed in cutout.arrays[variable]:
                yield placed._replace(packing=one_part(placed.packing, label)), {slot: index}
        else:
            picks.setdefault(variable, {})[slot] = index
    for variable, own in picks.items():
        for placed in cutout.arrays[variable]:
            require_at_centres(placed, cutout.name)
            yield placed, own


def _respaced(coords: Mapping[str, Points], options: DataOptions) -> dict[str, Points]:
    return {
        axis: points[0] + options.spacing[axis] * np.arange(len(points))
        if axis in options.spacing
        else points
        for axis, points in coords.items()
    }
