"""What a store records beyond its values, in attributes that survive xarray's indexing."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import product
from typing import Any

from spider_dask.data.source import Field, Layout
from spider_dask.errors import SpiderError
from spider_dask.grid import Floats

# Format 2 adds finite-volume cells, complex fields and filters. It is written only for those.
# Format 3 adds curved coordinates, likewise.
FORMATS = (1, 2, 3)
_ADDED_IN_2 = ("ends", "is_centred", "filter")
FORMAT_KEY = "spider_dask_format"
ATTRIBUTES_KEY = "spider_dask"
ORIGIN_KEY = "spider_dask_origin"
SAMPLES_KEY = "spider_dask_samples"
COMPLEX_PARTS = ("re", "im")


@dataclass(frozen=True)
class StoreAttributes:
    # Field -> component ("", "x", "xy", "re") -> variable.
    fields: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    grid_velocity: Mapping[str, float] = field(default_factory=dict)
    # Variable -> axis -> gradient.
    mean_gradients: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    # Axis -> positions, so that a wall is forgotten when a slice leaves it out.
    walls: Mapping[str, Sequence[float]] = field(default_factory=dict)
    frame_time: float | None = None
    warnings: Sequence[str] = ()
    # Face -> its last point and the end of the domain beyond, forgotten with that point.
    ends: Mapping[str, Sequence[float]] = field(default_factory=dict)
    is_centred: bool = False
    # "kind", "widths" and "subgrid".
    filter: Mapping[str, Any] | None = None
    # `Geometry.as_json`, unless it is Cartesian.
    geometry: Mapping[str, Any] | None = None


def component_labels(space: Sequence[str], rank: int) -> list[str]:
    return ["".join(axes) for axes in product(space, repeat=rank)]


def _labels(each: Field, layout: Layout) -> Sequence[str]:
    return COMPLEX_PARTS if each.is_complex else component_labels(layout.directions, each.rank)


def layout_attrs(layout: Layout, *, warnings: bool = True) -> dict[str, Any]:
    """All is in one JSON string, since NetCDF could not hold nested attributes."""
    walls: dict[str, list[float]] = {}
    for wall in layout.walls:
        walls.setdefault(wall.axis, []).append(layout.end_point(wall))
    recorded = StoreAttributes(
        fields={
            f.name: dict(zip(_labels(f, layout), f.components, strict=True)) for f in layout.fields
        },
        grid_velocity=dict(layout.grid_velocity),
        mean_gradients={
            each.components[0]: dict(layout.mean_gradients[each.name])
            for each in layout.fields
            if each.name in layout.mean_gradients
        },
        walls=walls,
        frame_time=layout.frame_time,
        warnings=layout.warnings if warnings else (),
        ends={wall: (layout.end_point(wall), end) for wall, end in layout.stated_ends.items()},
        is_centred=layout.is_centred,
        filter=asdict(layout.filter) if layout.filter else None,
    )
    has_complex = any(each.is_complex for each in layout.fields)
    version = 2 if recorded.ends or recorded.is_centred or has_complex or layout.filter else 1
    kept = {k: v for k, v in asdict(recorded).items() if version == 2 or k not in _ADDED_IN_2}
    del kept["geometry"]
    if layout.geometry.is_curved:
        version, kept = 3, asdict(recorded) | {"geometry": layout.geometry.as_json()}
    return {FORMAT_KEY: version, ATTRIBUTES_KEY: json.dumps(kept)}


def units_attribute(layout: Layout, name: str) -> dict[str, Any]:
    """Return the attribute that gives the unit of an axis or a component, if it has one."""
    return {"units": layout.units[name]} if name in layout.units else {}


def read_attributes(origin: str, attrs: Mapping[str, Any]) -> StoreAttributes:
    if FORMAT_KEY not in attrs:
        return StoreAttributes()
    if attrs[FORMAT_KEY] not in FORMATS:
        raise SpiderError(
            f"{origin} is in store format {attrs[FORMAT_KEY]} and this version reads up to "
            f"format {FORMATS[-1]}; upgrade spider-dask."
        )
    try:
        return StoreAttributes(**json.loads(attrs[ATTRIBUTES_KEY]))
    except (KeyError, TypeError, ValueError):
        raise SpiderError(
            f"The attribute {ATTRIBUTES_KEY} of {origin} is damaged; ingest the data again."
        ) from None


def in_frames(coords: Mapping[str, Floats], frame_time: float | None) -> dict[str, Floats]:
    """The coordinates as samples record them: times count frames, since --dt may rescale them."""
    return {a: p / frame_time if a == "t" and frame_time else p for a, p in coords.items()}


def origin_of(attrs: Mapping[str, Any]) -> str:
    """The fingerprint of the data that a store was written from; empty if it is not recorded."""
    try:
        return str(json.loads(attrs[ORIGIN_KEY])["source"])
    except (KeyError, TypeError, ValueError):
        return ""


def merge_attributes(origin: str, several: Sequence[StoreAttributes]) -> StoreAttributes:
    first = several[0]
    if any(each.grid_velocity != first.grid_velocity for each in several):
        raise SpiderError(
            f"The parts of {origin} record different grid velocities; "
            "ingest them all with the same preset."
        )
    return StoreAttributes(
        fields={name: parts for each in several for name, parts in each.fields.items()},
        grid_velocity=first.grid_velocity,
        mean_gradients={name: g for each in several for name, g in each.mean_gradients.items()},
        walls={
            axis: [position for each in several for position in each.walls.get(axis, ())]
            for axis in "xyz"
        },
        frame_time=first.frame_time,
        warnings=[warning for each in several for warning in each.warnings],
        ends={wall: pair for each in several for wall, pair in each.ends.items()},
        filter=first.filter,
        is_centred=any(each.is_centred for each in several),
    )
