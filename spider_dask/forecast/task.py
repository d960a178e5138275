"""One forecast, from one start and with one set of coefficients: what a worker runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spider_dask.forecast.dynamics import Instant
from spider_dask.forecast.evolution import Evolution
from spider_dask.forecast.frames import Frames
from spider_dask.forecast.method import method_of
from spider_dask.forecast.problem import Problem
from spider_dask.forecast.start import Start, begin
from spider_dask.forecast.stepper import StoppedError
from spider_dask.grid import Floats, Values
from spider_dask.terms.polynomial import Jet


@dataclass(frozen=True, eq=False)
class Forecast:
    """Arrays are (component, t, *space), without the start."""

    start: int
    # Of the frames that were reached.
    times: Floats
    # By component that the model gives: its values, and the part of the grid that is computed.
    values: dict[int, Floats]
    computed: dict[int, tuple[slice, ...]]
    # Why it ended early, if it did.
    stop: StoppedError | None
    is_ill_posed: bool
    steps: int
    # The entries of result.json that say how it was made.
    method: dict[str, Any]
    # Every component of the data, from the start on; and the variance of its noise.
    data: Values
    noise: dict[int, float]


def run_forecast(problem: Problem, start: Start, keeps_data: bool = True) -> Forecast:
    instant, frames = begin(problem, start)
    times = frame_times(problem.layout.coords["t"], start.frame, start.frames)
    domains, model = instant.dynamics.domains, problem.model
    evolution = Evolution(instant, float(times[1] - times[0]), problem.tolerance)
    values = {c: np.empty((start.frames, *problem.layout.shape[1:])) for c in model.computed}
    # The estimate of a step's error does not see how fast the data's own values change.
    fewest_steps = 2 if model.read or any(each.needs_data for each in domains.values()) else 1
    reached, stop = 0, None
    try:
        with np.errstate(all="ignore"):
            for later in evolution.frames(times[1:].tolist(), fewest_steps):
                for component, series in values.items():
                    series[reached] = on_grid(later, component, series.shape[1:])
                reached += 1
    except StoppedError as error:
        stop = error
    first = start.frame - frames.first
    return Forecast(
        start.frame,
        times[1 : reached + 1],
        {component: series[:reached] for component, series in values.items()},
        {component: _computed_part(instant, component) for component in values},
        stop,
        evolution.is_ill_posed,
        evolution.stepper.steps,
        method_of(instant, frames, start) if keeps_data else {},
        _stored(frames, first, start.frames + 1 if keeps_data else 0),
        frames.noise_variances,
    )


def frame_times(times: Floats, start: int, frames: int) -> Floats:
    """Of the start and the frames that follow. Past the data they go on at its last interval."""
    beyond = np.arange(1, start + frames + 2 - len(times))
    return np.append(times, times[-1] + (times[-1] - times[-2]) * beyond)[start:][: frames + 1]


def on_grid(instant: Instant, component: int, shape: tuple[int, ...]) -> Floats:
    """On the data's points, of which the last may repeat the first."""
    values = instant.values(Jet(component))
    if values.shape == shape:
        return values
    return np.pad(
        values, [(0, n - own) for n, own in zip(shape, values.shape, strict=True)], "wrap"
    )


def _stored(frames: Frames, first: int, count: int) -> Values:
    return frames.stored[:, first : first + count].copy()


def _computed_part(instant: Instant, component: int) -> tuple[slice, ...]:
    """Without the strips that the data gives. A pressure has those of its vector."""
    if projection := instant.model.pressures.get(component):
        component = min(projection.vector.values())
    part = [slice(None)] * len(instant.space.shape)
    for axis, line in instant.dynamics.domains[component].lines.items():
        part[axis] = slice(line.ends[0].strip, len(line.points) - line.ends[1].strip)
    return tuple(part)
