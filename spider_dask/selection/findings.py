"""What a search has found so far, and what that leaves of each library."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spider_dask.grid import Floats
from spider_dask.qmatrix import QMatrix
from spider_dask.regression.problem import Balance, Fit, Verdict
from spider_dask.selection.counting import is_closed
from spider_dask.selection.problems import Problems
from spider_dask.selection.reduction import ReducedLibrary, keep_first, reduce_library
from spider_dask.terms.deduce import Law, implied
from spider_dask.terms.term import Library, Term

# Smooth data from a single solution can satisfy relations without end.
_MOST_RELATIONS_PER_COMPONENT = 4
# On a wall nothing has to cancel for a term to vanish, so less error is excused.
_MOST_ON_A_WALL = 0.005


@dataclass(frozen=True, eq=False)
class Finding:
    """A fit, together with the terms that its columns stand for."""

    fit: Fit
    reduced: ReducedLibrary
    # Whether it follows from the other laws.
    derived: bool = False

    @property
    def library(self) -> Library:
        return self.reduced.library

    @cached_property
    def units(self) -> Floats:
        """By column: what turns its fitted coefficient into one in the data's units."""
        leader = self.fit.terms[self.reduced.problem.leader(self.fit.terms)]
        return np.asarray(self.reduced.scales[leader] / self.reduced.scales)

    @cached_property
    def law(self) -> Law:
        terms = tuple(self.library.terms[number] for number in self.fit.terms)
        coefficients = self.fit.coefficients * self.units[list(self.fit.terms)]
        return Law(terms, tuple(coefficients.tolist()), self.reduced.axes)

    @cached_property
    def balance(self) -> Balance:
        return Balance.of(self.fit, self.reduced.problem)

    @property
    def largest_term(self) -> Term:
        return self.law.terms[int(self.balance.term_sizes.argmax())]


class Findings:
    def __init__(self, q: QMatrix) -> None:
        self.q, self.problems = q, Problems(q)
        self.found: list[Finding] = []
        # By library: the last fit that was rejected.
        self.closest: dict[str, Finding] = {}
        # By library, only the latest: a view holds a copy of its matrix.
        self._reduced: dict[
            str, tuple[tuple[Sequence[Law], frozenset[Term]], ReducedLibrary | None]
        ] = {}

    def found_in(self, library: Library) -> list[Finding]:
        return [each for each in self.found if each.library.name == library.name]

    def laws(self, library: Library) -> list[Law]:
        """The independent laws that hold where the library lives."""
        return [
            each.law
            for each in self.found
            if each.library.wall in (None, library.wall) and not each.derived
        ]

    def reduced(
        self,
        library: Library,
        laws: Sequence[Law] | None = None,
        dropped: frozenset[Term] = frozenset(),
    ) -> ReducedLibrary | None:
        """Without what `laws` imply; by default, all that are known."""
        key = self.laws(library) if laws is None else laws, dropped
        if library.name not in self._reduced or self._reduced[library.name][0] != key:
            reduced = reduce_library(self.q, self.problems, library, *key)
            self._reduced[library.name] = key, reduced
        return self._reduced[library.name][1]

    def is_full(self, library: Library) -> bool:
        most = _MOST_RELATIONS_PER_COMPONENT * len(self.q.variables)
        return len(self.found_in(library)) >= most

    def is_closed(self, library: Library) -> bool:
        """Whether the fields have all the equations that they can have."""
        return not library.wall and is_closed(self.laws(library), self.q.vocabulary)

    def is_undecided(self, library: Library) -> bool:
        return library.name in self.closest and self.closest[library.name].fit.undecided

    def enter(self, fit: Fit | None, reduced: ReducedLibrary, deduced: bool = False) -> bool:
        """Record a fit, and return whether it is a relation."""
        library = reduced.library
        if fit is None:
            return False
        if fit.verdict is None:
            self.closest[library.name] = Finding(fit, reduced)
            return False
        terms = tuple(library.terms[number] for number in fit.terms)
        follows = deduced or implied(replace(library, terms=terms), self.laws(library), keep_first)
        finding = Finding(fit, reduced, derived=bool(follows))
        if self._is_merely_small(finding):
            return False
        self.found.append(finding)
        self.closest.pop(library.name, None)
        return True

    def _is_merely_small(self, finding: Finding) -> bool:
        """A lone term that has been seen to differ from zero or its constant, as under slip."""
        fit, library = finding.fit, finding.library
        varying = [library.terms[number] for number in fit.terms if library.terms[number].jets]
        if len(varying) != 1:
            return False
        measurable = fit.verdict in (Verdict.WITHIN_ACCURACY, Verdict.APPROXIMATE)
        error = max(fit.unexplained, finding.balance.relative_residual * (len(fit.terms) > 1))
        if library.wall and measurable and error > _MOST_ON_A_WALL:
            return True
        return any(varying[0] in each.law.terms for each in self.found_in(library))
