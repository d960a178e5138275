"""A run's model for other solvers: as a right-hand side, and in Dedalus's syntax."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spider_dask.data.open import Data, open_sources
from spider_dask.data.options import DataOptions
from spider_dask.errors import SpiderError
from spider_dask.forecast.dedalus import dedalus_equations
from spider_dask.forecast.memory import own_memory, require_room
from spider_dask.forecast.model import solve_for_rates
from spider_dask.forecast.problem import only_cutout
from spider_dask.forecast.right_side import RightHandSide
from spider_dask.forecast.start import begin, starts_of
from spider_dask.results.runnable import of_run

if TYPE_CHECKING:
    from spider_dask.results.result import Result


def right_hand_side(
    result: "Result",
    data: Data,
    start: int,
    frames: int | None,
    periodic: Sequence[str] | None,
    keywords: Mapping[str, Any],
) -> RightHandSide:
    options = dict(keywords)
    reading = replace(options.pop("data_options", None) or DataOptions(), **options)
    source = only_cutout(open_sources(data, reading))
    source, problem, _ = of_run(result, source.name).posed(source, periodic)
    (first,) = starts_of(source, problem.model, start, frames)
    require_room(problem, first.frames, own_memory(), {})
    return RightHandSide(begin(problem, first)[0], source.layout)


def in_dedalus(result: "Result") -> list[str]:
    q = result._q
    if q.vocabulary.geometry.is_curved:
        raise SpiderError("Only equations on a Cartesian grid can be written out; use to_sympy().")
    model = solve_for_rates(of_run(result).equations, q.vocabulary)
    return dedalus_equations(model, q.variables)
