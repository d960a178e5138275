"""A result as HTML: the whole report, and the part of it that a notebook shows."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from spider_dask.qmatrix import QMatrix
from spider_dask.results.relation import Model
from spider_dask.results.render import fits, text
from spider_dask.results.render.curves import draw_pareto, draw_singular_values
from spider_dask.results.render.images import image
from spider_dask.results.render.latex import number_latex, summands
from spider_dask.results.render.mathml import mathml
from spider_dask.results.render.plane import draw_plane
from spider_dask.spelling import in_python

# Each takes some 40 ms. Every relation still lists its curve as a table.
_MOST_CURVES = 12
_WIDE = 8.0


def report_html(model: Model, summary: Mapping[str, Any], q: QMatrix) -> str:
    # A curve of zeros says nothing, and a lone term's says little.
    inexact = (each for each in model.relations if any(point.residual for point in each.pareto))
    drawn = sorted(inexact, key=lambda each: len(each.terms) == 1)[:_MOST_CURVES]
    bulk = {library.name for library in q.libraries if library.wall is None}
    groups = (
        [each for each in model.libraries if (each.name in bulk) == inside]
        for inside in (True, False)
    )
    snapshot = q.snapshot
    return _render(
        "report.html",
        model,
        summary,
        curves={relation: image(draw_pareto, relation) for relation in drawn},
        spectra=[image(draw_singular_values, group) for group in groups if group],
        plane=snapshot and image(draw_plane, snapshot, q.rows[None], width=_WIDE),
        snapshot=snapshot,
        spelt=str,
    )


def notebook_html(model: Model, summary: Mapping[str, Any]) -> str:
    return _render("notebook.html", model, summary, spelt=in_python)


def _render(template: str, model: Model, summary: Mapping[str, Any], **figures: Any) -> str:
    empty = text.libraries_without_relation(model, summary)
    page = templates().get_template(template)
    return page.render(model=model, summary=summary, empty=empty, **figures)


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"text": text, "fits": fits}
    environment.filters |= {
        "math": mathml,
        "summands": summands,
        "number": lambda value, style: mathml(number_latex(value, style)),
    }
    return environment
