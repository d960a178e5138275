"""The result of a check as one HTML page, with its profiles and maps."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm

from spider_dask.grid import Floats
from spider_dask.results.render import checks
from spider_dask.results.render.checks import Json
from spider_dask.results.render.images import image
from spider_dask.results.render.page import templates

_WIDE = 4.4
_COLOURS = [f"#{r:02x}{g:02x}{b:02x}" for r, g, b, _ in colormaps["tab10"](range(10), bytes=True)]


def check_html(summary: Json, pictures: Sequence[Json]) -> str:
    figures = [
        {
            "profiles": [
                image(_draw_profile, *each, width=2.8) for each in own["profiles"].items()
            ],
            "residual": image(_draw_residual, picture, width=_WIDE),
            "balance": image(_draw_balance, own, picture, width=_WIDE),
            "legend": list(zip(_COLOURS, checks.balances(own, picture)[1], strict=False)),
        }
        for own, picture in zip(summary["relations"], pictures, strict=True)
    ]
    page = templates().get_template("check.html")
    return page.render(summary=summary, figures=figures, checks=checks)


def _draw_profile(ax: Axes, axis: str, profile: Json) -> None:
    for key, style in (("relative_residual", ".-"), ("expected", ":")):
        shown = np.where(np.array(profile[key]) > 0, profile[key], np.nan)
        ax.plot(profile["position"], shown, style, label=key.replace("_", " "))
    ax.set(xlabel=axis, yscale="log" if any(profile["relative_residual"]) else "linear")
    ax.margins(x=0.1)
    ax.legend(frameon=False)


def _draw_residual(ax: Axes, picture: Json) -> None:
    values = np.maximum(picture["relative_residual"], 1e-12)
    known = np.append(values[np.isfinite(values)], [] if np.isfinite(values).any() else [1])
    norm = LogNorm(min(known.min(), known.max() / 10), known.max())
    mesh = ax.pcolormesh(*_edges(ax, picture), values, norm=norm, cmap="magma_r", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, pad=0.02, label="relative residual", fraction=0.3)


def _draw_balance(ax: Axes, relation: Json, picture: Json) -> None:
    numbers, _ = checks.balances(relation, picture)
    shown = np.ma.masked_outside(numbers, 0, len(_COLOURS) - 1)
    mesh = ax.pcolormesh(*_edges(ax, picture), shown, cmap=ListedColormap(_COLOURS))
    mesh.set(clim=(-0.5, len(_COLOURS) - 0.5), rasterized=True)


def _edges(ax: Axes, picture: Json) -> list[Floats]:
    """Of the cells about the centres. Also labels the axes."""
    ax.set(xlabel=picture["axes"][0], ylabel=picture["axes"][1])
    padded = (
        np.pad(line, 1, "reflect", reflect_type="odd") if len(line) > 1 else line + np.arange(-1, 2)
        for line in picture["centres"]
    )
    return [(line[1:] + line[:-1]) / 2 for line in padded]
