"""The one pass over the values agrees with NumPy's several."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.ndimage import binary_erosion

from spider_dask.integrals.extremes import extremes_of
from spider_dask.integrals.zeros import has_solid_patch


@settings(max_examples=100, deadline=None, derandomize=True)
@given(arrays(st.sampled_from(["f4", "f8"]), array_shapes(max_dims=2, max_side=70)))
def test_extremes(values):
    expected = np.fmin.reduce(values, None), np.fmax.reduce(values, None), (values == 0).any()
    np.testing.assert_array_equal(extremes_of(values), expected)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(arrays(bool, array_shapes(min_dims=3, max_dims=3, max_side=7)), st.sampled_from([3, 6]))
def test_solid_patches(flags, width):
    window = np.ones([width if length > 2 else 1 for length in flags.shape], bool)
    assert has_solid_patch(flags, width) == binary_erosion(flags, window).any()
