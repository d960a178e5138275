"""The best few terms for one other, whether or not they make a law."""

from collections.abc import Iterator

import numpy as np

from spider_dask.grid import Floats
from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate
from spider_dask.regression.fit import Fit, Objection, Reason
from spider_dask.regression.problem import Booleans, Terms
from spider_dask.regression.validation import fitted_on
from spider_dask.regression.weighted import WeightedProblem

_BEAM = 16
# A column of which less than this share of the square is new adds only round-off.
_NEW = 1e-12
# Of two sets that fit alike, the simpler wins.
_TIE_BREAK = 0.01


def best_models(
    weighted: WeightedProblem, subject: int, allowed: Booleans, longest: int
) -> Iterator[Fit]:
    """One of each length, until the subject is explained or further terms only overfit."""
    left = np.inf
    for others in _best_sets(weighted, subject, allowed, longest):
        fit = _validated(Estimate(weighted, tuple(sorted((subject, *others))), subject))
        if len(others) > 2 and fit.unexplained >= left:
            return
        yield fit
        if (left := fit.unexplained) < limits.NEGLIGIBLE:
            return


def _best_sets(
    weighted: WeightedProblem, subject: int, allowed: Booleans, longest: int
) -> Iterator[Terms]:
    """A beam search for the least residual beyond noise."""
    root = weighted.misfit / (np.linalg.norm(weighted.misfit, axis=0) + 1e-300)
    beam: list[Terms] = [()]
    for _ in range(longest):
        scores: dict[Terms, float] = {}
        for terms in beam:
            basis = np.linalg.qr(root[:, terms])[0]
            rest = root - basis @ (basis.T @ root)
            new = np.square(rest).sum(axis=0)
            left = new[subject] - (rest[:, subject] @ rest) ** 2 / np.maximum(new, _NEW)
            for term in np.flatnonzero(allowed & (new > _NEW)).tolist():
                longer = tuple(sorted((*terms, term)))
                price = _TIE_BREAK * weighted.problem.prices[list(longer)].sum()
                scores[longer] = np.log(max(left[term], limits.NEGLIGIBLE**2)) + price
        if not (beam := sorted(scores, key=scores.__getitem__)[:_BEAM]):
            return
        yield beam[0]


def _validated(estimate: Estimate) -> Fit:
    """Fitted on each half of the rows in turn, and tried on the other."""
    weighted, terms = estimate.weighted, list(estimate.terms)
    problem, own = weighted.problem, np.array(terms) == estimate.anchor
    everything = np.ones(len(problem.design.ones), bool)

    def power(coefficients: Floats, rows: Booleans) -> float:
        """Beyond noise."""
        parts = (each for each in (problem.matrix, problem.twin) if each is not None)
        sums = [
            np.square(each[..., terms] @ coefficients * weighted.weights)[:, rows].sum()
            for each in parts
        ]
        return float(sums[0] - sum(sums[1:]))

    halves = [rows for half in problem.design.halves.values() for rows in (half, ~half)]
    halves = [rows for rows in halves if min(rows.sum(), (~rows).sum()) > len(terms)]
    fits = [(fitted_on(estimate, rows).coefficients, ~rows) for rows in halves]
    fits = fits or [(estimate.coefficients, everything)]
    whole = sum(power(own.astype(float), rows) for _, rows in fits)
    left = float(np.clip(sum(power(*each) for each in fits) / max(whole, 1e-300), 0, 1))
    values, errors = estimate.normalised(estimate.anchor)
    return Fit(
        terms=estimate.terms,
        coefficients=values,
        uncertainties=errors,
        unexplained=left**0.5,
        status=None,
        objection=Objection(Reason.BEST_MODEL, 1 - left, estimate.anchor),
        noise_ratio=estimate.noise_ratio,
        subject=estimate.anchor,
        variations=np.max([abs(each - values) for each, _ in fits], axis=0),
    )
