"""Catches values that cannot be physics, which would otherwise dominate every sum."""

from collections.abc import Iterator, Sequence

import numpy as np

from spider_dask.grid import AXES
from spider_dask.integrals.bounds import Bounds
from spider_dask.weak.kernel import Values

# A spike lies this many ordinary ranges away, and gets there in one grid step.
_FAR = 1000
_SAMPLE = 1024


def screen(
    values: Values, bounds: Bounds, names: Sequence[str], axes: Sequence[str]
) -> Iterator[str]:
    """Turn spikes and blank frames in `values` (component, t, z, y, x) into holes; say which."""
    # One point rules out nearly every frame.
    blank = [
        k for k in np.flatnonzero(~values[:, :, 0, 0, 0].any(axis=0)) if not values[:, k].any()
    ]
    for frame in [frame for frame in blank if frame and frame - 1 not in blank]:
        if abs(values[:, frame - 1]).max() > abs(values).max() / _FAR:
            yield f"All fields drop to zero at index t={bounds[0][0] + frame}, as if unwritten"
            values[:, blank] = np.nan
            break
    for name, part in zip(names, values, strict=True):
        flat = part.reshape(-1)
        # An odd step, so that it does not keep to a few columns.
        sample = flat[:: len(flat) // _SAMPLE | 1]
        sample = np.sort(sample[np.isfinite(sample)]).astype(np.float64)
        if not len(sample):
            continue
        low, high = sample[len(sample) // 20], sample[-1 - len(sample) // 20]
        middle, reach = (low + high) / 2, _FAR * (high - low)
        if not reach or max(np.fmax.reduce(flat) - middle, middle - np.fmin.reduce(flat)) <= reach:
            continue
        distance = np.nan_to_num(abs(part.astype(np.float64) - middle), posinf=0)
        if _is_abrupt(distance, part):
            place = np.unravel_index(distance.argmax(), part.shape)
            where = (
                f"{a}={b[0] + k}" for a, b, k in zip(AXES, bounds, place, strict=True) if a in axes
            )
            yield (
                f"{name} jumps from about {middle:.3g} to {part[place]:.6g} at index "
                f"{', '.join(where)}, like a fill value or a solver that diverged"
            )
            part[distance > reach] = np.nan


def _is_abrupt(distance: Values, part: Values) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        steps = (abs(np.diff(part, axis=axis)) for axis in range(part.ndim) if part.shape[axis] > 1)
        return any(np.fmax.reduce(step, axis=None) > 0.9 * distance.max() for step in steps)
