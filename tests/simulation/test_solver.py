import numpy as np
import pytest
from scipy.optimize import brentq

from spider_dask.simulation.channel import initial_velocity
from spider_dask.simulation.solver import ChannelSolver
from spider_dask.simulation.spectral import PERIOD, SpectralGrid
from spider_dask.simulation.stokes import StokesModes


def test_stokes_modes_decay_at_the_known_rates():
    across, normal = StokesModes(SpectralGrid(8, 24)).rates[:, 0, 1]
    assert across[:3] == pytest.approx(1 + (np.pi / 2 * np.arange(1, 4)) ** 2, rel=1e-10)
    # v = cos(m y) / cos m - cosh y / cosh 1 must be flat on the walls.
    m = brentq(lambda m: m * np.tan(m) + np.tanh(1), 1.6, np.pi)
    assert normal[0] == pytest.approx(1 + m**2, rel=1e-10)


def test_poiseuille_flow_is_steady():
    grid = SpectralGrid(4, 12)
    start = np.zeros((3, 4, 4, 12))
    start[0] = 1 - grid.y**2
    solver = ChannelSolver(grid, start, viscosity=0.1, mean_gradient=-0.2, dt=0.05)
    solver.advance(50)
    assert abs(grid.to_values(solver.velocity()) - start).max() < 1e-12
    assert abs(solver.pressure()).max() < 1e-12


def test_a_small_wave_grows_at_the_orr_sommerfeld_rate():
    """Plane Poiseuille flow at Re = 10000 and k = 1 has c = 0.23752649 + 0.00373967i."""
    grid = SpectralGrid(4, 60)
    x = np.arange(4)[:, None] * PERIOD / 4
    start = np.zeros((3, 4, 4, 60))
    start[0] = 1 - grid.y**2
    start[1] = 1e-7 * np.cos(x) * (1 - grid.y**2) ** 2
    solver = ChannelSolver(grid, start, viscosity=1e-4, mean_gradient=-2e-4, dt=0.1)
    solver.advance(3000)  # The other waves die out.
    before = solver.velocity()[1, 0, 1, 30]
    solver.advance(10)
    speed = 1j * np.log(solver.velocity()[1, 0, 1, 30] / before)
    assert speed == pytest.approx(0.23752649 + 0.00373967j, abs=2e-5)


def test_the_momentum_equation_is_met_to_fourth_order_in_time():
    grid = SpectralGrid(12, 16)
    modes = StokesModes(grid)

    def residual(dt):
        solver = ChannelSolver(
            grid, initial_velocity(grid, 0), viscosity=0.2, mean_gradient=0, dt=dt
        )
        solver.advance(round(0.6 / dt) - 4)
        history = []
        for _ in range(7):
            solver.advance(1)
            history.append(solver.velocity())
        rate = np.tensordot(np.array([-1, 9, -45, 0, 45, -9, 1]) / (60 * dt), history, 1)
        u, vorticity = grid.to_values(history[3]), grid.to_values(grid.curl(history[3]))
        force = grid.to_modes(np.cross(u, vorticity, axis=0))
        error = modes.project(rate - force) + 0.2 * modes.rates * modes.project(history[3])
        return np.linalg.norm(error)

    assert np.log2(residual(0.01) / residual(0.005)) == pytest.approx(4, abs=0.2)
