"""The coefficients of a set of terms: free of noise bias, with errors that allow for overlap.

docs/method.md gives the equations. Sums run over modes: rows rotated so that their errors are
independent.
"""

import math
from collections.abc import Iterable
from functools import cache, cached_property

import numpy as np
from scipy import special
from scipy.linalg import lapack

from spider_dask.grid import Floats, Integers
from spider_dask.regression import limits
from spider_dask.regression.greedy import smallest
from spider_dask.regression.problem import Terms, block, flat
from spider_dask.regression.weighted import RIDGE, WeightedProblem

# Rounding in the sums of Q, as a share of each term.
_ROUND_OFF = 1e-13
_MOST_LEVERAGE = 0.98
# Standard deviations that uneven noise would not undo, so that no work is spent on it.
_BEYOND_DOUBT = 20


@cache
def threshold(tries: int) -> float:
    """Standard deviations that noise passes only by a false alarm, in the best of so many tries."""
    return float(-special.ndtri(limits.FALSE_ALARM / 2 / tries))


@cache
def _least_spreads(scales: tuple[int, ...]) -> Floats:
    """Of the log of a ratio of sums over so many equal modes."""
    return np.asarray(np.sqrt(2 * special.polygamma(1, np.array(scales) / 2)))


class _Solution:
    """Solves Z' Q c = share x Y' T c, for instruments Z and their twins Y."""

    def __init__(
        self,
        weighted: WeightedProblem,
        modes: Floats,
        free: Integers,
        instruments: Floats,
        response: Floats,
    ) -> None:
        """`modes` and `instruments` are (term, 2, mode): Q and T; Z and -share x Y.

        `response` is the inverse of the matrix of the equations.
        """
        self.instruments, self.response = instruments, response
        both, against = (each.reshape(len(each), modes[0].size) for each in (modes, instruments))
        self.coefficients = values = np.ones(len(modes))
        values[free] = 0
        # Further rounds recover the digits that the squared matrix lost.
        for _ in range(3):
            values[free] -= response @ (against @ (values @ both))
        # Qc and Tc; and Qc had each mode been left out of the fit.
        self.residual, self.noise = pair = (values @ both).reshape(2, -1)
        leverage = np.einsum("tm,tm->m", response @ instruments[:, 0], modes[free, 0])
        self.held_out = self.residual / (1 - np.minimum(np.maximum(leverage, 0), _MOST_LEVERAGE))
        # Modes for each row that counts: an incomplete lattice spreads its rows over more.
        self.padding = len(self.residual) / weighted.rows_that_count
        self.squares = pair * pair
        sums, spreads = weighted.sums_and_spreads(self.squares)
        self._least, self._spread = sums.min(axis=0), math.sqrt(self.padding) * np.hypot(*spreads)
        # (scale,): the sum of squares by which the residual exceeds noise.
        self.excess = weighted.by_scale(self.residual * self.held_out - self.squares[1])
        # A few modes that happen to be alike would make the spread seem too small.
        spread = np.maximum(self._spread, _least_spreads(weighted.scales))
        scatter = self._least * np.expm1(threshold(len(spread)) * spread)
        # The most by which that passes its scatter, at any scale.
        self.certain_excess = max(float((self.excess - scatter).max()), 0.0)

    def scatter(self, sigmas: float) -> Floats:
        """(scale,): how far `excess` could be from 0 if the residual were all noise."""
        return np.asarray(self._least * np.expm1(sigmas * self._spread))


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
        self._terms = np.array(terms)
        self._free = np.flatnonzero(self._terms != anchor)
        observed, noise = block(weighted.observed, self._terms), block(weighted.noise, self._terms)
        self._noise = noise
        self._share = _noise_share(observed, noise, weighted.independent)
        self.signal = observed - self._share * noise
        self._inverse = _inverse(block(self.signal, self._free))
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
        rounding = 2 * self.weighted.ridge[self._terms] @ self.coefficients**2
        return math.sqrt(max(whole**2 - float(rounding), RIDGE * whole**2))

    @cached_property
    def sizes(self) -> Floats:
        """Of each term's signal."""
        return np.asarray(abs(self.coefficients) * np.sqrt(np.maximum(self.signal.diagonal(), 0)))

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
    def noise_per_mode(self) -> float:
        """The standard deviation of the noise along a smooth column of unit length, at most."""
        solution = self._solution
        power = self.weighted.by_scale(solution.squares[1]) / self.weighted.scales
        return math.sqrt(solution.padding * power.max())

    @property
    def least_excess(self) -> float:
        """The residual that is certain to be more than noise, at any scale."""
        return math.sqrt(self._solution.certain_excess)

    @property
    def is_within_noise(self) -> bool:
        return self.noise_ratio is not None and not self.least_excess

    @property
    def likely_excess(self) -> float:
        return max(float(np.sqrt(max(self._solution.excess[-1], 0))), self.least_excess)

    @cached_property
    def most_excess(self) -> float:
        """The most that noise could hide, judged at the scales where the signal is clearest."""
        solution = self._solution
        bounds = abs(solution.excess) + solution.scatter(special.ndtri(0.975))
        if len(bounds) > 1:
            # A scale without signal bounds nothing.
            with np.errstate(over="ignore"):
                bounds = bounds / self.weighted.signal_shares(self.anchor)
        round_off = _ROUND_OFF * float(self.sizes.max())
        return max(float(np.sqrt(bounds.min())), self.least_excess, round_off)

    @cached_property
    def integration_error(self) -> float:
        """From the change on half the grid: twice the points square a relative error."""
        problem = self.weighted.problem
        if problem.half_grid is None:
            return 0.0
        change = _mean_square(problem.half_grid.take(self._terms, -1), self.coefficients)
        if problem.twin is not None:
            # Leaving points out also raises the noise, twofold in variance along each axis.
            gain = 2**problem.design.axes
            noise = _mean_square(problem.twin.take(self._terms, -1), self.coefficients)
            change = max(change - limits.MARGIN * gain * noise, 0)
        relative = np.sqrt(change * self.weighted.rows) / self.yardstick
        return float(relative * min(relative, 1) * self.yardstick)

    def significance(self, error: float = 0.0) -> Floats:
        """Of each term, in sigmas of a normal distribution; infinite if it is beyond question.

        `error` is one of unknown form beside the noise, which could all lie along that term.
        """
        sigmas = self._sigmas_above_noise.copy()
        if error:
            in_sigmas = threshold(self.weighted.problem.width) / limits.MARGIN
            sigmas = np.minimum(sigmas, in_sigmas * self.own_sizes / error)
        sigmas[[term == self.anchor or term in self.pinned for term in self.terms]] = np.inf
        return np.asarray(sigmas)

    def normalised(self, leader: int, further: Floats | None = None) -> tuple[Floats, Floats]:
        """The coefficients over that of the term `leader`, and their standard deviations.

        `further` is a covariance of the coefficients from some other source of error.
        """
        is_leader = np.array(self.terms) == leader
        ratios = self.coefficients / self.coefficients[is_leader]
        sums = (np.eye(len(ratios)) - np.outer(is_leader, ratios)) / self.coefficients[is_leader]
        variances = 0 if further is None else abs((sums * (further @ sums)).sum(axis=0))
        return ratios, np.sqrt(self.errors_of(sums) ** 2 + variances)

    def errors_of(self, sums: Floats) -> Floats:
        """The standard deviation of coefficients @ `sums`; the excess counts as systematic."""
        systematic = self.least_excess * _root(self._inverse) @ sums[self._free]
        return np.asarray(np.hypot(self.noise_errors_of(sums), np.linalg.norm(systematic, axis=0)))

    def noise_errors_of(self, sums: Floats) -> Floats:
        spread, freedom = _spread(self._influence(sums))
        spread = np.maximum(spread, self._spread_by_rows(sums))
        # Widened so that two of them make a 95 % interval even when few modes carry the error.
        return np.asarray(spread * special.stdtrit(freedom, 0.975) / special.ndtri(0.975))

    def covariance(self) -> Floats:
        """(free term, free term): the likeliest one, where `errors_of` errs on the wide side.

        Each mode has its own noise here. Its neighbours' can be far larger, since a derivative
        spares the modes that are constant along its axis.
        """
        solution, weighted = self._solution, self.weighted
        noise, held_out = solution.noise, solution.held_out
        systematic = self.least_excess**2 * self._inverse
        power = (solution.residual * held_out + noise**2) / 2
        power = solution.padding * (power if self.is_within_noise else held_out**2)
        # (2, free term, mode): how the coefficients respond to the residual, and to its twin.
        pulls = solution.response @ solution.instruments.transpose(1, 0, 2)
        variances, axes = np.linalg.eigh((pulls * power @ pulls.mT).sum(axis=0))
        pulls = axes.T @ pulls
        parts = np.square(pulls).sum(axis=0) * power
        freedom = 4 / np.square(parts / (parts.sum(axis=1)[:, None] + 1e-300) + 1e-9).sum(axis=1)
        widening = (special.stdtrit(freedom, 0.975) / special.ndtri(0.975)) ** 2
        if self.is_within_noise:
            widening *= np.maximum(_unevenness(weighted, pulls[0], noise, solution.residual), 1)
        return np.asarray(axes * (abs(variances) * widening) @ axes.T + systematic)

    @cached_property
    def _sigmas_above_noise(self) -> Floats:
        each = np.eye(len(self.terms))
        spread, freedom = _spread(self._influence(each))
        sizes = abs(self.coefficients)
        doubted = (limits.MARGIN * spread < sizes) & (sizes < _BEYOND_DOUBT * spread)
        spread[doubted] = np.maximum(spread[doubted], self._spread_by_rows(each[:, doubted]))
        spread[self._free] *= np.maximum(self._noise_without_each(), 1)
        tail = special.stdtr(freedom, -sizes / (spread + 1e-300))
        against_noise = -special.ndtri(np.maximum(tail, 1e-300))
        # The coefficient of a term that is all noise is a ratio of noises, with no usable error.
        visible = [self.weighted.visibility(term) for term in self.terms]
        return np.asarray(np.minimum(against_noise, visible))

    def _noise_without_each(self) -> Floats:
        """(free term,): the residual's noise without it, over that with it.

        A term that cancels part of the anchor shrinks the whole relation, and all its errors. It
        must stand out against the errors that there would be without it.
        """
        free, own = self._free, self.coefficients
        others = np.repeat(own[:, None], len(free), axis=1)
        others[free] -= self._inverse * own[free] / self._inverse.diagonal()
        squares = (others * (self._noise @ others)).sum(axis=0)
        # If the noise cancels in the relation, rounding may leave less than nothing of it.
        least = self.weighted.ridge[self._terms] @ own**2
        return np.asarray(np.sqrt(abs(squares) / max(own @ self._noise @ own, least)))

    def _influence(self, sums: Floats) -> Floats:
        """(sum, draw): independent contributions to the error of coefficients @ `sums`."""
        solution = self._solution
        draws = np.array([[solution.held_out, solution.noise]])
        if not solution.certain_excess:
            # The twin is then a second draw of the same error, which steadies the estimate.
            draws = np.concatenate([draws, draws[:, ::-1]])
            # So are the modes next in smoothness, which counts where few modes carry the signal.
            neighbours = draws.take(np.arange(draws.shape[-1]) ^ 1, -1, mode="clip")
            draws = np.concatenate([draws, neighbours])
        gains = sums[self._free].T @ solution.response * math.sqrt(solution.padding / len(draws))
        pulls = gains @ solution.instruments.reshape(len(self._free), draws[0].size)
        parts = np.einsum("sem,dem->sdm", pulls.reshape(len(gains), 2, -1), draws)
        return np.asarray(parts.reshape(len(gains), -1))

    def _spread_by_rows(self, sums: Floats) -> Floats:
        """(sum,): the error of coefficients @ `sums` if the noise differs from row to row."""
        solution = self._solution
        if not sums.size or self.weighted.problem.twin is None:
            return np.zeros(sums.shape[1])
        pulls = sums[self._free].T @ solution.response @ solution.instruments[:, 0]
        draws = [solution.noise] if solution.certain_excess else [solution.noise, solution.held_out]
        return np.sqrt(self.weighted.variances_by_rows(pulls, np.array(draws)))

    def _best_solution(self) -> _Solution:
        """With efficient instruments if the residual is noise, and else with the columns."""
        weighted, free, modes = self.weighted, self._free, self.weighted.modes(self.terms)
        regressors, signs = modes[free], np.array([[1], [-self._share]])
        plain = _Solution(weighted, modes, free, regressors * signs, self._inverse)
        if not len(free) or plain.certain_excess or not plain.noise.any():
            return plain
        instruments = _instruments(weighted, regressors, plain.squares.sum(axis=0) / 2)
        instruments[:, 1] *= -self._share
        moments = instruments.reshape(len(free), -1) @ regressors.reshape(len(free), -1).T
        unit = np.sqrt(self._inverse.diagonal())
        response = unit[:, None] * np.linalg.pinv(moments * unit)
        efficient = _Solution(weighted, modes, free, instruments, response)
        return plain if efficient.certain_excess else efficient


def anchored(weighted: WeightedProblem, terms: Terms, pinned: Terms = ()) -> Estimate:
    """The fit of `terms`, anchored on the leading term unless another varies far more."""
    varying = np.sqrt(weighted.variation[list(terms)] + weighted.ridge[list(terms)])
    sizes = abs(smallest(weighted.misfit[:, terms] / varying))
    sizes[weighted.problem.leader(terms)] *= limits.MARGIN
    return Estimate(weighted, terms, terms[int(sizes.argmax())], pinned)


def _instruments(weighted: WeightedProblem, regressors: Floats, power: Floats) -> Floats:
    """The efficient weighting: in each band, the regressors' signal over the residual's variance.

    It takes from each term the scales at which that term stands highest above the noise.
    """
    pairs, starts = regressors.transpose(1, 0, 2), weighted.band_starts
    forms = np.array([pairs[..., band] @ pairs[..., band].mT for band in weighted.bands])
    unit = np.sqrt(forms[:, 0].sum(axis=0).diagonal()) + 1e-300
    forms = forms / unit / unit[:, None]
    observed = forms[:, 0] + 1e-12 * np.eye(len(unit))
    whitening = np.linalg.inv(np.linalg.cholesky(observed))
    shares, vectors = np.linalg.eigh(whitening @ forms[:, 1] @ whitening.mT)
    vectors = whitening.mT @ vectors
    counts = np.array([band.stop - band.start for band in weighted.bands])
    signal = np.minimum(np.maximum(1 - shares * (1 + 2 / np.sqrt(counts))[:, None], 0.01), 1)
    signal /= np.add.reduceat(power, starts)[:, None] / counts[:, None] + 1e-300
    gains = observed @ vectors * signal[:, None] @ vectors.mT / unit
    instruments = np.empty_like(regressors)
    for band, gain in zip(weighted.bands, gains, strict=True):
        np.matmul(gain, pairs[..., band], out=instruments.transpose(1, 0, 2)[..., band])
    return instruments


def _unevenness(weighted: WeightedProblem, pulls: Floats, *draws: Floats) -> Floats:
    """(sum,): its variance with each row's own noise, over that with noise of one level."""
    even = np.square(pulls) @ weighted.band_power(np.array(draws))
    return np.asarray(weighted.variances_by_rows(pulls, np.array(draws)) / (even + 1e-300))


def _noise_share(observed: Floats, noise: Floats, independent: float) -> float:
    """How much of the twin's form to subtract: the lowest generalised eigenvalue, if near 1.

    Above that the excess is not noise. Fuller's allowance keeps the estimate's moments finite.
    """
    if not noise.any():
        return 0.0
    unit = _units(observed)
    # SciPy's own wrapper costs more than the solution does on so few terms.
    shares, _, failure = lapack.dsygv(noise / unit, observed / unit, jobz="N")
    if failure:
        raise np.linalg.LinAlgError("The form of the terms is not positive definite.")
    return min(1 + 4 / math.sqrt(independent), float(1 / shares[-1])) * max(1 - 1 / independent, 0)


def _units(form: Floats) -> Floats:
    unit = np.sqrt(form.diagonal())
    return np.asarray(unit[:, None] * unit)


def _inverse(form: Floats) -> Floats:
    unit = _units(form)
    return np.asarray(np.linalg.inv(form / unit) / unit)


def _mean_square(columns: Floats, coefficients: Floats) -> float:
    sums = flat(columns) @ coefficients
    return float(sums @ sums) / len(sums)


def _root(form: Floats) -> Floats:
    """R with R' R = form."""
    unit = np.sqrt(np.diag(form))
    values, vectors = np.linalg.eigh(form / np.outer(unit, unit))
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * unit)


def _spread(influence: Floats) -> tuple[Floats, Floats]:
    """Standard deviations, and Satterthwaite's degrees of freedom for them."""
    squares = influence * influence
    variance = squares.sum(axis=1)
    concentration = np.einsum("sd,sd->s", squares, squares) / (variance**2 + 1e-300)
    return np.sqrt(variance), 3 / np.maximum(concentration, 1e-9)
