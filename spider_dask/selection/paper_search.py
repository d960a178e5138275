"""The paper's way through the libraries: single terms, and then the gamma rule."""

from collections.abc import Sequence
from dataclasses import replace

from spider_dask.regression import paper
from spider_dask.regression.fit import Fit
from spider_dask.selection.counting import equation_count, is_constraint
from spider_dask.selection.findings import Finding, Findings, precedence
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.terms.term import Library, Term, Vocabulary

# A surplus relation that is no more exact than this is not worth showing.
_WORTH_SHOWING = 0.01


def search_as_in_the_paper(findings: Findings, libraries: Sequence[Library], gamma: float) -> None:
    """Each find of the gamma rule gives up its largest term before the next search."""
    for level, library in _stages(libraries):
        while not findings.is_full(library) and (reduced := findings.reduced(library)):
            if not _enter(findings, paper.single_term(reduced.weighted, level), reduced):
                break
    seed = findings.q.settings.seed
    for library in sorted(libraries, key=lambda e: (max(t.level for t in e.terms), -e.rank)):
        singles = [law for law in findings.laws(library) if len(law.terms) == 1]
        dropped: frozenset[Term] = frozenset()
        while not findings.is_full(library):
            reduced = findings.reduced(library, singles, dropped)
            if reduced is None:
                break
            if not _enter(findings, paper.several_terms(reduced.weighted, gamma, seed), reduced):
                break
            dropped |= {findings.found[-1].largest_term}


def split_as_in_the_paper(
    found: Sequence[Finding], vocabulary: Vocabulary
) -> tuple[list[Finding], list[Finding]]:
    """The laws and the coincidences: once equations number the unknowns, the rest are surplus."""

    def comes_first(each: Finding) -> tuple[bool, float]:
        is_basic = is_constraint(each.law) or any(term.is_rate for term in each.law.terms)
        return not is_basic, each.fit.unexplained

    open_places = len({number for symbol in vocabulary.symbols for number in symbol.components})
    surplus = []
    for each in sorted((e for e in found if not (e.library.wall or e.derived)), key=comes_first):
        if open_places <= 0 and equation_count(each.law) and not is_constraint(each.law):
            surplus.append(each)
        open_places -= equation_count(each.law)
    exact = [each for each in surplus if each.balance.relative_residual < _WORTH_SHOWING]
    return [each for each in found if each not in surplus], exact


def _enter(findings: Findings, fit: Fit | None, reduced: ReducedLibrary) -> bool:
    """Record a fit, and return whether it is a relation."""
    if fit is None:
        return False
    finding = Finding(fit, reduced)
    if fit.status is None:
        findings.rejected.append(finding)
        return False
    varying = [term for term in finding.law.terms if term.jets]
    earlier = {term for each in findings.found_in(reduced.library) for term in each.law.terms}
    # An earlier relation has shown that this lone term is merely small.
    if len(varying) == 1 and varying[0] in earlier:
        return False
    findings.found.append(replace(finding, derived=findings.implied_terms(finding) > 0))
    return True


def _stages(libraries: Sequence[Library]) -> list[tuple[int, Library]]:
    stages = [(level, each) for each in libraries for level in {t.level for t in each.terms} - {0}]
    return sorted(stages, key=lambda stage: (stage[0], *precedence(stage[1])))
