"""From whatever the user has to sources."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from spider_dask.data.combine.assemble import assemble
from spider_dask.data.combine.group import describe_separation, group_files
from spider_dask.data.combine.join import ContradictionError, Cutout, join
from spider_dask.data.contents import Contents, require_name
from spider_dask.data.formats import read_contents
from spider_dask.data.infer.gridded_file import GriddedFile, put_on_grid
from spider_dask.data.options import DataOptions, named_fields
from spider_dask.data.source import Source
from spider_dask.errors import SpiderError

Item = str | os.PathLike[str] | xr.Dataset
Data = Item | Sequence[Item]


def open_sources(data: Data, options: DataOptions | None = None) -> tuple[Source, ...]:
    """One source for each separate cutout or trajectory, all with the same fields and axes."""
    options = options or DataOptions()
    items = list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    if not items:
        raise SpiderError("No data were given; name at least one file, store or Dataset.")
    return sources_from(read_contents(items, options), options)


def sources_from(found: Sequence[Contents], options: DataOptions) -> tuple[Source, ...]:
    files = [file for each in found if (file := put_on_grid(each, options)).variables]
    if not files:
        require_name(named_fields(options)[0][2][0], found[0].variables, found[0].origin)
        raise SpiderError(f"The variables named in {found[0].origin} are not arrays on a grid.")
    groups = group_files(files)
    sources = []
    for at, group in enumerate(groups):
        gap = describe_separation(groups[at - 1], group) if at else None
        warnings = [f"{gap}, so they are separate cutouts."] if gap else []
        cutouts = _runs(group)
        if len(cutouts) > 1:
            warnings.append(
                f"{cutouts[0].name} and {cutouts[1].name} hold different values on the same "
                "grid, so they are separate runs."
            )
        for cutout in cutouts:
            source = assemble(cutout, options, warnings)
            source.why_separate = warnings[0] if warnings else None
            sources.append(source)
    for source in sources[1:]:
        _require_alike(sources[0], source)
    return tuple(sources)


def _runs(group: Sequence[GriddedFile]) -> list[Cutout]:
    """One cutout, unless the files are whole runs that start from the same corner."""
    first = group[0]
    are_alike = all(
        file.variables.keys() == first.variables.keys()
        and all(np.isclose(file.coords[a][0], first.coords[a][0]) for a in first.coords)
        for file in group
    )
    try:
        return [join(group)]
    except ContradictionError:
        if not are_alike:
            raise
        return [join([file]) for file in group]


def _require_alike(first: Source, other: Source) -> None:
    if (first.layout.fields, first.layout.axes) != (other.layout.fields, other.layout.axes):
        ours, theirs = (
            f"{', '.join(each.layout.components)} over "
            + ", ".join(f"{a} = {p[0]:g} to {p[-1]:g}" for a, p in each.layout.coords.items())
            for each in (first, other)
        )
        raise SpiderError(
            f"{first.name} ({ours}) and {other.name} ({theirs}) neither share a grid nor hold the "
            "same fields on the same axes; give files of one cutout, not staggered, or of cutouts "
            "that are alike."
        )
