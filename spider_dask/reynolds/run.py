"""An average from start to end: run the blocks, add them up by patch, and write each patch."""

import hashlib
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spider_dask.cluster.runner import Runner
from spider_dask.data.source import Source
from spider_dask.data.store.draft import writing_to
from spider_dask.grid import Floats
from spider_dask.integrals.blockwise import BlockFiles, Index, over_blocks
from spider_dask.reynolds.moments import Sums
from spider_dask.reynolds.output import Output
from spider_dask.reynolds.task import Finished, Outcome, Work, average_block

BLOCKS = "blocks"
_MOST_DAMAGE_NAMED = 20
# Larger sums of a block are quicker to compute again than to keep.
_MOST_SAVED = 2**24


class Sizes(NamedTuple):
    """By quantity, over all points of the result. NaN where there is no value."""

    largest: Floats
    largest_error: Floats
    # Sums over the points that have a value: of its square, of 1, and of the coverage.
    squares: Floats
    points: Floats
    covered: Floats

    @classmethod
    def of(cls, patch: Finished) -> "Sizes":
        values, errors, coverage = (each.reshape(len(each), -1) for each in patch)
        sums = (np.nansum(each, axis=1) for each in (values**2, np.isfinite(values), coverage))
        return cls(np.fmax.reduce(abs(values), 1), np.fmax.reduce(errors, 1), *sums)

    def joined(self, other: "Sizes") -> "Sizes":
        return Sizes(*np.fmax(self[:2], other[:2]), *np.add(self[2:], other[2:]))


def run_average(
    client: Runner, sources: Sequence[Source], work: Work, output: Output, folder: Path | None
) -> tuple[Sizes, list[str]]:
    """Fill the output. Return its sizes, and sentences about any damage that was skipped."""
    plan, saved = work.plan, _Saved(folder, work)
    if not (saved.has_begun and output.reopen()):
        saved.clear()
        output.create(plan.place(next(plan.patches())))
    tally, total, waiting = _Tally(work, output, saved), 0, []
    for patch in plan.patches():
        blocks = plan.blocks(patch)
        total += len(blocks)
        if sizes := saved.patch(patch):
            tally.note(sizes)
            continue
        for block in blocks:
            if sums := saved.block(block):
                tally.add(Outcome(block, sums, []))
            else:
                waiting.append(block)
    placed, done = ((block, plan.read(block)) for block in waiting), total - len(waiting)
    for outcome in over_blocks(
        client, sources, average_block, work, placed, label="Averaging", total=total, done=done
    ):
        saved.keep_block(outcome)
        tally.add(outcome)
    assert tally.sizes
    return tally.sizes, tally.damage


class _Saved:
    """The finished blocks and patches in a folder. Those with damage are done again."""

    def __init__(self, folder: Path | None, work: Work) -> None:
        self._blocks = folder and folder / BLOCKS
        # Workers with less memory cut other blocks, which cannot be mixed with these.
        cuts = [each.spans for each in work.plan.cutouts], work.estimator.moments.moments
        digest = hashlib.sha256(repr(cuts).encode()).hexdigest()[:12]
        self._files = BlockFiles(self._blocks / digest) if self._blocks else None

    @property
    def has_begun(self) -> bool:
        return bool(self._files and self._files.folder.is_dir())

    def clear(self) -> None:
        if self._blocks and self._files:
            with writing_to(self._blocks):
                shutil.rmtree(self._blocks, ignore_errors=True)
                self._files.folder.mkdir(parents=True)

    def patch(self, patch: Index) -> Sizes | None:
        arrays = self._load(patch)
        return Sizes(**arrays) if arrays else None

    def keep_patch(self, patch: Index, sizes: Sizes) -> None:
        if self._files:
            self._files.save(patch, sizes._asdict())

    def block(self, block: Index) -> dict[int, Sums]:
        if not (arrays := self._load(block)):
            return {}
        sums = map(Sums, arrays["origins"], arrays["totals"])
        return dict(zip(arrays["batches"].tolist(), sums, strict=True))

    def keep_block(self, outcome: Outcome) -> None:
        block, sums, damage = outcome
        if not self._files or damage or isinstance(sums, Finished):
            return
        if sum(each.nbytes for own in sums.values() for each in own) <= _MOST_SAVED:
            origins, totals = zip(*sums.values(), strict=True)
            self._files.save(block, {"batches": list(sums), "origins": origins, "totals": totals})

    def _load(self, index: Index) -> Mapping[str, Any] | None:
        return self._files.load(index) if self._files else None


class _Tally:
    """Holds the sums of a patch only until its last block has come."""

    def __init__(self, work: Work, output: Output, saved: _Saved) -> None:
        self._work, self._output, self._saved = work, output, saved
        self._sums: dict[Index, dict[int, Sums]] = {}
        self._missing: dict[Index, int] = {}
        self._damaged: set[Index] = set()
        self.sizes: Sizes | None = None
        self.damage: list[str] = []

    def add(self, outcome: Outcome) -> None:
        plan, patch = self._work.plan, self._work.plan.patch_of(outcome.block)
        if outcome.damage:
            self._damaged.add(patch)
            self.damage = sorted({*self.damage, *outcome.damage})[:_MOST_DAMAGE_NAMED]
        if isinstance(outcome.sums, Finished):
            self._write(patch, outcome.sums)
            return
        if patch not in self._sums:
            self._sums[patch], self._missing[patch] = {}, len(plan.blocks(patch))
        for batch, more in outcome.sums.items():
            self._work.add(self._sums[patch], batch, more)
        self._missing[patch] -= 1
        if not self._missing[patch]:
            self._write(patch, self._work.finished(patch, self._sums.pop(patch)))

    def note(self, sizes: Sizes) -> None:
        self.sizes = self.sizes.joined(sizes) if self.sizes else sizes

    def _write(self, patch: Index, finished: Finished) -> None:
        self._output.write(self._work.plan.place(patch), finished)
        sizes = Sizes.of(finished)
        self.note(sizes)
        if patch not in self._damaged:
            self._saved.keep_patch(patch, sizes)
