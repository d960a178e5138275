"""Makes the objects that users see of a fit: its relations, and its keys of result.json."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import sympy

from spider_dask.fitting.models import FittedModel
from spider_dask.fitting.parameters import Bounds
from spider_dask.fitting.syntax import read_expression
from spider_dask.qmatrix import QMatrix
from spider_dask.regression.fit import Status
from spider_dask.results.parameter_units import parameter_units
from spider_dask.results.parameters import Quantity
from spider_dask.results.presentation import as_model
from spider_dask.results.quantities import quantity_of
from spider_dask.results.relation import Model, Relation
from spider_dask.selection.select import Selection

# Kass and Raftery's words for a difference in the criterion, from where each starts.
_STRENGTHS = {10: "very strong", 6: "strong", 2: "positive", 0: "inconclusive"}


def shown_model(q: QMatrix, fitted: FittedModel, bounds: Bounds) -> Model:
    laws = [each.finding for each in fitted.judgements]
    warnings = [*_warnings(fitted, bounds), *parameter_units(fitted.relations, q)[1]]
    warnings += () if all(each.fit.holds for each in laws) else q.suspicions
    selection = Selection(
        laws=laws,
        coincidences=(),
        candidates=(),
        redundant={library.name: () for library in q.libraries},
        warnings=warnings,
        standings={},
        seconds=0.0,
    )
    model = as_model(q, selection, ())
    pairs = zip(model.relations, fitted.judgements, strict=True)
    return replace(model, relations=tuple(_with_faults(own, each.faults) for own, each in pairs))


def fit_entries(
    q: QMatrix, fitted: FittedModel, bounds: Bounds, quantities: Mapping[str, str]
) -> dict[str, Any]:
    """The keys of result.json that describe the parameters."""
    parameters, covariance = _parameters(q, fitted), fitted.errors @ fitted.errors.T
    names = list(parameters)

    def entry(quantity: Quantity, expression: str) -> dict[str, Any]:
        return asdict(quantity) | {"latex": _latex(read_expression(expression, names))}

    def limits(name: str) -> list[float | None]:
        return [end if math.isfinite(end) else None for end in bounds.get(name, (math.inf,) * 2)]

    return {
        "typed": [each.equation.text for each in fitted.relations],
        "parameters": {n: entry(own, n) | {"bounds": limits(n)} for n, own in parameters.items()},
        "covariance": {
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, covariance.tolist(), strict=True)
        },
        "quantities": {
            name: entry(quantity_of(text, parameters, covariance), text) | {"expression": text}
            for name, text in quantities.items()
        },
        "coefficient_covariance": _coefficient_covariance(fitted),
    }


def ranking(
    q: QMatrix, models: Mapping[str, FittedModel], differences: Mapping[str, float | None]
) -> list[dict[str, Any]]:
    """The `models` of result.json, best first. `differences` are in the criterion, from the first.

    A rival that has none goes before the others if its status is better, and else after them.
    """
    least = min(each for each in differences.values() if each is not None)
    best = next(name for name, each in differences.items() if each == least)

    def place(name: str) -> tuple[float, int]:
        own, doubt = differences[name], _doubt(models[name])
        apart = -math.inf if doubt < _doubt(models[best]) else math.inf
        return apart if own is None else own, doubt

    entries = []
    for name in sorted(models, key=place):
        own = differences[name]
        difference = None if own is None else own - least
        strengths = (s for start, s in _STRENGTHS.items() if (difference or 0) >= start)
        entries.append(
            {
                "name": name,
                **_outline(q, models[name]),
                "bic_difference": difference,
                "log10_odds": difference and difference / 2 / math.log(10),
                "evidence": None if own is None or name == best else next(strengths),
            }
        )
    return entries


def _outline(q: QMatrix, fitted: FittedModel) -> dict[str, Any]:
    return {
        "typed": [each.equation.text for each in fitted.relations],
        "relations": [
            {key: getattr(each, key) for key in ("text", "latex", "status", "verdict")}
            for each in shown_model(q, fitted, {}).relations
        ],
        "parameters": {name: asdict(each) for name, each in _parameters(q, fitted).items()},
    }


def _latex(expression: sympy.Expr) -> str:
    """With a name such as rate upright, so that it does not read as a product of letters."""
    words = (each for each in expression.free_symbols if len(each.name) > 1)
    upright = {each: rf"\mathrm{{{each.name}}}" for each in words if sympy.latex(each) == each.name}
    return str(sympy.latex(expression, symbol_names=upright))


def _doubt(fitted: FittedModel) -> int:
    """From 0 if all its relations hold, to 3 if one of them is no relation."""
    order = (Status.HOLDS, Status.UNDECIDED, Status.APPROXIMATE, None)
    return max(order.index(each.finding.fit.status) for each in fitted.judgements)


def _parameters(q: QMatrix, fitted: FittedModel) -> dict[str, Quantity]:
    solution, errors = fitted.solution, np.linalg.norm(fitted.errors, axis=1).tolist()
    units, _ = parameter_units(fitted.relations, q)
    return {
        name: Quantity(value, None if name in solution.undetermined else error, units.get(name))
        for (name, value), error in zip(solution.values.items(), errors, strict=True)
    }


def _coefficient_covariance(fitted: FittedModel) -> dict[str, Any]:
    """Each row is labelled by the place of a relation and the name of a term, or i times it."""
    errors = np.vstack([fitted.coefficient_errors(k) for k in range(len(fitted.relations))])
    terms = [[k, term.name] for k, each in enumerate(fitted.relations) for term in each.terms]
    return {"terms": terms, "matrix": (errors @ errors.T).tolist()}


def _with_faults(relation: Relation, faults: Sequence[str]) -> Relation:
    verdict = f"{relation.verdict}: {relation.reason}" if relation.reason else relation.verdict
    return replace(relation, verdict="; ".join([verdict, *faults]))


def _warnings(fitted: FittedModel, bounds: Bounds) -> Iterator[str]:
    if names := fitted.solution.undetermined:
        yield (
            f"This data does not determine {', '.join(names)}: other values fit as well, so no "
            "error bar is given. Fix a parameter to a number, or use richer or less noisy data."
        )
    for name, value in fitted.solution.values.items():
        if value in bounds.get(name, ()):
            yield (
                f"{name} lies on its bound of {value:g}. The error bars are those of a fit without "
                "that bound."
            )
