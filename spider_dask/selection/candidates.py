"""The candidates of one library: proposed, refined and judged."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate, anchored, threshold
from spider_dask.regression.fit import Fit, Objection, Reason, Status
from spider_dask.regression.problem import Booleans, Terms
from spider_dask.regression.refine import (
    above_noise,
    grown,
    is_hopeless,
    pruned,
    simplest_of_equals,
    tuned,
)
from spider_dask.selection.findings import Finding
from spider_dask.selection.known import insisted_on, is_superseded, required_beside, spelt_out
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.selection.rivals import rival_parts
from spider_dask.selection.solver_error import (
    Corrected,
    error_parts,
    may_hold_an_error_term,
    with_solver_error,
)
from spider_dask.selection.starts import Kind, explanations, starts
from spider_dask.selection.verdict import judged, substitutes, with_diagnostics
from spider_dask.terms.kinship import evolving_in, is_diffusion
from spider_dask.terms.term import Term


class Candidate(NamedTuple):
    fit: Fit
    estimate: Estimate
    # The terms that were searched for it.
    allowed: Booleans
    reduced: ReducedLibrary

    @property
    def terms(self) -> list[Term]:
        return [self.reduced.library.terms[number] for number in self.fit.terms]

    @property
    def simplicity(self) -> tuple[int, bool]:
        """Lower is simpler: its highest level, and whether its time derivative is turned."""
        is_turned = any(term.time_order and term.uses_epsilon for term in self.terms)
        return max(term.level for term in self.terms), is_turned

    @property
    def evolving(self) -> frozenset[int]:
        """The components whose time derivatives it holds."""
        return evolving_in(self.terms)

    @property
    def rank(self) -> tuple[bool, float]:
        """Those that can be listed come first, and each by its score."""
        return not self.fit.status, self.fit.score

    @property
    def finding(self) -> Finding:
        return spelt_out(self.fit, self.reduced)

    def accepted(self) -> Fit:
        return with_diagnostics(self.reduced, self.fit, self.estimate, self.allowed)


def candidates(reduced: ReducedLibrary, kind: Kind) -> list[Candidate]:
    """Best first, as far as the library alone can tell."""
    allowed = explanations(reduced, kind)
    supported: dict[Terms, tuple[Estimate, Booleans]] = {}
    begun = set()
    for _, terms, anchor in starts(reduced, kind, allowed):
        # An evolution equation is about its time derivative, which must not be traded away.
        pinned: Terms = (anchor,) if kind is Kind.EVOLUTION or reduced.known else ()
        pinned += required_beside(reduced, terms) if kind is not Kind.CONSTRAINT else ()
        start = start_from(reduced, tuple(sorted({*terms, *pinned})), pinned)
        # Many proposals differ only in terms that noise does not support.
        if (key := (start.terms, start.anchor, pinned, allowed[anchor].tobytes())) in begun:
            continue
        begun.add(key)
        for each in refined(reduced, start, allowed[anchor]):
            # A relation cannot be normalised to a term that plays no part in it.
            if each.coefficients.all():
                supported.setdefault(each.terms, (each, allowed[anchor]))
    tried = sorted((settled(reduced, *each) for each in supported.values()), key=lambda e: e.rank)
    wanted = (each for each in tried if not is_superseded(reduced, each.terms))
    unique = {each.fit.terms: each for each in reversed(list(wanted))}
    return sorted(unique.values(), key=lambda each: each.rank)


def start_from(reduced: ReducedLibrary, terms: Terms, pinned: Terms) -> Estimate:
    """The fit of those of `terms` that stand above the noise."""
    sigmas = threshold(reduced.problem.width)
    return pruned(anchored(reduced.weighted, terms, pinned), sigmas, above_noise)


def refined(reduced: ReducedLibrary, start: Estimate, allowed: Booleans) -> list[Estimate]:
    """What the data supports of `start`: once further terms have been tried, and as proposed."""
    sigmas, pinned = threshold(reduced.problem.width), start.pinned

    def afresh(terms: Terms) -> Estimate:
        """Row weights suit the terms at hand, so they are made again when those change."""
        return tuned(anchored(reduced.weighted, terms, pinned))

    subjects = [reduced.library.terms[number] for number in pinned]
    is_first_rate = any(term.is_rate and term.time_order == 1 for term in subjects)
    if is_hopeless(start) and not is_first_rate:
        return [start]
    start = afresh(start.terms)
    fullest = grown(start, allowed)
    if fullest.terms != start.terms:
        fullest = grown(afresh(fullest.terms), allowed)
    found = [pruned(fullest, sigmas), pruned(start, sigmas), start]
    # The pinned term may play no part in an equation that the others make by themselves.
    free = pruned(anchored(fullest.weighted, found[0].terms), sigmas)
    in_time = [number for number in free.terms if reduced.library.terms[number].time_order]
    is_only_a_rate = len(pinned) == 1 and not reduced.known
    if in_time and is_only_a_rate and pinned[0] not in free.terms:
        found.append(anchored(free.weighted, free.terms, (in_time[0],)))
    return found


def settled(reduced: ReducedLibrary, estimate: Estimate, allowed: Booleans) -> Candidate:
    """Judged, after each term has had to beat those that could take its place."""
    if not is_hopeless(estimate):
        estimate, _ = simplest_of_equals(estimate, substitutes(reduced, estimate, allowed))
    fit = judged(reduced, _open_to_question(reduced, estimate), allowed)
    return Candidate(fit, estimate, allowed, reduced)


def _open_to_question(reduced: ReducedLibrary, estimate: Estimate) -> Estimate:
    """The same fit, in which only what the user insists on need not stand out."""
    return anchored(estimate.weighted, estimate.terms, insisted_on(reduced, estimate.terms))


def examined(candidate: Candidate, wave_speeds: Mapping[str, float] | None = None) -> Candidate:
    """Judged again beside columns that no library holds: a solver's error, and further rivals."""
    _, estimate, allowed, reduced = candidate
    is_exact = estimate.most_excess < limits.NEGLIGIBLE * estimate.yardstick
    if reduced.library.wall or (is_exact and not may_hold_an_error_term(reduced, estimate)):
        return candidate
    # One pass over the data serves both.
    terms = estimate.terms
    reduced.q.further.of([*error_parts(reduced, terms), *rival_parts(reduced, terms)])
    unpinned = _open_to_question(reduced, estimate)
    plain = candidate._replace(fit=judged(reduced, unpinned, allowed, with_rivals=not is_exact))
    found: list[Candidate] = []
    for solver in with_solver_error(reduced, estimate, allowed, wave_speeds):
        if plain.fit.is_exact and solver.estimate.terms == terms and not solver.is_evident:
            if solver.error.order_in_space != 1:
                plain = plain._replace(fit=_allowing_for(solver, plain))
            continue
        fit = judged(reduced, solver.estimate, allowed, solver, with_rivals=True)
        found.append(Candidate(fit, solver.estimate, allowed, reduced))
    exact = [each for each in found if each.fit.is_exact]
    # Where the solver's error is evident, the same terms are biased without it.
    if not any(each.fit.terms == terms for each in exact):
        found.append(plain)
    best = min(found, key=_rank_by_price)
    if (diffusion := _ambiguous_diffusion(plain, best)) is None:
        return best
    # Diffusion is as common in nature as in schemes, so only exact data can say which it is.
    if is_exact:
        return plain
    error = best.fit.solver_error
    likelier = best if error and error.is_like_upwinding else plain
    doubt = Objection(Reason.UPWINDING, term=diffusion)
    return likelier._replace(fit=replace(likelier.fit, status=Status.UNDECIDED, objection=doubt))


def _ambiguous_diffusion(plain: Candidate, best: Candidate) -> int | None:
    """The diffusion that is all that `best` drops from `plain`, if both fit about as well."""
    lost = [number for number in plain.fit.terms if number not in best.fit.terms]
    if len(lost) != 1 or not is_diffusion(plain.reduced.library.terms[lost[0]], plain.evolving):
        return None
    is_as_close = plain.estimate.most_excess < limits.MARGIN * best.estimate.most_excess
    return lost[0] if plain.fit.is_exact and best.fit.is_exact and is_as_close else None


def _allowing_for(solver: Corrected, plain: Candidate) -> Fit:
    """The plain fit, with error bars that allow for a solver's error as far as one is likely."""
    fit = plain.fit
    leader = fit.terms[fit.leader(plain.reduced.problem)]
    variances = solver.doubt_about(fit.coefficients, leader).diagonal()[list(fit.terms)]
    return replace(fit, uncertainties=np.sqrt(fit.uncertainties**2 + abs(variances)))


def _rank_by_price(candidate: Candidate) -> tuple[bool, float]:
    """What fits within the noise differs in its residual only by chance, so its price decides."""
    fit, estimate = candidate.fit, candidate.estimate
    if not (fit.is_exact and fit.is_within_noise):
        return candidate.rank
    by_chance = math.log(max(estimate.most_excess / estimate.yardstick / limits.NEGLIGIBLE, 1))
    return False, fit.score - by_chance
