"""The interface through which tasks read field values."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spider_dask.errors import SpiderError
from spider_dask.fields.layout import Layout

Box = tuple[slice, ...]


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

    @abstractmethod
    def reader(self, box: Box) -> Reader:
        """A reader that is good for every box inside `box`."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest that changes when the values or the layout do."""
