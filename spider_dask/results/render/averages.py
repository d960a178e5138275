"""An average as plain text."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from spider_dask.results.render.predictions import Json, percent
from spider_dask.results.treatment import treatment_in_words, treatment_lines

_MOST_ROWS, _MOST_COLUMNS = 9, 7
# A budget closes if its imbalance is within this share of its largest term.
_CLOSED = 0.01


def average_text(summary: Json, found: xr.Dataset) -> str:
    blocks = [
        summary["relations"],
        [heading(summary), *about_sample(summary), *about_walls(summary), *warnings(summary)],
        *_statistics(summary, found),
        *(list(_budget(budget)) for budget in summary["budgets"]),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def heading(summary: Json) -> str:
    count = len(summary["data"])
    over = listed([*summary["over"], *[f"{count} cutouts"] * (count > 1)])
    place = f" at each {listed(summary['along'])}" if summary["along"] else ""
    return f"Averaged over {over}: {summary['sample']['points']:,} points{place}."


def about_sample(summary: Json) -> Iterator[str]:
    sample = summary["sample"]
    words = {key: own for key, own in treatment_in_words(summary).items() if own != "none"}
    yield from (f"{line}." for line in treatment_lines(words))
    if sample["covered"] < 1:
        yield f"Holes leave {100 * sample['covered']:.4g} % of the points."
    if (share := sample["covered_by_budgets"]) is not None and share < 1:
        yield f"Budgets use the {100 * share:.4g} % of the points whose stencils touch no hole."
    if batches := [f"{count} batches in {axis}" for axis, count in sample["batches"].items()]:
        larger = ", whichever gives more" * (len(batches) > 1)
        yield (
            f"Sampling errors are one standard deviation, from {' or '.join(batches)}{larger}. "
            "They are too small if a batch is shorter than the eddies."
        )
    else:
        yield "No averaged axis is homogeneous, so there is no estimate of the sampling error."


def about_walls(summary: Json) -> Iterator[str]:
    for wall in summary["walls"]:
        if not wall["friction_velocity"]:
            yield f"For wall units at {wall['wall']}, give a model or the viscosity."
            continue
        number = wall["friction_reynolds_number"]
        yield (
            f"At the wall {wall['wall']}, u_tau = {wall['friction_velocity']:.4g} and the viscous "
            f"length is {wall['viscous_length']:.4g}"
            + (f", so Re_tau = {number:.4g}." if number else ".")
        )


def warnings(summary: Json) -> list[str]:
    return [*summary["damage"], *summary["warnings"]]


def is_closed(budget: Json) -> bool:
    return (budget["relative_imbalance"] or 0) <= _CLOSED


def verdict(budget: Json) -> str:
    start, share = f"The budget of the {budget['title']}", budget["relative_imbalance"]
    if share is None:
        is_empty = budget["terms"][0]["largest"] is None
        return f"{start} has {'no point to be averaged at' if is_empty else 'only terms of zero'}."
    of_all = f" for {budget['field']}" * (
        budget["kind"] == "mean" and budget["name"] != budget["field"]
    )
    if is_closed(budget):
        return f"{start} closes to {percent(share)} of the largest term{of_all}."
    text = f"{start} has an imbalance of up to {percent(share)} of the largest term{of_all}"
    if worst := budget["worst"]:
        text += f", at {worst['axis']} = {worst['at']:.4g}"
        text += ", where differences are one-sided" * worst["is_end"]
    if budget["rms_imbalance"] < share:
        text += f". Its r.m.s. is {percent(budget['rms_imbalance'])}"
    return f"{text}."


def number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None or np.isnan(value) else f"{value:.{digits}g}"


def table(entries: Sequence[Json]) -> list[list[str]]:
    """Return a heading, and a row for each quantity."""
    key = "value" if "value" in entries[0] else "largest"
    rows = [
        [each["name"], number(each[key]), number(each["largest_error"], 2), each["units"] or ""]
        for each in entries
    ]
    units = "units" * any(each["units"] for each in entries)
    return [["", "value" if key == "value" else "largest size", "sampling error", units], *rows]


def _lines(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    width = max(len(row[0]) for row in rows)
    for name, value, error, unit in rows:
        yield f"  {name:{width}}{value:>14}{error:>16}  {unit}".rstrip()


def _budget(budget: Json) -> Iterator[str]:
    yield verdict(budget)
    yield from _lines(table(budget["terms"]))


def _statistics(summary: Json, found: xr.Dataset) -> Iterator[list[str]]:
    """A few rows of each profile, or else the size of each quantity."""
    if len(summary["along"]) != 1:
        yield list(_lines(table(summary["statistics"])))
        return
    (axis,) = summary["along"]
    count = found.sizes[axis]
    rows = found.isel({axis: np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int)})
    for kinds in (["mean"], ["stress", "energy"], ["variance", "flux"]):
        names = [each["name"] for each in summary["statistics"] if each["kind"] in kinds]
        for start in range(0, len(names), _MOST_COLUMNS):
            shown = [axis, *names[start : start + _MOST_COLUMNS]]
            columns = [[name, *map(number, rows[name].to_numpy())] for name in shown]
            cells = ([f"{c:>{max(len(own[0]), 10) + 2}}" for c in own] for own in columns)
            yield ["".join(row) for row in zip(*cells, strict=True)]
