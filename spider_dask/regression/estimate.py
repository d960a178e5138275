"""The coefficients of a set of terms: free of noise bias, with errors that allow for overlap."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from spider_dask.regression.evidence import Evidence
from spider_dask.regression.problem import Floats, Terms, flat

# Standard deviations by which a residual must pass its twin to count as more than noise.
_EXCESS_SIGMAS = 3.0
# And those that the bound on what noise could hide allows for.
_BOUND_SIGMAS = 2.0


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
    # (mode, term): independent contributions to the error of the coefficients.
    _influence: Floats
    # (direction, term): how far an error as large as the certain excess could move them.
    _systematic: Floats

    @property
    def significance(self) -> Floats:
        """Of each term, in standard deviations of a normal distribution."""
        spread, freedom = _spread(self._influence)
        tail = special.stdtr(freedom, -abs(self.coefficients) / (spread + 1e-300))
        return np.asarray(-special.ndtri(np.maximum(tail, 1e-300)))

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


def estimate(evidence: Evidence, terms: Terms, anchor: int | None = None) -> Estimate:
    """`anchor` is the term whose coefficient is held at 1; by default the largest."""
    block = np.ix_(terms, terms)
    observed, noise = evidence.observed[block], evidence.noise[block]
    held = terms.index(anchor) if anchor in terms else _largest(evidence, terms)
    free = [place for place in range(len(terms)) if place != held]
    share = _noise_share(observed, noise, evidence.independent)
    signal = observed - share * noise
    inverse = _inverse(signal[np.ix_(free, free)])
    coefficients = np.ones(len(terms))
    coefficients[free] = -inverse @ signal[free, held]

    modes = evidence.problem.design.overlap.modes
    columns = modes(evidence.matrix[..., terms])
    twins = np.zeros_like(columns) if evidence.twin is None else modes(evidence.twin[..., terms])
    # One step of refinement recovers the digits that the squared matrix lost.
    gradient = columns.T @ (columns @ coefficients) - share * twins.T @ (twins @ coefficients)
    coefficients[free] -= inverse @ gradient[free]
    residual, echo = columns @ coefficients, twins @ coefficients
    padding = len(columns) / len(flat(evidence.matrix))

    regressors = columns[:, free]
    leverage = (regressors @ _inverse(observed[np.ix_(free, free)]) * regressors).sum(axis=1)
    unfitted = residual / np.maximum(1 - leverage, 0.02)
    excess = residual @ unfitted - echo @ echo
    scatter = np.sqrt(4 / 3 * padding * np.sum(echo**4))
    certain = max(abs(excess) - _EXCESS_SIGMAS * scatter, 0.0)
    # Within noise the twin is a second draw of the same error, which steadies the estimate.
    draws = [(unfitted, echo)] if certain else [(unfitted, echo), (echo, unfitted)]
    scores = np.concatenate([regressors.T * a - share * twins[:, free].T * b for a, b in draws], 1)
    influence = np.zeros((scores.shape[1], len(terms)))
    influence[:, free] = scores.T @ inverse * np.sqrt(padding / len(draws))
    systematic = np.zeros((len(free), len(terms)))
    systematic[:, free] = np.sqrt(certain) * _root(inverse)

    size = evidence.size(terms, coefficients)
    floor = evidence.ridge[list(terms)] @ coefficients**2
    bounds = certain, max(excess, certain), abs(excess) + _BOUND_SIGMAS * scatter
    least, likely, most = (float(np.sqrt(value + floor)) / size for value in bounds)
    norms = abs(coefficients) * np.sqrt(np.maximum(np.diag(signal), 0))
    ratio = float(np.linalg.norm(residual) / np.linalg.norm(echo)) if echo.any() else None
    least = least if certain or ratio is None else 0.0
    magnitudes = norms / max(norms.max(), size)
    return Estimate(
        terms, held, coefficients, magnitudes, least, likely, most, ratio, influence, systematic
    )


def _largest(evidence: Evidence, terms: Terms) -> int:
    misfit = evidence.misfit[np.ix_(terms, terms)]
    varying = evidence.variation[list(terms)] + evidence.ridge[list(terms)]
    root = np.sqrt(varying)
    return int(np.argmax(abs(np.linalg.eigh(_inverse(misfit) * np.outer(root, root))[1][:, -1])))


def _noise_share(observed: Floats, noise: Floats, independent: float) -> float:
    """How much of the twin's form to subtract: all of it, unless that would overshoot.

    The cap is the lowest generalised eigenvalue, less Fuller's allowance that keeps moments finite.
    """
    if not noise.any():
        return 0.0
    unit = np.outer(*[np.sqrt(np.diag(observed))] * 2)
    highest = linalg.eigvalsh(noise / unit, observed / unit)[-1]
    return float(min(1.0, 1 / highest) * max(1 - 1 / independent, 0))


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
    concentration = np.sum((influence / (spread + 1e-300)) ** 4, axis=0)
    return spread, 3 / np.maximum(concentration, 1e-9)
