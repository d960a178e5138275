"""How a forecast was made, as entries of result.json and as sentences."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from spider_dask.forecast.dynamics import Instant
from spider_dask.forecast.frames import Frames
from spider_dask.forecast.model import Model
from spider_dask.forecast.record import frames_for_rates
from spider_dask.forecast.start import Start
from spider_dask.grid import AXES
from spider_dask.terms.term import Symbol

_ABOUT_FIELDS = {
    "pressure": "Found from the constraint: {}. The data gives its open edges, or else its mean.",
    "algebraic": "Computed from the other fields: {}.",
    "data": "Read from the data, since no equation is solved for it: {}.",
}


def method_of(start: Instant, frames: Frames, asked: Start) -> dict[str, Any]:
    model, space = start.model, start.space
    fields = {each.name: _role(each, model) for each in fields_of(model)}
    periodic, edges = sorted(space.names[axis] for axis in space.wrapped), _edges(start)
    notes = [
        *([f"Periodic, and so spectral: {', '.join(periodic)}."] if periodic else []),
        *(["Products are dealiased by the 3/2 rule."] if start.dynamics.padding else []),
        *_about_edges(edges, start),
        *(
            sentence.format(names)
            for role, sentence in _ABOUT_FIELDS.items()
            if (names := ", ".join(name for name, own in fields.items() if own == role))
        ),
        *_about_equations(model, edges, asked),
        *_about_frames(model, frames, asked),
    ]
    smoothed = bool(frames.noise_variances)
    return dict(fields=fields, periodic=periodic, edges=edges, smoothed=smoothed, notes=notes)


def fields_of(model: Model) -> list[Symbol]:
    """The symbols that are neither functions, nor coordinates, nor widths of a filter."""
    symbols = (s for s in model.vocabulary.symbols if not s.function and s.name not in AXES)
    return [s for s in symbols if not (s.lacks and s.name.partition("_")[0] == "Delta")]


def _role(field: Symbol, model: Model) -> str:
    rules = [model.rules[c] for c in field.components if c in model.rules]
    if not rules:
        return "pressure" if field.components[0] in model.pressures else "data"
    return "evolved" if any(rule.order for rule in rules) else "algebraic"


def _edges(start: Instant) -> dict[str, dict[str, str]]:
    """By face and field: "wall" or "data"."""
    edges: dict[str, dict[str, str]] = {}
    for component, domain in start.dynamics.domains.items():
        for axis, line in domain.lines.items():
            for side, end in zip(("min", "max"), line.ends, strict=True):
                if end.width:
                    face = edges.setdefault(f"{start.space.names[axis]}-{side}", {})
                    face[start.model.symbol_of(component).name] = "data" if end.strip else "wall"
    return dict(sorted(edges.items(), key=lambda item: (item[0][0], item[0].endswith("max"))))


def _about_edges(edges: Mapping[str, Mapping[str, str]], start: Instant) -> Iterator[str]:
    def faces(kind: str) -> str:
        by_fields: dict[str, list[str]] = {}
        for face, own in edges.items():
            if names := ", ".join(name for name in own if own[name] == kind):
                by_fields.setdefault(names, []).append(face)
        return "; ".join(f"{names} on {', '.join(own)}" for names, own in by_fields.items())

    if walls := faces("wall"):
        yield f"The model's wall conditions are used for {walls}."
    if taken := faces("data"):
        depth = max(start.space.reach.values())
        yield (
            f"Edges are taken from the data, up to {depth} point{'s' * (depth > 1)} deep, for "
            f"{taken}. The errors leave those points out."
        )


def _about_equations(
    model: Model, edges: Mapping[str, Mapping[str, str]], asked: Start
) -> Iterator[str]:
    for equation in model.unused:
        yield f"'{equation.text}' is not imposed, since no field is left for it to determine."
    for equation in model.on_walls:
        if "wall" not in edges.get(str(equation.wall), {}).values():
            why = "the conditions there are not those that the equations need"
            why = why if equation.wall in edges else "that face needs no condition"
            yield f"'{equation.text}' on {equation.wall} is not imposed, since {why}."
    for field in fields_of(model):
        if 0 < len(set(field.components) - {*model.computed}) < len(set(field.components)):
            yield f"Some components of {field.name} have no equation, and are read from the data."
    if asked.source_window:
        span = asked.source_window.box[0]
        own = ", which include those that are forecast" * (asked.source_window is asked.window)
        yield f"The steady source is estimated from frames {span.start} to {span.stop - 1}{own}."
    if any("uniform" in rule.equation.latent for rule in model.rules.values()):
        yield "The uniform source is chosen so that the mean follows that of the data."


def _about_frames(model: Model, frames: Frames, asked: Start) -> Iterator[str]:
    if names := _names(model, (c for c, order in model.states if order)):
        used = frames.whole[frames_for_rates(frames.whole.tolist().index(asked.frame))]
        yield f"The starting rate of {names} comes from frames {used[0]} to {used[-1]}."
    if variances := frames.noise_variances:
        share = max(v / frames.mended[number].var() for number, v in variances.items()) ** 0.5
        yield (
            f"The data has noise of up to {100 * share:.2g} % of a field's standard deviation, so "
            "the start and all else that is taken from it are smoothed in space. The errors are "
            "against the data as it is, and cannot fall below its noise."
        )
    elif frames.noise.kind != "none":
        yield "The data seems noisy, but its noise cannot be measured, so it is not smoothed."
    if lost := frames.stored.shape[1] - len(frames.whole):
        yield f"Nothing is taken from {lost} frame{'s' * (lost > 1)} with large holes."


def _names(model: Model, components: Iterable[int]) -> str:
    return ", ".join(dict.fromkeys(model.symbol_of(each).name for each in components))
