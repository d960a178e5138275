"""What a worker does with a block's residuals: store them, and reduce them for the tally."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from spider_dask.checking.block import Outcome, Work, check_block
from spider_dask.checking.output import Output
from spider_dask.checking.tally import Reducer, Share
from spider_dask.data.source import Reader
from spider_dask.errors import SpiderError
from spider_dask.integrals.blockwise import Index


class Reduced(NamedTuple):
    block: Index
    # By relation.
    shares: list[Share]
    damage: list[str]
    # Every subdomain's values, if the driver has to store them.
    unsaved: Outcome | None = None


@dataclass(frozen=True, eq=False)
class Assignment:
    work: Work
    reducers: Sequence[Reducer]
    # If there is a folder: the output in it, and a file that shows whether a worker can see it.
    output: Output | None = None
    mark: Path | None = None

    def reduced(self, outcome: Outcome) -> Reduced:
        places = self.work.lattice.places(outcome.block)
        pairs = zip(self.reducers, outcome.relations, strict=True)
        return Reduced(outcome.block, [r.share(places, own) for r, own in pairs], outcome.damage)

    @property
    def visible_output(self) -> Output | None:
        with suppress(OSError):
            if self.mark and self.mark.exists():
                return self.output
        return None


def check_and_store(assignment: Assignment, index: Index, reader: Reader) -> Reduced:
    outcome = check_block(assignment.work, index, reader)
    reduced = assignment.reduced(outcome)
    if output := assignment.visible_output:
        # The folder may be read-only here. If the driver cannot write either, it says why.
        with suppress(SpiderError):
            output.write(outcome)
            return reduced
    return reduced._replace(unsaved=outcome)


def restore_block(
    assignment: Assignment, index: Index, reader: Reader
) -> tuple[Index, Reduced | None]:
    """From what an earlier run stored; None if that cannot be used or seen from here."""
    output = assignment.visible_output
    outcome = output.read(index) if output else None
    return index, assignment.reduced(outcome) if outcome else None
