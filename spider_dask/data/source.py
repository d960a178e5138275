"""A data set as the rest of the package sees it: its layout, and readers of its values."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from statistics import geometric_mean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.cells import box_around
from spider_dask.errors import SpiderError
from spider_dask.geometry import CARTESIAN, Geometry
from spider_dask.grid import AXES, Wall

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Field:
    """A tensor field and the variables that hold it, row-major over `Layout.directions`."""

    name: str
    rank: int
    components: tuple[str, ...]
    # A complex scalar is held as its real and its imaginary part.
    is_complex: bool = False
    # The axes along which it is the same, because it was saved without them.
    lacks: str = ""


@dataclass(frozen=True)
class Filter:
    """What `filter` did to the fields."""

    kind: str
    # By axis, in the units of its coordinate.
    widths: Mapping[str, float]
    # For the subgrid stress and each subgrid flux, the field that the velocity carries.
    subgrid: Mapping[str, str]

    def __str__(self) -> str:
        widths = ", ".join(f"{width:.6g} in {axis}" for axis, width in self.widths.items())
        return f"{self.kind}, of width {widths}"

    @property
    def symbols(self) -> dict[str, float]:
        """The widths as terms name them: by axis, and as `Delta` their geometric mean in space."""
        in_space = [width for axis, width in self.widths.items() if axis != "t"]
        by_axis = {f"Delta_{axis}": self.widths.get(axis, 0.0) for axis in AXES}
        return {"Delta": geometric_mean(in_space) if in_space else 0.0, **by_axis}


def corrections_in_words(
    grid_velocity: Mapping[str, float], mean_gradient: Mapping[str, Mapping[str, float]]
) -> list[str]:
    return [f"the grid moves at {v:g} in {axis}" for axis, v in grid_velocity.items()] + [
        f"{name} omits a mean gradient of {value:g} in {axis}"
        for name, gradient in mean_gradient.items()
        for axis, value in gradient.items()
    ]


def units_in_words(
    units: Mapping[str, str], converted_from: Mapping[str, str], geometry: Geometry = CARTESIAN
) -> list[str]:
    """Return phrases such as "x, y in m (converted from mm)"."""
    names: dict[tuple[str, str | None], list[str]] = {}
    for name, unit in units.items():
        names.setdefault((unit, converted_from.get(name)), []).append(geometry.name(name))
    return [
        f"{', '.join(own)} {'without dimension' if unit == '1' else f'in {unit}'}"
        + (f" (converted from {old})" if old else "")
        for (unit, old), own in names.items()
    ]


@dataclass(frozen=True, eq=False)
class Layout:
    """A validated rectilinear grid, the fields on it, and what their values leave out."""

    # Strictly ascending float64, at least two points each, keyed in STORAGE_ORDER.
    coords: Mapping[str, NDArray[np.float64]]
    fields: tuple[Field, ...]
    # Velocity of the grid by axis: the true dt is the stored dt - velocity . grad.
    grid_velocity: Mapping[str, float] = field(default_factory=dict)
    # By scalar field and axis: a constant gradient that the stored values omit.
    mean_gradients: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    walls: tuple[Wall, ...] = ()
    # Sentences about the data that belong in the result.
    warnings: tuple[str, ...] = ()
    # The time per frame number, where the times were made from frame numbers.
    frame_time: float | None = None
    # Where the domain ends beyond a face of the grid, if the file or the user says so.
    stated_ends: Mapping[Wall, float] = field(default_factory=dict)
    # Values were moved to these points from the faces of a staggered grid.
    is_centred: bool = False
    filter: Filter | None = None
    # Points along each spatial axis of a chunk, where the data set fixes them. Tiles follow them.
    chunk_side: int | None = None
    # By axis and by component, where they are known: the units of the numbers as they are read.
    units: Mapping[str, str] = field(default_factory=dict)
    # The units in the files, of those that were converted.
    converted_from: Mapping[str, str] = field(default_factory=dict)
    geometry: Geometry = CARTESIAN

    def require_cartesian(self, command: str, reason: str) -> None:
        if self.geometry.is_curved:
            raise SpiderError(
                f"`{command}` needs a Cartesian grid, because {reason}, and the data has "
                f"{self.geometry}; interpolate it, with its vectors, to a Cartesian grid."
            )

    def axis_called(self, name: str) -> str | None:
        """The axis that users mean by a name, such as r; None if the grid has no such axis."""
        axis = self.geometry.axis_called(name)
        return axis if axis in self.coords else None

    @property
    def axis_names(self) -> tuple[str, ...]:
        """`axes`, as users know them."""
        return tuple(map(self.geometry.name, self.axes))

    def on_points(
        self, coords: Mapping[str, NDArray[np.float64]], blurred: Collection[str] = ()
    ) -> "Layout":
        """The same on some of its points, with the walls that those reach along sharp axes."""
        part = replace(self, coords=coords)
        kept = {
            wall
            for wall in (*self.walls, *self.stated_ends)
            if wall.axis not in blurred and part.end_point(wall) == self.end_point(wall)
        }
        return replace(
            part,
            walls=tuple(wall for wall in self.walls if wall in kept),
            stated_ends={wall: end for wall, end in self.stated_ends.items() if wall in kept},
        )

    def end_point(self, wall: Wall) -> float:
        return float(self.coords[wall.axis][-1 if wall.is_upper else 0])

    def wall_position(self, wall: Wall) -> float:
        """Where a wall on that face lies: on the last point, or outside cell-centred data."""
        if wall in self.stated_ends:
            return self.stated_ends[wall]
        box = None if wall in self.walls else box_around(self.coords[wall.axis])
        return box[wall.is_upper] if box else self.end_point(wall)

    def wall_gap(self, wall: Wall) -> float:
        return abs(self.wall_position(wall) - self.end_point(wall))

    @property
    def corrections(self) -> list[str]:
        """In words."""
        return corrections_in_words(self.grid_velocity, self.mean_gradients)

    @property
    def width_symbols(self) -> dict[str, float]:
        """Those of the filter, if there is one, unless a field has the name."""
        symbols = self.filter.symbols if self.filter else {}
        taken = {*self.components, *(each.name for each in self.fields)}
        return {name: width for name, width in symbols.items() if name not in taken}

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @property
    def space(self) -> tuple[str, ...]:
        """The spatial axes, in the order of tensor components."""
        return tuple(axis for axis in "xyz" if axis in self.coords)

    @property
    def directions(self) -> tuple[str, ...]:
        """Those of a vector's components: `space`, and any angle along which nothing changes."""
        return self.geometry.directions or self.space

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(points) for points in self.coords.values())

    @property
    def components(self) -> tuple[str, ...]:
        """Each once, although a symmetric tensor may hold one twice."""
        return tuple(dict.fromkeys(name for each in self.fields for name in each.components))


class DamagedDataError(SpiderError):
    """A chunk is missing or cannot be decoded. The message names it."""


class Reader(ABC):
    """What a task carries to a worker. For data on disk it pickles to a few hundred bytes."""

    @abstractmethod
    def read(self, box: Box) -> NDArray[np.floating[Any]]:
        """A new C-contiguous array (component, *axes) in the source's dtype, with holes as NaN.

        `box` counts from the start of the whole grid, with unit steps, in `Layout.axes` order.
        """


class Source(ABC):
    """One data set on one grid."""

    name: str
    layout: Layout
    # Native float32 or float64.
    dtype: np.dtype[Any]
    # Extent along `Layout.axes` of what is decoded as one; 1 where any part can be read alone.
    chunks: tuple[int, ...]
    # Files or folders that every worker must be able to see; none for data in memory.
    paths: tuple[str, ...]
    # Why it was not joined to the source before it, if its files nearly fitted.
    why_separate: str | None = None
    # For people to check: the variables behind each field, the order of the axes in the first of
    # them, and the variables that play no part.
    stored_as: Mapping[str, tuple[str, ...]] = {}
    stored_axes: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    # By axis and component, the units as the files spell them. `Layout.units` says what they mean.
    stated_units: Mapping[str, str] = {}
    # Whether the user said which variables make the fields.
    are_fields_named: bool = False
    # Further variables that terms may hold as given, each as a source of one field on this grid.
    inputs: Mapping[str, "Source"] = {}

    @abstractmethod
    def reader(self, box: Box) -> Reader:
        """A reader that is good for every box inside `box`."""

    @abstractmethod
    def fingerprint(self, former: bool = False) -> str:
        """A digest that changes when the values or the layout do.

        The `former` one is what earlier releases saved, and serves only to recognise that.
        """
