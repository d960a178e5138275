"""Pareto curves and singular values, on logarithmic axes that can also show zero."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from spider_dask.results.relation import LibrarySummary, Relation

_CHOSEN_COLOUR = "#d1495b"
# Zeros are drawn this far below the smallest other value.
_BELOW = 1e-2


def draw_pareto(ax: Axes, relation: Relation, **style: Any) -> None:
    counts = [len(point.terms) for point in relation.pareto]
    line = _draw_logarithmic(ax, counts, [point.residual for point in relation.pareto], style)
    # The curve is cut short, so a very long relation may lie beyond its end.
    if len(relation.terms) in counts:
        height = np.asarray(line.get_ydata())[counts.index(len(relation.terms))]
        ring: dict[str, Any] = {"markersize": 12, "fillstyle": "none", "markeredgewidth": 1.6}
        ax.plot(len(relation.terms), height, "o", color=_CHOSEN_COLOUR, label="_chosen", **ring)
    ax.set(xlabel="number of terms", ylabel="residual")


def draw_singular_values(ax: Axes, libraries: Sequence[LibrarySummary]) -> None:
    for library in libraries:
        values = library.singular_values
        _draw_logarithmic(ax, range(1, len(values) + 1), values, {"label": library.name})
    ax.set(xlabel="index", ylabel="singular value of Q")
    if libraries:
        ax.legend(frameon=False, fontsize="small")


def _draw_logarithmic(
    ax: Axes, places: Sequence[int], values: Sequence[float], style: dict[str, Any]
) -> Line2D:
    heights = np.array(values, float)
    zero = heights <= 0
    heights[zero] = np.finfo(float).eps if zero.all() else _BELOW * heights[~zero].min()
    (line,) = ax.plot(places, heights, marker="o", markersize=4, linewidth=1.2)
    line.set(**style)
    for place, height in zip(np.array(places)[zero], heights[zero], strict=True):
        ax.annotate("0", (place, height), (8, 2), textcoords="offset points", c=line.get_color())
    # Two powers of ten at least, so that a flat curve looks flat and its axis has labels.
    ax.update_datalim([(places[0], heights.max() * _BELOW)])
    ax.set_yscale("log")
    ax.margins(0.08, 0.1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_minor_locator(NullLocator())
    return line
