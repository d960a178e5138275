"""A filter along one axis: its weights on the actual grid, and their application."""

from math import prod, sqrt
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats, Integers
from spider_dask.weak.compiling import compiled

KINDS = ("gaussian", "box")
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
    _sum_taps(lines, own.firsts, own.counts, own.weights, out)
    return out.reshape(*before, -1, *after)


@compiled
def _sum_taps(
    values: Floats, firsts: Integers, counts: Integers, weights: Floats, out: Floats
) -> None:
    for outer in range(out.shape[0]):
        if out.shape[2] == 1:
            line = values[outer].reshape(-1)
            for k in range(out.shape[1]):
                total, first = 0.0, np.uint64(firsts[k])
                for tap in range(np.uint64(counts[k])):
                    total += weights[k, tap] * line[first + tap]
                out[outer, k, 0] = total
            continue
        for k in range(out.shape[1]):
            row = out[outer, k]
            row[:] = 0.0
            for tap in range(counts[k]):
                factor, source = weights[k, tap], values[outer, firsts[k] + tap]
                for i in range(len(row)):
                    row[i] += factor * source[i]
