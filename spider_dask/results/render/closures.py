"""A table of closures as plain text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from spider_dask.data.source import Filter
from spider_dask.grid import Floats
from spider_dask.results.treatment import treatment_in_words, treatment_lines

Json = Mapping[str, Any]

SCORES = ("stress_correlation", "flux_correlation", "transfer_ratio", "backscatter")
# A model transfers nothing if its flux is below this share of the true one, yet its stress is good.
_NO_FLUX, _GOOD_STRESS = 0.05, 0.5
# Below this share of its r.m.s., the true mean flux is a small difference.
_SMALL_MEAN = 0.02
_POOR = 0.9


class Picture(NamedTuple):
    """The fluxes in one box; arrays are (t, z, y, x)."""

    coords: Mapping[str, Floats]
    # Those that the data has.
    axes: Sequence[str]
    height: str
    # By the name of the model, and of the "truth".
    fluxes: Mapping[str, Floats]
    volumes: Floats


def tables(summary: Json) -> list[Json]:
    """That of the stress, and that of each scalar's flux."""
    return [summary, *summary["scalars"].values()]


def closures_text(summary: Json) -> str:
    blocks = [[*about_data(summary), *summary["warnings"], *summary["damage"]]]
    for table in tables(summary):
        blocks += [
            [title(table, summary), *_aligned(headings(table), rows(table))],
            [f"{each['name']}: {each['text']}" for each in table["models"]],
        ]
        if summary["stores"][1:] and (best := best_model(table)):
            by_store = _aligned(["store", *headings(table)[1:5]], store_rows(best, summary))
            blocks.append([f"{best['name']}, by store:", *by_store])
        blocks.append(list(findings(table)))
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def about_data(summary: Json) -> Iterator[str]:
    for store in summary["stores"]:
        first, *others = store["data"]
        periodic = f"periodic in {', '.join(store['periodic'])}" if store["periodic"] else ""
        yield (
            f"{first}{f' and {len(others)} more' * bool(others)}: {Filter(**store['filter'])}; "
            f"Delta = {store['Delta']:.6g}; {periodic or 'not periodic'}."
        )
    words = treatment_in_words(summary).items()
    yield from (f"{line}." for line in treatment_lines({k: w for k, w in words if k == "units"}))
    axis = summary["stores"][0]["held_out"]["axis"]
    yield (
        f"Discovered models are fitted on the first half of {axis} and scored on the second. The "
        "others are scored on all of it."
    )


def title(table: Json, summary: Json) -> str:
    carried = [name for name, each in summary["scalars"].items() if each is table]
    return f"{table['field']}, and the flux of {flux_name(carried)} to small scales"


def flux_name(carried: Sequence[str]) -> str:
    return f"the variance of {carried[0]}" if carried else "energy"


def headings(table: Json) -> list[str]:
    of_enstrophy = ["enstrophy corr.", "its ratio", "its backscatter"]
    usual = ["model", "stress corr.", "flux corr.", "transfer ratio", "backscatter"]
    return usual + of_enstrophy * ("enstrophy" in table["truth"])


def rows(table: Json) -> Iterator[list[str]]:
    for entry in ({"name": "truth", **table["truth"]}, *table["models"]):
        cells = [_cell(entry, name) for name in SCORES]
        if "enstrophy" in entry:
            cells += [_cell(entry["enstrophy"], name) for name in SCORES[1:]]
        yield [entry["name"], *cells]


def store_rows(model: Json, summary: Json) -> Iterator[list[str]]:
    for store, scores in zip(summary["stores"], model["stores"], strict=True):
        yield [store["data"][0], *(_cell(scores, name) for name in SCORES)]


def best_model(table: Json) -> Json | None:
    return next((each for each in table["models"] if each["name"] == table["best"]), None)


def findings(table: Json) -> Iterator[str]:
    truth = table["truth"]
    if not truth["flux_rms"]:
        return
    way = "to small scales" if truth["transfer"] >= 0 else "from small scales to large ones"
    mean, size = truth["transfer"], truth["flux_rms"]
    yield f"The true mean flux is {mean:.4g}, {way}. The r.m.s. of the flux is {size:.4g}."
    if abs(mean) < _SMALL_MEAN * size:
        yield "That mean is a small difference, so the transfer ratios are uncertain."
    for model in table["models"]:
        is_idle = (model["flux_rms"] or 0) < _NO_FLUX * truth["flux_rms"]
        if is_idle and (model["stress_correlation"] or 0) > _GOOD_STRESS:
            yield (
                f"'{model['name']}' correlates with the stress but transfers next to nothing, so "
                "its backscatter has no meaning."
            )
    if best := best_model(table):
        yield (
            f"'{best['name']}' is the shortest discovered model that fits about as well as any. "
            "Only a forecast can show whether it is stable."
        )
        if min(best["stress_correlation"] or 0, best["flux_correlation"] or 0) < _POOR:
            yield f"A correlation of it is below {_POOR}, so these terms make no close model."


def _cell(entry: Json, name: str) -> str:
    if (value := entry.get(name)) is None:
        return "-" * (name in entry)
    digits = 4 if name.endswith("correlation") else 3
    return f"{round(value, digits) + 0.0:.{digits}f}" if abs(value) < 1000 else f"{value:.3g}"


def _aligned(heads: Sequence[str], body: Iterator[list[str]]) -> Iterator[str]:
    lines = [heads, *body]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        yield "  ".join(["", name.ljust(first), *padded]).rstrip()
