"""A source in other units: its grid, corrections and values, each times a factor."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.source import Box, Layout, Reader, Source
from spider_dask.geometry import Geometry
from spider_dask.units.registry import LENGTH, conversion
from spider_dask.units.systems import base_units

# A factor and an offset.
Change = tuple[float, float]
_SAME = (1.0, 0.0)


class Converted(Source):
    """`old` and `new` give units by axis and component. What `old` lacks is left as it is."""

    def __init__(
        self,
        stored: Source,
        old: Mapping[str, str],
        new: Mapping[str, str],
        warnings: Sequence[str] = (),
    ) -> None:
        vars(self).update(vars(stored))
        layout = stored.layout
        names = [name for name in (*layout.space, "t", *layout.components) if name in old]
        # An input may be of another kind in each of several pooled runs.
        units = {n: new[n] if conversion(old[n], new[n]) else old[n] for n in names}
        changes = {name: conversion(old[name], units[name]) or _SAME for name in names}
        self._stored = stored
        self._changes = [changes.get(name, _SAME) for name in layout.components]
        former = {name: old[name] for name in names if changes[name] != _SAME}
        self.layout = replace(
            _rescaled(layout, {name: factor for name, (factor, _) in changes.items()}),
            units=units,
            geometry=_in_units(layout.geometry, units),
            converted_from={**former, **layout.converted_from},
            warnings=tuple(dict.fromkeys((*layout.warnings, *warnings))),
        )
        self.inputs = {name: Converted(each, old, new) for name, each in stored.inputs.items()}

    def reader(self, box: Box) -> Reader:
        reader = self._stored.reader(box)
        return _Reader(reader, self._changes) if {*self._changes} != {_SAME} else reader

    def fingerprint(self, former: bool = False) -> str:
        stored, layout = self._stored.fingerprint(former), self.layout
        if layout.units == self._stored.layout.units:
            return stored
        units = [sorted(each.items()) for each in (layout.units, layout.converted_from)]
        return hashlib.sha256(f"{stored} {units}".encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class _Reader(Reader):
    stored: Reader
    changes: Sequence[Change]

    def read(self, box: Box) -> NDArray[np.floating[Any]]:
        values = self.stored.read(box)
        for component, (factor, offset) in zip(values, self.changes, strict=True):
            if factor != 1:
                component *= factor
            if offset:
                component += offset
        return values


def _in_units(geometry: Geometry, units: Mapping[str, str]) -> Geometry:
    """With the unit of length of the radial axis, or else of the fields. A radius starts in m."""
    length = units.get(geometry.radial, "") if geometry.radial else ""
    if geometry.is_surface:
        length = base_units(_speeds_first(units.values())).get(LENGTH, "")
    change = conversion(geometry.length_unit or "m", length) if length else None
    is_unit_sphere = geometry.is_radius_assumed and geometry.radius == 1
    if not change or is_unit_sphere:
        return geometry
    return replace(
        geometry, radius=float(f"{geometry.radius * change[0]:.14g}"), length_unit=length
    )


def _speeds_first(units: Iterable[str]) -> list[str]:
    return sorted(units, key=lambda unit: not conversion(unit, "m/s"))


def _rescaled(layout: Layout, factors: Mapping[str, float]) -> Layout:
    if all(factor == 1 for factor in factors.values()):
        return layout

    def scaled(value: float, name: str, per: str = "") -> float:
        # Rounded, so that runs in different units agree on their corrections.
        return float(f"{value * factors.get(name, 1) / factors.get(per, 1):.14g}")

    component = {field.name: field.components[0] for field in layout.fields}
    blur = layout.filter
    return replace(
        layout,
        coords={axis: points * factors.get(axis, 1) for axis, points in layout.coords.items()},
        grid_velocity={axis: scaled(v, axis, "t") for axis, v in layout.grid_velocity.items()},
        mean_gradients={
            name: {axis: scaled(slope, component[name], axis) for axis, slope in slopes.items()}
            for name, slopes in layout.mean_gradients.items()
        },
        frame_time=layout.frame_time and layout.frame_time * factors.get("t", 1),
        stated_ends={w: end * factors.get(w.axis, 1) for w, end in layout.stated_ends.items()},
        filter=blur and replace(blur, widths={a: scaled(w, a) for a, w in blur.widths.items()}),
    )
