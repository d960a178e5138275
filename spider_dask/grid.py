"""What every layer shares about a grid: its axes, its faces and the types of its arrays."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The order of axes in every array, and in every tuple that has one entry an axis.
AXES = ("t", "z", "y", "x")

Values = NDArray[np.floating[Any]]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


class Wall(StrEnum):
    """A face of the grid. Its value is the name that users type and files hold."""

    axis: str
    is_upper: bool

    X_MIN = "x-min", "x", False
    X_MAX = "x-max", "x", True
    Y_MIN = "y-min", "y", False
    Y_MAX = "y-max", "y", True
    Z_MIN = "z-min", "z", False
    Z_MAX = "z-max", "z", True

    def __new__(cls, name: str, axis: str = "", is_upper: bool = False) -> "Wall":
        wall = str.__new__(cls, name)
        wall._value_, wall.axis, wall.is_upper = name, axis, is_upper
        return wall


# By axis: the first grid index and the one after the last; None leaves that end open.
Region = Mapping[str, tuple[int | None, int | None]]
