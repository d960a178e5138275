"""Filtered data, grouped by filter and grid, and split into a half to fit on and a half to test."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import ceil, prod

import numpy as np

from spider_dask.data.infer.rounding import is_uniform
from spider_dask.data.source import Filter, Layout, Source
from spider_dask.errors import SpiderError
from spider_dask.forecast.edges import wraps_round
from spider_dask.grid import AXES, Wall
from spider_dask.integrals.blockwise import Index, Span, block_shape
from spider_dask.integrals.bounds import Bounds, as_box, extents, padded, padded_coords
from spider_dask.integrals.reading import Access, cut
from spider_dask.integrals.vocabulary import subgrid_fields
from spider_dask.subgrid.operators import Line

FITTED, HELD_OUT = 0, 1

# A larger half is fitted on so many boxes, each of the full height and about so many points.
_WHOLE_SAMPLE, _BOXES, _BOX_POINTS = 2**22, 16, 2**17
# By the number of axes in space, the side of such a box, and of the box that is pictured.
_BOX_SIDE, _PICTURE_SIDE = {1: 2**14, 2: 128, 3: 32}, {1: 1024, 2: 256, 3: 48}
_PROBE_SIDE, _FEWEST_PERIODIC = 16, 8


@dataclass(frozen=True, eq=False)
class Case:
    """Stores or snapshots with one filter and one grid in space, whose points are pooled."""

    sources: tuple[Source, ...]
    periodic: tuple[str, ...]

    @property
    def layout(self) -> Layout:
        return self.sources[0].layout

    @property
    def filter(self) -> Filter:
        assert self.layout.filter
        return self.layout.filter

    @cached_property
    def height(self) -> str:
        """The axis of profiles: a wall's, or else the least homogeneous. A line has none."""
        layout = self.layout

        def rank(axis: str) -> tuple[bool, ...]:
            return (
                any(wall.axis == axis for wall in layout.walls),
                not is_uniform(layout.coords[axis]),
                axis not in self.periodic,
                axis not in self.filter.widths,
                axis == "y",
                axis == "z",
            )

        return max(layout.space, key=rank) if layout.space[1:] else ""

    @property
    def height_axis(self) -> int:
        """Its number. On a line, that of an absent axis."""
        return AXES.index(self.height or next(a for a in "yz" if a not in self.layout.space))

    @property
    def split(self) -> str:
        """The axis that is halved."""
        coords = self.layout.coords
        others = (axis for axis in self.layout.space if axis != self.height)
        return "t" if "t" in coords else max(others, key=lambda axis: len(coords[axis]))

    def lines(self, source: Source) -> list[Line]:
        """Even axes weigh their points alike, and others by the trapezoid rule."""
        lines, ends = [], {*source.layout.walls, *source.layout.stated_ends}
        for axis, points in zip(AXES, padded_coords(source.layout), strict=True):
            is_even = len(points) < 3 or is_uniform(points)
            lengths = None if is_even else np.convolve(np.diff(points), [0.5, 0.5])
            walls = tuple(wall in ends for wall in Wall if wall.axis == axis) or (False, False)
            lines.append(Line(axis, points, axis in self.periodic, walls, lengths))
        return lines

    def half(self, source: Source, which: int) -> Bounds:
        counts = zip(AXES, padded(source.layout.shape, source.layout), strict=True)
        return tuple(
            ((0, count // 2), (count // 2, count))[which] if axis == self.split else (0, count)
            for axis, count in counts
        )

    def blocks(self, halo: Sequence[int]) -> Iterator[tuple[Index, Bounds]]:
        """Every point. An index begins with the number of the source and the half."""
        for number, source in enumerate(self.sources):
            chunks = padded(source.chunks, source.layout)
            counts = padded(source.layout.shape, source.layout)
            spans = [
                Span(ceil(count / chunk), count, 2 * margin + chunk - 1 if margin else 0)
                for count, chunk, margin in zip(counts, chunks, halo, strict=True)
            ]
            sides = np.multiply(block_shape(spans), chunks).tolist()
            for which in (FITTED, HELD_OUT):
                for place, bounds in enumerate(product(*map(cut, self.half(source, which), sides))):
                    yield (number, which, place), bounds

    def sample(self) -> Iterator[tuple[Index, Bounds]]:
        """Boxes in the fitted half. They depend on the grid alone."""
        halves = [self.half(source, FITTED) for source in self.sources]
        if sum(prod(extents(each)) for each in halves) <= _WHOLE_SAMPLE:
            yield from (((number, FITTED, 0), each) for number, each in enumerate(halves))
            return
        random, side = np.random.default_rng(0), _BOX_SIDE[len(self.layout.space)]
        for place in range(_BOXES):
            number = place * len(halves) // _BOXES
            frames, *room = extents(halves[number])
            space = [n if k == self.height_axis else min(n, side) for k, n in enumerate(room, 1)]
            shape = min(ceil(_BOX_POINTS / prod(space)), frames), *space
            starts = random.integers(np.subtract((frames, *room), shape), endpoint=True).tolist()
            yield (number, FITTED, place), tuple((a, a + n) for a, n in zip(starts, shape))  # noqa: B905

    def pictured(self) -> tuple[Index, Bounds]:
        """A box in the middle of the half that is held out, in one frame unless space is a line."""
        side, half = _PICTURE_SIDE[len(self.layout.space)], self.half(self.sources[-1], HELD_OUT)
        most = (1 if self.height else _PROBE_SIDE * 4, side, side, side)
        return (len(self.sources) - 1, HELD_OUT, 0), tuple(map(_middle, half, most))


def cases_of(sources: Sequence[Source], periodic: Sequence[str] | None) -> list[Case]:
    """`periodic` axes are detected unless they are given."""
    groups: dict[object, list[Source]] = {}
    for source in sources:
        layout = source.layout
        _require_filtered(source)
        grid = tuple(layout.coords[axis].tobytes() for axis in layout.space)
        groups.setdefault((str(layout.filter), grid), []).append(source)
    return [Case(tuple(own), _periodic_axes(own[0], periodic)) for own in groups.values()]


def _require_filtered(source: Source) -> None:
    layout = source.layout
    layout.require_cartesian("closures", "its filters and stresses are those of a box")
    if not layout.filter:
        raise SpiderError(
            f"{source.name} records no filter, so it has no true subgrid stress; write a filtered "
            "store from it with `spider-dask filter`, and give that."
        )
    if not (subgrid_fields(layout) and layout.space):
        raise SpiderError(
            f"{source.name} has no velocity u with its subgrid stress; filter data whose velocity "
            "is called u, or name it so with --vector."
        )


def _periodic_axes(source: Source, asked: Sequence[str] | None) -> tuple[str, ...]:
    layout = source.layout
    even = [axis for axis in layout.space if is_uniform(layout.coords[axis])]
    if asked is None:
        walls = {wall.axis for wall in (*layout.walls, *layout.stated_ends)}
        return tuple(axis for axis in even if axis not in walls and _is_periodic(source, axis))
    if unusable := set(asked) - set(even):
        raise SpiderError(
            f"--periodic names {min(unusable)}, which is no even axis in space of {source.name}; "
            f"use {', '.join([*even, 'none'])}."
        )
    return tuple(axis for axis in even if axis in asked)


def _is_periodic(source: Source, axis: str) -> bool:
    """Whether the fields go on smoothly across the ends, on a bundle of lines in one frame."""
    layout = source.layout
    bounds = tuple(
        _middle((0, n), n if name == axis else 1 if name == "t" else _PROBE_SIDE)
        for name, n in zip(AXES, padded(layout.shape, layout), strict=True)
    )
    reader = source.reader(as_box(bounds, layout.axes))
    values = Access.to(source, skip_damaged=True).read(reader, bounds, [])
    resolved = {"u", *subgrid_fields(layout).values()}
    names = [name for each in layout.fields if each.name in resolved for name in each.components]
    fields = np.moveaxis(values[list(map(layout.components.index, names))], 1 + AXES.index(axis), 1)
    whole = (each[:, np.isfinite(each).all(axis=0)].astype(float) for each in fields)
    return len(fields[0]) >= _FEWEST_PERIODIC and all(
        each.size and wraps_round(each[:, None]) for each in whole
    )


def _middle(span: tuple[int, int], most: int) -> tuple[int, int]:
    start = max((sum(span) - most) // 2, span[0])
    return start, min(start + most, span[1])
