"""A slice of the data, with its grid and some of the subdomains that cross it."""

from itertools import cycle
from math import ceil

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from spider_dask.grid import AXES, Floats, Integers
from spider_dask.qmatrix import RowGeometry, Snapshot

_MOST_CELLS = 256
_MOST_GRID_LINES = 64
_FEWEST_BOXES, _MOST_BOXES = 3, 12
# Between boxes that overlap, in units of their size.
_LEAST_SHIFT = 0.2
# Subdomains overlap, and are told apart by colours that the field does not use.
_BOX_COLOURS = ("black", "#e08e0b", "#b5179e", "#1b9e4b")


def draw_plane(ax: Axes, snapshot: Snapshot, rows: RowGeometry) -> None:
    across, up = snapshot.across, snapshot.up
    _draw_values(ax, snapshot)
    faint = {"colors": "black", "alpha": 0.15, "linewidths": 0.4}
    ax.vlines(across[_thinned(across, _MOST_GRID_LINES)], up[0], up[-1]).set(**faint)
    ax.hlines(up[_thinned(up, _MOST_GRID_LINES)], across[0], across[-1]).set(**faint)
    plane = [AXES.index(snapshot.horizontal), AXES.index(snapshot.vertical)]
    halo = [withStroke(linewidth=3.4, foreground="white")]
    for row, colour in zip(_spread_out(snapshot, rows, plane), cycle(_BOX_COLOURS)):
        (left, bottom), (right, top) = rows.lower[row, plane], rows.upper[row, plane]
        box = Rectangle((left, bottom), right - left, top - bottom, fill=False, linewidth=1.8)
        box.set(edgecolor=colour, path_effects=halo, zorder=3)
        ax.add_patch(box)
    # A margin, so that the frame hides no subdomain's side.
    margin = np.array([[1.02, -0.02], [-0.02, 1.02]])
    ax.set(xlim=margin @ across[[0, -1]], ylim=margin @ up[[0, -1]])
    ax.set(xlabel=snapshot.horizontal, ylabel=snapshot.vertical)


def _draw_values(ax: Axes, snapshot: Snapshot) -> None:
    across, up = (_thinned(points, _MOST_CELLS) for points in (snapshot.across, snapshot.up))
    values = np.ma.masked_invalid(snapshot.values[up, across])
    low, high = (values.min(), values.max()) if values.count() else (0, 1)
    signed = low < 0 < high
    if signed:
        low, high = -max(-low, high), max(-low, high)
    mesh = ax.pcolormesh(snapshot.across[across], snapshot.up[up], values, shading="nearest")
    colours = colormaps["RdBu_r" if signed else "Blues"].with_extremes(bad="0.6")
    mesh.set(cmap=colours, clim=(low, high), rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, pad=0.02).set_label(snapshot.variable, parse_math=False)


def _thinned(points: Floats, most: int) -> slice:
    return slice(None, None, ceil(len(points) / most))


def _spread_out(snapshot: Snapshot, rows: RowGeometry, plane: list[int]) -> list[int]:
    """About as many as would tile the picture, leaving out any that hides another's side."""
    fitting = snapshot.values.size // rows.size[plane].prod()
    places, chosen = rows.corners[:, plane] / rows.size[plane], list[int]()
    # Shuffled, since rows come in the order of their tiles.
    for row in np.random.default_rng(0).permutation(_crossing(snapshot, rows, plane)):
        shifts = abs(places[chosen] - places[row])
        if ((shifts >= 1).any(axis=1) | (shifts > _LEAST_SHIFT).all(axis=1)).all():
            chosen.append(int(row))
        if len(chosen) == np.clip(fitting, _FEWEST_BOXES, _MOST_BOXES):
            break
    return chosen


def _crossing(snapshot: Snapshot, rows: RowGeometry, plane: list[int]) -> Integers:
    """The slice passes through the first corner of the first row."""
    behind = np.delete(rows.corners[0] - rows.corners, plane, axis=1)
    cut = ((behind >= 0) & (behind < np.delete(rows.size, plane))).all(axis=1)
    centres = (rows.lower + rows.upper)[:, plane] / 2
    first, last = ([snapshot.across[end], snapshot.up[end]] for end in (0, -1))
    inside = ((centres >= first) & (centres <= last)).all(axis=1)
    return np.flatnonzero(cut & inside & (rows.source == rows.source[0]))
