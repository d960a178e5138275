"""A Wiener filter in space, which takes measured noise out of each frame by itself."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft, linalg, ndimage

from spider_dask.forecast.space import Array, Space, applied
from spider_dask.grid import Floats

# The modes of a bounded axis are those of this difference, so cubics pass unchanged.
_DIFFERENCE = 4
# By the number of axes: the neighbours along each over which the power of a mode is averaged.
_NEIGHBOURS = {1: 9, 2: 5, 3: 3}
# Noise alone hardly ever lifts that average to this many times its mean.
_SIGNAL = 2.5


class Smoother:
    def __init__(self, space: Space, correlations: Sequence[float]) -> None:
        """`correlations` are those of the noise between neighbours along each axis."""
        self._wrapped = space.wrapped
        self._bases = {axis: _smooth_modes(space.shape[axis]) for axis in space.bounded}
        self._padding = [
            "wrap" if k in space.wrapped else "reflect" for k in range(len(space.shape))
        ]
        powers = (self._noise_power(k, n, correlations[k]) for k, n in enumerate(space.shape))
        self._colour = reduce(np.multiply.outer, powers)

    def smoothed(self, frame: Floats, variance: float) -> Floats:
        modes = self._transformed(frame, inverse=False)
        noise = variance * self._colour
        power = abs(modes) ** 2
        # The mean would lift its neighbours.
        mean, power.flat[0] = modes.flat[0], noise.flat[0]
        power = ndimage.uniform_filter(power, _NEIGHBOURS[frame.ndim], mode=self._padding)
        modes *= (power > _SIGNAL * noise) * (1 - noise / np.maximum(power, noise))
        modes.flat[0] = mean
        return self._transformed(modes, inverse=True).real

    def _transformed(self, values: Array, inverse: bool) -> Array:
        for axis, basis in self._bases.items():
            values = applied(basis if inverse else basis.T, values, axis)
        transform = fft.ifftn if inverse else fft.fftn
        return transform(values, axes=self._wrapped, norm="ortho") if self._wrapped else values

    def _noise_power(self, axis: int, count: int, correlation: float) -> Floats:
        """In each mode along the axis, if the correlation falls off as a Gaussian."""
        lags = np.arange(count)
        if axis in self._bases:
            covariance = linalg.toeplitz(max(correlation, 0) ** lags**2.0)
            power = (self._bases[axis] * (covariance @ self._bases[axis])).sum(axis=0)
        else:
            power = fft.fft(max(correlation, 0) ** np.minimum(lags, count - lags) ** 2.0).real
        return np.asarray(np.maximum(power, 0.01))


def _smooth_modes(count: int) -> Floats:
    """Orthonormal columns, from the constant to the roughest."""
    order = min(_DIFFERENCE, count - 1)
    polynomials = np.linalg.qr(np.vander(np.linspace(-1, 1, count), order, True))[0]
    rough = linalg.svd(np.diff(np.eye(count), order, axis=0), full_matrices=False)[2][::-1].T
    return np.asarray(np.linalg.qr(np.hstack([polynomials, rough]))[0])
