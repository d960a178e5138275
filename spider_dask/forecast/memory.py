"""What a forecast holds in memory, and the region that would fit."""

from collections.abc import Mapping
from math import prod

from spider_dask.cluster.memory import available_memory
from spider_dask.errors import SpiderError
from spider_dask.forecast.edges import MOST_BOUNDED
from spider_dask.forecast.padding import FINER
from spider_dask.forecast.problem import Problem
from spider_dask.forecast.record import RATE_FRAMES
from spider_dask.forecast.start import MARGIN, SOURCE_FRAMES, steady_components

# Arrays of one component and frame, in double precision: for each frame that is read, for each
# that is forecast, and for the stages of a step and the derivatives in them.
_READ, _FORECAST, _STEP = 4, 4, 70
# The matrices that a bounded axis needs, each of the square of its points.
_MATRICES = 12
_FEWEST_POINTS = 16


def own_memory() -> int:
    """The bytes that a forecast may use in this process."""
    return available_memory() // 2


def bytes_needed(problem: Problem, frames: int, shape: Mapping[str, int] | None = None) -> int:
    """By one task, on the whole grid or on one with so many points along each axis."""
    layout = problem.layout
    shape = shape or {axis: len(layout.coords[axis]) for axis in layout.space}
    read = max(RATE_FRAMES + frames + MARGIN, 2 * RATE_FRAMES)
    read += SOURCE_FRAMES * bool(steady_components(problem.model))
    read = min(read, 2 * layout.shape[0])
    orders = max(rule.order for rule in problem.model.rules.values())
    step = _STEP * orders * FINER ** (len(shape) * problem.has_closure)
    arrays = len(layout.components) * (_READ * read + _FORECAST * frames + step)
    return int(8 * arrays * prod(shape.values()))


def require_room(problem: Problem, frames: int, memory: int, origin: Mapping[str, int]) -> None:
    """`origin` is the grid index of the first point along each axis that a region has cut."""
    if (needed := bytes_needed(problem, frames)) <= memory:
        return
    whole = {axis: len(problem.layout.coords[axis]) for axis in problem.layout.space}
    shape = dict(whole)

    def fits() -> bool:
        # An axis that is cut is bounded.
        cut = [n for axis, n in shape.items() if n < whole[axis]]
        total = bytes_needed(problem, frames, shape) + sum(8 * _MATRICES * n**2 for n in cut)
        return total <= memory and max(cut, default=0) <= MOST_BOUNDED

    while not fits() and max(shape.values()) > _FEWEST_POINTS:
        longest = max(shape, key=shape.__getitem__)
        shape[longest] = max(shape[longest] * 15 // 16, _FEWEST_POINTS)
    firsts = {axis: origin.get(axis, 0) + (whole[axis] - n) // 2 for axis, n in shape.items()}
    spans = ",".join(
        f"{axis}={first}:{first + shape[axis]}"
        for axis, first in firsts.items()
        if shape[axis] < whole[axis] or axis in origin
    )
    advice = f"--region {spans} would fit; or use" if fits() else "use"
    raise SpiderError(
        f"A forecast holds its region in memory, and this one needs {needed / 1e6:,.0f} MB where "
        f"a task may have {memory / 1e6:,.0f} MB; {advice} fewer --frames or workers with more "
        "memory."
    )
