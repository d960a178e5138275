"""What a search has found so far, and what that leaves of each library."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spider_dask.grid import Floats
from spider_dask.qmatrix import QMatrix
from spider_dask.regression.fit import Balance, Fit
from spider_dask.selection.problems import Problems
from spider_dask.selection.reduction import ReducedLibrary, keep_first, reduce_library
from spider_dask.terms.deduce import Law, implied
from spider_dask.terms.term import Library, Term

_MOST_RELATIONS_PER_COMPONENT = 4


@dataclass(frozen=True, eq=False)
class Finding:
    """A fit, together with the terms that its columns stand for."""

    fit: Fit
    reduced: ReducedLibrary
    # Whether it follows from the other laws.
    derived: bool = False
    # The number of the source that it is for, if runs disagree.
    run: int | None = None
    # Whether an earlier run's law stands for this one in deduction.
    repeats: bool = False

    @property
    def library(self) -> Library:
        return self.reduced.library

    @cached_property
    def units(self) -> Floats:
        """By column: what turns its fitted coefficient into one in the data's units."""
        leader = self.fit.terms[self.fit.leader(self.reduced.problem)]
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
    def __init__(self, q: QMatrix, method: str) -> None:
        self.q, self.method, self.problems = q, method, Problems(q, method)
        self.found: list[Finding] = []
        self.rejected: list[Finding] = []
        # Terms that no search is to use for now.
        self.left_out: frozenset[Term] = frozenset()
        self._runs: dict[int, Findings] = {}
        # By library, only the latest: each holds a copy of its matrix.
        self._reduced: dict[str, tuple[object, ReducedLibrary | None]] = {}

    def of_run(self, source: int) -> "Findings":
        """Its libraries and problems are those of one source alone."""
        if source not in self._runs:
            self._runs[source] = Findings(self.q.of_source(source), self.method)
        return self._runs[source]

    def found_in(self, library: Library) -> list[Finding]:
        return [each for each in self.found if each.library.name == library.name]

    def laws(self, library: Library) -> list[Law]:
        """The independent laws that hold where the library lives."""
        return [
            each.law
            for each in self.found
            if each.library.wall in (None, library.wall) and not (each.derived or each.repeats)
        ]

    def reduced(
        self,
        library: Library,
        laws: Sequence[Law] | None = None,
        dropped: frozenset[Term] = frozenset(),
    ) -> ReducedLibrary | None:
        """Without what `laws` imply; by default, all that are known."""
        key = self.laws(library) if laws is None else laws, dropped | self.left_out
        if library.name not in self._reduced or self._reduced[library.name][0] != key:
            self._reduced[library.name] = key, reduce_library(self.q, self.problems, library, *key)
        return self._reduced[library.name][1]

    def is_full(self, library: Library) -> bool:
        """Smooth data from a single solution can satisfy relations without end."""
        found = [each for each in self.found_in(library) if not each.repeats]
        components = sum(len(s.components) for s in self.q.vocabulary.symbols if not s.function)
        return len(found) >= _MOST_RELATIONS_PER_COMPONENT * components

    def implied_terms(self, finding: Finding) -> int:
        """How many of its terms take part in relations that the other laws imply among them."""
        others = [law for law in self.laws(finding.library) if law is not finding.law]
        zeros = implied(replace(finding.library, terms=finding.law.terms), others, keep_first)
        return len({term for zero in zeros.values() for term in zero})


def precedence(library: Library) -> tuple[bool, int]:
    """Among equally simple laws, one with more components is harder to satisfy by chance."""
    return library.is_pseudo, 0 if library.wall else -library.rank
