"""What is known about JHTDB's `channel` data set and stated in none of its files."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

PRESET = "jhtdb-channel"
DATASET = "channel"
FRAME_TIME = 0.0065
GRID_VELOCITY = {"x": 0.45}
PRESSURE_GRADIENT = {"x": -0.0025}
WALLS = {"y": (-1.0, 1.0)}
POINTS = {"x": 2048, "y": 512, "z": 1536}
PERIODS = {"x": 8 * np.pi, "z": 3 * np.pi}

NO_PRESET_WARNING = (
    "This looks like a JHTDB channel cutout, whose grid moves at 0.45 in x and whose pressure "
    f"omits the mean gradient; without --preset {PRESET}, every relation with a time derivative "
    "will have wrong coefficients."
)

SPLINE_DEGREE = 7
STRETCH = 0.99


def greville_points(
    index: ArrayLike, count: ArrayLike, stretch: float = STRETCH
) -> NDArray[np.float64]:
    """Points of a wall-normal grid of `count` points: each is the mean of seven spline knots."""
    intervals = np.asarray(count)[..., None] - SPLINE_DEGREE
    knots = np.clip(np.asarray(index)[..., None] - np.arange(SPLINE_DEGREE), 0, intervals)
    angle = stretch * np.pi / 2
    positions = np.sin(angle * (2 * knots / intervals - 1)) / np.sin(angle)
    return np.asarray(positions.mean(axis=-1))


def channel_points(axis: str, index: NDArray[Any]) -> NDArray[np.float64]:
    """The coordinates of 0-based grid indices."""
    if axis in PERIODS:
        return np.asarray(index * (PERIODS[axis] / POINTS[axis]))
    return greville_points(index, POINTS[axis])
