"""Whether a completed set of terms is a law, and how sure that is."""

from dataclasses import replace

import numpy as np

from spider_dask.regression.completion import Completion
from spider_dask.regression.estimate import Estimate
from spider_dask.regression.evidence import Evidence
from spider_dask.regression.problem import MOST_UNEXPLAINED, Fit, Verdict

# All of these are shares left unexplained. Smooth data lets every further term explain
# something, so the bounds shrink with each fitted coefficient.
HOPELESS = 0.45
_BOUND_PER_TERM = 0.6
# For the part that is certain to be more than noise.
_MOST_CERTAIN = 0.05
_CERTAIN_PER_TERM = 0.3
_ALWAYS_ACCURATE = 0.003
_ACCURATE = 0.01
# From this level on there are so many terms that some always fit approximately.
_ELABORATE = 5

# Independent rows; any k terms can be fitted to k - 1.
_ROWS_PER_TERM = 2
# The factor by which further terms must lower the residual to be shown as a diagnostic.
_WORTH_MENTIONING = 1.25


def as_fit(evidence: Evidence, fitted: Estimate, verdict: Verdict | None) -> Fit:
    values, errors = fitted.normalised(evidence.problem.leader(fitted.terms))
    return Fit(fitted.terms, values, errors, fitted.unexplained, verdict, fitted.noise_ratio)


def judged(evidence: Evidence, completion: Completion) -> Fit:
    law, fullest = completion.law, completion.fullest
    gain = law.unexplained / fullest.unexplained
    enough = evidence.independent >= _ROWS_PER_TERM * len(law.terms)
    fit = as_fit(evidence, law, _verdict(completion, gain, evidence) if enough else None)
    if fit.verdict is None and not fullest.least and len(fullest.terms) > 1:
        undecided = fullest.most < HOPELESS
        return replace(as_fit(evidence, fullest, None), undecided=undecided)
    if law.least and gain < _WORTH_MENTIONING:
        return fit
    leader = law.terms[evidence.problem.leader(law.terms)]
    values, errors = fullest.normalised(fullest.terms.index(leader))
    fitted = zip(fullest.terms, values.tolist(), errors.tolist(), strict=True)
    return replace(fit, extras=tuple(each for each in fitted if each[0] not in law.terms))


def _verdict(completion: Completion, gain: float, evidence: Evidence) -> Verdict | None:
    law, vouched = completion.law, completion.vouched
    fitted = 0 if vouched else len(law.terms) - 1
    excused = np.clip(_CERTAIN_PER_TERM**fitted, _ALWAYS_ACCURATE, _MOST_CERTAIN)
    if fitted > 1 and evidence.problem.levels[list(law.terms)].max() >= _ELABORATE:
        excused = min(excused, _ACCURATE)
    bound = MOST_UNEXPLAINED * _BOUND_PER_TERM ** max(fitted - 3, 0)
    if law.least > excused or (law.most > bound and not vouched):
        return None
    if not law.least:
        loose = completion.incomplete or law.most > MOST_UNEXPLAINED / 2
        return Verdict.DOMINANT_BALANCE if loose and len(law.terms) > 1 else Verdict.WITHIN_NOISE
    # An approximation goes on improving with every term; a law has reached the floor.
    if gain > completion.cliff and not vouched:
        return None
    return Verdict.WITHIN_ACCURACY if law.unexplained < _ACCURATE else Verdict.APPROXIMATE
