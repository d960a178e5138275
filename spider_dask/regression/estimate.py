"""The coefficients of a set of terms: free of noise bias, with errors that allow for overlap.

docs/method.md gives the equations. Sums run over modes: rows rotated so that their errors are
independent.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import linalg, special

from spider_dask.grid import AXES, Floats, Integers
from spider_dask.regression import limits
from spider_dask.regression.greedy import smallest
from spider_dask.regression.problem import Terms
from spider_dask.regression.weighted import RIDGE, WeightedProblem

# Rounding in the sums of Q, as a share of each term.
_ROUND_OFF = 1e-13
_MOST_LEVERAGE = 0.98


@cache
def threshold(tries: int) -> float:
    """Standard deviations that noise passes only by a false alarm, in the best of so many tries."""
    return float(-special.ndtri(limits.FALSE_ALARM / 2 / tries))


@dataclass(frozen=True, eq=False)
class _Solution:
    """Solves Z' Q c = share x Y' T c, for instruments Z and their twins Y."""

    coefficients: Floats
    instruments: Floats
    twin_instruments: Floats
    # The inverse of the matrix of those equations.
    response: Floats
    # Qc; the same had each mode been left out of the fit; and Tc.
    residual: Floats
    held_out: Floats
    noise: Floats
    weighted: WeightedProblem

    @property
    def padding(self) -> float:
        """Modes for each row: an incomplete lattice spreads its rows over more."""
        return float(len(self.residual) / self.weighted.rows)

    @cached_property
    def excess(self) -> Floats:
        """(scale,): the sum of squares by which the residual exceeds noise."""
        return self.weighted.by_scale(self.residual * self.held_out - self.noise**2)

    def scatter(self, sigmas: float) -> Floats:
        """(scale,): how far `excess` could be from 0 if the residual were all noise."""
        least, spread = self._least_power_and_spread
        return np.asarray(least * np.expm1(sigmas * spread))

    @cached_property
    def certain_excess(self) -> float:
        """The most by which `excess` passes its scatter, at any scale."""
        least, spread = self._least_power_and_spread
        # A few modes that happen to be alike would make it seem smaller than that of equal ones.
        modes = self.weighted.by_scale(np.ones(len(self.residual)))
        spread = np.maximum(spread, np.sqrt(2 * special.polygamma(1, modes / 2)))
        return max(float(np.max(self.excess - least * np.expm1(threshold(len(modes)) * spread))), 0)

    @cached_property
    def _least_power_and_spread(self) -> tuple[Floats, Floats]:
        weighted, squares = self.weighted, (self.residual**2, self.noise**2)
        spread = np.sqrt(self.padding) * np.hypot(*map(weighted.log_spread, squares))
        return np.minimum(*map(weighted.by_scale, squares)), spread


class Estimate:
    """The fit of `terms`, with the coefficient of the term `anchor` held at 1.

    Residuals and errors are root sums of squares over the weighted rows.
    """

    def __init__(
        self, weighted: WeightedProblem, terms: Terms, anchor: int, pinned: Terms = ()
    ) -> None:
        """The anchor and the terms `pinned` are beyond question, and never dropped."""
        self.weighted, self.terms, self.anchor = weighted, terms, anchor
        self.pinned = pinned
        self._free = [place for place, term in enumerate(terms) if term != anchor]
        block = np.ix_(terms, terms)
        observed, noise = weighted.observed[block], weighted.noise[block]
        self._share = _noise_share(observed, noise, weighted.independent)
        self._signal = observed - self._share * noise
        self._inverse = _inverse(self._signal[np.ix_(self._free, self._free)])
        self._columns, self._twins = weighted.modes(terms)
        self._solution = self._best_solution()
        self.coefficients = self._solution.coefficients

    def with_terms(self, terms: Iterable[int]) -> "Estimate":
        return Estimate(
            self.weighted,
            tuple(sorted({self.anchor, *self.pinned, *terms})),
            self.anchor,
            self.pinned,
        )

    def anchored_apart_from(self, term: int) -> "Estimate":
        """The same fit with another anchor, if need be, so that `term` can be questioned."""
        if term != self.anchor:
            return self
        sizes = {t: size for t, size in zip(self.terms, self.sizes, strict=True) if t != term}
        return Estimate(self.weighted, self.terms, max(sizes, key=sizes.__getitem__), self.pinned)

    def without(self, *terms: int) -> "Estimate":
        return self.with_terms(set(self.terms).difference(terms))

    @cached_property
    def yardstick(self) -> float:
        """What the terms would leave if no law held, less what rounding could have put there."""
        whole = self.weighted.yardstick(self.terms, self.coefficients)
        rounding = 2 * self.weighted.ridge[list(self.terms)] @ self.coefficients**2
        return float(np.sqrt(max(whole**2 - float(rounding), RIDGE * whole**2)))

    @cached_property
    def sizes(self) -> Floats:
        """Of each term's signal."""
        return np.asarray(abs(self.coefficients) * np.sqrt(np.maximum(np.diag(self._signal), 0)))

    @cached_property
    def own_sizes(self) -> Floats:
        """Of the part of each term that the other fitted terms could not supply."""
        own = self.sizes.copy()
        own[self._free] = abs(self.coefficients[self._free]) / self.sensitivities[self._free]
        return own

    @cached_property
    def sensitivities(self) -> Floats:
        """The most that an error of unit size could change each coefficient."""
        sensitivities = np.zeros(len(self.terms))
        sensitivities[self._free] = np.sqrt(abs(self._inverse.diagonal()))
        return sensitivities

    @property
    def noise_ratio(self) -> float | None:
        noise = np.linalg.norm(self._solution.noise)
        return float(np.linalg.norm(self._solution.residual) / noise) if noise else None

    @cached_property
    def least_excess(self) -> float:
        """The residual that is certain to be more than noise, at any scale."""
        return float(np.sqrt(self._solution.certain_excess))

    @property
    def likely_excess(self) -> float:
        return max(float(np.sqrt(max(self._solution.excess[-1], 0))), self.least_excess)

    @cached_property
    def most_excess(self) -> float:
        """The most that noise could hide, judged at the scales where the signal is clearest."""
        solution = self._solution
        bounds = abs(solution.excess) + solution.scatter(special.ndtri(0.975))
        if len(bounds) > 1:
            bounds = bounds / self.weighted.signal_shares(self.anchor)
        round_off = _ROUND_OFF * float(self.sizes.max())
        return max(float(np.sqrt(bounds.min())), self.least_excess, round_off)

    @cached_property
    def integration_error(self) -> float:
        """From the change on half the grid: twice the points square a relative error."""
        problem = self.weighted.problem
        if problem.half_grid is None:
            return 0.0
        change = float(np.mean(np.square(problem.half_grid[..., self.terms] @ self.coefficients)))
        if problem.twin is not None:
            # Leaving points out also raises the noise, twofold in variance along each axis.
            gain = 2 ** int(problem.design.places[:, : len(AXES)].any(axis=0).sum())
            noise = float(np.mean(np.square(problem.twin[..., self.terms] @ self.coefficients)))
            change = max(change - limits.MARGIN * gain * noise, 0)
        relative = np.sqrt(change * self.weighted.rows) / self.yardstick
        return float(min(relative, relative**2) * self.yardstick)

    def significance(self, error: float = 0.0) -> Floats:
        """Of each term, in sigmas of a normal distribution; infinite if it is beyond question.

        `error` is one of unknown form beside the noise, which could all lie along that term.
        """
        sigmas = self._sigmas_above_noise.copy()
        if error:
            in_sigmas = threshold(self.weighted.problem.width) / limits.MARGIN
            sigmas = np.minimum(sigmas, in_sigmas * self.own_sizes / error)
        sigmas[np.isin(self.terms, (self.anchor, *self.pinned))] = np.inf
        return np.asarray(sigmas)

    def normalised(self, leader: int) -> tuple[Floats, Floats]:
        """The coefficients over that of the term `leader`, and their standard deviations."""
        is_leader = np.array(self.terms) == leader
        ratios = self.coefficients / self.coefficients[is_leader]
        jacobian = np.eye(len(ratios)) - np.outer(is_leader, ratios)
        return ratios, self.errors_of(jacobian / self.coefficients[is_leader])

    def errors_of(self, sums: Floats) -> Floats:
        """The standard deviation of coefficients @ `sums`; the excess counts as systematic."""
        systematic = self.least_excess * _root(self._inverse) @ sums[self._free]
        return np.asarray(np.hypot(self.noise_errors_of(sums), np.linalg.norm(systematic, axis=0)))

    def noise_errors_of(self, sums: Floats) -> Floats:
        spread, freedom = _spread(self._influence @ sums)
        # Widened so that two of them make a 95 % interval even when few modes carry the error.
        return np.asarray(spread * special.stdtrit(freedom, 0.975) / special.ndtri(0.975))

    @cached_property
    def _sigmas_above_noise(self) -> Floats:
        spread, freedom = _spread(self._influence)
        tail = special.stdtr(freedom, -abs(self.coefficients) / (spread + 1e-300))
        against_noise = -special.ndtri(np.maximum(tail, 1e-300))
        # The coefficient of a term that is all noise is a ratio of noises, with no usable error.
        visible = [self.weighted.visibility(term) for term in self.terms]
        return np.asarray(np.minimum(against_noise, visible))

    @cached_property
    def _influence(self) -> Floats:
        """(mode, term): independent contributions to the error of the coefficients."""
        solution = self._solution
        draws = [(solution.held_out, solution.noise)]
        if not solution.certain_excess:
            # The twin is then a second draw of the same error, which steadies the estimate.
            draws.append((solution.noise, solution.held_out))
            # So are the modes next in smoothness, which counts where few modes carry the signal.
            order = self.weighted.scales[-1]
            neighbour = np.empty_like(order)
            neighbour[order] = order[np.minimum(np.arange(len(order)) ^ 1, len(order) - 1)]
            draws += [(own[neighbour], twin[neighbour]) for own, twin in draws]
        scores = np.hstack(
            [
                solution.instruments.T * own - self._share * solution.twin_instruments.T * twin
                for own, twin in draws
            ]
        )
        placed = (solution.response @ scores).T @ np.eye(len(self.terms))[self._free]
        return np.asarray(placed * np.sqrt(solution.padding / len(draws)))

    def _best_solution(self) -> _Solution:
        """With efficient instruments if the residual is noise, and else with the columns."""
        columns, twins = self._columns[:, self._free], self._twins[:, self._free]
        plain = self._solved(columns, twins, self._inverse)
        if not self._free or not plain.noise.any() or plain.certain_excess:
            return plain
        power = (plain.residual**2 + plain.noise**2) / 2
        instruments, twin_instruments = _instruments(self.weighted.bands, columns, twins, power)
        moments = instruments.T @ columns - self._share * twin_instruments.T @ twins
        unit = np.sqrt(self._inverse.diagonal())
        response = unit[:, None] * np.linalg.pinv(moments * unit)
        efficient = self._solved(instruments, twin_instruments, response)
        return plain if efficient.certain_excess else efficient

    def _solved(self, instruments: Floats, twin_instruments: Floats, response: Floats) -> _Solution:
        columns, twins = self._columns, self._twins
        values = (np.array(self.terms) == self.anchor).astype(float)
        # Further rounds recover the digits that the squared matrix lost.
        for _ in range(3):
            defect = instruments.T @ (columns @ values)
            defect -= self._share * twin_instruments.T @ (twins @ values)
            values[self._free] -= response @ defect
        leverage = (columns[:, self._free] @ response * instruments).sum(axis=1)
        residual = columns @ values
        return _Solution(
            coefficients=values,
            instruments=instruments,
            twin_instruments=twin_instruments,
            response=response,
            residual=residual,
            held_out=residual / (1 - np.clip(leverage, 0, _MOST_LEVERAGE)),
            noise=twins @ values,
            weighted=self.weighted,
        )


def anchored(weighted: WeightedProblem, terms: Terms, pinned: Terms = ()) -> Estimate:
    """The fit of `terms`, anchored on the leading term unless another varies far more."""
    varying = np.sqrt(weighted.variation[list(terms)] + weighted.ridge[list(terms)])
    sizes = abs(smallest(weighted.misfit[:, terms] / varying))
    sizes[weighted.problem.leader(terms)] *= limits.MARGIN
    return Estimate(weighted, terms, terms[int(sizes.argmax())], pinned)


def _instruments(
    bands: list[Integers], regressors: Floats, twins: Floats, power: Floats
) -> tuple[Floats, Floats]:
    """The efficient weighting: in each band, the regressors' signal over the residual's variance.

    It takes from each term the scales at which that term stands highest above the noise.
    """
    instruments, twin_instruments = np.empty_like(regressors), np.empty_like(twins)
    unit = np.linalg.norm(regressors, axis=0) + 1e-300
    for band in bands:
        own, noise = regressors[band] / unit, twins[band] / unit
        observed = own.T @ own + 1e-12 * np.eye(len(unit))
        shares, vectors = linalg.eigh(noise.T @ noise, observed)
        signal = np.clip(1 - shares * (1 + 2 / np.sqrt(len(band))), 0.01, 1)
        gain = vectors * signal @ vectors.T @ observed / (power[band].mean() + 1e-300)
        instruments[band], twin_instruments[band] = own @ gain, noise @ gain
    return instruments, twin_instruments


def _noise_share(observed: Floats, noise: Floats, independent: float) -> float:
    """How much of the twin's form to subtract: the lowest generalised eigenvalue, if near 1.

    Above that the excess is not noise. Fuller's allowance keeps the estimate's moments finite.
    """
    if not noise.any():
        return 0.0
    unit = np.outer(*[np.sqrt(np.diag(observed))] * 2)
    highest = linalg.eigvalsh(noise / unit, observed / unit)[-1]
    return float(min(1 + 4 / np.sqrt(independent), 1 / highest) * max(1 - 1 / independent, 0))


def _inverse(form: Floats) -> Floats:
    unit = np.outer(*[np.sqrt(np.diag(form))] * 2)
    return np.asarray(np.linalg.inv(form / unit) / unit)


def _root(form: Floats) -> Floats:
    """R with R' R = form."""
    unit = np.sqrt(np.diag(form))
    values, vectors = np.linalg.eigh(form / np.outer(unit, unit))
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * unit)


def _spread(influence: Floats) -> tuple[Floats, Floats]:
    """Standard deviations, and Satterthwaite's degrees of freedom for them."""
    spread = np.linalg.norm(influence, axis=0)
    concentration = np.square(np.square(influence / (spread + 1e-300))).sum(axis=0)
    return spread, 3 / np.maximum(concentration, 1e-9)
