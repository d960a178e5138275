"""Handles to stored arrays: they pickle small, hold nothing open and read only what is asked."""

import hashlib
import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.source import Box
from spider_dask.data.stamps import SMALL_BYTES, Rigour, path_stamp

Values = NDArray[Any]


class Array(ABC):
    """Values as stored. Every box has explicit bounds and positive steps."""

    # The file or folder that a worker must see.
    path: str | None = None

    def __init__(
        self, shape: Sequence[int], dtype: np.dtype[Any], chunks: Sequence[int] | None = None
    ) -> None:
        self.shape = tuple(map(int, shape))
        self.dtype = dtype
        self.chunks = tuple(map(int, chunks or (1,) * len(shape)))

    @abstractmethod
    def read(self, box: Box) -> Values:
        """The values in `box`, which the caller must not change."""

    def copy_to(self, box: Box, target: Values) -> None:
        """Fill `target`, with NaN for whatever is not finite."""
        target[...] = self.read(box)
        np.copyto(target, np.nan, where=np.isinf(target))

    def part(self, box: Box) -> "Array":
        """An array that reads the same inside `box` and carries no more than that needs."""
        return self

    def stamp(self, rigour: Rigour) -> str:
        """Text that changes when the values do."""
        assert self.path is not None
        return path_stamp(self.path, rigour)

    def stamp_of_values(self, rigour: Rigour) -> str | None:
        """A digest of all the values; None if they are too many, or cannot be read."""
        if rigour is Rigour.CONTENT and math.prod(self.shape) * self.dtype.itemsize <= SMALL_BYTES:
            with suppress(Exception):  # The task that needs them names the cause.
                return MemoryArray(self.read_all()).stamp(rigour)
        return None

    @cached_property
    def _unknown(self) -> str:
        """A stamp that matches nothing that was saved, so that the work is done again."""
        return uuid.uuid4().hex

    def read_all(self) -> Values:
        return self.read(tuple(slice(0, length) for length in self.shape))

    def sample(self, points: int) -> Values:
        """About `points` values, spread evenly; all of them if there are no more."""
        if math.prod(self.shape) <= points:
            return self.read_all()
        side = points ** (1 / sum(length > 1 for length in self.shape))
        return self.read(tuple(slice(0, n, math.ceil(n / side)) for n in self.shape))

    def middle(self) -> Values:
        """A small block from the centre, which costs few chunks however large the array is."""
        return self.read(tuple(slice(max(n // 2 - 8, 0), min(n // 2 + 8, n)) for n in self.shape))


class MemoryArray(Array):
    """Values that travel with the task."""

    def __init__(self, values: Any) -> None:
        super().__init__(values.shape, values.dtype)
        self.values = values
        self.origin = (0,) * values.ndim

    def read(self, box: Box) -> Values:
        return np.asarray(self._select(box))

    def part(self, box: Box) -> Array:
        part = type(self)(self._select(box))
        part.origin = tuple(each.start for each in box)
        return part

    def stamp(self, rigour: Rigour) -> str:
        digest = hashlib.sha256(b"" if rigour is Rigour.FORMER else self.dtype.str.encode())
        for layer in np.atleast_2d(self.values):
            digest.update(layer.tobytes())
        return digest.hexdigest()

    def _select(self, box: Box) -> Any:
        pairs = zip(box, self.origin, strict=True)
        return self.values[tuple(slice(s.start - at, s.stop - at, s.step) for s, at in pairs)]


class Layer(Array):
    """One index along one dimension of another array."""

    def __init__(self, whole: Array, dimension: int, index: int) -> None:
        shape, chunks = (np.delete(of, dimension).tolist() for of in (whole.shape, whole.chunks))
        super().__init__(shape, whole.dtype, chunks)
        self.whole, self.dimension, self.index, self.path = whole, dimension, index, whole.path

    def read(self, box: Box) -> Values:
        return self.whole.read(self._widen(box)).squeeze(self.dimension)

    def part(self, box: Box) -> Array:
        part = self.whole.part(self._widen(box))
        return self if part is self.whole else Layer(part, self.dimension, self.index)

    def stamp(self, rigour: Rigour) -> str:
        # Of many runs in one array, each would otherwise hash them all.
        own = self.stamp_of_values(rigour) if isinstance(self.whole, MemoryArray) else None
        return own or f"{self.whole.stamp(rigour)} {self.dimension} {self.index}"

    def _widen(self, box: Box) -> Box:
        return (*box[: self.dimension], slice(self.index, self.index + 1), *box[self.dimension :])


class Window(Array):
    """A range of indices along one dimension of another array."""

    def __init__(self, whole: Array, dimension: int, kept: range) -> None:
        shape = (*whole.shape[:dimension], len(kept), *whole.shape[dimension + 1 :])
        super().__init__(shape, whole.dtype, whole.chunks)
        self.whole, self.dimension, self.kept, self.path = whole, dimension, kept, whole.path

    def read(self, box: Box) -> Values:
        return self.whole.read(self._shift(box))

    def part(self, box: Box) -> Array:
        part = self.whole.part(self._shift(box))
        return self if part is self.whole else Window(part, self.dimension, self.kept)

    def stamp(self, rigour: Rigour) -> str:
        return f"{self.whole.stamp(rigour)} {self.dimension} {self.kept}"

    def _shift(self, box: Box) -> Box:
        kept = self.kept[box[self.dimension]]
        return with_slice(box, self.dimension, slice(kept.start, kept.stop, kept.step))


class Stack(Array):
    """Equal arrays along a new first dimension."""

    def __init__(self, layers: Sequence[Array], start: int = 0) -> None:
        first = layers[0]
        super().__init__((len(layers), *first.shape), first.dtype, (1, *first.chunks))
        self.layers, self.start, self.path = layers, start, first.path

    def read(self, box: Box) -> Values:
        return np.stack([layer.read(box[1:]) for layer in self._select(box[0])])

    def part(self, box: Box) -> Array:
        return Stack([layer.part(box[1:]) for layer in self._select(box[0])], box[0].start)

    def stamp(self, rigour: Rigour) -> str:
        return " ".join(layer.stamp(rigour) for layer in self.layers)

    def _select(self, along: slice) -> Sequence[Array]:
        return self.layers[along.start - self.start : along.stop - self.start : along.step]


def with_slice(box: Box, dimension: int, along: slice) -> Box:
    return (*box[:dimension], along, *box[dimension + 1 :])
