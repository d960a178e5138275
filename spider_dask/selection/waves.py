"""The speed of a system's waves, by which a Riemann solver diffuses every one of its fields."""

from collections.abc import Iterable

import numpy as np

from spider_dask.grid import AXES
from spider_dask.qmatrix import QMatrix
from spider_dask.selection.findings import Finding
from spider_dask.terms.polynomial import NO_DERIVATIVE, Jet, linearised, raised


def diffusing_wave_speeds(equations: Iterable[Finding], q: QMatrix) -> dict[str, float]:
    """By axis, the speed of the fastest wave about the mean state, without the mean flow.

    A field takes part with the last of `equations` in which it diffuses. So the speed is 0 for a
    viscous gas, whose density does not: that viscosity is no solver's.
    """
    ones = q.rows[None].ones
    means = dict(zip(q.jets, (ones @ q.jet_table.values / (ones @ ones)).tolist(), strict=True))
    count, space = len(q.variables), q.vocabulary.space
    couplings = np.zeros((len(space), count, count))
    for each in equations:
        is_upwinded = bool(each.fit.solver_error and each.fit.solver_error.order_in_space == 1)
        for component in () if each.library.latent else each.law.components:
            linear = {jet: float(c) for (jet,), c in linearised(component, means).items()}
            rates = [jet for jet in linear if jet.orders[0]]
            if [jet.orders for jet in rates] != [raised(NO_DERIVATIVE, AXES[0])]:
                continue
            own, rate = rates[0].component, linear[rates[0]]
            for matrix, axis in zip(couplings, space, strict=True):
                diffusion = -linear.get(Jet(own, raised(NO_DERIVATIVE, axis, 2)), 0) / rate
                if diffusion > 0 or is_upwinded:
                    slopes = (Jet(other, raised(NO_DERIVATIVE, axis)) for other in range(count))
                    matrix[own] = [linear.get(jet, 0) / rate for jet in slopes]
                    matrix[own, own] = 0
    speeds = np.linalg.eigvals(couplings).real.max(axis=1)
    return dict(zip(space, speeds.tolist(), strict=True))
