"""A fit with nuisance columns, whose coefficients a Gaussian prior holds near zero.

It minimises |Q c + N a|^2 + sigma^2 sum((a / prior)^2), less what noise adds to the first sum.
sigma is the error along any one direction: that of the noise, and a share of what is left over.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats, Integers
from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate
from spider_dask.regression.problem import Terms, block
from spider_dask.regression.weighted import RIDGE, WeightedProblem

# sigma depends on the fit, and settles within so many rounds.
_ROUNDS = 4
_LEAST_SIGNAL = 0.01


class Columns(NamedTuple):
    """Columns beside those of a library. Each lies in the rows of one component."""

    # (row, column)
    values: Floats
    twin: Floats | None
    # (column,)
    components: Integers


class Extended:
    """The sums of squares of a fit's library, followed by further columns."""

    def __init__(self, estimate: Estimate, columns: Columns) -> None:
        self.estimate, self.columns, self.weighted = estimate, columns, estimate.weighted
        problem = self.weighted.problem
        # The standard deviation of the noise along a column of unit length, and the rows' worth.
        self.noise_per_mode, self.independent = estimate.noise_per_mode, self.weighted.independent
        self._gains = self._band_gains() if estimate.is_within_noise else None
        self.observed = self._form(self.weighted.observed, problem.matrix, columns.values)
        if self._gains is not None:
            self.observed[np.diag_indices(problem.width)] += self.weighted.ridge
        self.noise = np.zeros_like(self.observed)
        if problem.twin is not None and columns.twin is not None:
            self.noise = self._form(self.weighted.noise, problem.twin, columns.twin)

    def _modes(self, columns: Floats, component: int) -> Floats:
        """(row, column) of one component as (column, mode), with its rows weighted."""
        weighted = columns.T * self.weighted.weights[component]
        return self.weighted.problem.design.overlap.modes(weighted[:, None])

    def _band_gains(self) -> Floats:
        """(mode,): the root of each band's share of signal over its noise, as for instruments.

        They are scaled to leave the anchor's signal as large as it is.
        """
        problem, estimate = self.weighted.problem, self.estimate
        bands = problem.design.overlap.bands(1)
        starts, counts = np.array([(each.start, each.stop - each.start) for each in bands]).T
        # (2, component, term, mode)
        modes = np.array(
            [
                [self._modes(part[:, estimate.terms], k) for k, part in enumerate(each)]
                for each in (problem.matrix, problem.twin)
                if each is not None
            ]
        )
        observed, noise = np.add.reduceat(np.square(modes).sum(axis=1), starts, axis=-1)
        free = modes[:, :, np.array(estimate.terms) != estimate.anchor]
        shares = np.array([_least_signal(free[..., band]) for band in bands])
        power = np.square(estimate.coefficients @ modes).mean(axis=(0, 1))
        padding = counts.sum() * self.weighted.components / self.weighted.rows_that_count
        power = padding * np.add.reduceat(power, starts) / counts + 1e-300
        signal = np.maximum(observed - noise, 0)[estimate.terms.index(estimate.anchor)] + 1e-300
        variance = signal.sum() / (signal @ (shares / power))
        self.noise_per_mode = math.sqrt(variance)
        effective = self.weighted.components * (counts @ shares) ** 2 / (counts @ shares**2)
        self.independent = min(self.independent, effective)
        return np.repeat(np.sqrt(variance * shares / power), counts)

    @cached_property
    def signal(self) -> Floats:
        """The sums of squares without noise, except where the further columns add only noise.

        The twin is only one draw of it, so taking it off there would leave nothing to hold them.
        """
        form, width = self.observed - self.noise, self.weighted.problem.width
        if self.noise.any():
            terms = np.array([k for k in self.estimate.terms if k != self.estimate.anchor], int)
            unit = np.sqrt(self.observed.diagonal()[width:]) + 1e-300
            # (column, further column): each, less what the fitted terms can supply of it.
            own = np.eye(len(form))[:, width:]
            own[terms] = -np.linalg.solve(block(self.observed, terms), self.observed[terms, width:])
            observed, noise = (
                (own / unit).T @ e @ (own / unit) for e in (self.observed, self.noise)
            )
            kept = noise @ np.linalg.solve(observed + noise + 1e-10 * np.eye(len(unit)), 2 * noise)
            form[width:, width:] += kept * unit * unit[:, None]
        return np.asarray(form)

    def _form(self, known: Floats, matrix: Floats, further: Floats) -> Floats:
        """The sums of products of all columns; `known` is that of `matrix` on the plain rows."""
        width = len(known)
        form = np.zeros((width + further.shape[1],) * 2)
        form[:width, :width] = known * (self._gains is None)
        for component, weights in enumerate(self.weighted.weights):
            own = np.flatnonzero(self.columns.components == component)
            if self._gains is None:
                terms, others = matrix[component].T * weights, further[:, own].T * weights
            else:
                terms = self._modes(matrix[component], component) * self._gains
                others = self._modes(further[:, own], component) * self._gains
                form[:width, :width] += terms @ terms.T
            form[width + own, :width] = others @ terms.T
            form[np.ix_(width + own, width + own)] = others @ others.T
        form[:width, width:] = form[width:, :width].T
        return form

    def fit(self, terms: Terms, priors: Floats) -> "NuisanceFit":
        """The fit of `terms`. The priors are `priors` (column, term) @ the plain coefficients."""
        estimate, width = self.estimate, self.weighted.problem.width
        coefficients = np.zeros(width)
        coefficients[list(estimate.terms)] = estimate.coefficients
        coefficients[np.setdiff1d(np.arange(width), terms)] = 0
        least = limits.NEGLIGIBLE * estimate.yardstick / limits.MARGIN
        left = estimate.least_excess / limits.MARGIN**2
        for _ in range(_ROUNDS):
            sigma = math.hypot(self.noise_per_mode, max(left, least) / limits.MARGIN)
            fit = NuisanceFit(self, terms, abs(priors @ coefficients), sigma)
            left = fit.left
        return fit


def _least_signal(modes: Floats) -> float:
    """The share of signal in the noisiest sum of columns, from their (2, component, term, mode)."""
    observed, noise = np.einsum("ectm,ecsm->ets", modes, modes)
    unit = np.sqrt(observed.diagonal()) + 1e-300
    ratio = np.linalg.solve(
        observed / unit / unit[:, None] + 1e-12 * np.eye(len(unit)), noise / unit / unit[:, None]
    )
    most = np.linalg.eigvals(ratio).real.max(initial=0)
    return max(1 - most * (1 + 2 / math.sqrt(modes.shape[1] * modes.shape[-1])), _LEAST_SIGNAL)


@dataclass(frozen=True, eq=False)
class NuisanceFit:
    """Arrays run over the library's terms and then the further columns."""

    extended: Extended
    terms: Terms
    # (further column,): the standard deviation of its coefficient; 0 leaves it out.
    priors: Floats
    sigma: float

    @cached_property
    def _nuisance(self) -> Integers:
        return self.extended.weighted.problem.width + np.flatnonzero(self.priors)

    @cached_property
    def _solved(self) -> tuple[Floats, Integers, Floats]:
        """The solution, the columns that are free in it, and the inverse of their form.

        A nuisance coefficient that would pass its bound is held there, the worst first.
        """
        form, anchor = self._form, self.extended.estimate.anchor
        free = np.array([*(k for k in self.terms if k != anchor), *self._nuisance], dtype=np.int64)
        bounds = np.full(len(form), np.inf)
        bounds[self._nuisance] = limits.MOST_TRUNCATION * self.priors[self.priors > 0]
        unit = np.sqrt(abs(form.diagonal()[free])) + 1e-300
        inverse = np.linalg.inv(block(form, free) / unit / unit[:, None]) / unit / unit[:, None]
        values = np.eye(1, len(form), anchor)[0]
        values[free] = -inverse @ form[free, anchor]
        while (excess := abs(values[free]) / bounds[free]).max(initial=0) > 1:
            worst = int(excess.argmax())
            step = inverse[worst] / inverse[worst, worst]
            values[free] -= step * values[free[worst]] * (1 - 1 / excess[worst])
            kept = np.delete(np.arange(len(free)), worst)
            free, inverse = free[kept], block(inverse - np.outer(step, inverse[worst]), kept)
        return values, free, inverse

    @cached_property
    def _form(self) -> Floats:
        """The objective, as a quadratic form."""
        form = self.extended.signal.copy()
        form[self._nuisance, self._nuisance] *= 1 + RIDGE
        form[self._nuisance, self._nuisance] += (self.sigma / self.priors[self.priors > 0]) ** 2
        return np.asarray(form)

    @property
    def solution(self) -> Floats:
        return self._solved[0]

    @cached_property
    def covariance(self) -> Floats:
        _, free, inverse = self._solved
        covariance = np.zeros_like(self._form)
        covariance[np.ix_(free, free)] = self.sigma**2 * inverse
        return covariance

    @cached_property
    def unseen(self) -> Floats:
        """The part of the covariance that comes from nuisance terms too faint to be fitted."""
        responses = self.covariance[:, self._nuisance] / self.priors[self.priors > 0]
        return np.asarray(responses @ responses.T)

    @cached_property
    def log_complexity(self) -> float:
        """Occam's factor: the log of how much the data narrows the priors of the nuisance terms."""
        _, free, _ = self._solved
        own = np.intersect1d(free, self._nuisance)
        spreads = self.priors[own - self.extended.weighted.problem.width]
        return (
            -float(np.linalg.slogdet(block(self.covariance, own) / np.outer(spreads, spreads))[1])
            / 2
        )

    @cached_property
    def objective(self) -> float:
        return float(self.solution @ self._form @ self.solution)

    @cached_property
    def freedom(self) -> float:
        """How many of the nuisance coefficients the data decides, and not their priors."""
        variances = self.covariance.diagonal()[self._nuisance]
        return float(np.clip(1 - variances / self.priors[self.priors > 0] ** 2, 0, 1).sum())

    @property
    def strains(self) -> Floats:
        """(further column,): the size of its coefficient, in standard deviations of its prior."""
        return np.asarray(abs(self.solution[-len(self.priors) :]) / (self.priors + 1e-300))

    @cached_property
    def left(self) -> float:
        """The residual that is certain to be more than noise, on rows that it was not fitted to."""
        extended, values = self.extended, self.solution
        noise = float(values @ extended.noise @ values)
        scatter = 4 / math.sqrt(extended.independent) * noise
        excess = float(values @ extended.observed @ values) - noise - scatter
        unused = 1 - self.freedom / extended.weighted.rows_that_count
        return math.sqrt(max(excess, 0)) / max(unused, 1e-3)

    @cached_property
    def correction(self) -> float:
        """The size of the signal that the nuisance columns add."""
        own, extended = self._nuisance, self.extended
        signal = block(extended.observed - extended.noise, own)
        return math.sqrt(max(float(self.solution[own] @ signal @ self.solution[own]), 0))

    @cached_property
    def gains(self) -> tuple[Floats, Floats]:
        """(term,) twice: what each further term would explain, and that in sigmas of the noise."""
        extended, width = self.extended, self.extended.weighted.problem.width
        _, free, inverse = self._solved
        # (column, term): each term, less what the fitted columns can supply of it.
        own = np.eye(len(self._form), width)
        own[free] -= inverse @ self._form[free, :width]
        signal, noise = ((own * (form @ own)).sum(axis=0) for form in (self._form, extended.noise))
        doubt = abs(noise) / math.sqrt(extended.independent)
        signal = np.maximum(signal, doubt) + 1e3 * extended.weighted.ridge
        pulls = abs(self._form[:width] @ self.solution)
        pulls[list(self.terms)] = 0
        spreads = np.sqrt(signal + 2 * abs(noise)) * extended.noise_per_mode
        # For a term that the columns all but span, rounding can promise more than is left.
        most = math.sqrt(abs(self.objective + self.solution @ extended.noise @ self.solution))
        return np.minimum(pulls / np.sqrt(signal), most), pulls / (spreads + 1e-100)

    def corrected(self, remainder: float) -> Estimate:
        """The fit of the same terms, with the nuisance terms added to the column of the anchor."""
        extended, anchor = self.extended, self.extended.estimate.anchor
        problem, columns = extended.weighted.problem, extended.columns
        shares = np.zeros((len(problem.matrix), len(self.priors)))
        shares[columns.components, np.arange(len(self.priors))] = self.solution[problem.width :]

        def added(matrix: Floats, further: Floats) -> Floats:
            total = matrix.copy()
            total[..., anchor] += shares @ further.T
            return total

        twin = problem.twin
        problem = replace(
            problem,
            matrix=added(problem.matrix, columns.values),
            twin=twin if twin is None or columns.twin is None else added(twin, columns.twin),
            remainder=remainder,
        )
        weighted = WeightedProblem(problem, extended.weighted.weights)
        return Estimate(weighted, self.terms, anchor, extended.estimate.pinned)
