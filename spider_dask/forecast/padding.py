"""Products without aliasing, on a grid that is finer by half along the periodic axes."""

import numpy as np
from scipy import fft

from spider_dask.forecast.space import Array, Space
from spider_dask.grid import Floats

FINER = 1.5


class Padding:
    """The wave of two steps has no sign, so it takes no part in products."""

    def __init__(self, space: Space) -> None:
        self._space, self._axes = space, space.wrapped
        self._sizes = [
            fft.next_fast_len(int(FINER * space.shape[k]), real=True) for k in self._axes
        ]
        self._shape = list(space.mixed_shape)
        modes = [np.arange(count) for count in space.mixed_shape]
        for axis, size in zip(self._axes, self._sizes, strict=True):
            highest, is_last = (space.shape[axis] - 1) // 2, axis == self._axes[-1]
            modes[axis] = np.arange(0 if is_last else -highest, highest + 1)
            self._shape[axis] = size // 2 + 1 if is_last else size
        self._kept = np.ix_(*modes)

    def back(self, mixed: Array) -> Floats:
        """From the mixed form to values on the finer grid."""
        padded = np.zeros(self._shape, complex)
        padded[self._kept] = mixed[self._kept]
        return np.asarray(fft.irfftn(padded, self._sizes, self._axes, norm="forward"))

    def forward(self, values: Floats) -> Array:
        mixed = self._space.zeros()
        mixed[self._kept] = fft.rfftn(values, axes=self._axes, norm="forward")[self._kept]
        return mixed
