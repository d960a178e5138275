"""The kernel beside plain NumPy, on rows that are shorter, as long and longer than its lanes."""

import numpy as np
import pytest

from spider_dask.terms.polynomial import Jet
from spider_dask.weak.block import Block, block_axis, stencil_table
from spider_dask.weak.moments import moments_of
from spider_dask.weak.pointwise import at_frame
from spider_dask.weak.program import compile_program

A, B = Jet(0), Jet(1)
SLOPES = [Jet(0, tuple(int(k == axis) for k in range(4))) for axis in range(4)]
OUTPUTS = [{(slope, slope): 1} for slope in SLOPES] + [{(A, A, A, B): 2, (A, B): -1}, {(B,): 1}]
PROGRAM = compile_program(OUTPUTS, [(0,), (1,)], ())


def integrated(values, points, spans):
    """Sums over the boxes that have one of `spans` along both y and x, and all else."""
    axes = []
    for axis, line in enumerate(points):
        own = spans if axis > 1 else [(0, len(line))]
        windows = [(start, np.ones((1, min(stop, len(line)) - start))) for start, stop in own]
        axes.append(block_axis(stencil_table(line, 1, 1), (0, len(line)), [], windows))
    rows = np.array([[0, 0, k, k] for k in range(len(spans))])
    block = Block(PROGRAM, tuple(axes), rows, 1)
    block.feed(values)
    return PROGRAM.outputs(block.result().features, np.zeros(2)), block.result()


def sample(width, dtype=float):
    random, shape = np.random.default_rng(width), (10, 3, 11, width)
    points = [np.cumsum(random.uniform(1, 2, n)) for n in shape]
    return random.normal(size=(2, *shape)).astype(dtype), points


@pytest.mark.parametrize("windows", [1, 8])
@pytest.mark.parametrize("width", [1, 3, 8, 9, 16, 17, 32, 41])
def test_any_width_and_overlap(width, windows):
    values, points = sample(width, np.float32)
    found, partial = integrated(values, points, [(0, 99)] * windows)
    frames = [at_frame(OUTPUTS, values.astype(float), points, k) for k in range(10)]
    np.testing.assert_allclose(found[-1], np.sum(frames, axis=(0, 2, 3, 4)), atol=1e-8)
    np.testing.assert_allclose(partial.moments[:, 0], [*map(moments_of, values)], atol=1e-9)


def test_a_hole_spoils_only_the_windows_that_it_or_a_stencil_reaches():
    values, points = sample(41)
    spans = [(0, 5), (2, 10), (0, 41)]
    whole, _ = integrated(values, points, spans)
    values[:, 4, 1, 3, 14] = np.nan
    found, partial = integrated(values, points, spans)
    np.testing.assert_array_equal(found[:2], whole[:2])
    assert np.isnan(found[2]).all()
    np.testing.assert_allclose(partial.moments[:, 0], [*map(moments_of, values)], atol=1e-9)
