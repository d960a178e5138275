"""Forecasts from several starts and with drawn coefficients, as Dask tasks."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from dask.delayed import delayed

from spider_dask.cluster.in_process import InProcess
from spider_dask.cluster.progress import counted
from spider_dask.cluster.runner import Runner, run_tasks
from spider_dask.forecast.equations import Equation
from spider_dask.forecast.problem import Problem
from spider_dask.forecast.skill import Skill, compared, computed_fields, over_deviations
from spider_dask.forecast.start import Start
from spider_dask.forecast.task import Forecast, run_forecast
from spider_dask.grid import Floats


@dataclass(frozen=True, eq=False)
class Band:
    """How far forecasts with drawn coefficients lie from the one with the model's own."""

    # By component (t, *space): the root mean square over the draws.
    spread: dict[int, Floats]
    # By field and frame: that over the grid, as a share of the field's standard deviation.
    shares: dict[str, Floats]
    draws: int
    # The draws that ended sooner than the forecast. They count while they last.
    stopped: int


def forecasts(
    client: Runner, problem: Problem, starts: Sequence[Start]
) -> Iterator[tuple[Forecast, Skill]]:
    """One from each start, as they finish."""
    jobs = [_Job(problem, start, keeps_data=True) for start in starts]
    for forecast in _run(client, jobs, "Forecasting"):
        yield forecast, compared(forecast, problem.model)


def band_around(
    client: Runner,
    problem: Problem,
    start: Start,
    central: tuple[Forecast, Skill],
    draws: Sequence[Sequence[Equation]],
) -> Band:
    forecast, skill = central
    count = len(forecast.times)
    start = replace(start, frames=count)
    jobs = [_Job(replace(problem, equations=tuple(each)), start, False) for each in draws]
    squares = {component: np.zeros_like(values) for component, values in forecast.values.items()}
    members, stopped = np.zeros(count), 0
    for drawn in _run(client, jobs, "Drawing coefficients"):
        reached = len(drawn.times)
        members[:reached] += 1
        stopped += reached < count
        for component, total in squares.items():
            total[:reached] += (drawn.values[component] - forecast.values[component][:reached]) ** 2
    with np.errstate(invalid="ignore"):
        spread = {c: np.sqrt((total.T / members).T) for c, total in squares.items()}
    shares = over_deviations(spread, forecast, computed_fields(problem.model), skill.deviations)
    return Band(spread, shares, len(draws), stopped)


@dataclass(frozen=True, eq=False)
class _Job:
    problem: Problem
    start: Start
    keeps_data: bool

    def __call__(self) -> Forecast:
        return run_forecast(self.problem, self.start, self.keeps_data)


def _run(client: Runner, jobs: Sequence[_Job], label: str) -> Iterator[Forecast]:
    name = f"forecast-{uuid.uuid4().hex[:8]}"
    # A bound method, so that Dask does not search the job for tasks.
    calls: list[Callable[[], Forecast]] = [job.__call__ for job in jobs]
    tasks = (delayed(call, pure=False)(dask_key_name=(name, k)) for k, call in enumerate(calls))
    if isinstance(client, InProcess):
        # One at a time on this thread: they then share no memory, and Ctrl-C stops them.
        return (task.compute(scheduler="sync") for task in counted(list(tasks), label))
    return run_tasks(client, tasks, total=len(jobs), label=label)
