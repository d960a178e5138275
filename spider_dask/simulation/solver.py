"""The incompressible Navier-Stokes equations in a channel, by a Galerkin method."""

from collections import deque

import numpy as np

from spider_dask.simulation.spectral import Array, SpectralGrid
from spider_dask.simulation.stokes import StokesModes

# Fourth-order backward differences for viscosity and extrapolation for the rest, newest first.
NEW_STATE = 25 / 12
PAST_STATES = (4, -3, 4 / 3, -1 / 4)
PAST_FORCES = (4, -6, 4, -1)


class ChannelSolver:
    """The first few steps are of low order, so a run should begin with some that are not kept."""

    def __init__(
        self, grid: SpectralGrid, start: Array, *, viscosity: float, mean_gradient: float, dt: float
    ) -> None:
        """`start` holds (u, v, w) on the grid; `mean_gradient` is the dp/dx that drives them."""
        self._grid = grid
        self._viscosity = viscosity
        self._mean_gradient = mean_gradient
        self._dt = dt
        self._modes = StokesModes(grid)
        self._damping = viscosity * self._modes.rates
        state = self._modes.project(grid.to_modes(start))
        self._states = deque([state] * 4, maxlen=4)
        self._forces = deque([self._modes.project(self._force())] * 4, maxlen=4)

    def velocity(self) -> Array:
        """Fourier modes of (u, v, w)."""
        return self._modes.velocity(self._states[0])

    def _force(self) -> Array:
        """All but viscosity and the gradient of p + u^2 / 2."""
        velocity = self.velocity()
        u, v, w = self._grid.to_values(velocity)
        a, b, c = self._grid.to_values(self._grid.curl(velocity))
        force = self._grid.to_modes(np.stack([v * c - w * b, w * a - u * c, u * b - v * a]))
        force[0, 0, 0] -= self._mean_gradient
        return force

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            past = sum(a * state for a, state in zip(PAST_STATES, self._states, strict=True))
            push = sum(b * force for b, force in zip(PAST_FORCES, self._forces, strict=True))
            gain = 1 / (NEW_STATE + self._dt * self._damping)
            self._states.appendleft(gain * (past + self._dt * push))
            self._forces.appendleft(self._modes.project(self._force()))

    def pressure(self) -> Array:
        """Fourier modes of p, without the mean gradient, from the balance along the walls."""
        grid, velocity = self._grid, self.velocity()
        acceleration = self._modes.velocity(self._forces[0] - self._damping * self._states[0])
        laplacian = grid.dy(grid.dy(velocity)) - grid.k2 * velocity
        along_x, _, along_z = self._force() + self._viscosity * laplacian - acceleration
        head = -1j * (grid.kx * along_x + grid.kz * along_z) / np.maximum(grid.k2, 1)
        squares = grid.to_modes(grid.to_values(velocity) ** 2)
        pressure: Array = head - squares.sum(axis=0) / 2
        # Averaged over a plane, only the wall-normal balance is left.
        pressure[0, 0] = -squares[1, 0, 0]
        return pressure
