"""A forecast as one HTML page: its errors, and data, forecast and difference side by side."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from spider_dask.grid import Values
from spider_dask.results.render import predictions
from spider_dask.results.render.images import image
from spider_dask.results.render.page import templates
from spider_dask.results.render.predictions import Json, Picture

_MOST_CELLS = 256


def prediction_html(summary: Json, pictures: Sequence[Picture]) -> str:
    fields = [
        {
            "name": name,
            "picture": picture,
            "curves": image(_draw_errors, summary, name),
            "planes": _planes(picture),
        }
        for name, picture in zip(summary["errors"], pictures, strict=False)
    ]
    drawings = {"energy": _draw_series, "enstrophy": _draw_series, "spectra": _draw_spectra}
    statistics = {
        key: image(draw, summary, key) for key, draw in drawings.items() if summary.get(key)
    }
    page = templates().get_template("prediction.html")
    return page.render(summary=summary, fields=fields, statistics=statistics, text=predictions)


def _draw_errors(ax: Axes, summary: Json, name: str) -> None:
    times, is_empty = np.subtract(summary["times"], summary["start_time"]), True
    styles = {"errors": ("forecast", ".-"), "persistence": ("persistence", "--")}
    for key in predictions.columns(summary):
        label, style = styles.get(key, (key, ":"))
        shares = np.array(summary[key][name], float)
        ax.plot(times[: len(shares)], np.where(shares > 0, shares, np.nan), style, label=label)
        is_empty &= not (shares > 0).any()
    if noise := summary["noise"][name]:
        ax.axhline(noise, color="0.5", linewidth=0.8, label="noise")
    ax.set(xlabel="time since the start", ylabel="r.m.s. over standard deviation")
    ax.set(yscale="linear" if is_empty else "log", xlim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(6, prune="upper"))
    ax.legend(edgecolor="none")


def _draw_series(ax: Axes, summary: Json, name: str) -> None:
    times = np.subtract(summary["times"], summary["start_time"])
    for key, style in (("data", "k-"), ("forecast", ".-")):
        series = np.array(summary[name][key], float)[: len(times)]
        ax.plot(times[: len(series)], series, style, label=key)
    ax.set(xlabel="time since the start", ylabel=name, xlim=(0, None))
    ax.legend(frameon=False)


def _draw_spectra(ax: Axes, summary: Json, name: str) -> None:
    spectra = {key: np.array(each[1:], float) for key, each in summary[name].items()}
    least = 1e-12 * np.fmax.reduce(spectra["data"], initial=0)
    for key, style in (("data", "k-"), ("forecast", ".-")):
        shown = np.where(spectra[key] > least, spectra[key], np.nan)
        ax.plot(spectra["wavenumbers"], shown, style, label=key)
    ax.set(xlabel="wavenumber", ylabel="energy spectrum")
    if least:
        ax.set(xscale="log", yscale="log")
        ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    ax.legend(frameon=False)


def _planes(picture: Picture) -> dict[str, str]:
    """Data and forecast share their colours."""
    difference = picture.forecast - picture.data
    known = np.append(picture.data[np.isfinite(picture.data)], picture.forecast.flat[0])
    low, high = np.quantile(known, [0.001, 0.999])
    reach = float(np.nanmax(abs(np.nan_to_num(difference)))) or 1.0
    shown = {
        "Data": (picture.data, (low, high), "viridis"),
        "Forecast": (picture.forecast, (low, high), "viridis"),
        "Forecast minus data": (difference, (-reach, reach), "RdBu_r"),
    }
    return {title: image(_draw_plane, picture, *own, width=3.6) for title, own in shown.items()}


def _draw_plane(
    ax: Axes, picture: Picture, values: Values, limits: tuple[float, float], colours: str
) -> None:
    (x_name, across), (y_name, up) = picture.coords.items()
    x, y = (slice(None, None, ceil(len(line) / _MOST_CELLS)) for line in (across, up))
    if len(up) == 1:
        ax.plot(across, values[0])
    else:
        mesh = ax.pcolormesh(across[x], up[y], values[y, x], shading="nearest", rasterized=True)
        mesh.set(cmap=colormaps[colours].with_extremes(bad="0.6"), clim=limits)
        ax.figure.colorbar(mesh, ax=ax, pad=0.02, fraction=0.25, format="%.3g")
        ax.set(ylabel=y_name)
    ax.set(xlabel=x_name)
    ax.xaxis.set_major_locator(MaxNLocator(4))
