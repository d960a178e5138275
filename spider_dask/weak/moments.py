"""Running moments as (count, mean, sum of squared deviations), which a large mean cannot swamp."""

import numpy as np

from spider_dask.grid import Floats, Values


def moments_of(values: Values) -> Floats:
    """Of the finite values."""
    finite = values[np.isfinite(values)].astype(np.float64)
    mean = finite.mean() if finite.size else 0.0
    return np.array([finite.size, mean, np.square(finite - mean).sum()])


def pooled(parts: Floats) -> Floats:
    """Over the first axis of `parts` (part, ..., 3)."""
    counts, means, squares = np.moveaxis(parts, -1, 0)
    count = counts.sum(axis=0)
    mean = (counts * means).sum(axis=0) / np.maximum(count, 1)
    return np.stack([count, mean, (squares + counts * (means - mean) ** 2).sum(axis=0)], axis=-1)


def variance(moments: Floats) -> Floats:
    return np.asarray(moments[..., 2] / np.maximum(moments[..., 0], 1))


def mean_square(moments: Floats) -> Floats:
    return np.asarray(variance(moments) + moments[..., 1] ** 2)
