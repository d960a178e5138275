"""The loop over libraries, from simple relations to complex ones, that yields a model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spider_dask.discovery.closure import is_closed, split_off_coincidences
from spider_dask.discovery.describing import describe, library_findings
from spider_dask.discovery.measurements import Measurements
from spider_dask.discovery.model import LibraryFindings, Model, Relation
from spider_dask.discovery.problems import Problems
from spider_dask.discovery.view import View, keep_first, labels_of, reduced_view
from spider_dask.errors import SpiderError
from spider_dask.regression import auto, paper
from spider_dask.regression.problem import Fit, Verdict
from spider_dask.terms.deduce import Law, implied
from spider_dask.terms.term import Library

# Smooth data from a single solution can satisfy relations without end.
_MOST_RELATIONS_PER_COMPONENT = 4
# On a wall nothing has to cancel for a term to vanish, so less error is excused.
_MOST_ON_A_WALL = 0.005


@dataclass(frozen=True, eq=False)
class _Found:
    library: Library
    law: Law
    relation: Relation


def find_model(measured: Measurements, method: str, gamma: float) -> Model:
    if method == "auto" and measured.noise_kind == "unknown":
        raise SpiderError(
            "This run was integrated with --method paper, which does not measure the noise; "
            "run `discover` again with --method auto."
        )
    search = _Search(measured if method == "auto" else measured.without_twins())
    for wall in measured.rows:
        libraries = [library for library in measured.libraries if library.wall == wall]
        if method == "auto":
            search.by_evidence(libraries)
        else:
            search.as_in_the_paper(libraries, gamma)
    return search.model()


class _Search:
    def __init__(self, measured: Measurements) -> None:
        self._measured, self._problems = measured, Problems(measured)
        self._found: list[_Found] = []
        self._closest: dict[str, tuple[Fit, View]] = {}
        self._views: dict[tuple[str, tuple[Law, ...], frozenset[str]], View | None] = {}

    def by_evidence(self, libraries: Sequence[Library]) -> None:
        for level, library in _stages(libraries):
            while not self._undecided(library) and (view := self._open_view(library)):
                fit = auto.find(
                    view.evidence, level, most_terms=1 if self._closed(library) else None
                )
                if not self._consider(fit, view):
                    break
        for library in libraries:
            self._fit_consequences(library)

    def as_in_the_paper(self, libraries: Sequence[Library], gamma: float) -> None:
        """Single terms; then in each library the gamma rule, dropping each find's largest term."""
        for level, library in _stages(libraries):
            while view := self._open_view(library):
                if not self._consider(paper.single_term(view.evidence, level), view):
                    break
        several = partial(paper.several_terms, gamma=gamma, seed=self._measured.settings.seed)
        for library in sorted(
            libraries, key=lambda each: (max(t.level for t in each.terms), -each.rank)
        ):
            dropped: frozenset[str] = frozenset()
            while not self._is_full(library):
                view = self._view(library, self._laws(library, exact=True), dropped)
                if not view or not self._consider(several(view.evidence), view):
                    break
                dropped |= {max(self._found[-1].relation.terms, key=lambda t: t.magnitude).name}

    def model(self) -> Model:
        measured = self._measured
        shown = [each for each in self._found if measured.asks_for(each.library)]
        relations, coincidences = split_off_coincidences(
            [(each.relation, each.law) for each in shown], measured.words
        )
        findings = tuple(self._findings(library) for library in measured.libraries)
        return Model(relations, coincidences, findings, (*measured.warnings, *self._warnings()))

    def _open_view(self, library: Library) -> View | None:
        return None if self._is_full(library) else self._view(library, self._laws(library))

    def _undecided(self, library: Library) -> bool:
        return library.name in self._closest and self._closest[library.name][0].undecided

    def _closed(self, library: Library) -> bool:
        """Whether the fields have all the equations that they can have."""
        return not library.wall and is_closed(self._laws(library), self._measured.words)

    def _consider(self, fit: Fit | None, view: View) -> bool:
        if fit is not None and self._is_merely_small(fit, view):
            return False
        if fit is None or fit.verdict is None:
            if fit is not None:
                self._closest[view.library.name] = fit, view
            return False
        terms = tuple(view.library.terms[number] for number in fit.terms)
        known = self._laws(view.library)
        derived = bool(implied(replace(view.library, terms=terms), known, keep_first))
        relation = describe(fit, view.problem, view.labels, derived)
        words, wall = self._measured.words, view.library.wall
        axes = [a for a in ("t",) * words.has_time + words.space if not (wall and a == wall[0])]
        law = Law(terms, tuple(relation.coefficients[term.name] for term in terms), tuple(axes))
        self._found.append(_Found(view.library, law, relation))
        self._closest.pop(view.library.name, None)
        return True

    def _is_merely_small(self, fit: Fit, view: View) -> bool:
        """A lone term that is small but has been seen not to vanish, as under slight slip."""
        if len(fit.terms) > 1 or fit.verdict is None:
            return False
        term = view.library.terms[fit.terms[0]]
        measurable = fit.verdict in (Verdict.WITHIN_ACCURACY, Verdict.DOMINANT_BALANCE)
        if view.library.wall and measurable and fit.unexplained > _MOST_ON_A_WALL:
            return True
        return any(e.library.name == view.library.name and term in e.law.terms for e in self._found)

    def _fit_consequences(self, library: Library) -> None:
        """Fit the simplest things that tensor equations from other libraries imply in this one."""
        laws = self._laws(library)
        sources = [
            each.law
            for each in self._found
            if each.law in laws
            and len(each.law.terms) > 1
            and each.library.rank > 0
            and each.library.name != library.name
        ]
        view = self._view(library, [law for law in laws if law not in sources]) if sources else None
        if view is None:
            return
        zeros = [tuple(sorted(zero)) for zero in implied(view.library, laws, keep_first).values()]
        levels = [view.problem.levels[list(terms)].max() for terms in zeros]
        for terms, level in zip(zeros, levels, strict=True):
            if level == min(levels) and (fit := auto.confirm(view.evidence, terms)).verdict:
                self._consider(fit, view)
                # Terms that noise hides do not make it independent; terms that it gained do.
                last = self._found.pop()
                relation = replace(last.relation, derived=set(fit.terms) <= set(terms))
                self._found.append(replace(last, relation=relation))

    def _laws(self, library: Library, exact: bool = False) -> list[Law]:
        return [
            each.law
            for each in self._found
            if each.library.wall in (None, library.wall)
            and not each.relation.derived
            and (len(each.law.terms) == 1 or not exact)
        ]

    def _view(
        self, library: Library, laws: Sequence[Law], dropped: frozenset[str] = frozenset()
    ) -> View | None:
        key = library.name, tuple(laws), dropped
        if key not in self._views:
            # Only the latest of each library: a view holds a copy of its matrix.
            self._views = {k: view for k, view in self._views.items() if k[0] != library.name}
            self._views[key] = reduced_view(self._measured, self._problems, library, laws, dropped)
        return self._views[key]

    def _is_full(self, library: Library) -> bool:
        count = sum(each.library.name == library.name for each in self._found)
        return count >= _MOST_RELATIONS_PER_COMPONENT * len(self._measured.variables)

    def _findings(self, library: Library) -> LibraryFindings:
        view = self._view(library, self._laws(library))
        left = view.library.terms if view else ()
        fit, seen = self._closest.get(library.name, (None, None))
        return library_findings(
            self._problems.of(library),
            labels_of(self._measured, library, range(len(library.terms))),
            [term.name for term in library.terms if term not in left],
            describe(fit, seen.problem, seen.labels) if fit and seen else None,
        )

    def _warnings(self) -> Iterator[str]:
        measured = self._measured
        for number in np.flatnonzero(measured.spreads == 0).tolist():
            if any(jet.component == number for jet in measured.jets):
                yield f"{measured.variables[number]} is constant, so its terms are left out."
        for library in measured.libraries:
            if self._undecided(library):
                yield (
                    f"The noise is too strong to accept or reject the closest relation in the "
                    f"{library.name} library; try a larger --size or more data."
                )
            rows = len(measured.rows[library.wall].ones) * len(library.indices)
            if rows < 2 * len(library.terms):
                yield (
                    f"The {library.name} library has {len(library.terms)} terms and only {rows} "
                    "rows; use more --subdomains or a higher --legendre."
                )


def _stages(libraries: Sequence[Library]) -> list[tuple[int, Library]]:
    stages = [(level, each) for each in libraries for level in {t.level for t in each.terms} - {0}]
    # At one level, equations with more components are harder to satisfy by chance.
    return sorted(stages, key=lambda s: (s[0], "pseudo" in s[1].name, -s[1].rank * (not s[1].wall)))
