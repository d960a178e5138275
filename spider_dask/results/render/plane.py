"""A slice of the data, with its grid and some of the subdomains that cross it."""

from collections.abc import Callable
from itertools import cycle
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch, Polygon, Rectangle
from matplotlib.patheffects import withStroke

from spider_dask.geometry import Geometry
from spider_dask.grid import AXES, Floats, Integers
from spider_dask.qmatrix import RowGeometry, Snapshot

_MOST_CELLS = 256
_MOST_GRID_LINES = 64
_FEWEST_BOXES, _MOST_BOXES = 3, 12
# Between boxes that overlap, in units of their size.
_LEAST_SHIFT = 0.2
# Subdomains overlap, and are told apart by colours that the field does not use.
_BOX_COLOURS = ("black", "#e08e0b", "#b5179e", "#1b9e4b")
_POINTS_ON_AN_ARC = 24

# From the two coordinates of points to their places in the picture.
_Projection = Callable[[Any, Any], Floats]


def draw_plane(ax: Axes, snapshot: Snapshot, rows: RowGeometry) -> None:
    across, up = snapshot.across, snapshot.up
    geometry, axes = rows.geometry, (snapshot.horizontal, snapshot.vertical)
    is_bent = axes[0] == geometry.radial and geometry.is_angle(axes[1])
    placed, labels = _true_shape(geometry, *axes) if is_bent else (_as_they_are, axes)
    _draw_values(ax, snapshot, placed)
    lines = [placed(each, up) for each in across[_thinned(across, _MOST_GRID_LINES)]]
    lines = lines if is_bent else [line[:, [0, -1]] for line in lines]
    lines += [placed(across[[0, -1]], each) for each in up[_thinned(up, _MOST_GRID_LINES)]]
    faint = LineCollection([line.T for line in lines], colors="black", alpha=0.15, linewidths=0.4)
    ax.add_collection(faint)
    plane = [AXES.index(axis) for axis in axes]
    halo = [withStroke(linewidth=3.4, foreground="white")]
    for row, colour in zip(_spread_out(snapshot, rows, plane), cycle(_BOX_COLOURS)):
        (left, bottom), (right, top) = rows.lower[row, plane], rows.upper[row, plane]
        box: Patch = Rectangle((left, bottom), right - left, top - bottom)
        if is_bent:
            arc = np.linspace(bottom, top, _POINTS_ON_AN_ARC)
            box = Polygon(np.hstack([placed(left, arc), placed(right, arc[::-1])]).T)
        box.set(fill=False, linewidth=1.8, edgecolor=colour, path_effects=halo, zorder=3)
        ax.add_patch(box)
    # A margin, so that the frame hides no subdomain's side.
    margin, points = np.array([[1.02, -0.02], [-0.02, 1.02]]), np.hstack(lines)
    ends = np.stack([points.min(axis=1), points.max(axis=1)], axis=1)
    ax.set(xlim=margin @ ends[0], ylim=margin @ ends[1], aspect="equal" if is_bent else "auto")
    ax.set(xlabel=geometry.name(labels[0]), ylabel=geometry.name(labels[1]))


def _as_they_are(across: Any, up: Any) -> Floats:
    return np.array(np.broadcast_arrays(across, up))


def _true_shape(geometry: Geometry, radial: str, angle: str) -> tuple[_Projection, tuple[str, ...]]:
    """For the plane of a radius and an angle, with the labels of the picture's axes."""
    functions = (np.sin, np.cos) if geometry.polar else (np.cos, np.sin)

    def placed(across: Any, up: Any) -> Floats:
        radii, angles = geometry.radii({radial: across}), up * geometry.unit(angle)
        return np.array([radii * each(angles) for each in functions])

    return placed, tuple(f"r {each.__name__}({geometry.name(angle)})" for each in functions)


def _draw_values(ax: Axes, snapshot: Snapshot, placed: _Projection) -> None:
    across, up = (_thinned(points, _MOST_CELLS) for points in (snapshot.across, snapshot.up))
    values = np.ma.masked_invalid(snapshot.values[up, across])
    low, high = (values.min(), values.max()) if values.count() else (0, 1)
    signed = low < 0 < high
    if signed:
        low, high = -max(-low, high), max(-low, high)
    corners = placed(_edges(snapshot.across[across]), _edges(snapshot.up[up])[:, None])
    mesh = ax.pcolormesh(*corners, values)
    colours = colormaps["RdBu_r" if signed else "Blues"].with_extremes(bad="0.6")
    mesh.set(cmap=colours, clim=(low, high), rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, pad=0.02).set_label(snapshot.variable, parse_math=False)


def _edges(points: Floats) -> Floats:
    longer = np.pad(points, 1, "reflect", reflect_type="odd")
    return np.asarray((longer[1:] + longer[:-1]) / 2)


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
