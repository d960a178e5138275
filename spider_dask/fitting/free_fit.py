"""The terms of a typed relation with every coefficient free, tested as `discover` tests them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spider_dask.fitting.measurement import Measurement, determined, measured
from spider_dask.grid import Floats
from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate, threshold
from spider_dask.regression.fit import Reason, Status
from spider_dask.regression.problem import Booleans, Terms
from spider_dask.regression.refine import (
    above_noise,
    grown,
    is_hopeless,
    negligible_error,
    pruned,
    tuned,
)
from spider_dask.regression.weighted import WeightedProblem
from spider_dask.selection.candidates import Candidate, examined
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.selection.solver_error import with_solver_error
from spider_dask.selection.verdict import confirmed, judged
from spider_dask.terms.kinship import evolving_in

# A search rejects these so as to find something simpler. That says nothing against typed terms.
_ABOUT_THE_SEARCH = (Reason.NOT_SIMPLEST, Reason.NO_GAP)
# The data cannot decide these.
_DOUBTS = (Reason.NOISY, Reason.FEW_ROWS, Reason.SERIES, Reason.SPECTRUM, Reason.COARSE)


@dataclass(frozen=True, eq=False)
class FreeFit:
    reduced: ReducedLibrary
    typed: Terms
    # The term whose coefficient is held at 1.
    anchor: int
    # By axis, for the diffusion of a Riemann solver.
    wave_speeds: Mapping[str, float]

    @cached_property
    def own(self) -> Candidate:
        """The fit of the typed terms that stand out. A solver's error may reveal further ones."""
        return self._examined(self.plain)

    @cached_property
    def plain(self) -> Candidate:
        """The fit of the typed terms alone, without a solver's error."""
        return self._judged(self._estimate)

    @cached_property
    def fuller(self) -> Candidate:
        """The fit with all terms of the library that stand out, without a solver's error."""
        # A further time derivative may only cancel the anchor. It still counts against `own`.
        terms = self.reduced.library.terms
        order = max(terms[number].time_order for number in self.typed)
        is_explicit = np.array([term.time_order < max(order, 1) for term in terms])
        return self._judged(pruned(grown(self._estimate, self._allowed & is_explicit), self.sigmas))

    @cached_property
    def best(self) -> Candidate:
        """`own`, or the fit with further terms of the library if `discover` would prefer that."""
        if set(self.fuller.fit.terms) <= set(self.typed):
            return self.own
        longer = self._examined(self.fuller)
        # As in a search, further terms that fit exactly stay unless a solver's error removes them.
        if longer.fit.is_exact or (not self.own.fit.is_exact and longer.rank < self.own.rank):
            return longer
        return self.own

    def measured(self, point: Floats, directions: Floats) -> Measurement:
        """With the rows weighted for this relation, and with a solver's error allowed for."""
        weighted, anchor, covariance = self._correction
        found = measured(weighted, point, directions)
        return found.widened(found.coefficients[anchor] ** 2 * covariance)

    @cached_property
    def measurement(self) -> Measurement:
        """Of all the typed coefficients, with the anchor's at 1, for testing values of them.

        As for a further term, a change counts only if it is more than negligible, and more than
        what the fit leaves over beyond noise.
        """
        each, estimate = np.eye(self.reduced.problem.width), self.own.estimate
        others = [term for term in self.typed if term != self.anchor]
        error = max(estimate.least_excess, limits.MARGIN * negligible_error(estimate))
        found = self.measured(each[self.anchor], each[:, others])
        return found.no_finer_than(error / estimate.yardstick * self.yardstick / self.sigmas)

    @property
    def yardstick(self) -> float:
        """That of the typed terms, with the anchor's coefficient at 1."""
        return self._estimate.yardstick

    @property
    def sigmas(self) -> float:
        """The standard deviations that a term must reach."""
        return threshold(self.reduced.problem.width)

    @cached_property
    def _distinct(self) -> Estimate:
        """The fit of the typed terms that the data can see and tell from those before them."""
        weighted, each = self.reduced.weighted, np.eye(self.reduced.problem.width)
        kept: list[int] = []
        for term in (term for term in self.typed if term != self.anchor):
            if determined(weighted, each[:, [*kept, term]]).shape[1] > len(kept):
                kept.append(term)
        terms = tuple(sorted([self.anchor, *kept]))
        return tuned(Estimate(weighted, terms, self.anchor, (self.anchor,)))

    @cached_property
    def _estimate(self) -> Estimate:
        """The fit of those that stand out; or of all, where the misfit drowns some of them."""
        fewer = pruned(self._distinct, self.sigmas, above_noise)
        return self._distinct if is_hopeless(fewer) else fewer

    @cached_property
    def _allowed(self) -> Booleans:
        """The terms that `discover` would try beside these: none with another field's rate."""
        terms = self.reduced.library.terms
        typed = [terms[number] for number in self.typed]
        evolving = evolving_in(typed)
        allowed = np.array(
            [t.evolving <= evolving and t.over_i != terms[self.anchor] for t in terms]
        )
        if len(typed) == 1 and typed[0].is_linear and not evolving:
            allowed &= [t.is_linear and t.complexity == typed[0].complexity for t in terms]
        return allowed

    def _judged(self, estimate: Estimate) -> Candidate:
        fit = judged(self.reduced, estimate, self._allowed)
        return Candidate(fit, estimate, self._allowed, self.reduced)

    def _examined(self, candidate: Candidate) -> Candidate:
        return _as_typed(
            candidate if is_hopeless(candidate.estimate) else examined(candidate, self.wave_speeds)
        )

    @cached_property
    def _correction(self) -> tuple[WeightedProblem, int, Floats]:
        """The rows less any solver's error; and its doubt, as a covariance over some anchor."""
        fit, estimate, width = self.best.fit, self._distinct, self.reduced.problem.width
        if fit.objection and fit.objection.reason is Reason.UPWINDING:
            # Diffusion that was typed is measured as the data has it.
            fit = (self.plain if fit.objection.term in self.typed else self.own).fit
        uncorrected = estimate.weighted, self.anchor, np.zeros((width, width))
        is_exact = estimate.most_excess < limits.NEGLIGIBLE * estimate.yardstick
        if not (fit.solver_error or (fit.is_exact and not is_exact)):
            return uncorrected
        no_other_terms = np.zeros(width, bool)
        for solver in with_solver_error(self.reduced, estimate, no_other_terms, self.wave_speeds):
            if not (fit.solver_error or solver.is_evident or solver.error.order_in_space == 1):
                return *uncorrected[:2], solver.doubt_about(estimate.coefficients, self.anchor)
            if fit.solver_error and fit.solver_error.order_in_space == solver.error.order_in_space:
                return solver.estimate.weighted, solver.estimate.anchor, solver.covariance
        return uncorrected


def _as_typed(candidate: Candidate) -> Candidate:
    """With a status unless it leaves too much over, since no better relation is being sought."""
    fit, estimate = candidate.fit, candidate.estimate
    if fit.status or not fit.objection or is_hopeless(estimate):
        return candidate
    fallback, reason = confirmed(estimate, estimate.terms), fit.objection.reason
    if fallback.is_exact and reason in _ABOUT_THE_SEARCH:
        fit = replace(fit, status=fallback.status, objection=fallback.objection)
    elif fallback.is_exact and reason in _DOUBTS:
        fit = replace(fit, status=Status.UNDECIDED)
    else:
        fit = replace(fit, status=Status.APPROXIMATE)
    return candidate._replace(fit=fit)
