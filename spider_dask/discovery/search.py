"""The two ways through the libraries, from simple relations to complex ones."""

from collections.abc import Sequence

from spider_dask.discovery.closure import is_rate, rates
from spider_dask.discovery.ledger import Ledger
from spider_dask.discovery.view import View, keep_first
from spider_dask.regression import auto, paper
from spider_dask.terms.deduce import implied
from spider_dask.terms.term import Library

# The share unexplained below which a rejected relation is still worth showing.
_NEAR_MISS = 0.3


def by_evidence(ledger: Ledger, libraries: Sequence[Library]) -> None:
    for level, library in _stages(libraries):
        while not ledger.is_undecided(library) and (view := _open_view(ledger, library)):
            longest = 1 if ledger.is_closed(library) else None
            fit = auto.find(view.evidence, level, _evolution(view.library), longest)
            if not ledger.enter(fit, view):
                break
    for library in libraries:
        _separate(ledger, library)
    for library in libraries:
        _fit_consequences(ledger, library)
        miss, _ = ledger.closest.get(library.name, (None, None))
        if miss and (ledger.is_closed(library) or miss.unexplained > _NEAR_MISS):
            del ledger.closest[library.name]


def as_in_the_paper(ledger: Ledger, libraries: Sequence[Library], gamma: float) -> None:
    """Single terms; then in each library the gamma rule, dropping each find's largest term."""
    for level, library in _stages(libraries):
        while view := _open_view(ledger, library):
            if not ledger.enter(paper.single_term(view.evidence, level), view):
                break
    seed = ledger.measured.settings.seed
    for library in sorted(libraries, key=lambda e: (max(t.level for t in e.terms), -e.rank)):
        singles = [law for law in ledger.laws(library) if len(law.terms) == 1]
        dropped: frozenset[str] = frozenset()
        while not ledger.is_full(library) and (view := ledger.view(library, singles, dropped)):
            if not ledger.enter(paper.several_terms(view.evidence, gamma, seed), view):
                break
            dropped |= {max(ledger.found[-1].relation.terms, key=lambda t: t.magnitude).name}


def _open_view(ledger: Ledger, library: Library) -> View | None:
    return None if ledger.is_full(library) else ledger.view(library)


def _separate(ledger: Ledger, library: Library) -> None:
    """Solve mixtures of evolution equations for one time derivative each."""
    own = [each for each in ledger.found_in(library) if len(each.law.terms) > 1 and rates(each.law)]
    wanted = {term for each in own for term in rates(each.law)}
    if len(wanted) != len(own) or all(len(rates(each.law)) == 1 for each in own):
        return
    mixed, ledger.found = ledger.found, [each for each in ledger.found if each not in own]
    view = ledger.view(library)
    assert view is not None
    pool, terms = {term for each in own for term in each.law.terms} - wanted, view.library.terms
    sources = [number for number, term in enumerate(terms) if term in pool]
    rate_numbers = [number for number, term in enumerate(terms) if term in wanted]
    fits = [auto.trim(view.evidence, (rate, *sources), rate) for rate in rate_numbers]
    if len(fits) < len(own) or not all(ledger.enter(fit, view) for fit in fits):
        ledger.found = mixed


def _fit_consequences(ledger: Ledger, library: Library) -> None:
    """Fit the simplest things that tensor equations from other libraries imply in this one."""
    laws = ledger.laws(library)
    elsewhere = [e.law for e in ledger.found if e.library.rank and e.library.name != library.name]
    others = [law for law in laws if len(law.terms) == 1 or law not in elsewhere]
    view = ledger.view(library, others) if others != laws else None
    if view is None:
        return
    zeros = [tuple(sorted(zero)) for zero in implied(view.library, laws, keep_first).values()]
    level = {zero: view.problem.levels[list(zero)].max() for zero in zeros}
    fits = (auto.confirm(view.evidence, z) for z in zeros if level[z] == min(level.values()))
    for fit in {fit.terms: fit for fit in fits if fit.verdict}.values():
        # Terms that noise hides do not make it independent.
        ledger.enter(fit, view, deduced=any(set(fit.terms) <= set(zero) for zero in zeros))


def _evolution(library: Library) -> auto.Explicit:
    """A bare time derivative, explained by terms that have none."""
    numbered = list(enumerate(library.terms))
    subjects = tuple(number for number, term in numbered if is_rate(term))
    return auto.Explicit(subjects, tuple(n for n, term in numbered if not term.time_order))


def _stages(libraries: Sequence[Library]) -> list[tuple[int, Library]]:
    stages = [(level, each) for each in libraries for level in {t.level for t in each.terms} - {0}]
    # At one level, equations with more components are harder to satisfy by chance.
    return sorted(stages, key=lambda s: (s[0], "pseudo" in s[1].name, -s[1].rank * (not s[1].wall)))
