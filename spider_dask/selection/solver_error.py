"""A relation fitted beside the truncation error of the solver that may have made the data."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import special

from spider_dask.grid import AXES, Floats
from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate, threshold
from spider_dask.regression.fit import ErrorTerm, SolverError
from spider_dask.regression.nuisance import Columns, Extended, NuisanceFit
from spider_dask.regression.problem import Booleans, Terms
from spider_dask.regression.proposals import MOST_TERMS
from spider_dask.regression.refine import is_explained, measured_error
from spider_dask.selection.known import insisted_on
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.terms.kinship import has_further_derivatives, is_diffusion
from spider_dask.terms.parts import Part
from spider_dask.terms.polynomial import total_orders
from spider_dask.terms.truncation import Truncation, in_radians, part_name, truncations

_MOST_TERMS_SHOWN = 4


class Corrected(NamedTuple):
    """A fit whose residual no longer holds the solver's error."""

    estimate: Estimate
    # (term, term) over the library: what the doubt about that error adds to the coefficients'.
    covariance: Floats
    error: SolverError
    # Whether the error terms explain more than is negligible, or than they would of noise.
    is_evident: bool
    # The chance that there is such an error, given the data.
    chance: float
    # As `covariance`, but only what error terms too faint to be fitted could do.
    unseen: Floats

    def doubt_about(self, plain: Floats, leader: int) -> Floats:
        """(term, term): the covariance that such an error adds to a plain fit, by its chance.

        `plain` holds the plain coefficients of the same terms, with that of `leader` at 1.
        """
        terms, width = list(self.estimate.terms), len(self.unseen)
        ratios, shift = np.zeros((2, width))
        ratios[terms] = self.estimate.normalised(leader)[0]
        shift[terms] = ratios[terms] - plain
        # How the ratios change with coefficients that are over the anchor's.
        change = np.eye(width) - np.outer(ratios, np.arange(width) == leader)
        change *= ratios[self.estimate.anchor]
        return np.asarray(self.chance * (np.outer(shift, shift) + change @ self.unseen @ change.T))


def with_solver_error(
    reduced: ReducedLibrary,
    estimate: Estimate,
    allowed: Booleans,
    wave_speeds: Mapping[str, float] | None = None,
) -> Iterator[Corrected]:
    """The fits for a solver of second and of first order in space, where those are plausible.

    Of the `allowed` terms, those that the error accounts for are dropped. If it hid others, a
    second fit has those too. `wave_speeds` are by axis, for a Riemann solver's diffusion.
    """
    # A term that is to be questioned cannot be the anchor, so the largest rate is.
    in_time = [reduced.library.terms[number].time_order > 0 for number in estimate.terms]
    anchor = estimate.terms[int(np.lexsort((estimate.sizes, np.array(in_time)))[-1])]
    insisted = insisted_on(reduced, estimate.terms)
    anchor = reduced.known.lead if reduced.known else anchor
    pinned = (anchor,) * any(in_time) + insisted
    estimate = Estimate(estimate.weighted, estimate.terms, anchor, pinned)
    allowed = allowed & ~np.isin(np.arange(len(allowed)), insisted)
    for order in (2, 1):
        current, seen, found = estimate, set(), []
        while current.terms not in seen and (
            errors := _errors(reduced, current, order, wave_speeds or {})
        ):
            seen.add(current.terms)
            fit = errors.pruned(allowed)
            found.append((errors, fit))
            current = current.with_terms(errors.with_a_further_term(fit, allowed))
        # The first and the last that differ. Each has the error terms of its own terms alone.
        distinct = list({fit.terms: (errors, fit) for errors, fit in found}.values())
        for errors, fit in distinct[:1] + distinct[1:][-1:]:
            if errors.is_plausible(fit, estimate.terms):
                corrected = errors.corrected(fit)
                if not _lacks_one_of(corrected.estimate, estimate.terms):
                    yield corrected


def _lacks_one_of(estimate: Estimate, terms: Terms) -> bool:
    """Whether one of `terms` was dropped that the full estimator, which sees more, still needs."""
    error = max(measured_error(estimate), estimate.least_excess)
    longer = (estimate.with_terms((*estimate.terms, k)) for k in set(terms) - set(estimate.terms))
    return any(each.significance(error).min() >= limits.MARGIN for each in longer)


def may_hold_an_error_term(reduced: ReducedLibrary, estimate: Estimate) -> bool:
    """Whether some term is a larger one with further derivatives, as a solver's error would be."""
    terms = [reduced.library.terms[number] for number in estimate.terms]
    return any(
        estimate.sizes[own] < estimate.sizes[parent]
        and has_further_derivatives(terms[own], terms[parent], reduced.vocabulary)
        for own, parent in permutations(range(len(terms)), 2)
    )


def error_parts(reduced: ReducedLibrary, terms: Terms) -> list[Part]:
    """What must be integrated to fit the error terms of `terms`."""
    return [each.part for _, each in _shares(reduced, terms)]


def _shares(reduced: ReducedLibrary, terms: Terms) -> dict[tuple[int, Truncation], Floats]:
    """By component and error term: (term of the library,), the share of its parent product."""
    q, library = reduced.q, reduced.library
    shares: dict[tuple[int, Truncation], Floats] = {}
    for number in terms:
        for (index, monomial), share in reduced.products(number).items():
            for each in truncations(monomial, q.vocabulary.axes, reduced.turning):
                if reduced.can_integrate(each.part) and q.further.offers(each.part):
                    key = library.indices.index(index), each
                    own = shares.setdefault(key, np.zeros(len(library.terms)))
                    own[number] += float(share) / reduced.scales[number]
    return shares


def _errors(
    reduced: ReducedLibrary, estimate: Estimate, order: int, wave_speeds: Mapping[str, float]
) -> "_Errors | None":
    """None if the error terms cannot be integrated."""
    shares = _shares(reduced, estimate.terms)
    table = reduced.q.further.of([each.part for _, each in shares]) if shares else None
    if table is None:
        return None
    rows = reduced.q.rows[None]
    steps = (rows.upper - rows.lower) / np.maximum(rows.size - 1, 1)
    powers = np.array([steps[:, AXES.index(e.axis)] ** e.order for _, e in shares]).T
    table = table.map(lambda columns: columns * powers)
    columns = Columns(table.values, table.twin, np.array([component for component, _ in shares]))
    kinds = [each for _, each in shares]
    speeds = [wave_speeds.get(each.axis, 0.0) if each.is_of_waves else 1.0 for each in kinds]
    parents = np.array(list(shares.values())) * np.array(speeds)[:, None]
    typical = np.median(powers, axis=0)
    return _Errors(reduced, Extended(estimate, columns), kinds, parents, typical, order)


@dataclass(frozen=True, eq=False)
class _Errors:
    """The error terms of one set of terms. Each is a column times a power of the local step."""

    reduced: ReducedLibrary
    extended: Extended
    kinds: Sequence[Truncation]
    # (column, term of the library): the share of each column's parent product in each term.
    parents: Floats
    # (column,): the typical power of the step.
    powers: Floats
    order_in_space: int

    @cached_property
    def _priors(self) -> Floats:
        is_possible = ~self._of_first_order(in_time=False) | (self.order_in_space == 1)
        return np.asarray(self._priors_of_any_order * is_possible[:, None])

    @cached_property
    def _priors_of_any_order(self) -> Floats:
        spreads = [
            limits.TRUNCATION / math.factorial(each.order) * each.multiplicity
            + each.is_mixed * _window_variance(self.reduced, each.axis)
            for each in self.kinds
        ]
        return np.asarray(self.parents * np.array(spreads)[:, None])

    def _of_first_order(self, in_time: bool) -> Booleans:
        return np.array([e.order == 1 and (e.axis == "t") == in_time for e in self.kinds])

    def pruned(self, allowed: Booleans) -> NuisanceFit:
        """The fit without those of the `allowed` terms that the solver could have made."""
        estimate = self.extended.estimate
        fit = self.extended.fit(estimate.terms, self._priors)
        for term in np.array(estimate.terms)[np.argsort(estimate.sizes)].tolist():
            if allowed[term] and term != estimate.anchor and not self._is_physical(fit, term):
                shorter = self.extended.fit(tuple(k for k in fit.terms if k != term), self._priors)
                fit = fit if self._significant(shorter, limits.MARGIN)[term] else shorter
        return fit

    def _is_physical(self, fit: NuisanceFit, term: int) -> bool:
        """Whether it is more diffusion than the scheme in space could give.

        An implicit step as long as the frames could give more, but nature does so far more often.
        """
        terms = self.reduced.library.terms
        if not is_diffusion(terms[term], self._evolving):
            return False
        sizes = np.sqrt(abs(self.extended.signal.diagonal()))
        # The errors of terms without derivatives look like diffusion too, and are as rare.
        in_space = [
            each.axis != "t" and sum(total_orders(each.part[1])) + sum(each.part[0]) > each.order
            for each in self.kinds
        ]
        most = limits.MOST_TRUNCATION * np.linalg.norm((fit.priors * sizes[len(terms) :])[in_space])
        return bool(-fit.solution[term] * sizes[term] > most)

    def with_a_further_term(self, fit: NuisanceFit, allowed: Booleans) -> Terms:
        """The terms of `fit`, and the one that does most for its price, if that is significant."""
        problem = self.reduced.problem
        # A time derivative times a nearly constant factor would only cancel the anchor.
        is_explicit = np.array([not term.time_order for term in self.reduced.library.terms])
        is_open = allowed & is_explicit & self._significant(fit, threshold(problem.width))
        if not is_open.any() or len(fit.terms) >= MOST_TERMS:
            return fit.terms
        gains, _ = fit.gains
        left = np.maximum(gains[is_open].max() ** 2 - gains**2, 0) + self._least(fit) ** 2
        scores = np.log(left) / 2 + problem.prices
        return (*fit.terms, int(np.where(is_open, scores, np.inf).argmin()))

    def _significant(self, fit: NuisanceFit, sigmas: float) -> Booleans:
        """(term,): whether it stands above the noise, the next order, and what it would leave."""
        gains, above_noise = fit.gains
        left = np.sqrt(np.maximum(fit.left**2 - gains**2, 0))
        return np.asarray((gains > np.maximum(self._least(fit), left)) & (above_noise > sigmas))

    def _least(self, fit: NuisanceFit) -> float:
        """The size of the error's next order: smaller than the first by about the first's share."""
        yardstick = self.extended.estimate.yardstick
        return max(fit.correction**2 / yardstick, limits.NEGLIGIBLE * yardstick)

    def is_plausible(self, fit: NuisanceFit, before: Terms) -> bool:
        """Whether a scheme of this order has such coefficients, and rows are left to test them.

        `before` holds the terms that the fit had without the error.
        """
        has_rows = 2 * (fit.freedom + len(fit.terms)) < self.extended.weighted.rows_that_count
        # A one-sided difference errs by two spreads, which two columns may share.
        one_sided = fit.strains[self._of_first_order(in_time=False)].max(initial=0) > 0.5
        # In a linear law the step in time can cancel that down to any trace of diffusion.
        terms, evolving = self.reduced.library.terms, self._evolving
        is_a_trace = all(terms[k].is_linear for k in before) and any(
            is_diffusion(terms[k], evolving) for k in before if k not in fit.terms
        )
        return bool(has_rows and (self.order_in_space > 1 or one_sided or is_a_trace))

    @property
    def _evolving(self) -> frozenset[int]:
        return self.reduced.library.terms[self.extended.estimate.anchor].evolving

    def corrected(self, fit: NuisanceFit) -> Corrected:
        yardstick, width = self.extended.estimate.yardstick, self.reduced.problem.width
        estimate = fit.corrected(self._least(fit) / yardstick)
        gain = replace(fit, priors=0 * fit.priors).objective - fit.objective
        # Limiters, split steps and upwinding that turns with the flow err in ways that these
        # terms only approach. If they explain most of the residual, the rest is put down to that.
        is_partial = not is_explained(estimate) and estimate.least_excess**2 < gain
        if is_partial:
            estimate = fit.corrected(1.01 * estimate.least_excess / estimate.yardstick)
        largest = float(estimate.sizes.max()) if fit.terms[1:] else estimate.yardstick
        second_order = replace(fit, priors=fit.priors * ~self._of_first_order(in_time=True))
        is_first = second_order.objective - fit.objective > (limits.MARGIN * fit.sigma) ** 2
        error = SolverError(
            order_in_space=self.order_in_space * bool(self.reduced.vocabulary.space),
            order_in_time=(1 if is_first else 2) * self.reduced.vocabulary.has_time,
            is_partial=is_partial,
            terms=self._largest_terms(fit, largest),
            is_like_upwinding=self._is_like_upwinding(fit),
        )
        # The columns are noisy too, which can double what they gain by chance.
        by_chance = 2 * special.chdtri(max(fit.freedom, 1), limits.FALSE_ALARM)
        noise = by_chance * self.extended.noise_per_mode**2
        is_evident = gain > max(noise, (limits.NEGLIGIBLE * yardstick) ** 2)
        evidence = gain / fit.sigma**2 / 2 - fit.log_complexity
        chance = float(special.expit(evidence + special.logit(limits.SOLVER_CHANCE)))
        # Central differences with more diffusion give the very same data as upwinding does.
        widest = self.extended.fit(fit.terms, self._priors_of_any_order)
        covariance = (fit.covariance - fit.unseen + widest.unseen)[:width, :width]
        unseen = fit.unseen[:width, :width]
        return Corrected(estimate, covariance, error, bool(is_evident), chance, unseen)

    def _is_like_upwinding(self, fit: NuisanceFit) -> bool:
        """Whether the one-sided errors together are about as large as upwinding makes them."""
        own = self._of_first_order(in_time=False)
        spreads = (fit.priors * np.sqrt(abs(self.extended.signal.diagonal()))[-len(own) :])[own]
        size = np.linalg.norm(fit.strains[own] * spreads)
        return bool(size > limits.LEAST_UPWINDING * np.linalg.norm(spreads))

    def _largest_terms(self, fit: NuisanceFit, largest: float) -> tuple[ErrorTerm, ...]:
        """The largest in the first component. Several may stand in for each other."""
        reduced, own = self.reduced, np.s_[self.reduced.problem.width :]
        values, errors = fit.solution[own], np.sqrt(abs(fit.covariance.diagonal()[own]))
        sizes = abs(values) * np.sqrt(abs(self.extended.signal.diagonal()[own])) / largest
        sizes *= self.extended.columns.components == 0
        sizes *= sizes > limits.MOST_UNEXPLAINED * sizes.max()
        leader = fit.terms[reduced.problem.leader(fit.terms)]
        geometry = reduced.vocabulary.geometry
        powers = self.powers * [in_radians(each.part, geometry) for each in self.kinds]
        units = powers * reduced.scales[leader] / fit.solution[leader]
        return tuple(
            ErrorTerm(
                name=part_name(self.kinds[k].part, reduced.q.variables, geometry),
                coefficient=float(values[k] * units[k]),
                uncertainty=float(errors[k] * abs(units[k])),
                magnitude=float(sizes[k]),
            )
            for k in np.argsort(-sizes)[: min(_MOST_TERMS_SHOWN, np.count_nonzero(sizes))]
        )


def _window_variance(reduced: ReducedLibrary, axis: str) -> float:
    """In squared steps: that of a Gaussian window that would correlate the noise as it is.

    An instrument that averages over it adds that times the product of two factors' slopes.
    """
    correlations = reduced.q.noise_correlations
    correlation = min(correlations[AXES.index(axis)], 0.99) if correlations else 0
    return -1 / (4 * math.log(correlation)) if correlation > 0 else 0.0
