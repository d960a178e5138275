"""A forecast as plain text."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from spider_dask.forecast.evolution import BLOWN_UP
from spider_dask.grid import Floats, Values
from spider_dask.results.treatment import treatment_in_words, treatment_lines

Json = Mapping[str, Any]

_MOST_ROWS = 8
# Turbulence varies its enstrophy by less than this factor.
_PILED_UP = 3
# A smaller share of the energy is rounding.
_RESOLVED = 1e-10


class Picture(NamedTuple):
    """A plane of one component; arrays are (up, across)."""

    variable: str
    where: str
    # Across, and then up.
    coords: Mapping[str, Floats]
    data: Values
    forecast: Values


def prediction_text(summary: Json) -> str:
    blocks = [
        summary["relations"],
        [*about_run(summary), *summary["notes"], *summary["warnings"]],
        list(_table(summary)),
        list(about_energy(summary)),
        [summary["verdict"]],
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def about_run(summary: Json) -> Iterator[str]:
    first, *others = (str(each["start"]) for each in summary["starts"])
    yield f"Started from frame {first}, at t = {summary['start_time']:.6g}."
    if others:
        yield f"The errors are the r.m.s. over that start and those from {', '.join(others)}."
    words = {key: own for key, own in treatment_in_words(summary).items() if own != "none"}
    yield from (f"{line}." for line in treatment_lines(words))
    if count := summary["draws"]:
        draws = f"{count} draw{'s' * (count > 1)}"
        ended = f", of which {summary['draws_stopped']} ended early" * bool(
            summary["draws_stopped"]
        )
        yield (
            f"The band is one standard deviation, from {draws} of the "
            f"coefficients{ended}. It does not allow for missing terms."
        )


def about_energy(summary: Json) -> Iterator[str]:
    """For filtered flow, in which statistics stay comparable after the fields have parted."""
    energy = summary.get("energy") or {"forecast": [], "data": []}
    pairs = [each for each in zip(energy["forecast"], energy["data"], strict=False) if all(each)]
    if pairs:
        ratio = pairs[-1][0] / pairs[-1][1]
        yield f"In the last frame compared, the kinetic energy is {ratio:.3g} times the data's."
    if spectra := summary.get("spectra"):
        wavenumbers, own, data = (np.array(each, float) for each in spectra.values())
        cutoff = np.pi / max(summary["filter"]["widths"].values())
        is_short = wavenumbers > cutoff
        if data[is_short].sum() > _RESOLVED * data[1:].sum():
            yield (
                f"Beyond the filter's wavenumber {cutoff:.3g}, the later half of the forecast "
                f"holds {own[is_short].sum() / data[is_short].sum():.3g} times the data's energy."
            )


def verdict(summary: Json) -> str:
    return " ".join([*_about_failure(summary), *_about_errors(summary)])


def _about_failure(summary: Json) -> Iterator[str]:
    if summary["ill_posed"]:
        yield (
            "The model is ill posed: the shorter a wave, the faster it grows, so any forecast "
            "depends on the grid. Check the signs of its highest derivatives."
        )
    if summary["outcome"] == "blows up":
        yield (
            f"The forecast blows up at t = {summary['stopped_at']:.6g}, where a field becomes "
            f"undefined or passes {BLOWN_UP:,.0f} times its size in the data."
        )
    elif summary["outcome"] == "stalls":
        yield (
            f"The forecast stalls at t = {summary['stopped_at']:.6g}: it needs ever shorter "
            "steps, as a model does that is very stiff or about to blow up."
        )
    elif (excess := enstrophy_excess(summary)) > _PILED_UP:
        yield (
            f"Energy piles up in the shortest waves, and the enstrophy reaches {excess:.3g} times "
            "the data's highest. On this grid the closure is unstable, or too weak."
        )


def enstrophy_excess(summary: Json) -> float:
    """The highest of the forecast over the highest of the data; 0 if that is not known."""
    series = summary.get("enstrophy") or {"forecast": [], "data": []}
    own, data = (max(filter(None, series[key]), default=0.0) for key in ("forecast", "data"))
    return own / data if data else 0.0


def _about_errors(summary: Json) -> Iterator[str]:
    known = [(e, name) for name, own in summary["errors"].items() for e in own if e is not None]
    if not known:
        yield "No frame can be compared with the data."
        return
    (error, name), count = max(known), compared_frames(summary)
    useful, time = summary["useful_frames"], f"a time of {summary['useful_time']:.4g}"
    if useful >= count:
        yield f"The forecast is useful for all of {_frames(count)} compared, {time}."
    elif useful:
        yield f"The forecast is useful for {useful} of {_frames(count)} compared, {time}."
    else:
        yield "The forecast is not useful even for one frame."
    yield f"Its largest error is {percent(error)} of the standard deviation of {name}."


def _frames(count: int) -> str:
    return f"the {count} frame{'s' * (count != 1)}"


def compared_frames(summary: Json) -> int:
    return min(map(len, summary["errors"].values()))


def percent(share: float | None) -> str:
    if share is None:
        return "-"
    digits = np.format_float_positional(100 * share, 2, fractional=False, trim="-")
    return f"{digits} %" if share == 0 or 1e-6 <= share < 1e3 else f"{100 * share:.1e} %"


def columns(summary: Json) -> list[str]:
    return ["errors", "persistence", *(["band"] if summary["band"] else [])]


def rows(summary: Json, name: str, most: int) -> Iterator[list[str]]:
    """The frame, the time since the start, and each of `columns`, for at most so many frames."""
    count = compared_frames(summary)
    for place in sorted({*np.linspace(0, count - 1, min(count, most)).round().astype(int)}):
        time = summary["times"][place] - summary["start_time"]
        shares = (percent(summary[key][name][place]) for key in columns(summary))
        yield [f"+{place + 1}", f"{time:.4g}", *shares]


def headings(summary: Json) -> list[str]:
    return ["frame", "time", "error", *columns(summary)[1:]]


def _table(summary: Json) -> Iterator[str]:
    for name in summary["errors"] if compared_frames(summary) else ():
        yield f"{name}, r.m.s. over its standard deviation:"
        for cells in (headings(summary), *rows(summary, name, _MOST_ROWS)):
            yield f"{cells[0]:>7}" + "".join(f"{cell:>14}" for cell in cells[1:])
