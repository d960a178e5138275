"""Puts a model on the grid of the data, at one of its frames."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spider_dask.data.source import Source
from spider_dask.errors import SpiderError
from spider_dask.forecast.damping import damping_of
from spider_dask.forecast.dynamics import Dynamics, Instant
from spider_dask.forecast.edges import domains_of, periods, space_for
from spider_dask.forecast.frames import Frames, Window
from spider_dask.forecast.model import Model
from spider_dask.forecast.padding import Padding
from spider_dask.forecast.problem import Problem
from spider_dask.forecast.record import RATE_FRAMES, Record
from spider_dask.terms.polynomial import ONE

_FRAMES = 16
# Frames past the last one that is forecast, which its interpolation uses.
MARGIN = 3
# The most frames from which a steady source is estimated.
SOURCE_FRAMES = 32


@dataclass(frozen=True, eq=False)
class Start:
    """Where a forecast begins, and the data that it may read."""

    frame: int
    frames: int
    window: Window
    # For a steady source that nobody measured.
    source_window: Window | None

    @classmethod
    def of(cls, source: Source, model: Model, frame: int, frames: int) -> "Start":
        stop = max(frame + frames + 1 + MARGIN, 2 * RATE_FRAMES)
        window, other = Window.of(source, frame + 1 - RATE_FRAMES, stop), None
        if steady_components(model):
            after = frame + frames + 1
            if frame + 1 >= RATE_FRAMES:
                other = Window.of(source, frame + 1 - SOURCE_FRAMES, frame + 1)
            elif source.layout.shape[0] - after >= RATE_FRAMES:
                other = Window.of(source, after, after + SOURCE_FRAMES)
            else:
                other = window
        return cls(frame, frames, window, other)


def starts_of(
    source: Source, model: Model, start: int | Sequence[int], frames: int | None
) -> list[Start]:
    """Without `frames`, each forecasts 16, or as many as follow the last start."""
    count = source.layout.shape[0]
    asked = np.atleast_1d(start).tolist()
    if not asked or not all(isinstance(each, int) and 0 <= each < count for each in asked):
        raise SpiderError(f"--start cannot be {start!r}; give frames from 0 to {count - 1}.")
    frames = frames or min(_FRAMES, count - 1 - max(asked))
    if not frames:
        raise SpiderError(
            f"No frame follows frame {count - 1}; choose an earlier --start, or give --frames to "
            "run past the end of the data."
        )
    return [Start.of(source, model, each, int(frames)) for each in dict.fromkeys(asked)]


def steady_components(model: Model) -> list[int]:
    return [c for c, rule in model.rules.items() if rule.order and "steady" in rule.equation.latent]


def begin(problem: Problem, start: Start) -> tuple[Instant, Frames]:
    """The state at the start, and the frames around it."""
    model, layout = problem.model, problem.layout
    needed = [*model.computed, *model.read]
    frames = Frames.read(start.window, layout, needed)
    if start.frame not in frames.whole:
        raise SpiderError(
            f"Frame {start.frame} has holes that are too large to fill, and a forecast needs a "
            "value at every point; avoid them with --region, or choose another --start."
        )
    counts = periods(model, layout, frames.mended, problem.periodic)
    coords = {axis: layout.coords[axis][: counts.get(axis)] for axis in layout.axes[1:]}
    space = space_for(model, coords, counts)
    dynamics = Dynamics(model, space, domains_of(model, space, layout), problem.extra)
    if problem.has_closure and space.wrapped:
        dynamics.padding = Padding(space)
    last = int(frames.whole[-1])
    if start.frame + start.frames > last and (what := next(from_the_data(dynamics), None)):
        raise SpiderError(
            f"The forecast takes {what} from the data, whose whole frames end at frame {last}; "
            + (f"use --frames {last - start.frame} or fewer, or " if last > start.frame else "use ")
            + "an earlier --start."
        )
    record, place = frames.record(space), int(np.searchsorted(frames.whole, start.frame))
    with np.errstate(all="ignore"):
        _require_solvable(first := _as_in_the_data(dynamics, record, place))
    dynamics.damping = damping_of(first)
    if start.source_window:
        _estimate_steady_source(dynamics, Frames.read(start.source_window, layout, needed))
    return _as_in_the_data(dynamics, record, place), frames


def from_the_data(dynamics: Dynamics) -> Iterator[str]:
    """What the model needs of the frames that follow the start."""
    model = dynamics.model
    for symbol in map(model.symbol_of, model.read):
        if "t" not in symbol.lacks:
            yield symbol.name
    if any(each.needs_data for each in dynamics.domains.values()):
        yield "its edges"
    if any("uniform" in rule.equation.latent for rule in model.rules.values()):
        yield "its uniform source"


def _as_in_the_data(dynamics: Dynamics, record: Record, place: int) -> Instant:
    """At one of the record's frames. Noise that would break a constraint is taken out."""
    time, domains = float(record.times[place]), dynamics.domains
    if len(record.times) <= max(order for _, order in dynamics.model.states):
        raise SpiderError("There are too few frames to give the starting rates; give more.")
    states = {
        (c, order): record.at_frame(c, order, place)[domains[c].free]
        for c, order in dynamics.model.states
    }
    for constraint in set(dynamics.constraints.values()) if record.is_noisy else ():
        wholes = constraint.without_divergence(Instant(dynamics, record, time, states))
        states |= {(c, 0): whole[domains[c].free] for c, whole in wholes.items()}
    return Instant(dynamics, record, time, states)


def _estimate_steady_source(dynamics: Dynamics, frames: Frames) -> None:
    """Give `dynamics` the mean of what its rates miss in these frames."""
    if len(frames.whole) < 3:
        raise SpiderError("There are too few whole frames to estimate a steady source; give more.")
    record, model = frames.record(dynamics.space), dynamics.model
    # The ends weigh little, since their time derivatives are the least accurate.
    weights = np.hanning(len(record.times))
    missed = {c: dynamics.space.zeros()[dynamics.domains[c].free] for c in steady_components(model)}
    for time, weight in zip(record.times, weights / weights.sum(), strict=True):
        states = {(c, n): record.at(c, n, time)[dynamics.domains[c].free] for c, n in model.states}
        instant = Instant(dynamics, record, time, states)
        for c, total in missed.items():
            order, free = model.rules[c].order, dynamics.domains[c].free
            total += weight * (instant.data(c, order)[free] - instant.rate(c, order - 1))
    dynamics.steady = missed


def _require_solvable(instant: Instant) -> None:
    for component, rule in instant.model.rules.items():
        name = instant.model.symbol_of(component).name
        if rule.factor != ONE:
            factor = instant.space.back(instant.total(instant.dynamics.factors[component]))
            if factor.min() <= 0 <= factor.max():
                raise SpiderError(
                    f"'{rule.equation.text}' cannot be solved for {name}, whose coefficient passes "
                    "through zero; avoid those places with --region, or type another form of it."
                )
    for component, order in instant.model.states:
        if not np.isfinite(instant.rate(component, order)).all():
            raise SpiderError(
                f"'{instant.model.rules[component].equation.text}' has no finite value at the "
                "start; avoid the places where a function in it is undefined with --region."
            )
