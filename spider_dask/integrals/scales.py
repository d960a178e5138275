"""The paper's scale of a term: the product of the scales of its factors."""

from math import prod

import numpy as np

from spider_dask.data.source import Layout
from spider_dask.errors import SpiderError
from spider_dask.grid import Floats
from spider_dask.integrals.execute import Totals
from spider_dask.terms.metric import typical_metric
from spider_dask.terms.polynomial import Jet
from spider_dask.terms.term import Library, Vocabulary
from spider_dask.weak.moments import mean_square, pooled, variance


class Scales:
    def __init__(self, totals: Totals, vocabulary: Vocabulary, layout: Layout) -> None:
        axes = layout.axes
        moments = pooled(totals.moments)
        spreads = np.sqrt(variance(moments[:, 0]))
        # Round-off leaves a constant field about this much.
        self.spreads: Floats = np.where(spreads > 1e-13 * abs(moments[:, 0, 1]), spreads, 0)
        slopes = mean_square(moments[:, 1 : 1 + len(axes)])
        # Round-off leaves a slope of about this much where a field does not change.
        steps = np.array([np.diff(points).min() for points in layout.coords.values()])
        slopes[slopes * steps**2 < 1e-26 * mean_square(moments[:, :1])] = 0
        geometry = layout.geometry
        slopes /= np.square([geometry.typical_scale(axis, layout.coords) for axis in axes])
        self._metric = typical_metric(geometry, layout.coords)
        in_time = np.array([axis == "t" for axis in axes])
        self.by_component: dict[int, tuple[float, float, float, float]] = {}
        # The slopes of functions come last, and are no symbols.
        for symbol, (points, magnitude) in zip(vocabulary.symbols, totals.magnitudes, strict=False):
            own = list(symbol.components)
            sigma = float(np.linalg.norm(self.spreads[own])) or 1.0
            rate, gradient = (np.sqrt(slopes[own][:, which].sum()) for which in (in_time, ~in_time))
            # A field that does not change along an axis has no scale there; any will do.
            inverse_time, inverse_length = (
                each / sigma if each > 1e-10 * (rate + gradient) else 1.0
                for each in (rate, gradient)
            )
            mu = magnitude / max(points, 1) or 1.0
            self.by_component |= dict.fromkeys(own, (mu, sigma, inverse_time, inverse_length))

    def of(self, library: Library) -> Floats:
        """A term that expands into several products takes the scale of the largest."""
        with np.errstate(all="ignore"):
            largest = [max(prod(map(self._jet, m)) for _, m in t.vector) for t in library.terms]
        for term, scale in zip(library.terms, largest, strict=True):
            if not 1e-140 < scale < 1e140:
                raise SpiderError(
                    f"The term '{term.name}' is of size {scale:.0e}, too far from 1 to be squared; "
                    "convert the data to other units."
                )
        return np.array(largest, dtype=float)

    def _jet(self, jet: Jet) -> float:
        if jet.component < 0:
            return self._metric[jet.component]
        mu, sigma, inverse_time, inverse_length = self.by_component[jet.component]
        if not any(jet.orders):
            return mu
        return sigma * inverse_time ** jet.orders[0] * inverse_length ** sum(jet.orders[1:])
