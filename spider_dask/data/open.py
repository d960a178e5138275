"""From whatever the user has to sources."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import NDArray

from spider_dask.cluster.progress import counted
from spider_dask.data.combine.assemble import assemble
from spider_dask.data.combine.file_units import in_common_units
from spider_dask.data.combine.group import describe_separation, group_files
from spider_dask.data.combine.runs import join_runs
from spider_dask.data.contents import Contents, require_name
from spider_dask.data.formats import read_contents
from spider_dask.data.infer.dimensions import split_indexed, split_labelled
from spider_dask.data.infer.frames import with_frame_times, with_shared_grid
from spider_dask.data.infer.gridded_file import put_on_grid
from spider_dask.data.infer.levels import selected
from spider_dask.data.infer.numbered import split_numbered
from spider_dask.data.infer.run_dimensions import split_runs
from spider_dask.data.infer.slots import in_slots
from spider_dask.data.infer.staggering import on_common_points, split_by_points
from spider_dask.data.infer.times import in_physical_time, split_at_restarts
from spider_dask.data.options import AsciiNames, DataOptions, named_variables
from spider_dask.data.source import Source
from spider_dask.data.units import with_units
from spider_dask.errors import SpiderError
from spider_dask.spelling import warn

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

_Named = Mapping[str, Any]
Item: TypeAlias = "str | os.PathLike[str] | xr.Dataset | xr.DataArray | NDArray[Any] | _Named"
Data: TypeAlias = "Item | Sequence[Item]"
# Whether sources fit work that was saved.
Earlier = Callable[[Sequence[Source]], bool]

_BEGUN_WITHOUT_UNITS = (
    "This work was begun without units, and goes on without them; to use the data's units, write "
    "to a new folder."
)


def open_sources(
    data: Data, options: DataOptions | None = None, earlier: Earlier | None = None
) -> tuple[Source, ...]:
    """One source for each separate cutout or trajectory, all with the same fields and axes.

    If only that fits some `earlier` work, units are ignored, and fields get the names that format 1
    gave them.
    """
    options = options or DataOptions()
    items = list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    if not items:
        raise SpiderError("No data were given; name at least one file, store or Dataset.")
    found = read_contents(items, options)
    sources = sources_from(found, options)
    readings = list(_former_readings(sources[0], options)) if earlier else []
    if earlier and readings and not earlier(sources):
        for reading in readings:
            if earlier(former := sources_from(found, reading)):
                if sources[0].layout.units and reading.units == "none":
                    warn(log, _BEGUN_WITHOUT_UNITS)
                return former
    return sources


def _former_readings(source: Source, options: DataOptions) -> Iterator[DataOptions]:
    """The options with which earlier releases read the source, where they read it otherwise."""
    has_units = any(each.layout.units for each in (source, *source.inputs.values()))
    readings = (
        [options, replace(options, units="none")] if has_units and not options.units else [options]
    )
    yield from readings[1:]
    if not "".join(name for names in source.stored_as.values() for name in names).isascii():
        yield from (AsciiNames(**vars(each)) for each in readings)


def began(fingerprints: Sequence[str]) -> Earlier | None:
    """The test of whether sources are those for which some release saved `fingerprints`."""
    if not fingerprints:
        return None
    return lambda sources: any(
        [each.fingerprint(former) for each in sources] == list(fingerprints)
        for former in (False, True)
    )


def sources_from(found: Sequence[Contents], options: DataOptions) -> tuple[Source, ...]:
    found, options = in_slots(selected(found, options.select), options)
    gridded = [
        put_on_grid(each, options) for each in counted(_parts(found, options), "Finding grids")
    ]
    files = [file for file in gridded if file.variables]
    idle = [file for file in gridded if not file.variables]
    if not files and not named_variables(options):
        raise SpiderError(f"{found[0].origin} holds a mask but no field; add the fields' files.")
    if not files:
        require_name(named_variables(options)[0], found[0].variables, found[0].origin)
        raise SpiderError(f"The variables named in {found[0].origin} are not arrays on a grid.")
    files = on_common_points(in_common_units(in_physical_time(files, options), options), options)
    files = [stretch for file in files for stretch in split_at_restarts(file)]
    groups = group_files(files)
    sources = []
    for at, group in enumerate(groups):
        gap = describe_separation(groups[at - 1], group) if at else None
        warnings = [f"{gap}, so they are separate cutouts."] if gap else []
        cutouts, about_runs = join_runs(group)
        warnings += about_runs
        for cutout in cutouts:
            source = assemble(cutout, options, warnings, idle)
            source.why_separate = warnings[0] if warnings else None
            sources.append(source)
    if options.runs and len(sources) == 1:
        raise SpiderError(
            f"{sources[0].name} has no runs that {options.runs} counts; correct --runs or drop it."
        )
    for source in sources[1:]:
        _require_alike(sources[0], source)
    return _with_filters_compared(with_units(sources, options))


def _with_filters_compared(sources: tuple[Source, ...]) -> tuple[Source, ...]:
    for source in sources[1:]:
        # In words, since the widths on equal grids may differ by rounding.
        if str(source.layout.filter) != str(sources[0].layout.filter):
            warning = (
                f"{source.name} was not filtered as {sources[0].name} was, whose filter is the one "
                "that the result states; a closure can hold for both only with the width Delta."
            )
            source.layout = replace(source.layout, warnings=(*source.layout.warnings, warning))
    return sources


def _parts(found: Sequence[Contents], options: DataOptions) -> list[Contents]:
    """What the files hold, in parts that each belong to one run and lie on one set of points."""
    parts = [part for each in found for part in split_numbered(each, options)]
    parts = [run for each in with_shared_grid(parts) for run in split_runs(each, options)]
    parts = with_frame_times(
        [split_labelled(split_indexed(each, options)) for each in parts], options
    )
    return [part for each in parts for part in split_by_points(each, options)]


def _require_alike(first: Source, other: Source) -> None:
    if (first.layout.fields, first.layout.axes) != (other.layout.fields, other.layout.axes):
        ours, theirs = (
            f"{', '.join(each.layout.components)} over "
            + ", ".join(f"{a} = {p[0]:g} to {p[-1]:g}" for a, p in each.layout.coords.items())
            for each in (first, other)
        )
        raise SpiderError(
            f"{first.name} ({ours}) and {other.name} ({theirs}) neither share a grid nor hold the "
            "same fields on the same axes; give files of one cutout, or of cutouts that are alike."
        )
