"""The coefficients of a set of terms: free of noise bias, with errors that allow for overlap."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from spider_dask.grid import Floats, Integers
from spider_dask.regression.evidence import Evidence, log_ratio_spread
from spider_dask.regression.problem import Terms

# Standard deviations by which a residual must pass its twin to count as more than noise.
_EXCESS_SIGMAS = 3.0
# And those that the bound on what noise could hide allows for.
_BOUND_SIGMAS = 2.0
_MOST_LEVERAGE = 0.98


@dataclass(frozen=True, eq=False)
class Estimate:
    terms: Terms
    # The position of the largest term, whose coefficient is 1.
    anchor: int
    coefficients: Floats
    # Each term's root sum of squares, over that of the largest or of a lawless residual.
    magnitudes: Floats
    # The residual that noise does not explain, over Evidence.size: at least, likely, at most.
    least: float
    unexplained: float
    most: float
    noise_ratio: float | None
    # Whether the residual is too small for further terms to be told apart.
    exact: bool
    # (mode, term): independent contributions to the error of the coefficients.
    _influence: Floats
    # (direction, term): how far an error as large as the certain excess could move them.
    _systematic: Floats
    # Of each term: the standard deviations by which it stands above its own noise.
    _visibility: Floats

    @property
    def significance(self) -> Floats:
        """Of each term, in standard deviations of a normal distribution."""
        spread, freedom = _spread(self._influence)
        tail = special.stdtr(freedom, -abs(self.coefficients) / (spread + 1e-300))
        # The coefficient of a term that is all noise is a ratio of noises, with no usable error.
        return np.asarray(np.minimum(-special.ndtri(np.maximum(tail, 1e-300)), self._visibility))

    def normalised(self, leader: int) -> tuple[Floats, Floats]:
        """The coefficients over that at position `leader`, and their standard deviations."""
        ratios = self.coefficients / self.coefficients[leader]
        jacobian = np.eye(len(ratios)) - np.outer(np.arange(len(ratios)) == leader, ratios)
        return ratios, self.errors_of(jacobian / self.coefficients[leader])

    def errors_of(self, sums: Floats) -> Floats:
        """The standard deviation of coefficients @ `sums`."""
        spread, freedom = _spread(self._influence @ sums)
        # Widened so that two of them make a 95 % interval even when few modes carry the error.
        spread *= special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
        return np.asarray(np.hypot(spread, np.linalg.norm(self._systematic @ sums, axis=0)))


@dataclass(frozen=True, eq=False)
class _Solution:
    """Of the equations instruments' residual = share x their twins' echo, by mode."""

    coefficients: Floats
    instruments: tuple[Floats, Floats]
    # The inverse of the equations' matrix.
    response: Floats
    residual: Floats
    # The residual as it would be had each mode been left out of the fit.
    unfitted: Floats
    echo: Floats
    # Modes for each row: an incomplete lattice spreads its rows over more.
    padding: float

    @property
    def excess(self) -> float:
        return float(self.residual @ self.unfitted - self.echo @ self.echo)

    def scatter(self, sigmas: float) -> float:
        """How far `excess` could be from 0 if the residual were all noise."""
        squares = [each**2 for each in (self.residual, self.echo)]
        if not squares[1].any():
            return 0.0
        least = min(each.sum() for each in squares)
        return float(least * np.expm1(sigmas * np.sqrt(self.padding) * log_ratio_spread(*squares)))

    @property
    def certain(self) -> float:
        return max(abs(self.excess) - self.scatter(_EXCESS_SIGMAS), 0.0)


def estimate(evidence: Evidence, terms: Terms, anchor: int | None = None) -> Estimate:
    """`anchor` is the term whose coefficient is held at 1; by default the largest."""
    block = np.ix_(terms, terms)
    held = terms.index(anchor) if anchor in terms else _largest(evidence, terms)
    free = [place for place in range(len(terms)) if place != held]
    share = _noise_share(evidence.observed[block], evidence.noise[block], evidence.independent)
    signal = evidence.observed[block] - share * evidence.noise[block]
    inverse = _inverse(signal[np.ix_(free, free)])
    columns, twins = evidence.modes(terms)
    padding = len(columns) / evidence.rows

    def solved(instruments: tuple[Floats, Floats], response: Floats) -> _Solution:
        own, echoes = instruments
        values = np.eye(len(terms))[held]
        # The second round recovers the digits that the squared matrix lost.
        for _ in range(2):
            defect = own.T @ (columns @ values) - share * echoes.T @ (twins @ values)
            values[free] -= response @ defect
        leverage = np.clip((columns[:, free] @ response * own).sum(axis=1), 0, _MOST_LEVERAGE)
        residual = columns @ values
        unfitted = residual / (1 - leverage)
        return _Solution(values, instruments, response, residual, unfitted, twins @ values, padding)

    best = solved((columns[:, free], twins[:, free]), inverse)
    if free and best.echo.any() and not best.certain:
        power = (best.residual**2 + best.echo**2) / 2
        own, echoes = _instruments(evidence.bands, *best.instruments, power)
        moments = own.T @ columns[:, free] - share * echoes.T @ twins[:, free]
        unit = np.sqrt(inverse.diagonal())
        efficient = solved((own, echoes), unit[:, None] * np.linalg.pinv(moments * unit))
        best = best if efficient.certain else efficient

    # Within noise the twin is a second draw of the same error, which steadies the estimate.
    draws = [(best.unfitted, best.echo), (best.echo, best.unfitted)][: 1 if best.certain else 2]
    own, echoes = best.instruments
    scores = np.hstack([own.T * a - share * echoes.T * b for a, b in draws])
    place = np.eye(len(terms))[free]
    influence = (best.response @ scores).T @ place * np.sqrt(padding / len(draws))
    systematic = np.sqrt(best.certain) * _root(inverse) @ place

    values, size = best.coefficients, evidence.size(terms, best.coefficients)
    floor = evidence.ridge[list(terms)] @ values**2
    bounds = (
        best.certain,
        max(best.excess, best.certain),
        abs(best.excess) + best.scatter(_BOUND_SIGMAS),
    )
    least, likely, most = (float(np.sqrt(value + floor)) / size for value in bounds)
    echo = np.linalg.norm(best.echo)
    ratio = float(np.linalg.norm(best.residual) / echo) if echo else None
    least = least if best.certain or ratio is None else 0.0
    norms = abs(values) * np.sqrt(np.maximum(np.diag(signal), 0))
    magnitudes = norms / max(norms.max(), size)
    visibility = np.array([evidence.visibility(term) for term in terms])
    visibility[held] = np.inf
    exact = bool(best.residual @ best.residual < floor)
    errors = influence, systematic, visibility
    return Estimate(terms, held, values, magnitudes, least, likely, most, ratio, exact, *errors)


def _instruments(
    bands: list[Integers], regressors: Floats, twins: Floats, power: Floats
) -> tuple[Floats, Floats]:
    """The efficient weighting: in each band, the regressors' signal over the residual's variance.

    It takes from each term the scales at which that term stands highest above the noise.
    """
    instruments, echoes = np.empty_like(regressors), np.empty_like(twins)
    unit = np.linalg.norm(regressors, axis=0) + 1e-300
    for band in bands:
        own, noise = regressors[band] / unit, twins[band] / unit
        observed = own.T @ own + 1e-12 * np.eye(len(unit))
        shares, vectors = linalg.eigh(noise.T @ noise, observed)
        signal = np.clip(1 - shares * (1 + 2 / np.sqrt(len(band))), 0.01, 1)
        gain = vectors * signal @ vectors.T @ observed / (power[band].mean() + 1e-300)
        instruments[band], echoes[band] = own @ gain, noise @ gain
    return instruments, echoes


def _largest(evidence: Evidence, terms: Terms) -> int:
    misfit = evidence.misfit[np.ix_(terms, terms)]
    varying = evidence.variation[list(terms)] + evidence.ridge[list(terms)]
    root = np.sqrt(varying)
    return int(np.argmax(abs(np.linalg.eigh(_inverse(misfit) * np.outer(root, root))[1][:, -1])))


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
