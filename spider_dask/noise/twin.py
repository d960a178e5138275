"""The noise twin: a second set of integrals that cancels the signal and keeps the noise."""

import numpy as np
from numpy.polynomial import legendre

from spider_dask.grid import Floats


def alternating(rule: Floats, points: Floats, first: int) -> Floats:
    """The noise twin of `rule`: its sign flips at every point, counting from point `first`.

    What little it would still see of a smooth signal is projected out.
    """
    flipped = rule * (-1.0) ** np.arange(first, first + len(points))
    s = np.interp(points, points[[0, -1]], (-1, 1))
    smooth = np.linalg.qr(legendre.legvander(s, len(points) // 4))[0]
    return np.asarray(flipped - flipped @ smooth @ smooth.T)
