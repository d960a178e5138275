"""Finite differences that are right on any grid."""

from math import factorial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spider_dask.grid import Floats, Integers

WIDTH = 9
HALO = WIDTH // 2


def neighbours(count: int) -> Integers:
    """(point, tap): the WIDTH nearest points. A short axis repeats its last one."""
    first = np.clip(np.arange(count) - HALO, 0, max(count - WIDTH, 0))
    return np.asarray(np.minimum(first[:, None] + np.arange(WIDTH), count - 1))


def derivatives(points: Floats, highest: int, stride: int = 1, width: int = WIDTH) -> Floats:
    """(order, point, tap): coefficients on `neighbours`, one-sided near the ends.

    Only the `width` nearest points count, and of those only every `stride`-th from the point.
    """
    count = len(points)
    taps, own = neighbours(count), np.arange(count)[:, None]
    first = np.clip(own - width // 2, 0, max(count - width, 0))
    used = (taps >= first) & (taps < first + width) & ((taps - own) % stride == 0)
    used &= np.arange(WIDTH) < count
    offsets = points[taps] - points[own]
    # Taylor coefficients of each tap's Lagrange polynomial, one linear factor at a time.
    taylor = np.zeros((highest + 1, count, WIDTH))
    taylor[0] = used
    for tap in range(WIDTH):
        root = offsets[:, tap, None]
        active = used & used[:, tap, None] & (np.arange(WIDTH) != tap)
        shifted = np.concatenate([np.zeros_like(taylor[:1]), taylor[:-1]])
        gap = np.where(active, offsets - root, 1.0)
        taylor = np.where(active, (shifted - root * taylor) / gap, taylor)
    return np.array([factorial(order) * part for order, part in enumerate(taylor)])


def differences(points: Floats, order: int, stride: int = 1) -> Floats:
    """(first point, tap): divided differences, scaled to keep white noise's variance."""
    windows = sliding_window_view(points, order * stride + 1)[:, ::stride]
    gaps = windows[:, :, None] - windows[:, None, :]
    gaps = gaps / (np.ptp(windows, axis=1)[:, None, None] + (order == 0)) + np.eye(order + 1)
    taps = 1 / gaps.prod(axis=2)
    return np.asarray(taps / np.linalg.norm(taps, axis=1, keepdims=True))


def highest_difference(points: Floats, stride: int = 1) -> Floats:
    """(point, tap): the highest of `differences` that fits, on `neighbours`."""
    order = (min(len(points), WIDTH) - 1) // stride
    taps, firsts = np.zeros((len(points), WIDTH)), neighbours(len(points))[:, 0]
    taps[:, : order * stride + 1 : stride] = differences(points, order, stride)[firsts]
    return taps
