"""An average as one HTML page: profiles and budgets, in wall units beside each wall."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from spider_dask.grid import Floats
from spider_dask.results.render import averages
from spider_dask.results.render.images import image
from spider_dask.results.render.page import templates
from spider_dask.results.render.predictions import Json
from spider_dask.reynolds.output import error_name

_MOST_POINTS, _MOST_CELLS = 600, 128
_NARROW, _WIDE = 4.4, 8.0
_COLOURS = (
    *("#1f5f8b", "#d1495b", "#3d9970", "#e08e0b", "#8e5ea2", "#17a2b8"),
    *("#8c564b", "#e377c2", "#9a9a1e", "#5c6bc0"),
)
_STYLES = {"change": ("0.45", "--"), "imbalance": ("black", ":")}
# A term is left out of a plot if it stays below this share of the largest.
_INVISIBLE = 1e-9
# The logarithmic law, which is drawn from so many viscous lengths on.
_KARMAN, _INTERCEPT, _LOG_LAYER = 0.41, 5.2, 12
# Budgets in wall units are shown up to so many viscous lengths.
_NEAR_WALL = 100


class Plot(NamedTuple):
    title: str
    source: str
    is_wide: bool = False


class Section(NamedTuple):
    title: str
    plots: list[Plot]
    entries: Sequence[Json] = ()
    budget: Json | None = None


@dataclass(frozen=True)
class _View:
    """Some points of a profile, and the unit in which quantities are drawn there."""

    found: xr.Dataset
    places: Floats
    label: str
    unit: float = 1.0


def average_html(summary: Json, found: xr.Dataset) -> str:
    along, where = summary["along"], ""
    if len(along) > 2:
        middle = {axis: found.sizes[axis] // 2 for axis in along[2:]}
        found = found.isel(middle)
        where = ", ".join(f"{axis} = {found[axis].item():.4g}" for axis in middle)
    sections = [*_wall_sections(summary, found), *_sections(summary, found)]
    page = templates().get_template("average.html")
    return page.render(summary=summary, sections=sections, where=where, text=averages)


def _sections(summary: Json, found: xr.Dataset) -> Iterator[Section]:
    groups: dict[str, list[Json]] = {}
    for each in sorted(summary["statistics"], key=lambda each: each["of"] != summary["velocity"]):
        groups.setdefault(_group(each, summary["velocity"]), []).append(each)
    plots = [plot for title, own in groups.items() for plot in _plots(summary, found, title, own)]
    yield Section("Means and fluctuations", plots, summary["statistics"])
    for budget in sorted(summary["budgets"], key=lambda each: each["kind"] == "mean"):
        plots = list(_plots(summary, found, "", _visible(budget["terms"])))
        yield Section(f"Budget of the {budget['title']}", plots, budget["terms"], budget)


def _group(entry: Json, velocity: str | None) -> str:
    """The title of the plot that a statistic belongs in."""
    if entry["kind"] in ("stress", "energy"):
        return "Reynolds stresses" if entry["of"] == velocity else f"Covariances of {entry['of']}"
    words = {"mean": "Mean", "variance": "Variance", "flux": "Turbulent flux"}
    return f"{words[entry['kind']]} of {entry['of']}"


def _visible(terms: Sequence[Json]) -> list[Json]:
    least = _INVISIBLE * max(each["largest"] or 0 for each in terms)
    return [each for each in terms if (each["largest"] or 0) > least]


def _plots(summary: Json, found: xr.Dataset, title: str, entries: Sequence[Json]) -> Iterator[Plot]:
    """Curves along one axis, and else a map of each quantity. A budget has no title."""
    along = summary["along"][:2]
    if len(along) == 1 and entries:
        view = _View(found, found[along[0]].to_numpy(), _label(found[along[0]]))
        width, unit = _NARROW if title else _WIDE, entries[0]["units"] or ""
        yield Plot(title, image(_draw_curves, view, entries, unit, width=width), not title)
    elif len(along) == 2:
        steps = {axis: slice(None, None, ceil(found.sizes[axis] / _MOST_CELLS)) for axis in along}
        # Time runs from left to right.
        axes = along if "t" in along else along[::-1]
        for each in entries:
            plane = found[each["name"]].isel(steps).transpose(*axes)
            yield Plot(_label(plane), image(_draw_map, plane, width=3.6))


def _label(values: xr.DataArray) -> str:
    unit = str(values.attrs.get("units", "1"))
    return str(values.name) + f" ({unit})" * (unit != "1")


def _wall_sections(summary: Json, found: xr.Dataset) -> Iterator[Section]:
    for wall in (each for each in summary["walls"] if each["friction_velocity"]):
        (axis,), speed, length = summary["along"], wall["friction_velocity"], wall["viscous_length"]
        distance = abs(found[axis].to_numpy() - wall["position"]) / length
        order = np.argsort(distance)
        order = order[distance[order] <= (wall["friction_reynolds_number"] or np.inf)]
        near, label = found.isel({axis: order}), "y⁺" if axis == "y" else "distance⁺"
        stresses = [
            each
            for each in summary["statistics"]
            if each["of"] == summary["velocity"] and each["kind"] in ("stress", "energy")
        ]
        view = _View(near, distance[order], label, speed**2)
        plots = [
            Plot("Mean velocity", image(_draw_law_of_the_wall, view, wall, width=_NARROW)),
            Plot(
                "Reynolds stresses", image(_draw_curves, view, stresses, "over u_τ²", width=_NARROW)
            ),
        ]
        if wall["shear_stress"] and len(order) > 2:
            drawn = image(_draw_shear_stress, view, wall, width=_NARROW)
            plots.append(Plot("Shear stress", drawn))
        inner = np.flatnonzero(view.places <= _NEAR_WALL)
        view = _View(near.isel({axis: inner}), view.places[inner], label, speed**3 / length)
        plots += _budgets_at_wall(summary, wall, view)
        yield Section(f"In wall units at {wall['wall']}", plots)


def _budgets_at_wall(summary: Json, wall: Json, view: _View) -> Iterator[Plot]:
    """That of the energy, and that of the mean velocity along which the wall's shear lies."""
    streamwise = max(wall["direction"], key=lambda name: abs(wall["direction"][name]))
    momentum = replace(view, unit=view.unit / wall["friction_velocity"])
    for budget in reversed(summary["budgets"]):
        is_energy = budget["field"] == summary["velocity"] and budget["kind"] != "mean"
        if is_energy or budget["name"] == streamwise:
            own, unit = (view, "over u_τ⁴/ν") if is_energy else (momentum, "over u_τ³/ν")
            drawn = image(_draw_curves, own, _visible(budget["terms"]), unit, width=_WIDE)
            yield Plot(f"Budget of the {budget['title']}", drawn, True)


def _draw_curves(ax: Axes, view: _View, entries: Sequence[Json], unit: str) -> None:
    some = slice(None, None, ceil(len(view.places) / _MOST_POINTS) or 1)
    places, colours = view.places[some], iter(_COLOURS * len(entries))
    for each in entries:
        names = each["name"], error_name(each["name"])
        value, error = (view.found[name].to_numpy()[some] / view.unit for name in names)
        colour, style = _STYLES.get(each["kind"]) or (next(colours), "-")
        label = each["title"] if each["kind"] in ("term", *_STYLES) else each["name"]
        ax.plot(places, value, style, color=colour, linewidth=1.3, label=label.replace("$", r"\$"))
        ax.fill_between(places, value - error, value + error, color=colour, alpha=0.15, linewidth=0)
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    ax.set(xlabel=view.label, ylabel=unit)
    ax.margins(x=0)
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    is_wide = ax.figure.bbox_inches.width > _NARROW  # type: ignore[union-attr]
    ax.figure.subplots_adjust(right=0.72, top=0.93, left=0.1 if is_wide else 0.18)
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.4)


def _streamwise(view: _View, wall: Json) -> Floats:
    """The mean velocity relative to the wall, along its shear."""
    shares = wall["direction"].items()
    return np.asarray(sum(c * (view.found[name] - wall["velocity"][name]) for name, c in shares))


def _draw_shear_stress(ax: Axes, view: _View, wall: Json) -> None:
    viscous = np.gradient(
        _streamwise(view, wall) / wall["friction_velocity"], view.places, edge_order=2
    )
    turbulent = sum(c * view.found[name] for name, c in wall["shear_stress"].items()) / view.unit
    curves = {"viscous": viscous, "turbulent": turbulent, "total": viscous + turbulent}
    for label, values in curves.items():
        ax.plot(view.places, values, linewidth=1.3, label=label)
    ax.set(xlabel=view.label, ylabel="over u_τ²")
    ax.margins(x=0)
    ax.legend(frameon=False)


def _draw_law_of_the_wall(ax: Axes, view: _View, wall: Json) -> None:
    shares, is_inside = wall["direction"].items(), view.places > 0
    speed = _streamwise(view, wall)
    error = np.sqrt(sum((c * view.found[error_name(name)].to_numpy()) ** 2 for name, c in shares))
    speed, error = (each[is_inside] / wall["friction_velocity"] for each in (speed, error))
    places = view.places[is_inside]
    ax.plot(places, speed, ".-", markersize=3, linewidth=1, label="data")
    ax.fill_between(places, speed - error, speed + error, alpha=0.15, linewidth=0)
    if len(places) and places[0] < _LOG_LAYER:
        sublayer = np.geomspace(places[0], min(places[-1], _LOG_LAYER))
        ax.plot(sublayer, sublayer, "--", color="0.45", linewidth=0.9, label=f"U⁺ = {view.label}")
    if len(places) and places[-1] > 2 * _LOG_LAYER:
        outer, law = (
            np.array([_LOG_LAYER, places[-1]]),
            f"ln({view.label}) / {_KARMAN} + {_INTERCEPT}",
        )
        ax.plot(outer, np.log(outer) / _KARMAN + _INTERCEPT, ":", color="0.3", label=law)
    ax.set(xscale="log", xlabel=view.label, ylabel="U⁺")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.legend(frameon=False)


def _draw_map(ax: Axes, plane: xr.DataArray) -> None:
    (up, across), values = (plane[axis] for axis in plane.dims), plane.to_numpy()
    low, high = np.nan_to_num([np.fmin.reduce(values, None), np.fmax.reduce(values, None)])
    reach, is_signed = max(-low, high), min(-low, high) > 0.01 * (high - low)
    mesh = ax.pcolormesh(across, up, values, shading="nearest", rasterized=True)
    mesh.set_cmap(colormaps["RdBu_r" if is_signed else "viridis"].with_extremes(bad="0.6"))
    mesh.set_clim((-reach, reach) if is_signed else (low, high))
    ax.figure.colorbar(mesh, ax=ax, pad=0.02, fraction=0.25, format="%.3g")
    ax.set(xlabel=_label(across), ylabel=_label(up))
    ax.xaxis.set_major_locator(MaxNLocator(4))
