"""The steps of a recipe that some outputs need, with the margins on which each is computed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from spider_dask.grid import AXES
from spider_dask.subgrid.operators import Line, Operator, Taps
from spider_dask.subgrid.recipe import Along, Node, Step, Stored, inputs_of

# Points beyond a tile, along each of AXES.
Margins = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Program:
    lines: Sequence[Line]
    # In the order in which they run.
    steps: dict[Node, Step]
    margins: dict[Node, Margins]
    # The array that holds each node. One that is no longer needed gives its array to a later one.
    arrays: dict[Node, int]
    # By the number of the axis and the operator.
    taps: dict[tuple[int, Operator], Taps]

    @classmethod
    def of(cls, steps: Sequence[Step], outputs: Iterable[Node], lines: Sequence[Line]) -> "Program":
        margins: dict[Node, Margins] = dict.fromkeys(outputs, (0,) * len(AXES))
        kept, taps = set(margins), dict[tuple[int, Operator], Taps]()
        for node in reversed(range(len(steps))):
            if node not in margins:
                continue
            step, needed = steps[node], list(margins[node])
            if isinstance(step, Along):
                if (key := (step.axis, step.operator)) not in taps:
                    taps[key] = lines[step.axis].taps(step.operator)
                needed[step.axis] += taps[key].reach
            for source in inputs_of(step):
                margins[source] = tuple(map(max, needed, margins.get(source, needed)))
        # Stored values come first, since they are all copied in at once.
        order = sorted(margins, key=lambda node: (bool(inputs_of(steps[node])), node))
        needed_steps = {node: steps[node] for node in order}
        return cls(lines, needed_steps, margins, _arrays(needed_steps, kept), taps)

    @property
    def stored(self) -> dict[Node, int]:
        """The components that are read, by node."""
        return {n: step.component for n, step in self.steps.items() if isinstance(step, Stored)}

    @property
    def halo(self) -> Margins:
        return tuple(map(max, zip(*self.margins.values(), strict=True)))


def _arrays(steps: dict[Node, Step], kept: set[Node]) -> dict[Node, int]:
    last_reader = {source: node for node, step in steps.items() for source in inputs_of(step)}
    arrays: dict[Node, int] = {}
    free, count = list[int](), 0
    for node, step in steps.items():
        arrays[node] = free.pop() if free else count
        count = max(count, arrays[node] + 1)
        free += [arrays[each] for each in set(inputs_of(step)) - kept if last_reader[each] == node]
    return arrays
