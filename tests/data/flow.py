"""A small random flow on a JHTDB-like grid, and what a source that read it must say."""

import pickle
import re

import numpy as np
import pytest
import xarray as xr

from spider_dask.data.open import open_sources
from spider_dask.data.options import DataOptions
from spider_dask.data.source import Field
from spider_dask.errors import SpiderError

AXES = ("t", "z", "y", "x")
DT = 0.0065
FIRST_FRAME, FRAME_STRIDE = 9991, 2
FIELDS = (Field("p", 0, ("p",)), Field("u", 1, ("u", "v", "w")))


def wall_normal_grid(count):
    stretch = 0.99 * np.pi / 2
    breakpoints = np.sin(stretch * np.linspace(-1, 1, count - 6)) / np.sin(stretch)
    knots = np.pad(breakpoints, 7, mode="edge")
    return np.array([knots[j + 1 : j + 8].mean() for j in range(count)])


def make_flow(seed=0, shape=(9, 6, 8, 7)):
    """Values that float32 holds exactly, on a corner of the real channel's grid."""
    random = np.random.default_rng(seed)
    coords = {
        "t": (FIRST_FRAME - 1 + FRAME_STRIDE * np.arange(shape[0])) * DT,
        "z": (3 + np.arange(shape[1])) * 3 * np.pi / 1536,
        "y": wall_normal_grid(512)[: shape[2]],
        "x": (5 + np.arange(shape[3])) * 8 * np.pi / 2048,
    }
    values = {name: (AXES, random.standard_normal(shape, np.float32)) for name in "puvw"}
    return xr.Dataset(values, coords)


def velocity(flow):
    """Shaped (t, z, y, x, component)."""
    return np.stack([flow[name].values for name in "uvw"], axis=-1)


def only(data, **options):
    (source,) = open_sources(data, DataOptions(**options))
    return source


def read(source, box=None):
    """As a task would, with a reader that has travelled."""
    box = box or tuple(slice(0, length) for length in source.layout.shape)
    return pickle.loads(pickle.dumps(source.reader(box))).read(box)


def values_of(flow, names="puvw"):
    axes = [axis for axis in AXES if axis in flow.dims]
    return np.stack([flow[name].transpose(*axes).values for name in names])


def random_box(random, shape):
    return tuple(slice(*sorted(random.choice(n + 1, 2, replace=False).tolist())) for n in shape)


def assert_holds(source, flow, *, seed=0, tolerance=0.0):
    """The source has the flow's fields, grid and values, in any box inside a reader's."""
    layout = source.layout
    assert (layout.fields, layout.axes) == (FIELDS, AXES)
    for axis, points in layout.coords.items():
        assert points.dtype == np.float64
        np.testing.assert_allclose(np.diff(points), np.diff(flow[axis]), rtol=2e-5)
        assert axis == "t" or points[0] == pytest.approx(flow[axis].values[0], rel=1e-6)
    expected = values_of(flow)
    np.testing.assert_allclose(read(source), expected, rtol=0, atol=tolerance)
    random = np.random.default_rng(seed)
    for _ in range(3):
        outer = random_box(random, layout.shape)
        box = tuple(slice(int(random.integers(s.start, s.stop)), s.stop) for s in outer)
        values = pickle.loads(pickle.dumps(source.reader(outer))).read(box)
        assert values.flags.c_contiguous and values.dtype == source.dtype and values.dtype.isnative
        np.testing.assert_allclose(values, expected[:, *box], rtol=0, atol=tolerance)


def refused(data, pattern, **options):
    with pytest.raises(SpiderError) as caught:
        open_sources(data, DataOptions(**options))
    assert re.search(pattern, caught.value.on_command_line), caught.value
    assert "\n" not in str(caught.value) and " --" not in str(caught.value)
