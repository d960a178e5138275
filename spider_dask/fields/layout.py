"""What is known about a data set without reading its values."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

STORAGE_ORDER = ("t", "z", "y", "x")


@dataclass(frozen=True)
class Field:
    """A tensor field and the variables that hold it, row-major over `Layout.space`."""

    name: str
    rank: int
    components: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """A validated rectilinear grid, the fields on it, and facts that the values leave out."""

    # Strictly ascending float64, at least two points each, keyed in STORAGE_ORDER.
    coords: Mapping[str, NDArray[np.float64]]
    fields: tuple[Field, ...]
    # Velocity of the grid by axis: the true dt is the stored dt - velocity . grad.
    grid_velocity: Mapping[str, float] = field(default_factory=dict)
    # By scalar field and axis: a constant gradient that the stored values omit.
    mean_gradients: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    # Faces known to be walls, such as "y-min".
    walls: tuple[str, ...] = ()
    # Sentences about the data that belong in the result.
    warnings: tuple[str, ...] = ()
    # The time per frame number, where the times were made from frame numbers.
    frame_time: float | None = None

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @property
    def space(self) -> tuple[str, ...]:
        """The spatial axes, in the order of tensor components."""
        return tuple(axis for axis in "xyz" if axis in self.coords)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(points) for points in self.coords.values())

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(name for each in self.fields for name in each.components)
