"""The parameters that best agree with the measurements of all relations, and their covariance."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from scipy import linalg, optimize

from spider_dask.errors import SpiderError
from spider_dask.fitting.measurement import Measurement
from spider_dask.fitting.relations import TypedRelation, Values
from spider_dask.grid import Floats

Bounds = Mapping[str, tuple[float, float]]

_RANDOM_STARTS = 24
_VAST = 1e30
# The data leaves a parameter open if this share of a change in it can be made up for unseen.
_OPEN_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Observation:
    """A relation, and what the data says of its coefficients."""

    relation: TypedRelation
    measurement: Measurement
    # (column, term): turns the relation's coefficients into those of the measurement's columns.
    columns: Floats

    @cached_property
    def whitening(self) -> Floats:
        return matrix_power(self.measurement.covariance, -0.5)

    def misfit(self, values: Values) -> Floats:
        """In standard deviations."""
        coefficients = self.columns @ self.relation.coefficients(values)
        return np.asarray(self.whitening @ self.measurement.gap(coefficients))

    def slopes(self, values: Values, names: Sequence[str]) -> Floats:
        """(column, parameter)"""
        return np.asarray(self.columns @ self.relation.slopes(values, names))


@dataclass(frozen=True, eq=False)
class Solution:
    values: dict[str, float]
    # The sum of squared misfits, in standard deviations.
    chi_square: float
    # (parameter, axis of any measurement): how each responds to a misfit of one deviation.
    response: Floats
    # (parameter, direction) that the data cannot see, each as long as the largest term.
    unseen: Floats
    undetermined: tuple[str, ...]

    @property
    def freedom(self) -> int:
        """How many combinations of the parameters the data decides."""
        return len(self.values) - int(self.unseen.shape[1])


def solved(observations: Sequence[Observation], bounds: Bounds) -> Solution:
    """Minimises the sum of squared misfits, with each parameter within its bounds."""
    names = tuple(dict.fromkeys(name for each in observations for name in each.relation.parameters))
    limits = np.array([bounds.get(name, (-math.inf, math.inf)) for name in names]).reshape(-1, 2)
    objective = _Objective(observations, names, *limits.T)
    best, least = None, math.inf
    for start in _starts(objective):
        point = objective.descended(start)
        # An equal minimum does not displace an earlier one, so that c in c^2 comes out positive.
        if (cost := objective.cost(point)) < least * (1 - 1e-6) - 1e-3:
            best, least = point, cost
    if best is None:
        raise SpiderError(
            f"No values of {', '.join(names)} were found at which the coefficients are defined; "
            "give bounds that lie where they are."
        )
    return _solution(objective, _without_unseen_terms(objective, best))


def matrix_power(form: Floats, power: float) -> Floats:
    """Of a symmetric, positive matrix."""
    values, vectors = np.linalg.eigh(form)
    values = np.maximum(values, 1e-15 * values.max(initial=0) + 1e-300)
    return np.asarray(vectors * values**power @ vectors.T)


@dataclass(frozen=True, eq=False)
class _Objective:
    observations: Sequence[Observation]
    names: tuple[str, ...]
    lower: Floats
    upper: Floats

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def misfit(self, point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.concatenate([each.misfit(self.named(point)) for each in self.observations])

    def slopes(self, point: Floats) -> Floats:
        values = self.named(point)
        with np.errstate(all="ignore"):
            return np.vstack(
                [
                    each.whitening @ each.measurement.projection @ each.slopes(values, self.names)
                    for each in self.observations
                ]
            )

    def cost(self, point: Floats) -> float:
        """Infinite where a coefficient or its slope is not defined."""
        values = self.named(point)
        with np.errstate(all="ignore"):
            slopes = [each.slopes(values, self.names).sum() for each in self.observations]
            cost = float(np.square(self.misfit(point)).sum())
        return cost if np.isfinite([cost, *slopes]).all() else math.inf

    def descended(self, start: Floats) -> Floats:
        """The nearest minimum. A parameter that a bound stops lies exactly on it."""
        start = np.clip(start, self.lower, self.upper)
        if self.cost(start) == math.inf or not (slopes := self.slopes(start)).any():
            return start
        sizes = np.linalg.norm(slopes, axis=0)
        unit = 1 / np.where(sizes > 0, sizes, 1)
        found = optimize.least_squares(
            lambda steps: self.misfit(steps * unit),
            start / unit,
            lambda steps: np.nan_to_num(self.slopes(steps * unit) * unit),
            (self.lower / unit, self.upper / unit),
            ftol=1e-12,
            xtol=1e-15,
            max_nfev=100,
        )
        point = found.x * unit
        for bound in (self.lower, self.upper):
            moved = np.where(abs(point - bound) < 1e-3 * unit, bound, point)
            point = moved if self.cost(moved) < self.cost(point) * (1 + 1e-6) + 1e-3 else point
        return np.asarray(point)


def _starts(objective: _Objective) -> Iterator[Floats]:
    """First the sizes that the fitted factors imply; then, unless they are linear, others."""
    sizes = _likely_sizes(objective)
    start = np.where(objective.upper <= 0, -sizes, sizes)
    flips = 1 - 2 * np.eye(len(sizes))
    for flip in (*flips, *flips):
        is_better = objective.cost(start * flip) < objective.cost(start) * (1 - 1e-6)
        start = start * flip if is_better else start
    yield start
    relations = [each.relation for each in objective.observations]
    if any(r.unit[1:].any() or not all(f.is_Symbol for f in r.factors[1:]) for r in relations):
        random = np.random.default_rng(0)
        shape = (40 * _RANDOM_STARTS, len(sizes))
        others = sizes * random.choice([-1, 1], shape) * 10 ** random.normal(0, 1, shape)
        others = np.clip(others, objective.lower, objective.upper)
        for group in others.reshape(_RANDOM_STARTS, -1, len(sizes))[: 2 + 2 * len(sizes)]:
            yield min(group, key=objective.cost)


def _likely_sizes(objective: _Objective) -> Floats:
    """From the factors that are products of powers, since those are linear in logarithms."""
    symbols = [sympy.Symbol(name, real=True) for name in objective.names]
    powers, logs = [np.zeros(len(symbols))], [0.0]
    for each in objective.observations:
        relation, found = each.relation, each.measurement.coefficients
        used = each.columns.any(axis=1)
        matrix = (each.columns @ relation.matrix)[used]
        norms = np.linalg.norm(matrix, axis=0) + 1e-300
        fitted = np.linalg.lstsq(matrix / norms, found[used])[0] / norms
        unit = int(abs(relation.unit).argmax())
        for factor, value in zip(relation.factors, fitted, strict=True):
            own = (factor / relation.factors[unit]).as_powers_dict()
            is_product = all(base in symbols and power.is_number for base, power in own.items())
            if value and fitted[unit] and is_product:
                powers.append(np.array([float(own.get(symbol, 0)) for symbol in symbols]))
                logs.append(math.log(abs(value / fitted[unit])))
    return np.asarray(np.exp(np.clip(np.linalg.lstsq(np.array(powers), logs)[0], -300, 300)))


def _without_unseen_terms(objective: _Objective, point: Floats) -> Floats:
    """With each undetermined parameter that plays no part at 0, or vast if it is a divisor."""
    undetermined, cost = _solution(objective, point).undetermined, objective.cost(point)
    for name in undetermined:
        is_own = np.array(objective.names) == name
        ends = (np.where(is_own, end, point) for end in (0.0, _VAST))
        trials = (np.clip(each, objective.lower, objective.upper) for each in ends)
        trial = next((each for each in trials if objective.cost(each) < math.inf), point)
        point = trial if objective.cost(trial) <= cost + 1e-3 else point
    return point


def _solution(objective: _Objective, point: Floats) -> Solution:
    values, seen, whole = objective.named(point), [], []
    for each in objective.observations:
        sizes = np.sqrt(each.measurement.weighted.observed.diagonal())
        largest = abs(sizes * (each.columns @ each.relation.coefficients(values))).max()
        slopes = each.slopes(values, objective.names) / largest
        seen.append(each.measurement.projection @ slopes)
        whole.append(sizes[:, None] * slopes)
    # In these units a parameter changes its terms by as much as the largest of their relation.
    effects = np.linalg.norm(np.vstack(whole), axis=0)
    unit = np.where(effects > 1e-100, 1 / (effects + 1e-300), np.maximum(abs(point), 1))
    _, strengths, turns = np.linalg.svd(np.vstack(seen) * unit)
    decided, unseen = np.split(turns.T, [int((strengths > 1e-8).sum())], axis=1)
    slopes = objective.slopes(point) * unit @ decided
    response = decided @ linalg.pinv(slopes, rtol=0) if slopes.size else decided @ slopes.T
    is_open = np.linalg.norm(unseen, axis=1) > _OPEN_SHARE
    return Solution(
        values=values,
        chi_square=objective.cost(point),
        response=unit[:, None] * response,
        unseen=unit[:, None] * unseen,
        undetermined=tuple(np.array(objective.names, str)[is_open].tolist()),
    )
