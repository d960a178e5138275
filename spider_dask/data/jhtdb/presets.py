"""The grids and time steps of JHTDB's data sets, from its catalogue; their files omit them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.jhtdb import channel

# The arrays that the database's stores may hold.
QUANTITIES = ("velocity", "pressure", "magneticfield", "vectorpotential", "density", "temperature")


@dataclass(frozen=True)
class Preset:
    dataset: str
    counts: Mapping[str, int]
    # An axis without a period runs from wall to wall.
    periods: Mapping[str, float]
    # None if the frames are unrelated snapshots.
    frame_time: float | None
    # Of the grid between the walls.
    stretch: float = channel.STRETCH
    grid_velocity: Mapping[str, float] = field(default_factory=dict)
    pressure_gradient: Mapping[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"jhtdb-{self.dataset}"

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one frame, in z, y and x."""
        return tuple(self.counts[axis] for axis in "zyx")

    @property
    def walls(self) -> Mapping[str, tuple[float, float]]:
        return {} if "y" in self.periods else channel.WALLS

    def points(self, axis: str, index: NDArray[Any]) -> NDArray[np.float64]:
        """The coordinates of 0-based grid indices."""
        if axis in self.periods:
            return np.asarray(index * (self.periods[axis] / self.counts[axis]))
        return channel.greville_points(index, self.counts[axis], self.stretch)


def _cube(dataset: str, count: int, frame_time: float | None = None) -> Preset:
    return Preset(dataset, dict.fromkeys("xyz", count), dict.fromkeys("xyz", 2 * np.pi), frame_time)


CHANNEL = Preset(
    channel.DATASET,
    channel.POINTS,
    channel.PERIODS,
    channel.FRAME_TIME,
    grid_velocity=channel.GRID_VELOCITY,
    pressure_gradient=channel.PRESSURE_GRADIENT,
)
PRESETS = {
    preset.name: preset
    for preset in (
        CHANNEL,
        Preset("channel5200", {"x": 10240, "y": 1536, "z": 7680}, channel.PERIODS, None, 0.97),
        _cube("isotropic1024coarse", 1024, 0.002),
        _cube("isotropic1024fine", 1024, 0.0002),
        _cube("isotropic4096", 4096),
        _cube("isotropic8192", 8192),
        _cube("isotropic32768", 32768),
        _cube("mhd1024", 1024, 0.0025),
        _cube("mixing", 1024, 0.04),
        _cube("rotstrat4096", 4096),
    )
}
