"""Figures as images that a page carries within itself."""

import warnings
from base64 import b64encode
from collections.abc import Callable
from io import BytesIO
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "spider-dask",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "0.45",
    "axes.prop_cycle": "cycler(color=['#1f5f8b', '#e08e0b', '#3d9970', '#8e5ea2', '#777777'])",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_HEIGHT = 2.6


def image(draw: Callable[..., None], *arguments: Any, width: float = 3.9) -> str:
    """The data URL of what `draw(ax, *arguments)` draws; `width` is in inches."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Fixed margins and plain tick labels: automatic layout and mathtext triple the time.
        figure = Figure((width, _HEIGHT))
        figure.subplots_adjust(left=0.7 / width, right=0.98, bottom=0.17, top=0.96)
        ax = figure.add_subplot()
        draw(ax, *arguments)
        if ax.get_yscale() == "log":
            ax.yaxis.set_major_formatter(_power_of_ten)
        buffer = BytesIO()
        figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None})
    return "data:image/svg+xml;base64," + b64encode(buffer.getvalue()).decode()


def _power_of_ten(value: float, _position: float) -> str:
    mantissa, exponent = f"{value:.0e}".split("e")
    return f"{mantissa}×".removeprefix("1×") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
