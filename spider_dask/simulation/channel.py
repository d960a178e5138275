"""The one flow that is simulated: random eddies that decay while a pressure gradient drives them.

The Reynolds number is low and the eddies are large so that 48 points resolve them. All terms of
the momentum equation are then of one size, and the stored fields meet it to about 1e-5.
"""

import logging

import numpy as np
import xarray as xr
from numpy.polynomial import legendre
from threadpoolctl import threadpool_limits

from spider_dask.data.attributes import layout_attrs
from spider_dask.data.source import Field, Layout
from spider_dask.errors import SpiderError
from spider_dask.grid import Wall
from spider_dask.simulation.solver import ChannelSolver
from spider_dask.simulation.spectral import PERIOD, Array, SpectralGrid

log = logging.getLogger(__name__)

VISCOSITY = 0.0625
MEAN_GRADIENT = -0.5
CENTRE_SPEED = 0.7
EDDY_SPEED = 0.9

# Of the stored grid, along every axis.
POINTS = 48
DT = 0.004
STEPS_PER_FRAME = 5
# Random eddies do not meet the equations on the walls, and thin layers form there at first.
DISCARDED_STEPS = 40


def channel_layout(tile: tuple[int, int] = (1, 1)) -> Layout:
    """Of the periodic box, repeated `tile` times along x and z."""
    x, z = (np.arange(POINTS * count) * PERIOD / POINTS for count in tile)
    return Layout(
        coords={
            "t": np.arange(POINTS, dtype=np.float64) * DT * STEPS_PER_FRAME,
            "z": z,
            "y": -np.cos(np.linspace(0, np.pi, POINTS)),
            "x": x,
        },
        fields=(Field("p", 0, ("p",)), Field("u", 1, ("u", "v", "w"))),
        mean_gradients={"p": {"x": MEAN_GRADIENT}},
        walls=(Wall.Y_MIN, Wall.Y_MAX),
    )


def initial_velocity(grid: SpectralGrid, seed: int) -> Array:
    """A parabola, plus the curl of a random potential that is flat on the walls."""
    largest = grid.k2[..., 0] <= 5
    weights = np.random.default_rng(seed).normal(size=(3, largest.sum(), 3, 2)) @ [1, 1j]
    potential = np.zeros((3, *largest.shape, len(grid.y)), complex)
    potential[:, largest] = weights @ legendre.legvander(grid.y, 2).T * (1 - grid.y**2) ** 2
    velocity = grid.to_values(grid.curl(potential * np.exp(-0.4 * grid.k2)))
    velocity *= EDDY_SPEED / np.sqrt((velocity**2).sum(axis=0).mean())
    velocity[0] += CENTRE_SPEED * (1 - grid.y**2)
    return velocity


def channel_values(seed: int) -> Array:
    """One periodic box, with the axes (component, t, z, y, x) of `channel_layout`."""
    if seed < 0:
        raise SpiderError(f"The seed is {seed}; choose one that is 0 or more.")
    log.info("Simulating channel flow")
    y = channel_layout().coords["y"]
    values = np.empty((4, *[POINTS] * 4), np.float32)
    # The matrices are too small to gain from threads, whose number would also change round-off.
    with threadpool_limits(1):
        grid = SpectralGrid(points=54, nodes=42)
        start = initial_velocity(grid, seed)
        solver = ChannelSolver(grid, start, viscosity=VISCOSITY, mean_gradient=MEAN_GRADIENT, dt=DT)
        for frame in range(POINTS):
            solver.advance(STEPS_PER_FRAME if frame else DISCARDED_STEPS)
            modes = np.stack([solver.pressure(), *solver.velocity()])
            values[:, frame] = grid.resample(modes, POINTS, y).swapaxes(-1, -2)
    # What is there is round-off.
    values[1:, :, :, [0, -1]] = 0
    return values


def channel_flow(seed: int = 0) -> xr.Dataset:
    """Simulate u, v, w and p on 48 points along each of t, z, y and x, in a few seconds.

    The mean pressure gradient is left out of p and recorded in the attributes, with the walls.
    """
    layout = channel_layout()
    variables = zip(layout.components, channel_values(seed), strict=True)
    return xr.Dataset(
        {name: (layout.axes, values) for name, values in variables},
        coords=dict(layout.coords),
        attrs={**layout_attrs(layout), "viscosity": VISCOSITY},
    )
