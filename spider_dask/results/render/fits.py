"""The parameters and the rival models of a fit, as text and as LaTeX."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

from spider_dask.results.render.latex import as_latex_text, number_latex
from spider_dask.units.algebra import ONE, unit_latex

Summary = Mapping[str, Any]

UNDETERMINED = "undetermined"
RANKING = "Models on the same rows, best first"
# A weaker correlation is left to the covariance in result.json.
_WORTH_SAYING = 0.5


def fit_text(summary: Summary) -> str:
    """What follows the relations; nothing for a search."""
    blocks = []
    if rows := quantity_rows(summary):
        table = [["parameter", "value", "uncertainty", "units" * has_units(summary)]]
        table += [
            [name, f"{own['value']:.7g}", _error_text(own["uncertainty"]), own["units"] or ""]
            for name, _, own in rows
        ]
        blocks.append([*_aligned(table), *correlations(summary)])
    if models := summary.get("models"):
        blocks.append([f"{RANKING}:", *(x for each in enumerate(models, 1) for x in _lines(*each))])
    return "".join("\n\n" + "\n".join(lines) for lines in blocks)


def fit_latex(summary: Summary) -> str:
    """The same as tables, for a document that loads amsmath."""
    tables = []
    if rows := quantity_rows(summary):
        cells = [[f"${latex}$", f"${quantity_latex(own)}$"] for _, latex, own in rows]
        tables.append(_tabular("ll", ["parameter", "value"], cells))
    if models := summary.get("models"):
        cells = [
            [
                as_latex_text(each["name"]),
                ", ".join(own["status"] or "not a relation" for own in each["relations"]),
                str(len(each["parameters"])),
                "" if (odds := each["log10_odds"]) is None else f"${number_latex(odds, '.3g')}$",
            ]
            for each in models
        ]
        titles = ["model", "status", "parameters", r"$\log_{10}$ of the odds against it"]
        tables.append(_tabular("llrr", titles, cells))
    return "".join(f"\n{table}\n" for table in tables)


def quantity_rows(summary: Summary) -> list[tuple[str, str, Summary]]:
    """The label as text and as LaTeX, and the entry, of each parameter and then each quantity."""
    rows = [(name, own["latex"], own) for name, own in summary.get("parameters", {}).items()]
    for name, own in summary.get("quantities", {}).items():
        if name == own["expression"]:
            rows.append((name, own["latex"], own))
        else:
            word = re.sub(r"[^\w ]|_", " ", name)
            rows.append(
                (f"{name} = {own['expression']}", rf"\text{{{word}}} = {own['latex']}", own)
            )
    return rows


def has_units(summary: Summary) -> bool:
    return any(own["units"] for *_, own in quantity_rows(summary))


def quantity_latex(own: Summary) -> str:
    """The value and its error, to two digits of the error and at most nine of the value."""
    if own["uncertainty"] is None:
        return rf"\text{{{UNDETERMINED}}}"
    value, error = own["value"], own["uncertainty"]
    unit = rf"\;{unit_latex(own['units'])}" if own["units"] not in (None, ONE) else ""
    power = math.floor(math.log10(max(abs(value), error) or 1))
    last = max(math.floor(math.log10(error or 1e-300)) - 1, power - 8)
    scale = 0 if -3 < power < 4 and last <= 0 else power
    numbers = (value, max(error, 10.0**last))
    text = r" \pm ".join(f"{each / 10.0**scale:.{scale - last}f}" for each in numbers)
    times = rf"\times 10^{{{scale}}}" if scale else ""
    return f"({text}){times}{unit}" if times or unit else text


def correlations(summary: Summary) -> Iterator[str]:
    """A sentence for each pair of parameters whose errors go together."""
    covariance = summary["covariance"]
    names = [name for name, own in summary["parameters"].items() if own["uncertainty"]]
    for first, second in combinations(names, 2):
        spreads = (math.sqrt(covariance[name][name]) for name in (first, second))
        if abs(share := covariance[first][second] / math.prod(spreads)) > _WORTH_SAYING:
            yield f"The errors of {first} and {second} have a correlation of {share:.3f}."


def evidence(model: Summary) -> str:
    """A sentence that compares a model with the best."""
    exponent = model["log10_odds"]
    if exponent is None:
        return "It shares too few terms with the model for odds, and is ranked by its status."
    if not model["evidence"]:
        return "The data favours this one."
    odds = f"{10**exponent:.3g}" if exponent < 3 else f"over 10^{min(int(exponent), 100)}"
    return f"The evidence against it is {model['evidence']}, with odds of {odds} to 1."


def _lines(place: int, model: Summary) -> Iterator[str]:
    yield f"  {place}. {model['name']}: {'; '.join(model['typed'])}"
    for relation in model["relations"]:
        yield f"     {relation['text']}"
        yield f"       {relation['verdict']}"
    yield f"     {evidence(model)}"


def _error_text(error: float | None) -> str:
    return UNDETERMINED if error is None else f"{error:.1e}"


def _aligned(table: Sequence[Sequence[str]]) -> Iterator[str]:
    names, values, errors, _ = (max(map(len, column)) for column in zip(*table, strict=True))
    for name, value, error, units in table:
        yield f"{name:<{names}}  {value:>{values}}  {error:>{errors}}  {units}".rstrip()


def _tabular(columns: str, titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = ["  " + " & ".join(cells) + r" \\" for cells in (titles, *rows)]
    lines[0] += r" \hline"
    start = rf"\begin{{center}}\begin{{tabular}}{{{columns}}}"
    return "\n".join([start, *lines, r"\end{tabular}\end{center}"])
