"""A filter along one axis: its weights on the actual grid, and their application."""

from math import prod, sqrt
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats, Integers
from spider_dask.weak.compiling import compiled
from spider_dask.weak.lanes import LANES, filled, item, load, store

KINDS = ("gaussian", "box", "sharp")
# A Gaussian is cut off at this many standard deviations, to the nearest cell.
_REACH = 4


class Kernel(NamedTuple):
    """Output k lies at the grid point `centres[k]`, and sums `counts[k]` points from `firsts[k]`.

    On a periodic axis those run past the ends.
    """

    centres: Integers
    firsts: Integers
    counts: Integers
    weights: Floats  # (output, tap)

    def of(self, outputs: slice) -> "Kernel":
        return Kernel._make(each[outputs] for each in self)

    def part(self, outputs: slice) -> tuple["Kernel", int, int]:
        """Counting from the first point that these outputs read; and that point, and the end."""
        own = self.of(outputs)
        start, stop = int(own.firsts.min()), int((own.firsts + own.counts).max())
        return own._replace(firsts=own.firsts - start), start, stop


def identity(count: int, every: int) -> Kernel:
    centres = np.arange(0, count, every)
    return Kernel(centres, centres, np.ones_like(centres), np.ones((len(centres), 1)))


def kernel(points: Floats, kind: str, width: float, every: int, is_periodic: bool) -> Kernel:
    """One of the same `width` everywhere, since only that commutes with derivatives."""
    if kind == "sharp":
        return _sharp(points, width, every)
    count, reach = len(points), width * (_REACH / sqrt(12) if kind == "gaussian" else 0.5)
    step = float(np.ptp(points)) / (count - 1)
    margin = int(reach / step) + 2 if is_periodic else 0
    line = points[0] + step * np.arange(-margin, count + margin) if is_periodic else points
    faces = np.convolve(np.pad(line, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
    slack = 1e-6 * step
    own = line[margin : margin + count]
    fits = (own - reach >= faces[0] - slack) & (own + reach <= faces[-1] + slack)
    centres = np.flatnonzero(fits)[::every]
    at = own[centres, None]
    firsts = np.searchsorted(faces, at[:, 0] - reach + slack, "right") - 1
    counts = np.searchsorted(faces, at[:, 0] + reach - slack) - firsts
    taps = np.minimum(firsts[:, None] + np.arange(counts.max(initial=1)), len(line) - 1)
    if kind == "gaussian":
        weights = np.diff(faces)[taps] * np.exp(-6 * ((line[taps] - at) / width) ** 2)
    else:
        weights = np.minimum(faces[taps + 1], at + reach) - np.maximum(faces[taps], at - reach)
    weights = weights * (np.arange(taps.shape[1]) < counts[:, None])
    return Kernel(centres, firsts - margin, counts, _centred(weights, line[taps] - at))


def _sharp(points: Floats, width: float, every: int) -> Kernel:
    """On a periodic axis, it keeps wavenumbers up to pi / width. Each output reads all of it."""
    count, centres = len(points), np.arange(0, len(points), every)
    is_kept = np.fft.rfftfreq(count, np.ptp(points) / (count - 1)) * 2 * width <= 1 + 1e-9
    weights = np.fft.irfft(is_kept, count)[np.arange(count) - centres[:, None]]
    return Kernel(centres, np.zeros_like(centres), np.full_like(centres, count), weights)


def _centred(weights: Floats, offsets: Floats) -> Floats:
    """Scaled and tilted so that a linear field passes unchanged, also on an uneven grid."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    mean = (weights * offsets).sum(axis=1, keepdims=True)
    spread = (weights * (offsets - mean) ** 2).sum(axis=1, keepdims=True)
    return np.asarray(weights * (1 - mean * (offsets - mean) / (spread + 1e-300)))


def applied(own: Kernel, values: Floats, axis: int) -> Floats:
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    out = np.empty((prod(before), len(own.firsts), prod(after)))
    lines = np.ascontiguousarray(values).reshape(len(out), -1, prod(after))
    if out.shape[1] > 1 and own.counts.min() == lines.shape[1] == own.weights.shape[1]:
        out = lines[..., 0] @ own.weights.T if out.shape[2] == 1 else own.weights @ lines
    elif out.shape[2] >= LANES:
        _across_rows(lines, own.firsts, own.counts, own.weights, out)
    elif out.shape[2] == 1 and out.shape[1] >= LANES and _slides(own):
        weights = np.ascontiguousarray(own.weights[:, : own.counts[0]].T)
        _along_rows(lines[..., 0], own.firsts[0], weights, out[..., 0])
    else:
        _point_by_point(lines, own.firsts, own.counts, own.weights, out)
    return out.reshape(*before, -1, *after)


def _slides(own: Kernel) -> bool:
    """Whether each output reads as many points as the one before, one point further on."""
    return bool(
        (own.firsts[1:] - own.firsts[:-1] == 1).all() and (own.counts == own.counts[0]).all()
    )


@compiled
def _across_rows(
    values: Floats, firsts: Integers, counts: Integers, weights: Floats, out: Floats
) -> None:
    """In this and the next, the last lanes of a row overlap those before."""
    for outer in range(out.shape[0]):
        for k in range(out.shape[1]):
            first, count = firsts[k], counts[k]
            for start in range(0, out.shape[2], LANES):
                total, i = filled(0.0), min(start, out.shape[2] - LANES)
                for tap in range(count):
                    total += load(values, (outer, first + tap, i)) * item(weights, (k, tap))
                store(out, (outer, k, i), total)


@compiled
def _along_rows(values: Floats, first: int, weights: Floats, out: Floats) -> None:
    """`weights` are (tap, output)."""
    for row in range(out.shape[0]):
        for start in range(0, out.shape[1], LANES):
            total, i = filled(0.0), min(start, out.shape[1] - LANES)
            for tap in range(weights.shape[0]):
                total += load(values, (row, first + i + tap)) * load(weights, (tap, i))
            store(out, (row, i), total)


@compiled
def _point_by_point(
    values: Floats, firsts: Integers, counts: Integers, weights: Floats, out: Floats
) -> None:
    for outer in range(out.shape[0]):
        for k in range(out.shape[1]):
            for i in range(out.shape[2]):
                total, first = 0.0, firsts[k]
                for tap in range(counts[k]):
                    total += item(weights, (k, tap)) * item(values, (outer, first + tap, i))
                out[outer, k, i] = total
