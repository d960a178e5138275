"""From Q to laws, by either method."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from spider_dask.errors import SpiderError
from spider_dask.grid import Wall
from spider_dask.qmatrix import QMatrix
from spider_dask.regression import limits
from spider_dask.regression.fit import Fit, Reason
from spider_dask.selection.best_models import models_asked_for, models_of_rates
from spider_dask.selection.counting import is_constraint, is_surplus
from spider_dask.selection.findings import Finding, Findings, precedence
from spider_dask.selection.known import about_known_parts
from spider_dask.selection.paper_search import search_as_in_the_paper, split_as_in_the_paper
from spider_dask.selection.reduction import keep_first
from spider_dask.selection.search import LARGE_LIBRARY, add_consequences, search
from spider_dask.selection.standing import Standing, standings
from spider_dask.terms.deduce import Law, implied
from spider_dask.terms.term import Library, Term, Vocabulary

# Of each library.
_MOST_CANDIDATES = 3


@dataclass(frozen=True, eq=False)
class Selection:
    laws: Sequence[Finding]
    coincidences: Sequence[Finding]
    # What was rejected, best first.
    candidates: Sequence[Finding]
    # By the name of the library.
    redundant: Mapping[str, Sequence[Term]]
    warnings: Sequence[str]
    # By the name of each unknown field.
    standings: Mapping[str, Standing]
    seconds: float


def select_laws(q: QMatrix, method: str, gamma: float) -> Selection:
    # The matrices are small, and the driver often shares a login node.
    with threadpool_limits(1):
        return _selection(q, method, gamma)


def standings_in(q: QMatrix) -> Mapping[str, Standing]:
    """As `select_laws` finds them, but only until each field has an equation that fits closely."""
    findings = Findings(q, "auto")

    def so_far() -> Mapping[str, Standing]:
        shown = [each for each in findings.found if q.asks_for(each.library)]
        _, coincidences = _split_off_coincidences(shown, q.vocabulary)
        laws = [each for each in findings.found if each not in coincidences]
        return standings(laws, q, findings.rejected)

    def is_enough() -> bool:
        return not any(each.is_lacking for each in so_far().values())

    with threadpool_limits(1):
        search(findings, _searched(q, None), is_enough)
    return so_far()


def _searched(q: QMatrix, wall: Wall | None) -> list[Library]:
    return [library for library in q.libraries if library.wall == wall and not library.is_closure]


def _selection(q: QMatrix, method: str, gamma: float) -> Selection:
    started = time.perf_counter()
    if method == "auto" and q.noise_kind == "unknown":
        raise SpiderError(
            "This run was integrated with --method paper, which does not measure the noise; "
            "run `discover` again with --method auto."
        )
    findings = Findings(q if method == "auto" else q.without_twins(), method)
    # The bulk comes first, so that walls can build on it.
    for wall in q.rows:
        libraries = _searched(q, wall)
        if method == "auto":
            if wall or not _are_linear_laws_enough(findings, libraries):
                search(findings, libraries)
            add_consequences(findings, libraries)
        else:
            search_as_in_the_paper(findings, libraries, gamma)
    shown = [each for each in findings.found if q.asks_for(each.library)]
    split = _split_off_coincidences if method == "auto" else split_as_in_the_paper
    laws, coincidences = split(shown, q.vocabulary)
    candidates = _best_rejected(findings)
    independent = [each for each in findings.found if each not in coincidences]
    standing = standings(independent, q, findings.rejected)
    lacking = [name for name, each in standing.items() if each.is_lacking]
    warnings = [*_warnings(findings, candidates), *about_known_parts(laws, q.settings)]
    warnings += q.suspicions if not all(each.holds for each in standing.values()) else ()
    redundant = {library.name: _redundant(findings, library) for library in q.libraries}
    if q.settings.explain:
        candidates = models_asked_for(findings, q.settings.explain) + candidates
    elif method == "auto":
        candidates += models_of_rates(findings, lacking)
    return Selection(
        laws=laws,
        coincidences=coincidences,
        candidates=candidates,
        redundant=redundant,
        warnings=warnings,
        standings=standing,
        seconds=time.perf_counter() - started,
    )


def _are_linear_laws_enough(findings: Findings, libraries: Sequence[Library]) -> bool:
    """Whether the linear terms of a very large library give every field an exact equation.

    If so, those are added to `findings`. They are found in a small part of the time.
    """
    terms = [term for library in libraries for term in library.terms]
    if len(terms) < LARGE_LIBRARY:
        return False
    findings.left_out = frozenset(term for term in terms if term.most_factors > 1)
    search(findings, libraries)
    findings.left_out = frozenset()
    are_exact = all((each.fit.bound or 0) < limits.NEGLIGIBLE for each in findings.found)
    if are_exact and all(each.holds for each in standings(findings.found, findings.q).values()):
        return True
    findings.found, findings.rejected = [], []
    return False


def _split_off_coincidences(
    found: Sequence[Finding], vocabulary: Vocabulary
) -> tuple[list[Finding], list[Finding]]:
    def claim(each: Finding) -> tuple[bool, bool, int]:
        """Evolution equations and constraints keep the order in which they were found."""
        is_basic = is_constraint(each.law) or any(term.time_order for term in each.law.terms)
        return (False, False, 0) if is_basic else (True, *precedence(each.library))

    known: list[Law] = []
    surplus = []
    for each in sorted(
        (e for e in found if not (e.derived or e.library.wall or e.repeats)), key=claim
    ):
        if each.run is None and is_surplus(each.law, known, vocabulary):
            surplus.append(each)
        else:
            known.append(each.law)

    def follows(each: Finding, laws: Sequence[Law]) -> bool:
        return bool(implied(replace(each.library, terms=each.law.terms), laws, keep_first))

    # What follows only with the help of a coincidence is one too.
    everything = [*known, *(each.law for each in surplus)]
    derived = [each for each in found if surplus and each.derived and not each.library.wall]
    surplus += [each for each in derived if follows(each, everything) and not follows(each, known)]
    return [each for each in found if each not in surplus], surplus


def _best_rejected(findings: Findings) -> list[Finding]:
    best: list[Finding] = []
    for each in sorted(findings.rejected, key=lambda each: each.fit.score):
        better = [set(other.law.terms) for other in best if other.library.name == each.library.name]
        is_new = not any(terms <= set(each.law.terms) for terms in better)
        is_worth_showing = findings.method == "paper" or _is_near_miss(each.fit)
        if is_new and is_worth_showing and len(better) < _MOST_CANDIDATES:
            best.append(each)
    return best


def _is_near_miss(fit: Fit) -> bool:
    """Whether it explains most of something, as far as noise lets that be seen."""
    if fit.objection and fit.objection.reason is Reason.NOISY and len(fit.terms) > 1:
        return fit.unexplained < limits.MOST_HIDDEN
    return fit.unexplained < limits.MARGIN * limits.MOST_UNEXPLAINED


def _redundant(findings: Findings, library: Library) -> list[Term]:
    if library.is_closure:
        return []
    reduced = findings.reduced(library)
    left = reduced.library.terms if reduced else ()
    return [term for term in library.terms if term not in left]


def _warnings(findings: Findings, candidates: Sequence[Finding]) -> Iterator[str]:
    q = findings.q
    for number in np.flatnonzero(q.spreads == 0).tolist():
        is_known_number = number in q.vocabulary.unknowns_behind and q.settings.library == "none"
        if any(jet.component == number for jet in q.jets) and not is_known_number:
            yield f"{q.variables[number]} is constant, so its terms are left out."
    for name in (q.variables[number] for number in sorted(q.nearly_constant)):
        yield f"{name} barely varies, so its products are left out; subtract the mean."
    if any(each.run is not None for each in findings.found):
        yield "The runs disagree, so each is fitted by itself."
    for each in (each for each in findings.found if each.fit.alternatives and not each.repeats):
        names = dict.fromkeys(each.library.terms[term].name for term, _ in each.fit.alternatives)
        yield (
            f"Other terms fit as well as {' and '.join(names)} in the {each.library.name} library, "
            "and the simplest are shown; richer data would tell them apart."
        )
    for library in q.libraries:
        objections = [e.fit.objection for e in candidates if e.library.name == library.name]
        is_undecided = any(each and each.reason is Reason.NOISY for each in objections)
        if is_undecided and not findings.found_in(library):
            yield (
                "The noise is too strong to accept or reject the closest relation in the "
                f"{library.name} library; try a larger --size or more data."
            )
        if findings.method == "auto" and findings.is_full(library):
            yield (
                f"The {library.name} library holds so many relations that only evolution equations "
                "and constraints were sought to the end; richer data would tell laws from the rest."
            )
        rows = len(q.rows[library.wall].ones) * len(library.indices)
        if rows < 2 * len(library.terms):
            yield (
                f"The {library.name} library has {len(library.terms)} terms and only {rows} "
                "rows; use more --subdomains or a higher --legendre."
            )
