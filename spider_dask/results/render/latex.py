"""Relations as LaTeX that needs only amsmath."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from spider_dask.results.relation import FittedTerm, Group, Relation
from spider_dask.results.render.text import NO_RELATION, UNITS, UNKNOWN, columns, heading
from spider_dask.units.algebra import ONE, unit_latex

_TERMS_PER_LINE = 3


def relations_latex(relations: Sequence[Relation]) -> str:
    blocks = ("\n".join(_relation_lines(relation)) for relation in relations)
    return ("\n\n".join(blocks) or NO_RELATION) + "\n"


def as_latex_text(text: str) -> str:
    """With every character that LaTeX could misread given by its number."""
    return "".join(
        c if c.isalnum() or c in " ().,;+-*/:'" else f'\\char"{ord(c):04X}{{}}' for c in text
    )


def summands(equation: str) -> list[str]:
    """The pieces between which a line may break, each with its sign."""
    pieces: list[str] = []
    for piece in re.split(r" (?=[+-] )", equation):
        if pieces and pieces[-1].count("(") > pieces[-1].count(")"):
            pieces[-1] += " " + piece
        else:
            pieces.append(piece)
    return pieces


def number_latex(value: Any, style: str) -> str:
    """Return a cell of a table of terms: a number, or in the style UNITS a unit."""
    if style == UNITS:
        return unit_latex(value) if value else rf"\text{{{UNKNOWN}}}"
    mantissa, _, exponent = format(value, style).partition("e")
    if not value:
        return "0"
    return rf"{mantissa}\times 10^{{{int(exponent)}}}" if int(exponent or 0) else mantissa


def _relation_lines(relation: Relation) -> Iterator[str]:
    residual = number_latex(relation.relative_residual, ".1e")
    words = as_latex_text(f"{heading(relation)}: {relation.verdict}")
    yield rf"\noindent {words} (relative residual ${residual}$)."
    pieces = summands(relation.latex)
    starts = range(0, len(pieces), _TERMS_PER_LINE)
    yield r"\begin{equation}\begin{aligned}"
    yield " \\\\\n".join("  &" + " ".join(pieces[k : k + _TERMS_PER_LINE]) for k in starts)
    yield r"\end{aligned}\end{equation}"
    if len(relation.terms) > 1:
        shown = columns(relation.terms)
        yield rf"\begin{{center}}\begin{{tabular}}{{l{'r' * len(shown)}}}"
        yield "  " + " & ".join(["term", *shown]).replace("_", " ") + r" \\ \hline"
        yield from (_row(term, shown) for term in relation.terms)
        yield r"\end{tabular}\end{center}"
    yield from map(_group_latex, relation.groups)


def _group_latex(group: Group) -> str:
    def quantity(name: str, value: float, units: str | None) -> str:
        unit = rf"\,{unit_latex(units)}" if units and units != ONE else ""
        return f"${_symbols_latex(name)} = {number_latex(value, '.4g')}{unit}$"

    scales = ", ".join(quantity(*each) for each in group.scales)
    name = (group.name or "Dimensionless group").replace("é", r"\'e")
    return f"{name} {quantity(group.formula, group.value, None)}, with {scales}."


def _symbols_latex(formula: str) -> str:
    """With the field in a scale such as M_u as a subscript."""

    def subscript(found: re.Match[str]) -> str:
        return rf"_{{\text{{{as_latex_text(found[1].strip('{}'))}}}}}"

    subscripted = re.sub(r"_(\w+|\{.*?\})", subscript, formula)
    return re.sub(r"\^([\d.]+)", r"^{\1}", subscripted).replace(" ", r"\,")


def _row(term: FittedTerm, shown: Mapping[str, str]) -> str:
    numbers = (number_latex(getattr(term, key), style) for key, style in shown.items())
    return "  " + " & ".join(f"${cell}$" for cell in (term.latex, *numbers)) + r" \\"
