"""Turning frame numbers into times, exactly once."""

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.fields import channel
from spider_dask.fields.facts import Facts
from spider_dask.fields.grids import Points
from spider_dask.fields.options import DataOptions


def physical_times(
    stored: Points, kind: str, origin: str, facts: Facts, options: DataOptions
) -> tuple[Points, float | None]:
    """The times, and the time per frame number if they came from frame numbers.

    `kind` is the NumPy kind of the stored times: dates and durations are never frame numbers.
    """
    dt = options.dt
    if facts.frame_time is not None:
        return (stored * (dt / facts.frame_time), dt) if dt else (stored, facts.frame_time)
    if dt is None:
        dt = channel.FRAME_TIME if options.preset and kind in "iu" else None
        return (stored * dt, dt) if dt else (stored, None)
    if kind in "iuf" and not (stored % 1).any():
        return stored * dt, dt
    if np.allclose(np.abs(np.diff(stored)), dt, rtol=1e-4, atol=0):
        return stored, None
    raise SpiderError(
        f"{origin} stores times, not frame numbers, and their step is not {dt:g}; leave out --dt."
    )
