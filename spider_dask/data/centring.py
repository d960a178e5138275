"""Moves values half a cell, from the faces of a staggered grid to its centres.

A symmetric stencil damps the shortest waves, which turns white noise into correlated noise. This
one is Thiran's all-pass filter, which shifts every wave and damps none, with the least change that
makes it exact for polynomials of degree 7 on the actual points.
"""

from copy import copy

import numpy as np
from scipy.linalg import toeplitz
from scipy.sparse import csr_array

from spider_dask.data.arrays import Array, Values, with_slice
from spider_dask.data.packing import Packing, packing_stamp, physical_dtype, require_real, unpack
from spider_dask.data.source import Box
from spider_dask.data.stamps import Rigour
from spider_dask.grid import Floats, Integers

_TAPS, _DEGREE = 16, 7
# The filter of order 3 with a delay of 2.5 points, three of whose taps come before the target.
_DENOMINATOR = np.array([1, 3 / 7, -1 / 21, 1 / 231])
_LEADING = 3
# Its response to an impulse, by dividing the two series.
_ALL_PASS = np.linalg.solve(
    np.tril(toeplitz(np.pad(_DENOMINATOR, (0, _TAPS - len(_DENOMINATOR))))),
    np.pad(_DENOMINATOR[::-1], (0, _TAPS - len(_DENOMINATOR))),
)


class Centred(Array):
    """Physical values at `centres`, from an array that has them at `faces` along one dimension."""

    def __init__(
        self, whole: Array, packing: Packing | None, dimension: int, faces: Floats, centres: Floats
    ) -> None:
        require_real("A staggered field", packing)
        shape = (*whole.shape[:dimension], len(centres), *whole.shape[dimension + 1 :])
        super().__init__(shape, physical_dtype(whole.dtype, packing), whole.chunks)
        self.whole, self.packing, self.path = whole, packing, whole.path
        self.dimension, self.faces, self.centres = dimension, faces, centres

    def read(self, box: Box) -> Values:
        centres = self.centres[box[self.dimension]]
        columns, taps = _stencils(self.faces, centres)
        stored = unpack("A staggered field", self.whole.read(self._reach(box)), self.packing)
        lines = np.moveaxis(stored, self.dimension, 0)
        # A sparse product, so that a hole spoils only the points whose stencils reach it.
        starts = np.arange(len(taps) + 1) * taps.shape[1]
        matrix = csr_array((taps.ravel(), (columns - columns.min()).ravel(), starts))
        moved = (matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:])
        return np.moveaxis(np.asarray(moved, self.dtype), 0, self.dimension)

    def part(self, box: Box) -> Array:
        part = self.whole.part(self._reach(box))
        if part is self.whole:
            return self
        centred = copy(self)
        centred.whole = part
        return centred

    def stamp(self, rigour: Rigour) -> str:
        whole, packing = self.whole.stamp(rigour), packing_stamp(self.packing, rigour)
        return f"{whole} {packing} {self.dimension} from {self.faces[0]:.9g}"

    def _reach(self, box: Box) -> Box:
        columns, _ = _windows(self.faces, self.centres[box[self.dimension]])
        return with_slice(box, self.dimension, slice(int(columns.min()), int(columns.max()) + 1))


def _windows(faces: Floats, centres: Floats) -> tuple[Integers, Integers]:
    """(centre, tap): the face that each tap reads, and which of the filter's taps falls on it."""
    sign, width = np.sign(faces[-1] - faces[0]), min(_TAPS, len(faces))
    first = np.searchsorted(sign * faces, sign * centres)[:, None] - _LEADING
    columns = np.clip(first, 0, len(faces) - width) + np.arange(width)
    return columns, columns - first


def _stencils(faces: Floats, centres: Floats) -> tuple[Integers, Floats]:
    columns, numbers = _windows(faces, centres)
    taps = np.where((numbers >= 0) & (numbers < _TAPS), _ALL_PASS[numbers % _TAPS], 0.0)
    offsets = faces[columns] - centres[:, None]
    offsets /= np.median(abs(offsets), axis=1, keepdims=True)
    degrees = np.arange(min(_DEGREE + 1, len(faces)))
    powers = offsets[:, None, :] ** degrees[:, None]
    defect = (degrees == 0) - np.einsum("cdt,ct->cd", powers, taps)
    # The change falls mostly on the nearest faces.
    nearness = 1 / (1 + ((numbers - _LEADING + 0.5) / 3) ** 2)
    change = np.einsum("ctd,cd->ct", np.linalg.pinv(powers * nearness[:, None, :]), defect)
    return columns, taps + nearness * change
