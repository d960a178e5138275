"""What a worker does for one block: its sums by batch, or the finished values of a whole patch."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from spider_dask.data.source import Reader
from spider_dask.grid import AXES, Floats, Integers
from spider_dask.integrals.blockwise import Index
from spider_dask.integrals.bounds import extents
from spider_dask.reynolds import kernel
from spider_dask.reynolds.estimates import Estimator
from spider_dask.reynolds.moments import Sums
from spider_dask.reynolds.plan import BATCHES, Plan
from spider_dask.reynolds.slabs import Functions, Slabs
from spider_dask.reynolds.tables import Axis, space_for, tables_of
from spider_dask.weak.block import padded_length


class Finished(NamedTuple):
    """Of one patch. Arrays are (quantity, t, z, y, x)."""

    values: Floats
    errors: Floats
    # The share of the averaged points at which the quantity exists.
    coverage: Floats


class Outcome(NamedTuple):
    block: Index
    # By batch, those in time first; or the finished patch, if the block is its only one.
    sums: Mapping[int, Sums] | Finished
    damage: list[str]


@dataclass(frozen=True, eq=False)
class Work:
    """All that the tasks of one average share."""

    plan: Plan
    estimator: Estimator
    functions: Functions

    def add(self, sums: dict[int, Sums], batch: int, more: Sums) -> None:
        if batch in sums:
            self.estimator.moments.add(sums[batch], more)
        else:
            sums[batch] = Sums(*map(np.copy, more))

    def finished(self, patch: Index, sums: Mapping[int, Sums]) -> Finished:
        plan, place = self.plan, self.plan.place(patch)
        every = self.estimator.moments.zeros((sum(plan.batches), *extents(place)))
        for batch, own in sums.items():
            every.origins[:, batch], every.totals[:, batch] = own
        lines = zip(plan.cutouts[0].lines, place, strict=True)
        coords = dict(zip(AXES, np.ix_(*(line.points[a:b] for line, (a, b) in lines)), strict=True))
        values, errors, weights = self.estimator.estimates(every, plan.batches, coords)
        return Finished(values, errors, weights / plan.points)


def average_block(work: Work, block: Index, reader: Reader) -> Outcome:
    plan, moments = work.plan, work.estimator.moments
    slabs = Slabs(plan.cutouts[block[0]], plan.with_halo(block), work.functions)
    summing, sums = _Summing(work, block), dict[int, Sums]()
    for batch, runs in groupby(summing.runs(slabs, reader), key=lambda run: run[0]):
        own = summing.of(slabs, (frames for _, frames in runs))
        work.add(sums, batch, moments.pooled(own))
        for k, in_space in enumerate(summing.in_space):
            work.add(sums, plan.in_time + in_space, Sums(*(each[:, k] for each in own)))
    patch, damage = plan.patch_of(block), sorted(set(slabs.damage))
    if len(plan.blocks(patch)) == 1:
        return Outcome(block, work.finished(patch, sums), damage)
    return Outcome(block, sums, damage)


class _Summing:
    """Runs the kernel on a block. Its cells are (batch in space, t, z, y) of the patch."""

    def __init__(self, work: Work, block: Index) -> None:
        plan = self._plan = work.plan
        self._work, self._cutout = work, plan.cutouts[block[0]]
        self._owned, self._bounds = plan.owned(block), plan.with_halo(block)
        self._shape = extents(plan.place(plan.patch_of(block)))
        # The batches in space that the block reaches.
        self.in_space: list[int] = []
        if (k := plan.batched_axis) is not None:
            self.in_space = np.unique(self._batches_along(k)).tolist()
        t, z, y, x = map(self._axis, range(len(AXES)))
        self._axes, self._tables = (t, z, y, x), tables_of(work.estimator.moments, (t, z, y, x))
        self._space = space_for(self._tables, x)

    def _batches_along(self, k: int) -> Integers:
        return np.arange(*self._owned[k]) * BATCHES // len(self._cutout.lines[k].points)

    def _axis(self, k: int) -> Axis:
        line, (first, last), (start, stop) = self._cutout.lines[k], self._owned[k], self._bounds[k]
        own, length = slice(first - start, last - start), padded_length(stop - start)
        weights, slots = np.zeros(length), np.zeros(length, np.int64)
        weights[own] = 1 if self._plan.is_kept[k] else line.weights[first:last]
        if k == self._plan.batched_axis:
            places = np.searchsorted(self.in_space, self._batches_along(k))
            slots[own] = places * prod(self._shape[:-1])
        elif self._plan.is_kept[k] and AXES[k] != "x":
            slots[own] = np.arange(last - first) * prod(self._shape[k + 1 : -1])
        return Axis(own.start, own.stop, *line.stencils(start, stop), weights, slots)

    def runs(self, slabs: Slabs, reader: Reader) -> Iterator[tuple[int, tuple[int, int]]]:
        """Yield a batch in time and a span of its frames, as soon as their stencils have come."""
        t, batches = self._axes[0], self._cutout.batches[slice(*self._bounds[0])]
        needs, done = (t.firsts + t.counts)[-1], t.first
        for received in slabs.read(reader):
            ready = max(min(int(np.searchsorted(needs, received, "right")), t.last), done)
            for span in _spans_of_equal(batches, done, ready):
                yield int(batches[span[0]]), span
            done = ready
            slabs.drop_before(t.firsts[-1, done] if done < t.last else received)

    def of(self, slabs: Slabs, runs: Iterator[tuple[int, int]]) -> Sums:
        """Return the sums (batch in space, t, z, y, x) of some frames."""
        (t, z, y, x), moments = self._axes, self._work.estimator.moments
        cells, width = (len(self.in_space) or 1, *self._shape[:-1]), self._shape[-1]
        length = padded_length(width) if self._plan.is_kept[-1] else 1
        counts = len(moments.variables), len(moments.moments)
        sums = [np.zeros((prod(cells), count, length)) for count in counts]
        for start, stop in runs:
            for first, last in _spans_of_equal(x.slots, x.first, x.last):
                axes = t._replace(first=start, last=stop), z, y, x._replace(first=first, last=last)
                kernel.accumulate(slabs.held(), self._tables, axes, self._space, *sums)
        return Sums(*(each[..., :width].swapaxes(0, 1).reshape(-1, *cells, width) for each in sums))


def _spans_of_equal(labels: Integers, start: int, stop: int) -> list[tuple[int, int]]:
    changes = start + 1 + np.flatnonzero(np.diff(labels[start:stop]))
    return list(pairwise([start, *changes.tolist(), stop])) if stop > start else []
