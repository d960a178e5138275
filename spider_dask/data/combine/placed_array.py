"""A stored array at its place in the whole grid."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from spider_dask.data.arrays import Array, Values
from spider_dask.data.failures import first_line, raise_unless_damage
from spider_dask.data.packing import Packing, unpack
from spider_dask.data.source import Box, DamagedDataError

# Place in the output -> index along the array's component dimensions.
Picks = Mapping[int, tuple[int, ...]]


class PlacedArray(NamedTuple):
    name: str
    array: Array
    # For each of the array's dimensions, the number of its grid axis, or None.
    axes: tuple[int | None, ...]
    # For each grid axis, the grid indices of the array's points, in steps of 1 or -1.
    places: tuple[range, ...]
    packing: Packing | None

    @property
    def box(self) -> Box:
        return tuple(slice(min(p[0], p[-1]), max(p[0], p[-1]) + 1) for p in self.places)

    def within(self, box: Box) -> "PlacedArray | None":
        """The same, without the values that reads inside `box` do not need."""
        common = intersect(self.box, box)
        if common is None:
            return None
        part = self.array.part(self._stored_box(common))
        return self if part is self.array else self._replace(array=part)

    def fill(self, out: Values, box: Box, picks: Picks) -> None:
        """Write into `out`, which is (component, *axes) over `box`, wherever this array lies."""
        common = intersect(self.box, box)
        if common is None:
            return
        try:
            self._fill(out[(slice(None), *relative(common, box))], common, picks)
        except Exception as error:
            stored = ", ".join(f"{s.start}:{s.stop}" for s in self._stored_box(common))
            subject = f"{self.name}[{stored}] in {self.array.path or 'the data'}"
            raise_unless_damage(subject, error)
            raise DamagedDataError(
                f"{subject} cannot be read ({first_line(error)}); restore it from a copy."
            ) from error

    def _fill(self, out: Values, box: Box, picks: Picks) -> None:
        out = out[(slice(None), *(slice(None, None, place.step) for place in self.places))]
        stored = self._stored_box(box)
        if self.packing is None and len(picks) == 1 and self.axes == tuple(range(len(box))):
            self.array.copy_to(stored, out[next(iter(picks))])
            return
        values = unpack(self.name, self.array.read(stored), self.packing)
        extra = [at for at, axis in enumerate(self.axes) if axis is None]
        present = [axis for axis in range(len(box)) if axis in self.axes]
        shape = [values.shape[at] for at in extra if values.shape[at] > 1]
        shape += [out.shape[1 + axis] if axis in present else 1 for axis in range(len(box))]
        values = np.transpose(values, [*extra, *map(self.axes.index, present)]).reshape(shape)
        for slot, index in picks.items():
            out[slot] = values[index]

    def _stored_box(self, box: Box) -> Box:
        stored = []
        for dimension, axis in enumerate(self.axes):
            if axis is None:
                stored.append(slice(0, self.array.shape[dimension]))
            else:
                ends = [self.places[axis].index(at) for at in (box[axis].start, box[axis].stop - 1)]
                stored.append(slice(min(ends), max(ends) + 1))
        return tuple(stored)


def intersect(first: Box, second: Box) -> Box | None:
    pairs = zip(first, second, strict=True)
    common = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
    return common if all(each.start < each.stop for each in common) else None


def relative(inner: Box, outer: Box) -> Box:
    """`inner`, counted from the corner of `outer`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)


def extent(box: Box) -> tuple[int, ...]:
    return tuple(each.stop - each.start for each in box)


def probes(box: Box) -> Iterator[Box]:
    """Blocks at the start, middle and end: separate runs may share their first frame."""
    side = round(2 ** (16 / len(box)))
    lengths = extent(box)
    for half in range(3 if max(lengths) > side else 1):
        starts = [s.start + max(n - side, 0) * half // 2 for s, n in zip(box, lengths, strict=True)]
        yield tuple(slice(at, at + min(n, side)) for at, n in zip(starts, lengths, strict=True))
