"""Fourier modes along the walls and Gauss-Legendre nodes between them.

Arrays end in the axes (z, x, y). The walls are at y = -1 and y = 1.
"""

from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[Any]

PERIOD = 2 * np.pi


class SpectralGrid:
    def __init__(self, points: int, nodes: int) -> None:
        """`points` along each of x and z, which must be even, and `nodes` along y."""
        self.points = points
        self.y, self.weights = legendre.leggauss(nodes)
        self.kz = fft.fftfreq(points, 1 / points)[:, None, None]
        self.kx = fft.rfftfreq(points, 1 / points)[None, :, None]
        self.k2 = self.kx**2 + self.kz**2
        # The highest mode of an even grid has no well-defined derivative.
        self._kept = (abs(self.kx) < points / 2) & (abs(self.kz) < points / 2)
        self._to_legendre = np.linalg.inv(legendre.legvander(self.y, nodes - 1))
        self._derivative = legendre.legval(self.y, legendre.legder(self._to_legendre))

    def dy(self, values: Array) -> Array:
        return along_y(values, self._derivative)

    def curl(self, modes: Array) -> Array:
        u, v, w = modes
        dx, dz = 1j * self.kx, 1j * self.kz
        return np.stack([self.dy(w) - dz * v, dz * u - dx * w, dx * v - self.dy(u)])

    def to_modes(self, values: Array) -> Array:
        modes: Array = fft.rfftn(values, axes=(-3, -2), norm="forward") * self._kept
        return modes

    def to_values(self, modes: Array) -> Array:
        values: Array = fft.irfftn(modes, axes=(-3, -2), norm="forward")
        return values

    def resample(self, modes: Array, points: int, y: Array) -> Array:
        """Values at `y` and at any number of even steps along x and z."""
        on_y = along_y(modes, legendre.legval(y, self._to_legendre))
        steps = np.arange(points) * PERIOD / points
        waves_z = np.exp(1j * np.outer(steps, self.kz))
        # Each mode with kx > 0 stands for its conjugate too.
        waves_x = np.exp(1j * np.outer(steps, self.kx)) * np.where(self.kx.ravel(), 2, 1)
        values: Array = np.einsum("zk,xl,...kly->...zxy", waves_z, waves_x, on_y, optimize=True)
        return values.real


def along_y(values: Array, matrix: Array) -> Array:
    """`values @ matrix` as one large product, which is much faster than a stack of them."""
    product: Array = values.reshape(-1, values.shape[-1]) @ matrix
    return product.reshape(*values.shape[:-1], -1)
