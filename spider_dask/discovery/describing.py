"""Fits among anonymous columns, as relations among named terms in the data's units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spider_dask.discovery.model import FittedTerm, LibraryFindings, ParetoPoint, Relation
from spider_dask.regression.greedy import Step, pareto, triangle
from spider_dask.regression.problem import Fit, Floats, Problem, flat

REJECTED = "not a relation"
_SMALLEST_VECTORS = 3
_PARETO_POINTS = 20
_PARETO_CANDIDATES = 60


@dataclass(frozen=True, eq=False)
class Labels:
    """What the columns of a problem stand for."""

    library: str
    rank: int
    wall: str | None
    names: Sequence[str]
    latex: Sequence[str]
    scales: Floats


def describe(fit: Fit, problem: Problem, labels: Labels, derived: bool = False) -> Relation:
    square = triangle(flat(problem.matrix))
    terms, leader = list(fit.terms), problem.leader(fit.terms)
    units = labels.scales[terms[leader]] / labels.scales
    norms = np.linalg.norm(square, axis=0)
    residual = float(np.linalg.norm(square[:, terms] @ fit.coefficients))
    largest = float(np.max(abs(fit.coefficients) * norms[terms]))
    if len(terms) == 1:
        # A lone term has no other to be small beside; Q's scales make sqrt(rows) its natural size.
        largest = max(largest, float(np.sqrt(len(flat(problem.matrix)))))

    def fitted(term: int, coefficient: float, uncertainty: float) -> FittedTerm:
        magnitude = 1.0 if terms == [term] else abs(coefficient) * norms[term] / largest
        numbers = coefficient * units[term], uncertainty * units[term], magnitude
        return FittedTerm(labels.names[term], labels.latex[term], *map(float, numbers))

    order = sorted(
        range(len(terms)), key=lambda k: (k != leader, -abs(fit.coefficients[k]) * norms[terms[k]])
    )
    return Relation(
        kind="boundary" if labels.wall else "bulk",
        rank=labels.rank,
        library=labels.library,
        wall=labels.wall,
        terms=tuple(fitted(terms[k], fit.coefficients[k], fit.uncertainties[k]) for k in order),
        verdict=str(fit.verdict or REJECTED),
        derived=derived,
        residual=residual / float(np.linalg.norm(fit.coefficients)),
        relative_residual=residual / largest,
        unexplained=float(fit.unexplained),
        noise_ratio=fit.noise_ratio,
        small_terms=tuple(fitted(*extra) for extra in fit.extras),
        pareto=tuple(
            ParetoPoint(tuple(labels.names[term] for term in step.terms), step.residual)
            for step in _sequence(square, fit)[:_PARETO_POINTS]
        ),
    )


def library_findings(
    problem: Problem, labels: Labels, redundant: Sequence[str], closest: Relation | None
) -> LibraryFindings:
    matrix = flat(problem.matrix)
    _, values, vectors = np.linalg.svd(triangle(matrix))
    smallest = tuple(map(tuple, vectors[::-1][:_SMALLEST_VECTORS].tolist()))
    spectrum = tuple(values.tolist())
    names, gone = tuple(labels.names), tuple(redundant)
    return LibraryFindings(labels.library, names, len(matrix), spectrum, smallest, gone, closest)


def _sequence(square: Floats, fit: Fit) -> list[Step]:
    """The paper's greedy sequence if it passes through the relation, else one that does."""
    if square.shape[1] <= _PARETO_CANDIDATES:
        steps = pareto(square)
        if steps[len(fit.terms) - 1].terms == tuple(sorted(fit.terms)):
            return steps
    steps = [
        Step(tuple(fit.terms[k] for k in step.terms), step.residual)
        for step in pareto(square[:, fit.terms])
    ]
    while len(terms := steps[-1].terms) < min(square.shape[1], len(fit.terms) + 6):
        grown = [(*terms, term) for term in range(square.shape[1]) if term not in terms]
        residuals = [np.linalg.svd(square[:, each], compute_uv=False)[-1] for each in grown]
        steps.append(Step(grown[int(np.argmin(residuals))], float(min(residuals))))
    return steps
