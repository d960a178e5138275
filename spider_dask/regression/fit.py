"""What a regression gives back."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats
from spider_dask.regression.problem import Problem, Terms, flat


class Status(StrEnum):
    """What is said of a relation that is listed."""

    # The measured errors explain what it leaves over, and no rival does as well.
    HOLDS = "holds"
    # It leaves more than the errors explain, but explains most of the data.
    APPROXIMATE = "approximate"
    # The errors explain what it leaves over, but they could also hide another relation.
    UNDECIDED = "undecided"


class Reason(StrEnum):
    """Why a fit is undecided, or is not listed. `Objection` fills in the blanks."""

    UNEXPLAINED = "it leaves {share} unexplained"
    NOISY = "the noise could hide a residual of {share}"
    FEW_ROWS = "there are too few independent subdomains to test it"
    NO_GAP = "what it leaves over could mimic {term}"
    DRIFT = "the coefficient of {term} changes by {share} with {where}"
    NOT_SIMPLEST = "it is a square, a multiple or a consequence of something simpler"
    MERELY_SMALL = "{term} is small, but off by {share}, which no measured error explains"
    BEATEN = "it fits better with a further field or power as a factor of one of its terms"
    SURPLUS = "it does not clearly hold, and its fields have their equations already"
    SERIES = "its powers may be the start of a series, whose rest the errors could hide"
    RIVAL = "other terms fit as well as {term}"
    UPWINDING = "{term} could be either real diffusion or the error of a solver"
    HIDDEN_FACTOR = "{term} fits as well with another of its fields as a factor"
    SPECTRUM = "it has no time in it, and so says only which scales one field has"
    PREMISE = "it follows from a relation that is undecided"
    COARSE = "the data is too coarse along {where} to tell it from its rivals"
    BEST_MODEL = "it is only the best model of {term} of its length"
    UNTESTED = "chosen by the paper's rule; not tested against the noise"


class Objection(NamedTuple):
    reason: Reason
    share: float = 0.0
    term: int = 0
    where: str = ""


class ErrorTerm(NamedTuple):
    """One term of a solver's error, with its coefficient in the data's units."""

    name: str
    coefficient: float
    uncertainty: float
    # Over that of the relation's largest term.
    magnitude: float


class SolverError(NamedTuple):
    """The truncation error that explains what a relation leaves over."""

    # 0 for an axis that the data lacks.
    order_in_space: int
    order_in_time: int
    # Whether it leaves more than its next order would.
    is_partial: bool
    # The largest first.
    terms: tuple[ErrorTerm, ...]
    # Whether its terms of first order in space are about as large as those of upwinding.
    is_like_upwinding: bool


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
    # None if it is not listed. That, and being undecided, come with an objection.
    status: Status | None
    objection: Objection | None = None
    solver_error: SolverError | None = None
    # Whether noise alone explains what it leaves over.
    is_within_noise: bool = False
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
        return self.status is Status.HOLDS

    @property
    def is_a_series(self) -> bool:
        """Whether it was rejected as the start of a series for a function that it lacks."""
        return not self.status and bool(self.objection and self.objection.reason is Reason.SERIES)

    @property
    def is_exact(self) -> bool:
        """Whether it is listed, and the measured errors explain what it leaves."""
        return self.status in (Status.HOLDS, Status.UNDECIDED)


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
