"""The search of `--method auto`: accept the best relation of any library, prune, and go on."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Wall
from spider_dask.regression import limits
from spider_dask.regression.estimate import anchored
from spider_dask.regression.fit import Fit, Objection, Reason
from spider_dask.regression.problem import Terms
from spider_dask.regression.refine import is_hopeless
from spider_dask.selection.candidates import Candidate, candidates, examined
from spider_dask.selection.counting import is_surplus
from spider_dask.selection.findings import Finding, Findings
from spider_dask.selection.known import spelt_out, with_known_parts
from spider_dask.selection.reduction import ReducedLibrary, keep_first
from spider_dask.selection.runs import run_by_run
from spider_dask.selection.solver_error import with_solver_error
from spider_dask.selection.starts import Kind
from spider_dask.selection.verdict import confirmed, supported_part
from spider_dask.selection.waves import diffusing_wave_speeds
from spider_dask.terms.deduce import Combination, implied
from spider_dask.terms.term import Library

log = logging.getLogger(__name__)

# Of the candidates for one field's equation. Each takes a pass over the data.
_MOST_EXAMINED = 3
# A search through so many terms takes long enough to be announced.
LARGE_LIBRARY = 500
# No further column could answer these objections.
_BEYOND_HELP = (
    Reason.NOT_SIMPLEST,
    Reason.FEW_ROWS,
    Reason.MERELY_SMALL,
    Reason.COARSE,
    Reason.SPECTRUM,
    Reason.NOISY,
)


class _Entry(NamedTuple):
    candidate: Candidate
    # One for each run, if they disagree.
    by_run: Sequence[Finding] = ()


def search(
    findings: Findings, libraries: Sequence[Library], is_enough: Callable[[], bool] = lambda: False
) -> None:
    """Adds relations to `findings` until none is left, or those found are enough."""
    while not is_enough() and (accepted := _next_laws(findings, libraries)):
        for candidate, by_run in accepted:
            findings.found += by_run or [spelt_out(candidate.accepted(), candidate.reduced)]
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
            fit = _rejected(finding.fit, Reason.NOT_SIMPLEST)
            findings.rejected.append(replace(finding, fit=fit))


def _next_laws(findings: Findings, libraries: Sequence[Library]) -> list[_Entry]:
    """The best relation of the first kind that has one; none once the rest are all rejected.

    A constraint that is not exact waits for the evolution equations, one of which it could hide.
    """
    waiting: list[_Entry] = []
    for kind in Kind:
        waiting = sorted([*waiting, *_entries(findings, libraries, kind)], key=_rank)
        best = waiting[0].candidate.fit if waiting else None
        if best and (best.is_exact if kind is Kind.CONSTRAINT else best.status):
            return _with_other_fields(waiting)
    rejected = (each.candidate for each in reversed(waiting))
    distinct = {(each.reduced.library.name, each.fit.terms): each for each in rejected}
    findings.rejected += [each.finding for each in distinct.values()]
    return []


def _rank(entry: _Entry) -> tuple[bool, float]:
    return entry.candidate.rank


def _with_other_fields(entries: Sequence[_Entry]) -> list[_Entry]:
    """The first entry, and the best for each other field if that is an exact, explicit equation."""
    accepted, taken = [entries[0]], entries[0].candidate.evolving
    for entry in entries if taken else ():
        own = entry.candidate
        if own.evolving and not own.evolving & taken:
            taken |= own.evolving
            is_explicit = any(term.is_rate and term.time_order == 1 for term in own.terms)
            if own.fit.is_exact and is_explicit and not own.reduced.library.latent:
                accepted.append(entry)
    return sorted(accepted, key=lambda entry: sorted(entry.candidate.evolving))


def _entries(findings: Findings, libraries: Sequence[Library], kind: Kind) -> Iterator[_Entry]:
    by_fields: dict[frozenset[int], list[Candidate]] = {}
    for library in libraries:
        reduced = findings.reduced(library)
        if reduced is None or (kind is Kind.OTHER and findings.is_full(library)):
            continue
        if len(library.terms) >= LARGE_LIBRARY:
            found, count = len(findings.found), len(reduced.library.terms)
            log.info("Searching %d terms for %s; %d relations so far.", count, kind.value, found)
        for view in (reduced, *with_known_parts(reduced)):
            for each in candidates(view, kind):
                by_fields.setdefault(each.evolving, []).append(each)
        if kind is Kind.EVOLUTION and (separate := run_by_run(findings, library)):
            yield _Entry(_unless_surplus(findings, separate[0]), separate[1])
    tried = sorted(chain(*by_fields.values()), key=lambda each: each.rank, reverse=True)
    equations = [*(each.finding for each in tried), *findings.found]
    speeds = diffusing_wave_speeds(equations, findings.q)
    for rivals in by_fields.values():
        for each in _unless_a_series_is_better(_examined(findings, rivals, speeds)):
            yield _Entry(_unless_surplus(findings, each))


def _examined(
    findings: Findings, rivals: Sequence[Candidate], wave_speeds: Mapping[str, float]
) -> list[Candidate]:
    """The most promising of the candidates for the same fields, until one of them is exact."""

    def is_promising(each: Candidate) -> bool:
        if (
            not each.fit.status
            and (objection := each.fit.objection)
            and objection.reason in _BEYOND_HELP
        ):
            return False
        return each.fit.holds or not (is_hopeless(each.estimate) or _is_surplus(findings, each))

    def is_final(each: Candidate) -> bool:
        doubt = each.fit.objection
        return each.fit.is_exact and not (doubt and doubt.reason is Reason.HIDDEN_FACTOR)

    waiting = sorted(filter(is_promising, rivals), key=lambda each: each.rank)
    found: list[Candidate] = []
    while waiting and len(found) < _MOST_EXAMINED and not any(map(is_final, found)):
        # However well a consequence fits, what it may follow from goes first.
        place = next((k for k, each in enumerate(waiting) if _may_imply(each, waiting[0])), 0)
        found.append(examined(waiting.pop(place), wave_speeds))
    return found + [each for each in rivals if not each.fit.status]


def _unless_a_series_is_better(rivals: Sequence[Candidate]) -> Iterator[Candidate]:
    """Where a series for some unknown function scores best, the others only imitate it too."""
    bar = _best_series(rivals)
    for each in rivals:
        is_beaten = each.fit.status and each.evolving and each.fit.score > bar
        yield each._replace(fit=_rejected(each.fit, Reason.BEATEN)) if is_beaten else each


def _best_series(rivals: Sequence[Candidate]) -> float:
    return min((each.fit.score for each in rivals if each.fit.is_a_series), default=math.inf)


def _may_imply(simpler: Candidate, other: Candidate) -> bool:
    """Whether `other` is of higher order in time, or a derivative, multiple or rotation of it."""
    if not simpler.fit.status or simpler.simplicity >= other.simplicity:
        return False
    # Eliminating a field between two equations raises the order.
    if max(each.time_order for each in simpler.terms) < max(e.time_order for e in other.terms):
        return True
    own = replace(other.reduced.library, terms=tuple(other.terms))
    zeros = implied(own, [simpler.finding.law], keep_first)
    return len({term for zero in zeros.values() for term in zero}) == len(own.terms)


def _is_surplus(findings: Findings, candidate: Candidate) -> bool:
    library, law = candidate.reduced.library, candidate.finding.law
    known = findings.laws(library)
    return not library.wall and is_surplus(law, known, findings.q.vocabulary, is_doubted=True)


def _unless_surplus(findings: Findings, candidate: Candidate) -> Candidate:
    """Beyond the equations that its fields need, a relation is listed only if it holds."""
    fit = candidate.fit
    if fit.status and not fit.holds and _is_surplus(findings, candidate):
        return candidate._replace(fit=_rejected(fit, Reason.SURPLUS))
    return candidate


def _rejected(fit: Fit, reason: Reason) -> Fit:
    return replace(fit, status=None, objection=Objection(reason))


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
        finding = Finding(_confirmed(findings, reduced, terms), reduced, derived=True)
        if finding.fit.status and finding.law.terms not in known:
            findings.found.append(_no_surer_than_its_premises(findings, finding))
            known.add(finding.law.terms)


def _confirmed(findings: Findings, reduced: ReducedLibrary, terms: Terms) -> Fit:
    """The fit of a consequence, with a solver's error if the laws show one."""
    estimate = supported_part(reduced, terms)
    fits = [confirmed(estimate, terms)]
    if any(each.fit.solver_error for each in findings.found) and not reduced.library.wall:
        whole = anchored(estimate.weighted, terms)
        solvers = with_solver_error(reduced, whole, np.zeros(reduced.problem.width, bool))
        fits = [
            *(confirmed(each.estimate, terms, each) for each in solvers if each.is_evident),
            *fits,
        ]
    return min(fits, key=lambda fit: (not fit.is_exact, not fit.status))


def _no_surer_than_its_premises(findings: Findings, consequence: Finding) -> Finding:
    """It was spared most tests, so it takes the status of any doubtful law that it needs."""
    own = replace(consequence.library, terms=consequence.law.terms)
    laws = findings.laws(consequence.library)
    for doubtful in (each for each in findings.found if not each.fit.holds):
        laws = [law for law in laws if law is not doubtful.law]
        if consequence.fit.holds and not implied(own, laws, keep_first):
            objection = Objection(Reason.PREMISE) if doubtful.fit.objection else None
            fit = replace(consequence.fit, status=doubtful.fit.status, objection=objection)
            return replace(consequence, fit=fit)
    return consequence


def _sizeable(reduced: ReducedLibrary, zero: Combination) -> Terms:
    """Coefficients that ought to be equal differ by their errors, which leaves specks of terms."""
    natural = np.sqrt(np.diag(reduced.weighted.lawless)) * reduced.scales
    sizes = {term: abs(float(share)) * natural[term] for term, share in zero.items()}
    least = limits.NEGLIGIBLE * max(sizes.values())
    return tuple(sorted(term for term, size in sizes.items() if size >= least))
