"""The scores of subgrid models in plain NumPy, on whole arrays."""

from itertools import product
from math import factorial

import numpy as np
from scipy.ndimage import gaussian_filter1d


def difference_matrix(points, order, is_periodic, walls):
    """Nine-point differences, from a Vandermonde matrix. Rows near a cut face are NaN."""
    count, step = len(points), np.ptp(points) / (len(points) - 1)
    matrix = np.zeros((count, count))
    for row in range(count):
        taps = (row - 4 if is_periodic else min(max(row - 4, 0), count - 9)) + np.arange(9)
        offsets = taps - row if is_periodic else (points[taps] - points[row]) / step
        weights = np.linalg.inv(np.vander(offsets * 1.0, increasing=True))[order]
        matrix[row, taps % count] = weights * factorial(order) / step**order
    if not (is_periodic or walls):
        matrix[[0, 1, -2, -1]] = np.nan
    return matrix


class Flow:
    """A filtered Dataset. `widths` are in grid steps; arrays have their tensor indices first."""

    def __init__(self, data, widths, periodic, walls=""):
        self.data, self.cells, self.periodic, self.walls = data, widths, periodic, walls
        self.axes = data.u.dims
        self.space = [axis for axis in "xyz" if axis in self.axes]
        self.widths = {a: n * float(data[a][1] - data[a][0]) for a, n in widths.items()}
        self.delta = np.prod(list(self.widths.values())) ** (1 / len(widths))
        self.u = np.array([data[name].values for name in "uvw"[: len(self.space)]], float)
        self.tau = np.array(
            [[data["tau_" + "".join(sorted(i + j))].values for j in self.space] for i in self.space]
        ).astype(float)
        self.volumes = np.ones(self.u.shape[1:])
        for place, axis in enumerate(self.axes):
            if np.ptp(steps := np.diff(data[axis].values)) > 1e-6 * steps[0]:
                lengths = np.append(steps, 0) + np.append(0, steps)
                self.volumes *= lengths.reshape(-1, *[1] * (len(self.axes) - 1 - place))

    def d(self, values, *axes):
        for axis in set(axes):
            place, points = self.axes.index(axis) - len(self.axes), self.data[axis].values
            wraps, walls = axis in self.periodic, axis in self.walls
            matrix = difference_matrix(points, axes.count(axis), wraps, walls)
            lines = np.moveaxis(values, place, -1)
            is_near_hole = np.isnan(lines) @ (matrix != 0).T
            derivative = np.where(is_near_hole, np.nan, np.nan_to_num(lines) @ matrix.T)
            values = np.moveaxis(derivative, -1, place)
        return values

    def grad(self, values):
        return np.array([self.d(values, axis) for axis in self.space])

    def bar(self, values, ratio=1.0):
        for axis, cells in self.cells.items():
            mode = "wrap" if axis in self.periodic else "constant"
            place, deviation = self.axes.index(axis) - len(self.axes), ratio * cells / np.sqrt(12)
            values = gaussian_filter1d(values, deviation, place, mode=mode, cval=np.nan)
        return values

    def strain(self, ratio=None):
        gradient = self.bar(self.grad(self.u), ratio) if ratio else self.grad(self.u)
        return (gradient + gradient.swapaxes(0, 1)) / 2

    def outer(self, first, second):
        return first[:, None] * second if second.ndim == first.ndim else first * second

    def series(self, order, carried):
        return sum(
            np.prod([self.widths[axis] ** 2 for axis in axes])
            * self.outer(self.d(self.u, *axes), self.d(carried, *axes))
            for axes in product(self.widths, repeat=order)
        )

    def viscous(self, ratio=None):
        strain = self.strain(ratio)
        return self.delta**2 * np.sqrt((strain**2).sum((0, 1))) * strain

    def similarity(self, carried, ratio=1.0):
        means = self.bar(self.u, ratio), self.bar(carried, ratio)
        return self.bar(self.outer(self.u, carried), ratio) - self.outer(*means)

    def dev(self, stress):
        identity = np.eye(len(stress)).reshape(*stress.shape[:2], *[1] * len(self.axes))
        return stress - identity * np.trace(stress) / len(stress)

    def vorticity_flux(self, stress):
        force = sum(self.d(self.dev(stress)[k], axis) for k, axis in enumerate(self.space))
        return np.array([force[1], -force[0]])

    def scores(self, truth, model, gradient, where=True):
        """Of stresses or fluxes whose indices are contracted with `gradient`."""
        indices = tuple(range(truth.ndim - len(self.axes)))
        true, modelled = (-(each * gradient).sum(indices) for each in (truth, model))
        known = np.isfinite(true + modelled) & where

        def mean(values):
            return np.average(values[known], weights=self.volumes[known])

        def correlation(a, b, over):
            ab, aa, bb = (mean((p * q).sum(over)) for p, q in ((a, b), (a, a), (b, b)))
            return ab / max(aa, bb)

        return {
            "stress_correlation": correlation(truth, model, indices),
            "flux_correlation": correlation(true, modelled, ()),
            "transfer_ratio": mean(modelled) / mean(true),
            "backscatter": mean(modelled < 0),
            "transfer": mean(modelled),
        }

    def stress_scores(self, model, where=True):
        return self.scores(self.dev(self.tau), self.dev(model), self.strain(), where)
