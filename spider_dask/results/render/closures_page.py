"""A table of closures as one HTML page, with maps, distributions and profiles of the flux."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator, NullFormatter

from spider_dask.grid import Floats
from spider_dask.results.render import closures
from spider_dask.results.render.closures import Json, Picture
from spider_dask.results.render.images import image
from spider_dask.results.render.page import templates

# Beside the truth and the best discovered model, these are drawn, and the first typed ones.
_DRAWN = {"gradient": "#e08e0b", "similarity": "#3d9970", "dynamic smagorinsky": "#8e5ea2"}
_OF_THE_BEST, _OF_TYPED = "#1f5f8b", ("#d1495b", "#777777")
_PROFILES = {
    "transfer": "mean flux",
    "backscatter": "backscatter",
    "stress_correlation": "correlation of the stress",
    "flux_correlation": "correlation of the flux",
}
_MOST_STORES = 6
# Distributions reach so many times the r.m.s. of the true flux, and maps so many.
_TAILS, _BINS, _COLOURED = 10, 61, 3
_SMALL = 3.1

Colours = Mapping[str, str]


def closures_html(summary: Json, pictures: Sequence[Picture]) -> str:
    pairs = zip(closures.tables(summary), pictures, strict=True)
    sections = [_section(summary, table, picture) for table, picture in pairs]
    page = templates().get_template("closures.html")
    return page.render(summary=summary, sections=sections, text=closures)


def _section(summary: Json, table: Json, picture: Picture) -> Json:
    typed = (each["name"] for each in table["models"] if each["kind"] == "typed")
    colours = {"truth": "black", **({table["best"]: _OF_THE_BEST} if table["best"] else {})}
    colours |= _DRAWN | dict(zip(typed, _OF_TYPED, strict=False))
    entries = {"truth": table["truth"]} | {each["name"]: each for each in table["models"]}
    size, best = _rms(picture.fluxes["truth"], picture.volumes), closures.best_model(table)
    mapped = [name for name in colours if np.isfinite(picture.fluxes[name]).any()] if size else []
    return {
        "table": table,
        "colours": colours,
        "lengths": best and best["flux_correlation"] is not None and image(_draw_lengths, table),
        "where": _where(picture),
        "maps": {name: image(_draw_map, picture, name, size, width=_SMALL) for name in mapped},
        "distribution": size and image(_draw_distributions, picture, colours, size),
        "joint": {
            name: image(_draw_joint, picture, name, size, width=_SMALL) for name in mapped[1:4]
        },
        "profiles": {
            store["data"][0]: [
                image(_draw_profile, store, number, entries, colours, key) for key in _PROFILES
            ]
            for number, store in enumerate(summary["stores"][:_MOST_STORES])
            if store["height"]
        },
    }


def _rms(values: Floats, volumes: Floats) -> float:
    known = np.isfinite(values)
    return (
        float(np.sqrt(np.average(values[known] ** 2, weights=volumes[known]))) if known.any() else 0
    )


def _plane_axes(picture: Picture) -> list[str]:
    """Up and across: a plane of one height, if space has three axes."""
    axes = [axis for axis in picture.axes if axis != picture.height or len(picture.axes) < 3]
    in_space = [axis for axis in picture.axes if axis != "t"]
    return (in_space if len(in_space) == 2 else axes)[-2:]


def _where(picture: Picture) -> str:
    fixed = (axis for axis in picture.axes if axis not in _plane_axes(picture))
    return ", ".join(f"{a} = {picture.coords[a][len(picture.coords[a]) // 2]:.4g}" for a in fixed)


def _draw_map(ax: Axes, picture: Picture, name: str, size: float) -> None:
    *up, across = axes = _plane_axes(picture)
    place = tuple(slice(None) if a in axes else len(p) // 2 for a, p in picture.coords.items())
    size = _rms(picture.fluxes["truth"][place], picture.volumes[place]) or size
    values = picture.fluxes[name][place] / size
    ax.set(xlabel=across)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    if not up:
        ax.plot(picture.coords[across], values)
        return
    points = picture.coords[across], picture.coords[up[0]]
    mesh = ax.pcolormesh(*points, values, shading="nearest", rasterized=True)
    mesh.set(cmap=colormaps["RdBu_r"].with_extremes(bad="0.8"), clim=(-_COLOURED, _COLOURED))
    ax.figure.colorbar(mesh, ax=ax, pad=0.02, fraction=0.15)
    ax.set(ylabel=up[0])


def _draw_distributions(ax: Axes, picture: Picture, colours: Colours, size: float) -> None:
    edges = np.linspace(-_TAILS, _TAILS, _BINS + 1)
    for name, colour in colours.items():
        known = np.isfinite(picture.fluxes[name])
        if known.any():
            weights = picture.volumes[known] / picture.volumes[known].sum() / (edges[1] - edges[0])
            density, _ = np.histogram(picture.fluxes[name][known] / size, edges, weights=weights)
            shown = np.where(density > 0, density, np.nan)
            ax.plot((edges[1:] + edges[:-1]) / 2, shown, color=colour, **_style(name))
    ax.set(xlabel="flux over the true r.m.s.", ylabel="probability density", yscale="log")


def _draw_joint(ax: Axes, picture: Picture, name: str, size: float) -> None:
    true, modelled = picture.fluxes["truth"] / size, picture.fluxes[name] / size
    known, edges = np.isfinite(true + modelled), np.linspace(-_TAILS, _TAILS, 2 * _BINS)
    weights = picture.volumes[known] / picture.volumes.sum()
    shares, *_ = np.histogram2d(modelled[known], true[known], edges, weights=weights)
    ax.axline((0, 0), slope=1, color="0.7", linewidth=0.6, zorder=0)
    ax.pcolormesh(edges, edges, shares, norm=LogNorm(1e-6, 1), cmap="magma_r", rasterized=True)
    ax.set(xlabel="true flux", ylabel="modelled flux")


def _draw_lengths(ax: Axes, table: Json) -> None:
    found = [each for each in table["models"] if each["kind"] == "discovered"]
    lengths = [len(each["terms"]) for each in found]
    for key, label in (("stress_correlation", "stress"), ("flux_correlation", "flux")):
        shortfalls = 1 - np.array([each[key] for each in found], float)
        ax.plot(lengths, np.maximum(shortfalls, 1e-9), "o-", label=label)
    ax.set(xlabel="terms of the discovered model", ylabel="1 - correlation", xticks=lengths)
    ax.set(yscale="log")
    low, high = np.log10(ax.get_ylim())
    ax.set_ylim(10 ** np.floor(low), 10 ** min(np.ceil(high), max(high, 0)))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend(frameon=False)


def _draw_profile(
    ax: Axes, store: Json, number: int, entries: Mapping[str, Json], colours: Colours, key: str
) -> None:
    for name, colour in colours.items():
        profile = entries[name]["stores"][number]["by_height"]
        if key in profile:
            ax.plot(store["heights"], np.array(profile[key], float), color=colour, **_style(name))
    ax.set(xlabel=store["height"], ylabel=_PROFILES[key])
    ax.xaxis.set_major_locator(MaxNLocator(5))
    if key == "transfer":
        power = int(np.floor(np.log10(max(map(abs, ax.get_ylim())))))
        ax.yaxis.set_major_formatter(lambda value, _: f"{value / 10.0**power:.3g}")
        ax.set(ylabel=f"{_PROFILES[key]} / {10.0**power:g}")


def _style(name: str) -> dict[str, Any]:
    return {"linewidth": 2.4 if name == "truth" else 1.2}
