"""Zeros that a failed download left are found in slabs of any length; zeros of physics are not."""

import numpy as np
import pytest
import xarray as xr

from spider_dask.errors import SpiderError
from spider_dask.integrals.reading import Access
from tests.data.flow import only

T, Y, X = np.meshgrid(*(0.1 * np.arange(n) for n in (24, 32, 40)), indexing="ij")
WAVE = 2 + np.sin(X + 2 * Y - T)
each_slab = pytest.mark.parametrize("frames", [1, 4, 24])


def screened(u, frames, *, start=0, skip=False):
    data = xr.Dataset({"a": (("t", "y", "x"), WAVE), "b": (("t", "y", "x"), u)})
    source = only(data, dt=0.1, spacing={"x": 0.1, "y": 0.1})
    reader, damage = source.reader(np.s_[0:24, 0:32, 0:40]), []
    bounds = ((start, 24), (0, 1), (0, 32), (0, 40))
    slabs = list(Access.to(source, skip).slabs(reader, bounds, frames, damage))
    return np.concatenate(slabs, axis=1)[:, :, 0], damage


def without(block):
    u = WAVE.copy()
    u[block] = 0
    return u


@each_slab
@pytest.mark.parametrize(
    ("block", "index"),
    [
        (np.s_[8], "t=8, y=0, x=0"),
        (np.s_[8:], "t=8, y=0, x=0"),
        (np.s_[12:14, 16:24, 20:], "t=12, y=16, x=20"),
    ],
)
def test_a_lost_block_of_one_field(block, index, frames):
    u = without(block)
    with pytest.raises(SpiderError, match=f"of b drop to zero at index {index} "):
        screened(u, frames)
    (a, b), damage = screened(u, frames, skip=True)
    np.testing.assert_array_equal(a, WAVE)
    np.testing.assert_array_equal(b, np.where(u == 0, np.nan, u))
    assert len(damage) == 1


@each_slab
def test_a_block_that_began_before_the_box(frames):
    with pytest.raises(SpiderError, match="drop to zero at index t=9,"):
        screened(without(np.s_[6:10]), frames, start=8)
    with pytest.raises(SpiderError, match="drop to zero at index t=4,"):
        screened(without(np.s_[:5]), frames)


@each_slab
def test_a_block_that_is_zero_at_all_times(frames):
    with pytest.raises(SpiderError, match=r"drop to zero at index t=\d+, y=16, x=0"):
        screened(without(np.s_[:, 16:]), frames)


PHYSICS = {
    "an absent component": 0 * WAVE,
    "a wall": WAVE * Y,
    "a no-slip step": WAVE * np.maximum(Y - 1.5, 0),
    "a start from rest": WAVE * (T > 0),
    "a source that grows from nothing": WAVE * np.maximum(T - 1, 0),
    "a steady force that is switched off": WAVE[0] * (T < 1),
    "a shock that leaves zeros behind": WAVE * (X > T),
    "a shock that runs into zeros": WAVE * (X < 1 + T / 2),
    "the last counts of a fading picture": np.round(WAVE * np.exp(-3 * T)),
}


@each_slab
@pytest.mark.parametrize("name", PHYSICS)
def test_zeros_of_physics_are_left_alone(name, frames):
    for start in (0, 4):
        np.testing.assert_array_equal(
            screened(PHYSICS[name], frames, start=start)[0][1], PHYSICS[name][start:]
        )
