"""A sweep as tables in the form of the paper's, in LaTeX and as text.

Each relation has a table with a column for each term, and three blocks with a row for each run:
the coefficients, their uncertainties and the magnitudes of the terms.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from spider_dask.results.relation import FittedTerm, Relation
from spider_dask.results.render.latex import as_latex_text
from spider_dask.results.render.text import NO_RELATION, UNKNOWN
from spider_dask.terms.latent import in_words
from spider_dask.units.algebra import ONE, unit_latex

_MOST_DIGITS = 12
_SYMBOLS = {"noise": r"$\sigma$", "beta": r"$\beta$"}
_NOT_FOUND = "--"
# By status: a mark beside the run, and what it means.
_MARKS = {"approximate": r"\dagger", "undecided": r"\ddagger"}
_CAPTION = (
    r"The rows show the coefficients $\bar{c}_n$, their uncertainties $s_n$ (one standard "
    r"deviation) and the magnitudes $\chi_n$ of the terms over that of the largest. "
    "A term that was not chosen has 0."
)


class SweptRun(NamedTuple):
    # Those that the sweep varies.
    settings: Mapping[str, Any]
    # By label.
    relations: Mapping[str, Relation]


def _exponent(number: float) -> int:
    """The power of ten of its first digit, once it is rounded to that digit."""
    return int(f"{number:.0e}".partition("e")[2])


def to_its_error(value: float, uncertainty: float) -> str:
    """Return the value, ending on the digit at which its rounded uncertainty begins."""
    if not uncertainty:
        return f"{value:.{_MOST_DIGITS}g}"
    last = max(_exponent(uncertainty), _exponent(value) - _MOST_DIGITS if value else -300)
    rounded = round(value, -last)
    if not rounded:
        return "0" if last > 0 else f"{0:.{-last}f}" if last > -5 else f"0e{last}"
    first = int(f"{rounded:.{_MOST_DIGITS + 2}e}".partition("e")[2])
    if -3 < first < 5 and last <= 0:
        return f"{rounded:.{-last}f}"
    return f"{rounded:.{first - last}e}"


def _coefficient(term: FittedTerm) -> str:
    real = to_its_error(term.coefficient, term.uncertainty)
    if not term.imaginary:
        return real
    imaginary = to_its_error(abs(term.imaginary), term.imaginary_uncertainty)
    return f"{real} {'-' if term.imaginary < 0 else '+'} {imaginary} i"


def _uncertainty(term: FittedTerm) -> str:
    real = f"{term.uncertainty:.0e}" if term.uncertainty else "0"
    return f"{real} + {term.imaginary_uncertainty:.0e} i" if term.imaginary else real


def _magnitude(term: FittedTerm) -> str:
    size = term.magnitude
    return "1" if size == 1 else f"{size:.2f}" if size >= 0.01 else f"{size:.1g}"


# The title of each block in text and in LaTeX, and its cells.
_BLOCKS: tuple[tuple[str, str, Callable[[FittedTerm], str]], ...] = (
    ("coefficient", r"$\bar{c}_n$", _coefficient),
    ("uncertainty", "$s_n$", _uncertainty),
    ("magnitude", r"$\chi_n$", _magnitude),
)


class _Table:
    """One relation in every run."""

    def __init__(self, label: str, runs: Sequence[SweptRun]) -> None:
        self.label, self.runs = label, runs
        self.relations = [run.relations.get(label) for run in runs]
        self.found = [each for each in self.relations if each]
        self.terms = list({t.name: t for each in self.found for t in each.terms}.values())
        self.has_units = any(term.units not in (None, ONE) for term in self.terms)

    def cells(self, relation: Relation | None, cell: Callable[[FittedTerm], str]) -> list[str]:
        if relation is None:
            return [_NOT_FOUND] * len(self.terms)
        own = {term.name: cell(term) for term in relation.terms}
        return [own.get(term.name, "0") for term in self.terms]


def _tables(runs: Sequence[SweptRun]) -> list[_Table]:
    labels = dict.fromkeys(label for run in runs for label in run.relations)
    return [_Table(label, runs) for label in labels]


def _settings(run: SweptRun) -> list[str]:
    def shown(name: str, value: Any) -> str:
        if isinstance(value, Mapping):
            return ",".join(f"{axis}={points}" for axis, points in value.items())
        return "auto" if value is None else f"{100 * value:g}%" if name == "noise" else str(value)

    return [shown(name, value) for name, value in run.settings.items()]


def sweep_text(runs: Sequence[SweptRun]) -> str:
    """Return the tables as plain text."""
    return "\n\n".join("\n".join(_text_lines(table)) for table in _tables(runs)) or NO_RELATION


def _text_lines(table: _Table) -> Iterator[str]:
    swept, blank = list(table.runs[0].settings), [""] * len(table.runs[0].settings)
    rows = [["", *swept, *(term.name for term in table.terms), "status"]]
    if table.has_units:
        rows.append(["units", *blank, *(term.units or UNKNOWN for term in table.terms), ""])
    for block, (title, _, cell) in enumerate(_BLOCKS if table.terms[1:] else _BLOCKS[:1]):
        for at, (run, relation) in enumerate(zip(table.runs, table.relations, strict=True)):
            status = "" if block else str(relation.status) if relation else "not found"
            rows.append(
                ["" if at else title, *_settings(run), *table.cells(relation, cell), status]
            )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield f"The relation for {table.label}{_latent(table)}:"
    for row in rows:
        yield "  ".join(["", *map(str.ljust, row, widths)]).rstrip()


def _latent(table: _Table) -> str:
    latent = tuple(dict.fromkeys(name for each in table.found for name in each.latent))
    return f", {in_words(latent)}" if latent else ""


def sweep_latex(runs: Sequence[SweptRun]) -> str:
    """Return a table for each relation of several terms, for a document that loads amsmath."""
    blocks = ("\n".join(_latex_lines(table)) for table in _tables(runs) if table.terms[1:])
    return ("\n\n".join(blocks) or "No relation of several terms was found.") + "\n"


def _latex_lines(table: _Table) -> Iterator[str]:
    swept = [_SYMBOLS.get(name, name) for name in table.runs[0].settings]
    header = [["", *swept, *(f"${term.latex}$" for term in table.terms)]]
    if table.has_units:
        units = (f"${unit_latex(t.units)}$" if t.units else UNKNOWN for t in table.terms)
        header.append(["", *[""] * len(swept), *units])
    yield r"\begin{table}"
    yield r"\centering"
    yield rf"\begin{{tabular}}{{{'c' * len(header[0])}}}"
    for rows in (header, *(_latex_block(table, title, cell) for _, title, cell in _BLOCKS)):
        yield " \\\\\n".join(" & ".join(row) for row in rows) + r" \\ \hline"
    yield r"\end{tabular}"
    yield rf"\caption{{{_caption(table)}}}"
    yield r"\end{table}"


def _latex_block(table: _Table, title: str, cell: Callable[[FittedTerm], str]) -> list[list[str]]:
    rows: list[list[str]] = []
    for run, relation in zip(table.runs, table.relations, strict=True):
        settings = [each.replace("%", r"\%") for each in _settings(run)]
        if relation and relation.status in _MARKS:
            settings[-1] += f"$^{_MARKS[relation.status]}$"
        rows.append(["" if rows else title, *settings, *map(_math, table.cells(relation, cell))])
    return rows


def _math(cell: str) -> str:
    def number(word: str) -> str:
        mantissa, _, exponent = word.partition("e")
        return rf"{mantissa}\!\times\!10^{{{int(exponent)}}}" if int(exponent or 0) else mantissa

    return cell if cell == _NOT_FOUND else f"${' '.join(map(number, cell.split()))}$"


def _caption(table: _Table) -> str:
    first = table.found[0]
    place = table.label.removeprefix(first.terms[0].name).rstrip("'")
    subject = f"${first.terms[0].latex}${as_latex_text(place + _latent(table))}"
    sentences = [f"Coefficients of the relation for {subject}.", _CAPTION]
    if "noise" in table.runs[0].settings:
        sentences.append(r"The level of the added noise is $\sigma$.")
    statuses = {each.status for each in table.found}
    sentences += [f"${m}$: the relation is {s}." for s, m in _MARKS.items() if s in statuses]
    if len(table.found) < len(table.runs):
        sentences.append("A dash means that the relation was not found.")
    return " ".join(sentences)
