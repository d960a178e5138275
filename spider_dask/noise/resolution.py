"""Finds the axes along which the grid is too coarse for the fields."""

from collections.abc import Iterator, Sequence

import numpy as np

from spider_dask.grid import AXES
from spider_dask.noise.detect import DetectedNoise
from spider_dask.noise.roughness import Roughness

# Shares of a field's variance in its highest difference along an axis. Waves of four points have
# the first. On a short axis a polynomial stands in for the field, so it must fit far better.
_MOST_UNRESOLVED, _MOST_UNRESOLVED_IF_SHORT = 0.02, 1e-3
_MOSTLY_NOISE = 0.5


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


def about_coarse_axes(
    roughness: Roughness, noise: DetectedNoise, coarse: Sequence[str]
) -> Iterator[str]:
    """A sentence on each of them, and on an axis whose strong "noise" may be such a signal."""
    is_strong = np.any(np.array(noise.variances or 0) > _MOSTLY_NOISE * roughness.variance)
    suspects = noise.quiet_axes if noise.kind == "correlated" and is_strong else ()
    for axis in dict.fromkeys([*coarse, *suspects]):
        steps = "frames" if axis == "t" else "points"
        yield (
            f"The data seems too coarse along {axis}: the fields change so much between "
            f"neighbouring {steps} that a law cannot be told from its rivals. Use data whose "
            f"{steps} are closer together."
        )
