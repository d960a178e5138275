"""The stored float32 fields, differentiated by other means than the solver's."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from spider_dask.data.open import open_sources
from spider_dask.simulation import MEAN_GRADIENT
from spider_dask.simulation.channel import initial_velocity
from spider_dask.simulation.spectral import SpectralGrid

EIGHTH_ORDER = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840


def gradient(values, flow):
    """Of (..., z, y, x), with the direction as a new first axis."""
    y = flow.y.values
    to_series = np.linalg.inv(chebyshev.chebvander(y, len(y) - 1))
    dy = chebyshev.chebval(y, chebyshev.chebder(to_series)).T

    def periodic(axis, points):
        k = 2 * np.pi * np.fft.rfftfreq(len(points), points[1] - points[0])
        last = np.moveaxis(values, axis, -1)
        return np.moveaxis(np.fft.irfft(1j * k * np.fft.rfft(last)), -1, axis)

    return np.stack([periodic(-1, flow.x.values), dy @ values, periodic(-3, flow.z.values)])


def size(values):
    # Next to the walls the points are so close that derivatives amplify float32 round-off.
    return np.sqrt(np.mean(values[..., 4:-4, :] ** 2))


@pytest.mark.parametrize("frame", [4, 24, 43])
def test_the_equations_hold_at_every_point_and_every_term_matters(flow, frame):
    frames = flow[["u", "v", "w"]].isel(t=slice(frame - 4, frame + 5)).to_dataarray().values
    u = frames[:, 4].astype(float)
    grad_u = gradient(u, flow)
    grad_p = gradient(flow.p.values[frame].astype(float), flow)
    grad_p[0] += MEAN_GRADIENT
    terms = [
        np.tensordot(frames, EIGHTH_ORDER, (1, 0)) / float(flow.t[1] - flow.t[0]),
        np.einsum("j...,ji...->i...", u, grad_u),
        grad_p,
        -flow.attrs["viscosity"] * np.trace(gradient(grad_u, flow)),
    ]
    sizes = [size(term) for term in terms]
    assert min(sizes) > 0.5 * max(sizes)
    assert size(sum(terms)) < 3e-5 * max(sizes)
    assert size(np.trace(grad_u)) < 1e-5 * size(grad_u)
    poisson = np.trace(gradient(grad_p, flow)), np.einsum("ij...,ji...", grad_u, grad_u)
    assert size(sum(poisson)) < 2e-4 * size(poisson[0])


def test_the_dataset_tells_of_its_walls_and_mean_gradient(flow):
    [source] = open_sources(flow)
    assert source.layout.walls == ("y-min", "y-max")
    assert source.layout.mean_gradients == {"p": {"x": MEAN_GRADIENT}}
    assert not flow[["u", "v", "w"]].sel(y=[-1, 1]).to_dataarray().any()


def test_the_seed_alone_decides_the_eddies():
    grid = SpectralGrid(8, 12)
    first, again, other = (initial_velocity(grid, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)
