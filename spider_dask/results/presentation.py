"""Makes the objects that users see, once the search is over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spider_dask.grid import Floats
from spider_dask.qmatrix import QMatrix
from spider_dask.regression.greedy import Step, pareto, triangle
from spider_dask.regression.problem import Balance, Fit, Problem, flat
from spider_dask.results.relation import FittedTerm, LibrarySummary, Model, ParetoPoint, Relation
from spider_dask.selection.findings import Finding
from spider_dask.selection.select import Selection
from spider_dask.terms.term import Library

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


def as_model(q: QMatrix, selection: Selection) -> Model:
    return Model(
        relations=tuple(map(_shown, selection.laws)),
        coincidences=tuple(map(_shown, selection.coincidences)),
        libraries=tuple(_library_summary(q, library, selection) for library in q.libraries),
        warnings=(*q.warnings, *selection.warnings),
    )


def as_relation(fit: Fit, problem: Problem, labels: Labels, derived: bool = False) -> Relation:
    balance, leader = Balance.of(fit, problem), problem.leader(fit.terms)
    units = labels.scales[fit.terms[leader]] / labels.scales

    def fitted(term: int, coefficient: float, uncertainty: float) -> FittedTerm:
        size = abs(coefficient) * balance.column_norms[term]
        return FittedTerm(
            name=labels.names[term],
            latex=labels.latex[term],
            coefficient=float(coefficient * units[term]),
            uncertainty=float(uncertainty * units[term]),
            magnitude=1.0 if fit.terms == (term,) else float(size / balance.largest),
        )

    # The leading term first, then the others from large to small.
    order = sorted(range(len(fit.terms)), key=lambda k: (k != leader, -balance.term_sizes[k]))
    curve = _sequence(triangle(flat(problem.matrix)), fit)[:_PARETO_POINTS]
    return Relation(
        kind="boundary" if labels.wall else "bulk",
        rank=labels.rank,
        library=labels.library,
        wall=labels.wall,
        terms=tuple(fitted(fit.terms[k], fit.coefficients[k], fit.uncertainties[k]) for k in order),
        verdict=str(fit.verdict or REJECTED),
        derived=derived,
        residual=balance.residual / float(np.linalg.norm(fit.coefficients)),
        relative_residual=balance.relative_residual,
        unexplained=float(fit.unexplained),
        noise_ratio=fit.noise_ratio,
        small_terms=tuple(fitted(*extra) for extra in fit.extras),
        pareto=tuple(
            ParetoPoint(tuple(labels.names[term] for term in step.terms), step.residual)
            for step in curve
        ),
    )


def _shown(finding: Finding) -> Relation:
    library = finding.library
    labels = Labels(
        library=library.name,
        rank=library.rank,
        wall=library.wall.value if library.wall else None,
        names=[term.name for term in library.terms],
        latex=[term.latex for term in library.terms],
        scales=finding.reduced.scales,
    )
    return as_relation(finding.fit, finding.reduced.problem, labels, finding.derived)


def _library_summary(q: QMatrix, library: Library, selection: Selection) -> LibrarySummary:
    matrix = flat(q.tables[library.name].values)
    _, values, vectors = np.linalg.svd(triangle(matrix))
    closest = selection.closest.get(library.name)
    return LibrarySummary(
        name=library.name,
        terms=tuple(term.name for term in library.terms),
        rows=len(matrix),
        singular_values=tuple(values.tolist()),
        smallest_vectors=tuple(map(tuple, vectors[::-1][:_SMALLEST_VECTORS].tolist())),
        redundant=tuple(term.name for term in selection.redundant[library.name]),
        closest=_shown(closest) if closest else None,
    )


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
