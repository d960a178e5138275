"""From data to laws, with a wider library for as long as some field lacks an equation."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, islice
from pathlib import Path
from typing import NamedTuple

from spider_dask.cluster.runner import Runner
from spider_dask.growth.cost import Standings, cost
from spider_dask.growth.scouted import Scouted
from spider_dask.growth.steps import Options, Step, as_flags, built, steps
from spider_dask.growth.trials import Attempt, by_component, outcomes, trials_at_once
from spider_dask.growth.walls import constant_faces
from spider_dask.integrals.bounds import ALIGNMENT, Bounds, extents
from spider_dask.integrals.integrate import integrate_q
from spider_dask.integrals.outlook import Outlook
from spider_dask.integrals.probes import probe_range
from spider_dask.integrals.setup import Setup, prepare
from spider_dask.noise.functions import UndefinedError
from spider_dask.qmatrix import Growth, QMatrix, Trial
from spider_dask.selection.select import Selection, select_laws
from spider_dask.spelling import inform
from spider_dask.weak.weights import least_size

log = logging.getLogger(__name__)

# The terms of all trials together.
MOST_TERMS_TRIED = 1500
# Those that may follow, once every field has an equation that fits closely.
_TERMS_TO_POLISH = 600
# What one trial may read.
_SCOUTED_POINTS = 2**23
_SCOUTED_SOURCES = 8


class Grown(NamedTuple):
    q: QMatrix
    selection: Selection

    @property
    def standings(self) -> Standings:
        return by_component(self.q, self.selection.standings)


def grow(client: Runner, setup: Setup, outlook: Outlook, checkpoints: Path | None) -> Grown:
    """The whole sample is integrated for the first library, and once more for the best."""
    walls: Options = {}
    is_open = setup.asked.walls is None and not any(each.layout.walls for each in setup.sources)
    if is_open and (faces := constant_faces(client, setup, outlook)):
        walls = {"walls": tuple(map(setup.layout.geometry.face, faces))}
        setup = prepare(setup.opened, replace(setup.asked, **walls))
    search = _Search(client, setup, outlook, checkpoints)
    found, options = search.whole(setup), {}
    if step := search.best_step(found):
        inform(log, f"Integrating the whole sample with {as_flags(step.options)}.")
        wider = prepare(setup.opened, replace(setup.asked, **step.options, grow=True))
        try:
            again = search.whole(wider, search.terms_tried - step.terms)
        except UndefinedError as error:
            found = found._replace(q=replace(found.q, warnings=(*found.q.warnings, error.args[0])))
        else:
            if cost(again.standings, step.options) < cost(found.standings, {}):
                found, options = again, dict(step.options)
    first = Trial("", Step({}, setup).terms, search.first_lacking)
    growth = Growth((first, *search.trials), as_flags({**options, **walls}))
    return found._replace(q=replace(found.q, growth=growth, seconds=search.seconds))


class _Search:
    def __init__(
        self, client: Runner, first: Setup, outlook: Outlook, checkpoints: Path | None
    ) -> None:
        self._client, self._first, self._outlook = client, first, outlook
        self._checkpoints, self._scouted = checkpoints, Scouted(checkpoints)
        self._undefined: set[str] = set()
        self._small = _small_part(first, outlook)
        self._best: Standings = {}
        self._best_step: Step | None = None
        self._terms_at_best = 0
        # One such as div u = 0 shows that u and v are no two scalars.
        self._has_vector_law = False
        self.trials: list[Trial] = []
        self.first_lacking: tuple[str, ...] = ()
        self.terms_tried = Step({}, first).terms
        # Spent on integration.
        self.seconds = 0.0

    def whole(self, setup: Setup, terms_tried: int = 0) -> Grown:
        q = integrate_q(self._client, setup, self._checkpoints, self._outlook)
        self.seconds += q.seconds
        q = replace(q, terms_tried=terms_tried)
        return Grown(q, select_laws(q, "auto", q.settings.gamma))

    def best_step(self, found: Grown) -> Step | None:
        """None if no wider library does better than the first."""
        standings, symbols = found.standings, found.q.vocabulary.unknowns
        vectors = {number for symbol in symbols if symbol.rank for number in symbol.components}
        laws = (
            each.law for each in found.selection.laws if each.fit.holds and not each.library.wall
        )
        jets = (jet for law in laws for term in law.terms for jet in term.jets)
        self._has_vector_law = any(jet.component in vectors for jet in jets)
        self._best, self.first_lacking = standings, _lacking(standings, self._first)
        if self._is_done:
            return None
        ranges = probe_range(
            self._client, self._small.opened, self._small.accesses, self._small.regions
        )
        self._try_in_turn(steps(self._first, ranges, self._is_wanted))
        # The usual forms of terms are preferred wherever they do as well.
        usual = {name: value for name, value in self._options.items() if name != "library"}
        if usual and usual != self._options and (plainer := built(self._first, usual, ranges)):
            self._try(plainer)
        return self._best_step

    @property
    def _options(self) -> Options:
        return self._best_step.options if self._best_step else {}

    @property
    def _is_done(self) -> bool:
        return all(each.holds and not each.is_open for each in self._best.values())

    @property
    def _bound(self) -> int:
        if any(each.is_lacking for each in self._best.values()):
            return MOST_TERMS_TRIED
        return min(self._terms_at_best + _TERMS_TO_POLISH, MOST_TERMS_TRIED)

    def _is_wanted(self, options: Options) -> bool:
        """Once every field has an equation that holds, only a library that is no wider is."""
        if self._is_done or (options.get("symmetry") == "scalars" and self._has_vector_law):
            return False
        if not all(each.holds for each in self._best.values()):
            return True
        is_as_simple = options.get("complexity", 0) <= self._options.get("complexity", 0)
        return is_as_simple and len(options) <= max(len(self._options), 1)

    def _try_in_turn(self, upcoming: Iterator[Step]) -> None:
        """Until the bound is reached. Workers try those that may be wanted next, side by side."""
        count = trials_at_once(self._client, self._first)
        while batch := list(islice(upcoming, count)):
            self._scout(batch)
            for step in batch:
                if self._is_wanted(step.options):
                    if self.terms_tried + step.terms > self._bound:
                        return
                    self._try(step)

    def _scout(self, batch: Sequence[Step], bound: float | None = None) -> None:
        """Keeps the standings of those steps that are within the bound, and not yet known."""
        before = accumulate((each.terms for each in batch), initial=self.terms_tried)
        attempts = [
            Attempt(flags, step.setup, self._small, tried)
            for step, tried in zip(batch, before, strict=False)
            if tried + step.terms <= (bound or self._bound)
            if self._scouted.get(flags := as_flags(step.options)) is None
            if flags not in self._undefined
        ]
        for flags, standings, seconds in outcomes(self._client, attempts, self._checkpoints):
            self.seconds += seconds
            if standings is None:
                self._undefined.add(flags)
            else:
                self._scouted.keep(flags, standings)

    def _try(self, step: Step) -> None:
        flags = as_flags(step.options)
        self._scout([step], bound=math.inf)
        if (standings := self._scouted.get(flags)) is None:
            return
        self.terms_tried += step.terms
        lacking = _lacking(standings, step.setup)
        self.trials.append(Trial(flags, step.terms, lacking))
        outcome = f"no equation for {', '.join(lacking)}" if lacking else "every field has one"
        spent = f"{self.terms_tried / self._bound:.0%} of the search's bound"
        inform(log, f"Tried {flags} ({step.terms} terms, {spent}): {outcome}.")
        if cost(standings, step.options) < cost(self._best, self._options):
            self._best, self._best_step = standings, step
            self._terms_at_best = self.terms_tried


def _lacking(standings: Standings, setup: Setup) -> tuple[str, ...]:
    symbols = setup.vocabulary.unknowns
    return tuple(each.name for each in symbols if not standings[each.components[0]].holds)


def _small_part(setup: Setup, outlook: Outlook) -> Outlook:
    """The middle of a few sources, unless the data is small."""
    count = min(len(outlook.opened), _SCOUTED_SOURCES)
    least = max([*setup.given_size.values(), 2 * least_size(setup.settings.beta)])
    regions = (_middle(each, _SCOUTED_POINTS // count, least) for each in outlook.regions[:count])
    opened, accesses = outlook.opened[:count], outlook.accesses[:count]
    return replace(outlook, opened=opened, accesses=accesses, regions=tuple(regions))


def _middle(region: Bounds, points: int, least: int) -> Bounds:
    sides = list(extents(region))
    while math.prod(sides) > points and max(sides) > least:
        longest = sides.index(max(sides))
        sides[longest] = max(sides[longest] * 7 // 8, least)
    spans = zip(region, sides, strict=True)
    starts = [max((a + b - side) // 2 // ALIGNMENT * ALIGNMENT, a) for (a, b), side in spans]
    return tuple((start, start + side) for start, side in zip(starts, sides, strict=True))
