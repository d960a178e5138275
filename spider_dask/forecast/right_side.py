"""A model as a function for any solver of ordinary differential equations."""

from math import prod

import numpy as np
import xarray as xr

from spider_dask.data.source import Layout
from spider_dask.errors import SpiderError
from spider_dask.forecast.dynamics import Instant
from spider_dask.forecast.start import from_the_data
from spider_dask.forecast.task import on_grid
from spider_dask.grid import Floats
from spider_dask.terms.polynomial import Jet


class RightHandSide:
    """dy/dt as a function of (t, y), where y holds the computed values as one real vector.

    Attributes
    ----------
    t0, y0 : float, numpy.ndarray
        The time and the state at the starting frame.
    """

    def __init__(self, start: Instant, layout: Layout) -> None:
        self._start, self._layout, space = start, layout, start.space
        self._free = {key: start.dynamics.domains[key[0]].free for key in start.model.states}
        self._shapes = [np.empty(space.shape)[each].shape for each in self._free.values()]
        self._needed = next(from_the_data(start.dynamics), None)
        self.t0 = start.time
        parts = (start.values(Jet(c, (n, 0, 0, 0)))[free] for (c, n), free in self._free.items())
        self.y0: Floats = np.concatenate([each.ravel() for each in parts])

    def __call__(self, t: float, y: Floats) -> Floats:
        instant = self._instant(t, y)
        return np.concatenate([instant.space.back(instant.rate(*k)).ravel() for k in self._free])

    def fields(self, t: float, y: Floats) -> xr.Dataset:
        """The components that the model gives, on the whole grid, for the state `y` at time `t`."""
        instant, layout = self._instant(t, y), self._layout
        arrays = {
            layout.components[c]: (layout.axes[1:], on_grid(instant, c, layout.shape[1:]))
            for c in instant.model.computed
        }
        return xr.Dataset(arrays, {**layout.coords, "t": t})

    def _instant(self, t: float, y: Floats) -> Instant:
        if np.shape(y) != self.y0.shape:
            raise SpiderError(f"y has the shape {np.shape(y)}; give one like y0, {self.y0.shape}.")
        first, last = self._start.record.times[[0, -1]]
        if self._needed and not first <= t <= last + 1e-9 * (last - first):
            raise SpiderError(
                f"The model takes {self._needed} from frames that run from t = {first:g} to "
                f"{last:g}, and not to {t:g}; stay within them, or ask for more --frames."
            )
        start, ends = self._start, np.cumsum([prod(shape) for shape in self._shapes])
        parts = zip(self._free, np.split(np.array(y, float), ends[:-1]), self._shapes, strict=True)
        states = {key: start.space.forward(part.reshape(shape)) for key, part, shape in parts}
        return Instant(start.dynamics, start.record, float(t), states)
