"""The search of `--method auto`: accept the best relation of any library, prune, and go on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spider_dask.grid import Wall
from spider_dask.regression import limits
from spider_dask.regression.fit import Reason, Rejection
from spider_dask.regression.problem import Terms
from spider_dask.selection.candidates import Candidate, candidates
from spider_dask.selection.counting import is_surplus
from spider_dask.selection.findings import Finding, Findings, precedence
from spider_dask.selection.reduction import ReducedLibrary, keep_first
from spider_dask.selection.runs import run_by_run
from spider_dask.selection.starts import Kind
from spider_dask.selection.verdict import confirmed
from spider_dask.terms.deduce import Combination, implied
from spider_dask.terms.term import Library, Term


class _Entry(NamedTuple):
    candidate: Candidate
    reduced: ReducedLibrary
    # One for each run, if they disagree.
    by_run: Sequence[Finding] = ()

    @property
    def terms(self) -> list[Term]:
        return [self.reduced.library.terms[number] for number in self.candidate.fit.terms]

    @property
    def level(self) -> int:
        return max(term.level for term in self.terms)

    @property
    def evolving(self) -> frozenset[int]:
        return frozenset().union(*(term.evolving for term in self.terms))

    @property
    def rank(self) -> tuple[Any, ...]:
        """Scores of different libraries do not compare, so exact laws go by their simplicity."""
        fit, library = self.candidate.fit, self.reduced.library
        is_plain = any(term.is_rate for term in self.terms)
        # Typed pseudo-terms stand in two libraries. What holds no others belongs in their own.
        is_guest = not library.is_pseudo and all(term.is_pseudo for term in self.terms)
        simplicity = len(library.latent), not is_plain, self.level, is_guest, *precedence(library)
        order = simplicity if fit.is_exact else ()
        return *self.candidate.rank[:2], order, fit.score


def search(
    findings: Findings, libraries: Sequence[Library], is_enough: Callable[[], bool] = lambda: False
) -> None:
    """An approximate relation is accepted only when no exact one is left, so it hides none."""
    while not is_enough() and (accepted := _next_laws(findings, libraries)):
        for entry in accepted:
            findings.found += entry.by_run or [
                Finding(entry.candidate.accepted(entry.reduced), entry.reduced)
            ]
    _mark_derived(findings, libraries[0].wall)


def add_consequences(findings: Findings, libraries: Sequence[Library]) -> None:
    for library in (each for each in libraries if not each.latent):
        _fit_consequences(findings, library)


def _mark_derived(findings: Findings, wall: Wall | None) -> None:
    """A consequence with further terms has only fitted its own error with them, and goes."""
    for place, finding in reversed(list(enumerate(findings.found))):
        is_open = finding.run is None and finding.library.wall == wall
        following = findings.implied_terms(finding) if is_open else 0
        if following == len(finding.law.terms):
            findings.found[place] = replace(finding, derived=True)
        elif following:
            del findings.found[place]
            fit = replace(finding.fit, verdict=None, rejection=Rejection(Reason.PADDED))
            findings.rejected.append(replace(finding, fit=fit))


def _next_laws(findings: Findings, libraries: Sequence[Library]) -> list[_Entry]:
    inexact: list[_Entry] = []
    for kind in Kind:
        by_library = [_entries(findings, library, kind) for library in libraries]
        leaders = [each[0] for each in by_library if each and each[0].candidate.fit.is_exact]
        entries = [entry for each in by_library for entry in each]
        if leaders:
            return _with_other_fields(min(leaders, key=lambda each: each.rank), entries)
        inexact += entries
    inexact.sort(key=lambda each: each.rank)
    if inexact and inexact[0].candidate.fit.verdict:
        return inexact[:1]
    rejected = {(e.reduced.library.name, e.candidate.fit.terms): e for e in reversed(inexact)}
    findings.rejected += [Finding(e.candidate.fit, e.reduced) for e in rejected.values()]
    return []


def _with_other_fields(best: _Entry, entries: Sequence[_Entry]) -> list[_Entry]:
    """The plain equations of other fields need not wait for a search of their own."""
    accepted, taken = [best], best.evolving
    for entry in sorted(entries, key=lambda each: each.candidate.rank) if taken else ():
        if entry.evolving and not entry.evolving & taken:
            taken |= entry.evolving
            is_plain = any(term.is_rate and term.time_order == 1 for term in entry.terms)
            is_simple = entry.level <= best.level and not entry.reduced.library.latent
            accepted += [entry] if entry.candidate.fit.is_exact and is_plain and is_simple else []
    return accepted


def _entries(findings: Findings, library: Library, kind: Kind) -> list[_Entry]:
    """Best first."""
    reduced = findings.reduced(library)
    if reduced is None or (kind is Kind.OTHER and findings.is_full(library)):
        return []
    entries = [_Entry(each, reduced) for each in candidates(reduced, kind)]
    if kind is Kind.EVOLUTION and (separate := run_by_run(findings, library)):
        standing, by_run = separate
        entries.append(_Entry(standing, by_run[0].reduced, by_run))
    entries = [_unless_surplus(findings, entry) for entry in entries]
    return sorted(entries, key=lambda entry: entry.candidate.rank)


def _unless_surplus(findings: Findings, entry: _Entry) -> _Entry:
    """Beyond the equations that its fields need, a relation is listed only if it holds."""
    fit, library = entry.candidate.fit, entry.reduced.library
    if library.wall or fit.verdict is None or fit.holds:
        return entry
    if not is_surplus(
        Finding(fit, entry.reduced).law, findings.laws(library), findings.q.vocabulary
    ):
        return entry
    fit = replace(fit, verdict=None, rejection=Rejection(Reason.SURPLUS))
    return entry._replace(candidate=entry.candidate._replace(fit=fit))


def _fit_consequences(findings: Findings, library: Library) -> None:
    """Fit the simplest things that tensor equations from other libraries imply in this one."""
    laws = findings.laws(library)
    elsewhere = [e.law for e in findings.found if e.library.rank and e.library.name != library.name]
    others = [law for law in laws if len(law.terms) == 1 or law not in elsewhere]
    reduced = findings.reduced(library, others) if others != laws else None
    if reduced is None or any(each.repeats for each in findings.found):
        return
    sums = [
        _sizeable(reduced, zero) for zero in implied(reduced.library, laws, keep_first).values()
    ]
    levels = {terms: reduced.problem.levels[list(terms)].max() for terms in sums}
    known = {each.law.terms for each in findings.found_in(library)}
    for terms in (terms for terms in levels if levels[terms] == min(levels.values())):
        finding = Finding(confirmed(reduced.weighted, terms), reduced, derived=True)
        if finding.fit.verdict and finding.law.terms not in known:
            findings.found.append(_no_surer_than_its_premises(findings, finding))
            known.add(finding.law.terms)


def _no_surer_than_its_premises(findings: Findings, consequence: Finding) -> Finding:
    """It was spared most tests, so it takes the verdict of any doubtful law that it needs."""
    own = replace(consequence.library, terms=consequence.law.terms)
    laws = findings.laws(consequence.library)
    for doubtful in (each for each in findings.found if not each.fit.holds):
        laws = [law for law in laws if law is not doubtful.law]
        if consequence.fit.holds and not implied(own, laws, keep_first):
            return replace(consequence, fit=replace(consequence.fit, verdict=doubtful.fit.verdict))
    return consequence


def _sizeable(reduced: ReducedLibrary, zero: Combination) -> Terms:
    """Coefficients that ought to be equal differ by their errors, which leaves specks of terms."""
    natural = np.sqrt(np.diag(reduced.weighted.lawless)) * reduced.scales
    sizes = {term: abs(float(share)) * natural[term] for term, share in zero.items()}
    least = limits.NEGLIGIBLE * max(sizes.values())
    return tuple(sorted(term for term, size in sizes.items() if size >= least))
