"""Turning frame numbers into times, exactly once."""

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.fields import channel
from spider_dask.fields.contents import Contents
from spider_dask.fields.facts import Facts
from spider_dask.fields.grids import Points
from spider_dask.fields.options import DataOptions


def physical_times(
    stored: Points, are_counts: bool, contents: Contents, facts: Facts, options: DataOptions
) -> tuple[Points, float | None]:
    """The times, and the time per frame number if they came from frame numbers."""
    dt = options.dt
    if facts.frame_time is not None:
        return (stored * (dt / facts.frame_time), dt) if dt else (stored, facts.frame_time)
    if dt is None:
        dt = channel.FRAME_TIME if options.preset and are_counts else None
        return (stored * dt, dt) if dt else (stored, None)
    if not (stored % 1).any():
        return stored * dt, dt
    if np.allclose(np.abs(np.diff(stored)), dt, rtol=1e-4, atol=0):
        return stored, None
    raise SpiderError(
        f"{contents.origin} stores times, not frame numbers, and their step is not {dt:g}; "
        "leave out --dt."
    )
