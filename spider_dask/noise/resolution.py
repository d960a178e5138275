"""Finds the axes along which the grid is too coarse for the fields."""

import numpy as np

from spider_dask.grid import AXES
from spider_dask.noise.detect import DetectedNoise
from spider_dask.noise.roughness import Roughness

# Shares of a field's variance in its highest difference along an axis. Waves of four points have
# the first. On a short axis a polynomial stands in for the field, so it must fit far better.
_MOST_UNRESOLVED, _MOST_UNRESOLVED_IF_SHORT = 0.02, 1e-3


def coarse_axes(
    roughness: Roughness, noise: DetectedNoise, is_short: list[bool]
) -> tuple[str, ...]:
    """Those along which some field has much more at the grid scale than its noise."""
    live = roughness.variance > 0
    rough = np.where(is_short, roughness.rough_with_fronts, roughness.rough)[live]
    quiet = [AXES.index(axis) for axis in noise.quiet_axes]
    level = roughness.rough_with_fronts[live][:, quiet[:1]].sum(axis=1, keepdims=True)
    most = np.where(is_short, _MOST_UNRESOLVED_IF_SHORT, _MOST_UNRESOLVED)
    is_coarse = (rough > 2 * level + most * roughness.variance[live, None]).any(axis=0)
    return tuple(axis for axis, coarse in zip(AXES, is_coarse, strict=True) if coarse)
