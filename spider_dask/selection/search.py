"""The two ways through the libraries, from simple relations to complex ones."""

from collections.abc import Sequence

from spider_dask.regression import auto, paper
from spider_dask.selection.counting import rates
from spider_dask.selection.findings import Findings
from spider_dask.selection.reduction import ReducedLibrary, keep_first
from spider_dask.terms.deduce import implied
from spider_dask.terms.term import Library, Term

# The share unexplained below which a rejected relation is still worth showing.
_NEAR_MISS = 0.3


def by_evidence(findings: Findings, libraries: Sequence[Library]) -> None:
    for level, library in _stages(libraries):
        while not findings.is_undecided(library) and (reduced := _open_library(findings, library)):
            longest = 1 if findings.is_closed(library) else None
            fit = auto.find(reduced.evidence, level, _evolution(reduced.library), longest)
            if not findings.enter(fit, reduced):
                break
    for library in libraries:
        _separate(findings, library)
    for library in libraries:
        _fit_consequences(findings, library)
        miss = findings.closest.get(library.name)
        if miss and (findings.is_closed(library) or miss.fit.unexplained > _NEAR_MISS):
            del findings.closest[library.name]


def as_in_the_paper(findings: Findings, libraries: Sequence[Library], gamma: float) -> None:
    """Single terms; then in each library the gamma rule, dropping each find's largest term."""
    for level, library in _stages(libraries):
        while reduced := _open_library(findings, library):
            if not findings.enter(paper.single_term(reduced.evidence, level), reduced):
                break
    seed = findings.q.settings.seed
    for library in sorted(libraries, key=lambda e: (max(t.level for t in e.terms), -e.rank)):
        singles = [law for law in findings.laws(library) if len(law.terms) == 1]
        dropped: frozenset[Term] = frozenset()
        while not findings.is_full(library) and (
            reduced := findings.reduced(library, singles, dropped)
        ):
            if not findings.enter(paper.several_terms(reduced.evidence, gamma, seed), reduced):
                break
            dropped |= {findings.found[-1].largest_term}


def _open_library(findings: Findings, library: Library) -> ReducedLibrary | None:
    return None if findings.is_full(library) else findings.reduced(library)


def _separate(findings: Findings, library: Library) -> None:
    """Solve mixtures of evolution equations for one time derivative each."""
    own = [
        each for each in findings.found_in(library) if len(each.law.terms) > 1 and rates(each.law)
    ]
    wanted = {term for each in own for term in rates(each.law)}
    if len(wanted) != len(own) or all(len(rates(each.law)) == 1 for each in own):
        return
    mixed, findings.found = findings.found, [each for each in findings.found if each not in own]
    reduced = findings.reduced(library)
    assert reduced is not None
    pool, terms = {term for each in own for term in each.law.terms} - wanted, reduced.library.terms
    sources = [number for number, term in enumerate(terms) if term in pool]
    rate_numbers = [number for number, term in enumerate(terms) if term in wanted]
    fits = [auto.trim(reduced.evidence, (rate, *sources), rate) for rate in rate_numbers]
    if len(fits) < len(own) or not all(findings.enter(fit, reduced) for fit in fits):
        findings.found = mixed


def _fit_consequences(findings: Findings, library: Library) -> None:
    """Fit the simplest things that tensor equations from other libraries imply in this one."""
    laws = findings.laws(library)
    elsewhere = [e.law for e in findings.found if e.library.rank and e.library.name != library.name]
    others = [law for law in laws if len(law.terms) == 1 or law not in elsewhere]
    reduced = findings.reduced(library, others) if others != laws else None
    if reduced is None:
        return
    zeros = [tuple(sorted(zero)) for zero in implied(reduced.library, laws, keep_first).values()]
    level = {zero: reduced.problem.levels[list(zero)].max() for zero in zeros}
    fits = (auto.confirm(reduced.evidence, z) for z in zeros if level[z] == min(level.values()))
    for fit in {fit.terms: fit for fit in fits if fit.verdict}.values():
        # Terms that noise hides do not make it independent.
        findings.enter(fit, reduced, deduced=any(set(fit.terms) <= set(zero) for zero in zeros))


def _evolution(library: Library) -> auto.Explicit:
    """A bare time derivative, explained by terms that have none."""
    numbered = list(enumerate(library.terms))
    subjects = tuple(number for number, term in numbered if term.is_rate)
    return auto.Explicit(subjects, tuple(n for n, term in numbered if not term.time_order))


def _stages(libraries: Sequence[Library]) -> list[tuple[int, Library]]:
    stages = [(level, each) for each in libraries for level in {t.level for t in each.terms} - {0}]
    # At one level, equations with more components are harder to satisfy by chance.
    return sorted(stages, key=lambda s: (s[0], s[1].is_pseudo, -s[1].rank * (not s[1].wall)))
