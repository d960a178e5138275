"""From whatever the user has to sources."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from spider_dask.errors import SpiderError
from spider_dask.fields.assembly import assemble
from spider_dask.fields.contents import Contents, require_name
from spider_dask.fields.formats import read_contents
from spider_dask.fields.grouping import describe_separation, group_pieces
from spider_dask.fields.joining import ContradictionError, Cutout, join
from spider_dask.fields.options import DataOptions, named_fields
from spider_dask.fields.pieces import Piece, place
from spider_dask.fields.source import Source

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
    pieces = [piece for each in found if (piece := place(each, options)).variables]
    if not pieces:
        require_name(named_fields(options)[0][2][0], found[0].variables, found[0].origin)
        raise SpiderError(f"The variables named in {found[0].origin} are not arrays on a grid.")
    groups = group_pieces(pieces)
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
        sources += [assemble(cutout, options, warnings) for cutout in cutouts]
    for source in sources[1:]:
        _require_alike(sources[0], source)
    return tuple(sources)


def _runs(group: Sequence[Piece]) -> list[Cutout]:
    """One cutout, unless the pieces are whole runs that start from the same corner."""
    first = group[0]
    are_alike = all(
        piece.variables.keys() == first.variables.keys()
        and all(np.isclose(piece.coords[a][0], first.coords[a][0]) for a in first.coords)
        for piece in group
    )
    try:
        return [join(group)]
    except ContradictionError:
        if not are_alike:
            raise
        return [join([piece]) for piece in group]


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
