"""Makes the objects that users see, once the search is over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_UP, Context, Decimal

import numpy as np

from spider_dask.grid import Floats
from spider_dask.qmatrix import QMatrix
from spider_dask.regression.fit import Balance, Fit, Objection, Reason, SolverError, Status
from spider_dask.regression.greedy import Step, pareto
from spider_dask.regression.problem import Problem, flat, triangle
from spider_dask.results.complex_terms import with_complex_coefficients
from spider_dask.results.relation import (
    FittedTerm,
    LibrarySummary,
    Model,
    OtherTerms,
    ParetoPoint,
    Relation,
)
from spider_dask.results.term_units import with_units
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


def as_model(q: QMatrix, selection: Selection, data_names: Sequence[str]) -> Model:
    """`data_names` are those of the sources."""

    def shown(findings: Sequence[Finding]) -> tuple[Relation, ...]:
        return tuple(
            with_units(_shown(each, data_names), each.library.terms, q) for each in findings
        )

    candidates = shown(selection.candidates)
    return Model(
        relations=shown(selection.laws),
        coincidences=shown(selection.coincidences),
        candidates=candidates,
        libraries=tuple(_library_summary(q, each, selection, candidates) for each in q.libraries),
        warnings=(*q.warnings, *selection.warnings),
    )


def as_relation(fit: Fit, problem: Problem, labels: Labels, derived: bool = False) -> Relation:
    balance, leader = Balance.of(fit, problem), fit.leader(problem)
    units = labels.scales[fit.terms[leader]] / labels.scales

    def fitted(term: int, coefficient: float, uncertainty: float) -> FittedTerm:
        size = abs(coefficient) * balance.column_norms[term]
        return FittedTerm(
            name=labels.names[term],
            latex=labels.latex[term],
            coefficient=float(coefficient * units[term]),
            uncertainty=float(uncertainty * units[term]),
            magnitude=1.0 if fit.terms == (term,) else float(size / balance.largest),
            variation=float(variations[term] * units[term]) if variations else None,
        )

    variations = {} if fit.variations is None else dict(zip(fit.terms, fit.variations, strict=True))
    # The leading term first, then the others from large to small.
    order = sorted(range(len(fit.terms)), key=lambda k: (k != leader, -balance.term_sizes[k]))
    curve = _sequence(problem, fit)[:_PARETO_POINTS]
    return Relation(
        kind="boundary" if labels.wall else "bulk",
        rank=labels.rank,
        library=labels.library,
        wall=labels.wall,
        terms=tuple(fitted(fit.terms[k], fit.coefficients[k], fit.uncertainties[k]) for k in order),
        status=fit.status and str(fit.status),
        verdict=_verdict_text(fit, labels.names),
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
        bound=None if fit.bound is None else float(fit.bound),
        alternatives=tuple(
            OtherTerms(labels.names[term], tuple(labels.names[other] for other in instead))
            for term, instead in fit.alternatives
        ),
        reason=_reason_text(fit.objection, labels.names)
        if fit.objection and not fit.status
        else None,
        explained=None if fit.subject is None else 1 - fit.unexplained**2,
    )


def _shown(finding: Finding, data_names: Sequence[str]) -> Relation:
    library = finding.library
    labels = Labels(
        library=library.name,
        rank=library.rank,
        wall=library.wall and finding.reduced.vocabulary.geometry.face(library.wall),
        names=[term.name for term in library.terms],
        latex=[term.latex for term in library.terms],
        scales=finding.reduced.scales,
    )
    relation = as_relation(finding.fit, finding.reduced.problem, labels, finding.derived)
    relation = replace(relation, latent=library.latent)
    if any(term.over_i for term in library.terms):
        relation = with_complex_coefficients(relation, library)
    if solver := finding.fit.solver_error:
        errors = (
            FittedTerm(name, rf"\text{{{name.replace('_', ' ')}}}", value, error, size)
            for name, value, error, size in solver.terms
        )
        relation = replace(relation, small_terms=(*errors, *relation.small_terms))
    return relation if finding.run is None else replace(relation, run=data_names[finding.run])


def _verdict_text(fit: Fit, names: Sequence[str]) -> str:
    """One sentence, which starts with the status."""
    if fit.status is None:
        return REJECTED
    if fit.bound is None:
        return str(Reason.UNTESTED)
    size = "the largest term" if len(fit.terms) > 1 else "the size of its parts"
    bound = f"{_share_text(fit.bound)} of {size}"
    if fit.status is Status.APPROXIMATE:
        return (
            f"approximate: it explains {_explained_text(fit.unexplained)} of the variance of its "
            f"terms, and leaves up to {bound}, which is more than the measured errors"
        )
    if fit.objection:
        return f"undecided: it fits within the errors, but {_reason_text(fit.objection, names)}"
    if fit.solver_error:
        how = f", to the accuracy of a solver that is {_orders_text(fit.solver_error)}"
    else:
        how = " within noise" if fit.is_within_noise else " to the accuracy of the data"
    return f"holds{how}; anything missing is below {bound}"


def _orders_text(error: SolverError) -> str:
    words = {1: "first", 2: "second"}
    orders = {"space": error.order_in_space, "time": error.order_in_time}
    first, *second = [f"{words[order]} in {axis}" for axis, order in orders.items() if order]
    return " and ".join([first.replace(" in ", " order in "), *second])


def _explained_text(unexplained: float) -> str:
    """Rounded down, with as many digits as it takes to differ from 100 %."""
    left = Context(prec=1, rounding=ROUND_UP).create_decimal_from_float(100 * unexplained**2)
    return f"{100 - max(left, Decimal('0.0001')):f} %"


def _reason_text(objection: Objection, names: Sequence[str]) -> str:
    share = _share_text(objection.share)
    return objection.reason.format(share=share, term=names[objection.term], where=objection.where)


def _share_text(share: float) -> str:
    """Rounded up, since most of these are bounds."""
    digits = Context(prec=2 if share > 0.01 else 1, rounding=ROUND_UP)
    rounded = float(digits.create_decimal_from_float(min(share, 10.0)))
    return f"{100 * rounded:g} %" if rounded >= 1e-3 else f"{rounded:.0e}"


def _library_summary(
    q: QMatrix, library: Library, selection: Selection, candidates: Sequence[Relation]
) -> LibrarySummary:
    matrix = flat(q.tables[library.name].values)
    _, values, vectors = np.linalg.svd(triangle(matrix))
    return LibrarySummary(
        name=library.name,
        terms=tuple(term.name for term in library.terms),
        rows=len(matrix),
        singular_values=tuple(values.tolist()),
        smallest_vectors=tuple(map(tuple, vectors[::-1][:_SMALLEST_VECTORS].tolist())),
        redundant=tuple(term.name for term in selection.redundant[library.name]),
        closest=next(
            (e for e in candidates if e.library == library.name and e.explained is None), None
        ),
    )


def _sequence(problem: Problem, fit: Fit) -> list[Step]:
    """The paper's greedy sequence if it passes through the relation, else one that does."""
    square = problem.square
    if square.shape[1] <= _PARETO_CANDIDATES and fit.status:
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
