"""What a region selects: some of pooled snapshots, and a box of each cutout."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from spider_dask.data.cropped import Cropped
from spider_dask.data.source import Source
from spider_dask.integrals.bounds import as_box, extents, padded, region_bounds, span_within
from spider_dask.settings import Settings

AskedRegion = Mapping[str, tuple[int | None, int | None] | slice]


def chosen_snapshots(
    sources: Sequence[Source], settings: Settings
) -> tuple[Sequence[Source], Settings]:
    """Where snapshots are pooled, those that the region's t counts, and the settings without it."""
    if "t" not in settings.region or "t" in sources[0].layout.axes or len(sources) == 1:
        return sources, settings
    start, stop = span_within("t", len(sources), settings.region)
    in_space = {axis: span for axis, span in settings.region.items() if axis != "t"}
    return sources[start:stop], replace(settings, region=in_space)


def cropped(sources: Sequence[Source], region: AskedRegion | None) -> list[Source]:
    """The sources cut down to the region. One that it covers whole stays as it is."""
    sources, settings = chosen_snapshots(sources, Settings.of({"region": region or {}}))
    parts = []
    for source in sources:
        layout = source.layout
        bounds = region_bounds(layout, settings.region)
        is_whole = extents(bounds) == padded(layout.shape, layout)
        parts.append(source if is_whole else Cropped(source, as_box(bounds, layout.axes)))
    return parts
