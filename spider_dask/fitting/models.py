"""From Q to a typed model's parameters, covariance and verdicts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spider_dask.fitting.measurement import Measurement
from spider_dask.fitting.parameters import Bounds, Observation, Solution, solved
from spider_dask.fitting.relations import TypedRelation
from spider_dask.fitting.shared_noise import correlation_root
from spider_dask.fitting.verdict import FreeFits, Judgement, judge_relations, on_columns
from spider_dask.grid import Floats
from spider_dask.regression import limits
from spider_dask.regression.problem import SINGLE_PRECISION


@dataclass(frozen=True, eq=False)
class FittedModel:
    relations: Sequence[TypedRelation]
    solution: Solution
    # (parameter, source of error): times its transpose, the covariance.
    errors: Floats
    judgements: Sequence[Judgement]

    def coefficient_errors(self, place: int) -> Floats:
        """(term, source of error) for one relation, divided by its leading coefficient."""
        finding, values = self.judgements[place].finding, self.solution.values
        slopes = self.relations[place].over(finding.fit.terms[0]).slopes(values, list(values))
        return np.asarray(slopes @ self.errors)


def fitted_model(fits: FreeFits, relations: Sequence[TypedRelation], bounds: Bounds) -> FittedModel:
    observations = [_observation(fits, relation) for relation in relations]
    # Rounding must not make one relation count infinitely more than another.
    weighed = [replace(each, measurement=_above_rounding(each)) for each in observations]
    solution = solved(weighed, bounds)
    root = correlation_root([each.measurement for each in weighed], fits.q.rows[None])
    # As with any residual beyond noise, a misfit that chance cannot explain widens the errors.
    by_chance = special.chdtri(max(len(root), 1), limits.FALSE_ALARM)
    widening = math.sqrt(max(solution.chi_square - by_chance, 0) + 1)
    errors = np.hstack([widening * solution.response @ root, solution.unseen])
    judgements = judge_relations(fits, relations, solution.values)
    model = FittedModel(relations, solution, errors, judgements)
    return replace(model, judgements=[_with_errors(model, k) for k in range(len(relations))])


def _observation(fits: FreeFits, relation: TypedRelation) -> Observation:
    free = fits.of(relation, fits.anchor(relation))
    columns = on_columns(free.reduced, np.eye(len(relation.terms)))
    point, directions = relation.span()
    return Observation(relation, free.measured(columns @ point, columns @ directions), columns)


def _above_rounding(observation: Observation) -> Measurement:
    found = observation.measurement
    sizes = found.coefficients * np.sqrt(found.weighted.observed.diagonal())
    return found.no_finer_than(SINGLE_PRECISION**2 * float(abs(sizes).max()))


def _with_errors(model: FittedModel, place: int) -> Judgement:
    judgement = model.judgements[place]
    finding, terms = judgement.finding, list(judgement.finding.fit.terms)
    errors = np.linalg.norm(model.coefficient_errors(place), axis=1)[terms] / finding.units[terms]
    return replace(
        judgement, finding=replace(finding, fit=replace(finding.fit, uncertainties=errors))
    )
