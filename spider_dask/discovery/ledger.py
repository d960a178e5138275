"""What a search has found so far, and what that leaves of each library."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from spider_dask.discovery.closure import is_closed
from spider_dask.discovery.describing import describe
from spider_dask.discovery.measurements import Measurements
from spider_dask.discovery.model import Relation
from spider_dask.discovery.problems import Problems
from spider_dask.discovery.view import View, keep_first, reduced_view
from spider_dask.regression.problem import Fit, Verdict
from spider_dask.terms.deduce import Law, implied
from spider_dask.terms.term import Library

# Smooth data from a single solution can satisfy relations without end.
_MOST_RELATIONS_PER_COMPONENT = 4
# On a wall nothing has to cancel for a term to vanish, so less error is excused.
_MOST_ON_A_WALL = 0.005


@dataclass(frozen=True, eq=False)
class Found:
    library: Library
    law: Law
    relation: Relation


class Ledger:
    def __init__(self, measured: Measurements) -> None:
        self.measured, self.problems = measured, Problems(measured)
        self.found: list[Found] = []
        # By library: the last fit that was rejected.
        self.closest: dict[str, tuple[Fit, View]] = {}
        # By library, only the latest: a view holds a copy of its matrix.
        self._views: dict[str, tuple[tuple[Sequence[Law], frozenset[str]], View | None]] = {}

    def found_in(self, library: Library) -> list[Found]:
        return [each for each in self.found if each.library.name == library.name]

    def laws(self, library: Library) -> list[Law]:
        """The independent laws that hold where the library lives."""
        return [
            each.law
            for each in self.found
            if each.library.wall in (None, library.wall) and not each.relation.derived
        ]

    def view(
        self,
        library: Library,
        laws: Sequence[Law] | None = None,
        dropped: frozenset[str] = frozenset(),
    ) -> View | None:
        """Without what `laws` imply; by default, all that are known."""
        key = self.laws(library) if laws is None else laws, dropped
        if library.name not in self._views or self._views[library.name][0] != key:
            view = reduced_view(self.measured, self.problems, library, *key)
            self._views[library.name] = key, view
        return self._views[library.name][1]

    def is_full(self, library: Library) -> bool:
        most = _MOST_RELATIONS_PER_COMPONENT * len(self.measured.variables)
        return len(self.found_in(library)) >= most

    def is_closed(self, library: Library) -> bool:
        """Whether the fields have all the equations that they can have."""
        return not library.wall and is_closed(self.laws(library), self.measured.words)

    def is_undecided(self, library: Library) -> bool:
        return library.name in self.closest and self.closest[library.name][0].undecided

    def enter(self, fit: Fit | None, view: View, deduced: bool = False) -> bool:
        """Record a fit, and return whether it is a relation."""
        library = view.library
        if fit is None:
            return False
        if fit.verdict is None:
            self.closest[library.name] = fit, view
            return False
        terms = tuple(library.terms[number] for number in fit.terms)
        follows = deduced or implied(replace(library, terms=terms), self.laws(library), keep_first)
        relation = describe(fit, view.problem, view.labels, derived=bool(follows))
        if self._is_merely_small(fit, library, relation):
            return False
        words, normal = self.measured.words, (library.wall or " ")[0]
        axes = tuple(axis for axis in ("t",) * words.has_time + words.space if axis != normal)
        law = Law(terms, tuple(relation.coefficients[term.name] for term in terms), axes)
        self.found.append(Found(library, law, relation))
        self.closest.pop(library.name, None)
        return True

    def _is_merely_small(self, fit: Fit, library: Library, relation: Relation) -> bool:
        """A lone term that has been seen to differ from zero or its constant, as under slip."""
        varying = [library.terms[number] for number in fit.terms if library.terms[number].jets]
        if len(varying) != 1:
            return False
        measurable = fit.verdict in (Verdict.WITHIN_ACCURACY, Verdict.APPROXIMATE)
        error = max(fit.unexplained, relation.relative_residual * (len(fit.terms) > 1))
        if library.wall and measurable and error > _MOST_ON_A_WALL:
            return True
        return any(varying[0] in each.law.terms for each in self.found_in(library))
