"""Velocity as a sum of Stokes modes: free of divergence, zero on the walls, and only damped by
viscosity, each at its own rate.

For each wave vector k there are two families. In one, the flow runs along the walls and across k.
In the other it has a wall-normal part v, and continuity sets the part along k to i v' / |k|.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh

from spider_dask.simulation.spectral import Array, SpectralGrid, along_y


class StokesModes:
    """Amplitudes have the axes (family, z, x, mode)."""

    def __init__(self, grid: SpectralGrid) -> None:
        self._grid = grid
        count = len(grid.y) - 4
        # Rows are polynomials that vanish on the walls; `clamped` ones have no slope there either.
        pinned = legendre.legvander(grid.y, count - 1).T * (1 - grid.y**2)
        pinned = self._orthonormal(pinned)
        self._clamped = self._orthonormal(pinned * (1 - grid.y**2))
        self._slopes = grid.dy(self._clamped)

        across_rates, vectors = eigh(self._gram(grid.dy(pinned)))
        self._across = vectors.T @ pinned

        slope, bend = self._gram(self._slopes), self._gram(grid.dy(self._slopes))
        one = np.eye(count)
        distinct, which = np.unique(grid.k2[..., 0], return_inverse=True)
        solved = [eigh(bend + 2 * k2 * slope + k2**2 * one, slope + k2 * one) for k2 in distinct]
        normal_rates, self._normal = (np.stack(part)[which] for part in zip(*solved, strict=True))

        # Decay rates at unit viscosity.
        self.rates: Array = np.stack([across_rates + grid.k2, normal_rates])
        self._k = np.sqrt(grid.k2)
        self._unit_x, self._unit_z = (k / np.maximum(self._k, 1) for k in (grid.kx, grid.kz))

    def _gram(self, rows: Array) -> Array:
        gram: Array = (rows * self._grid.weights) @ rows.T
        return gram

    def _orthonormal(self, rows: Array) -> Array:
        return np.linalg.solve(np.linalg.cholesky(self._gram(rows)), rows)

    def velocity(self, amplitudes: Array) -> Array:
        """Fourier modes of (u, v, w)."""
        across = along_y(amplitudes[0], self._across)
        coefficients = multiply_each(self._normal, amplitudes[1])
        along = 1j * along_y(coefficients, self._slopes)
        v = self._k * along_y(coefficients, self._clamped)
        u = self._unit_x * along - self._unit_z * across
        w = self._unit_z * along + self._unit_x * across
        # The mean flow is real and has no k to be across, so that family holds it as u + i w.
        u[0, 0], w[0, 0] = across[0, 0].real, across[0, 0].imag
        return np.stack([u, v, w])

    def project(self, vector: Array) -> Array:
        """Amplitudes of the nearest sum of modes. Any gradient, such as of pressure, drops out."""
        u, v, w = vector * self._grid.weights
        along = self._unit_x * u + self._unit_z * w
        across = self._unit_x * w - self._unit_z * u
        across[0, 0] = u[0, 0].real + 1j * w[0, 0].real
        overlaps = self._k * along_y(v, self._clamped.T) - 1j * along_y(along, self._slopes.T)
        normal = multiply_each(self._normal.swapaxes(-1, -2), overlaps)
        return np.stack([along_y(across, self._across.T), normal])


def multiply_each(matrices: Array, vectors: Array) -> Array:
    """Real matrices times complex vectors, without a complex copy of the matrices."""
    product: Array = matrices @ vectors[..., None].view(np.float64)
    return product.view(np.complex128)[..., 0]
