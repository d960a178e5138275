"""Which variables mark holes: those that the user or the format names, and those that show it."""

from collections.abc import Collection, Sequence

import numpy as np

from spider_dask.data.combine.join import Cutout
from spider_dask.data.combine.placed_array import extent, probes
from spider_dask.data.contents import require_name
from spider_dask.data.infer.gridded_file import GriddedFile, is_plainly_mask
from spider_dask.data.options import DataOptions, named_fields
from spider_dask.errors import SpiderError
from spider_dask.grid import Floats

# Fewer points may hold one value by chance, as may any number if it is common elsewhere too.
_FEWEST_POINTS, _COMMON = 16, 0.25


def find_masks(
    cutout: Cutout, files: Sequence[GriddedFile], options: DataOptions
) -> tuple[dict[str, bool], list[str]]:
    """For each mask, whether it is nonzero in holes or outside them; and warnings."""
    masks = {name: True for file in cutout.files for name in file.contents.masks}
    for wanted, marks_holes in ((options.mask, True), (options.valid, False)):
        if wanted:
            masks[require_name(wanted, cutout.variables, cutout.name)] = marks_holes
    for name in masks:
        if cutout.variables[name].components:
            raise SpiderError(f"The mask {name} has components; give one value a point.")
    warnings = []
    suspects = {n: file.contents.variables[n] for file in files for n in file.mask_like}
    for name in [name for name in suspects if name not in masks]:
        blank = _blank_side(cutout, name, suspects)
        ways = (
            f"say --mask {name} if it is nonzero in the holes, or --valid {name} if it is nonzero "
            "where data are good."
        )
        if blank is not None:
            masks[name], field = blank
            warnings.append(
                f"{name} is taken for a mask: {field} holds one value wherever it is "
                f"{'nonzero' if masks[name] else 'zero'}, so those points are holes."
            )
        elif named_fields(options) or not is_plainly_mask(name, suspects[name]):
            warnings.append(f"{name} looks like a mask but is not applied; {ways}")
        else:
            raise SpiderError(f"{name} in {cutout.name} looks like a mask; {ways}")
    return masks, warnings


def _blank_side(cutout: Cutout, mask: str, suspects: Collection[str]) -> tuple[bool, str] | None:
    """Whether the mask is nonzero on the side where some field is blank, and that field."""
    if mask not in cutout.variables or cutout.variables[mask].components:
        return None
    is_set = _sample(cutout, mask) != 0
    blank = {}
    for name in sorted(cutout.variables.keys() - {*suspects}):
        values = _sample(cutout, name)
        for side in (True, False):
            inside, outside = (
                values[(is_set == s) & np.isfinite(values)] for s in (side, not side)
            )
            is_blank = len(inside) >= _FEWEST_POINTS and not np.ptp(inside)
            if is_blank and len(np.unique(outside)) > 4 and np.mean(outside == inside[0]) < _COMMON:
                blank[side] = name
    return blank.popitem() if len(blank) == 1 else None


def _sample(cutout: Cutout, name: str) -> Floats:
    first = (0,) * len(cutout.variables[name].components)
    blocks = []
    for box in probes(tuple(slice(0, len(points)) for points in cutout.coords.values())):
        block = np.full((1, *extent(box)), np.nan)
        for placed in cutout.arrays[name]:
            placed.fill(block, box, {0: first})
        blocks.append(block.ravel())
    return np.concatenate(blocks)
