"""What a regression gives back."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats
from spider_dask.regression.problem import Problem, Terms, flat


class Verdict(StrEnum):
    WITHIN_NOISE = "holds within noise"
    WITHIN_ACCURACY = "holds to the accuracy of the data"
    AMBIGUOUS = "one of several relations that this data cannot tell apart"
    DOMINANT_BALANCE = "a dominant balance; smaller terms are below the noise"
    FAINT = (
        "fits within noise, but its weakest term is not much larger than what the noise could hide"
    )
    HIDDEN_FACTOR = "fits within noise, which could hide a further field as a factor of some term"
    SERIES = "approximate if its powers begin a series, which this data cannot rule out"
    APPROXIMATE = "approximate; terms may be missing, or the data is inaccurate"
    GAMMA_RULE = "chosen by the paper's rule; not tested against the noise"


class Reason(StrEnum):
    """Why a fit is no relation. `Rejection` fills in the blanks."""

    UNEXPLAINED = "it leaves {share} unexplained"
    NOISY = "the noise could hide a residual of {share}, too much to accept or reject it"
    FEW_ROWS = "there are too few independent subdomains to test it"
    LONG = "it leaves {share} unexplained, which as many terms could do without being a law"
    SIMPLER = "a simpler equation fits within the noise, which is too strong to confirm either"
    NO_GAP = "what it leaves over could mimic {term}"
    DRIFT = "the coefficient of {term} drifts by {share} with {split}"
    COMMON_FACTOR = "its terms share a factor, and do not balance without it"
    IDENTITY = "it only expresses one function of a field by others, whatever the data"
    MERELY_SMALL = "{term} is small, but off by {share}, which no measured error explains"
    PADDED = "some of its terms balance by another law, so the rest only fit an error"
    BEST_MODEL = "it is only the best model of {term} of its length"
    SURPLUS = "it does not clearly hold, and its fields have their equations already"


class Rejection(NamedTuple):
    reason: Reason
    share: float = 0.0
    term: int = 0
    split: str = ""


class Alternative(NamedTuple):
    """Terms that fit as well as `term` does, in its place."""

    term: int
    instead: Terms


@dataclass(frozen=True, eq=False)
class Fit:
    """A relation among columns, with the leading coefficient 1."""

    terms: Terms
    coefficients: Floats
    uncertainties: Floats
    # The residual beyond noise, over the size that it would have if no law held.
    unexplained: float
    # One of these two is None.
    verdict: Verdict | None
    rejection: Rejection | None = None
    noise_ratio: float | None = None
    # The most that a missing term could add, over the largest term.
    bound: float | None = None
    # Terms that lower the residual but are not part of the law, with coefficient and uncertainty.
    extras: tuple[tuple[int, float, float], ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    # Lower is better.
    score: float = 0.0
    # For the best model of one term: that term, and the most that each coefficient changes when it
    # is fitted to half of the rows. `unexplained` is then a share of that term, on the other half.
    subject: int | None = None
    variations: Floats | None = None

    def leader(self, problem: Problem) -> int:
        """The position in `terms` of the one whose coefficient is 1."""
        return (
            problem.leader(self.terms) if self.subject is None else self.terms.index(self.subject)
        )

    @property
    def holds(self) -> bool:
        return self.verdict in (Verdict.WITHIN_NOISE, Verdict.WITHIN_ACCURACY)

    @property
    def is_exact(self) -> bool:
        """Whether it is accepted, and the measured errors explain what it leaves."""
        return self.verdict not in (None, Verdict.APPROXIMATE)


@dataclass(frozen=True, eq=False)
class Balance:
    """How large a relation's terms are, and what they leave over, as root sums of squares."""

    # Of every column, whether or not the relation holds it.
    column_norms: Floats
    term_sizes: Floats
    residual: float
    largest: float

    @classmethod
    def of(cls, fit: Fit, problem: Problem) -> "Balance":
        rows = flat(problem.matrix)
        norms = np.linalg.norm(rows, axis=0)
        sizes = abs(fit.coefficients) * norms[list(fit.terms)]
        largest = float(sizes.max())
        if len(fit.terms) == 1:
            # A lone term has no other to be small beside; Q's scales make sqrt(rows) its size.
            largest = max(largest, float(np.sqrt(len(rows))))
        residual = float(np.linalg.norm(rows[:, fit.terms] @ fit.coefficients))
        return cls(norms, sizes, residual, largest)

    @property
    def relative_residual(self) -> float:
        return self.residual / self.largest
