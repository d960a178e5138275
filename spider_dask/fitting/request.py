"""What a fit is asked for, checked and read before any work starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from typing import Any

from spider_dask.data.given import with_inputs
from spider_dask.data.source import Source
from spider_dask.errors import SpiderError
from spider_dask.fitting.evidence import matched
from spider_dask.fitting.libraries import libraries_for
from spider_dask.fitting.parameters import Bounds
from spider_dask.fitting.relations import TypedRelation, typed_relation
from spider_dask.fitting.syntax import Names, read_equation, read_expression
from spider_dask.integrals.setup import Setup, prepare
from spider_dask.integrals.vocabulary import given_names
from spider_dask.settings import Settings

Typed = str | Sequence[str]
# The name of the model of `--relation` among its rivals.
MODEL = "model"


@dataclass(frozen=True, eq=False)
class Request:
    setup: Setup
    # By name, the model first and then its rivals.
    models: Mapping[str, Sequence[TypedRelation]]
    bounds: Bounds
    # By name, expressions in the model's parameters.
    quantities: Mapping[str, str]

    def as_json(self) -> dict[str, Any]:
        """As a run folder records it."""
        return {
            "format": 1,
            "models": {name: [r.equation.text for r in own] for name, own in self.models.items()},
            "bounds": {
                name: [end if math.isfinite(end) else None for end in ends]
                for name, ends in self.bounds.items()
            },
            "quantities": dict(self.quantities),
        }


def request_for(
    sources: Sequence[Source],
    settings: Settings,
    relation: Typed,
    rivals: str | Sequence[Typed] | Mapping[str, Typed],
    bounds: Mapping[str, Sequence[float | None]],
    quantities: Typed | Mapping[str, str],
) -> Request:
    texts = {MODEL: _texts(relation)} | _named_rivals(rivals)
    distinct = list(dict.fromkeys(text for each in texts.values() for text in each))
    names = _names(sources[0], replace(settings, terms=(*distinct, *settings.terms)))
    equations = [read_equation(text, names) for text in distinct]
    terms = dict.fromkeys([*(t for each in equations for t in each.coefficients), *settings.terms])
    setup = prepare(sources, replace(settings, terms=tuple(terms), grow=False, walls=()))
    typed = {
        t: typed_relation(e, setup.vocabulary) for t, e in zip(distinct, equations, strict=True)
    }
    own = [typed[text] for text in texts[MODEL]]
    models = {name: matched([typed[text] for text in each], own) for name, each in texts.items()}
    libraries = libraries_for(list(typed.values()), setup.libraries, setup.vocabulary)
    return Request(
        replace(setup, libraries=libraries),
        models,
        _checked_bounds(bounds, _parameters(list(typed.values()))),
        _checked_quantities(quantities, _parameters(own)),
    )


def _texts(typed: Typed) -> list[str]:
    listed = [typed] if isinstance(typed, str) or not isinstance(typed, Sequence) else typed
    texts = [" ".join(part.split()) for each in listed for part in str(each).split(";")]
    if not any(texts) or not all(isinstance(each, str) for each in listed):
        raise SpiderError(f"A model cannot be {typed!r}; give text such as 'dt c = kappa lap c'.")
    return list(dict.fromkeys(filter(None, texts)))


def _named_rivals(rivals: str | Sequence[Typed] | Mapping[str, Typed]) -> dict[str, list[str]]:
    if not isinstance(rivals, Mapping):
        listed = [rivals] if isinstance(rivals, str) else rivals
        rivals = {f"rival {number}": each for number, each in enumerate(listed, 1)}
    if MODEL in rivals:
        raise SpiderError(f"'{MODEL}' names the model itself; give the rival another name.")
    return {str(name): _texts(each) for name, each in rivals.items()}


def _names(source: Source, settings: Settings) -> Names:
    layout = with_inputs(source, given_names(source, settings)).layout
    geometry = layout.geometry
    ranks = dict.fromkeys([*layout.axis_names, *["lat"] * bool(geometry.polar)], 0)
    spellings = {name: field for field, names in source.stored_as.items() for name in names}
    for field in layout.fields:
        if settings.symmetry == "scalars" and field.rank:
            ranks |= dict.fromkeys(field.components, 0)
            continue
        ranks[field.name] = field.rank
        indices = [
            "".join(each)
            for each in product(map(geometry.name, layout.directions), repeat=field.rank)
        ]
        if field.rank:
            parts = (f"{field.name}_{index}" for index in indices)
            spellings |= dict(zip(field.components, parts, strict=False))
    return Names(ranks, spellings, any(field.is_complex for field in layout.fields), geometry)


def _parameters(relations: Sequence[TypedRelation]) -> list[str]:
    return list(dict.fromkeys(name for each in relations for name in each.parameters))


def _checked_bounds(bounds: Mapping[str, Any], parameters: Sequence[str]) -> Bounds:
    checked = {}
    for name, ends in bounds.items():
        if name not in parameters:
            raise SpiderError(
                f"There are bounds for {name}, which is no parameter; the parameters are "
                f"{', '.join(parameters) or 'none'}."
            )
        try:
            lower, upper = ends
            lower, upper = (
                -math.inf if lower is None else lower,
                math.inf if upper is None else upper,
            )
            is_valid = isinstance(lower, Real) and isinstance(upper, Real) and lower < upper
        except (TypeError, ValueError):
            is_valid = False
        if not is_valid:
            raise SpiderError(
                f"The bounds of {name} cannot be {ends!r}; give a lower and a higher number, or "
                "leave one end open. To fix a parameter, write its value in the relation."
            )
        checked[name] = float(lower), float(upper)
    return checked


def _checked_quantities(
    quantities: Typed | Mapping[str, str], parameters: Sequence[str]
) -> dict[str, str]:
    """From "Pr = nu/kappa", or from an expression alone, which is then its own name."""
    if not isinstance(quantities, Mapping):
        listed = [quantities] if isinstance(quantities, str) else quantities
        pairs = (text.rpartition("=") for text in listed)
        quantities = {(name or text).strip(): text.strip() for name, _, text in pairs}
    for text in quantities.values():
        read_expression(text, parameters)
    return dict(quantities)
