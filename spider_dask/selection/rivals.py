"""Rivals that the library may lack: each term times a further field, or its next powers.

Under noise, a field with a large mean is easily lost as a factor, and a polynomial passes for any
smooth function. These rivals are fitted beside a relation to find out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spider_dask.regression import limits
from spider_dask.regression.estimate import Estimate
from spider_dask.regression.fit import Objection, Reason
from spider_dask.regression.problem import Problem, Terms
from spider_dask.regression.refine import measured_error, with_a_further_term
from spider_dask.regression.weighted import WeightedProblem
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.terms.generate import MAX_COMPLEXITY
from spider_dask.terms.latent import without
from spider_dask.terms.parts import Part
from spider_dask.terms.polynomial import NO_DERIVATIVE, Jet, multiply
from spider_dask.terms.term import Term


class _Rival(NamedTuple):
    # The position in the relation of the term that it is made from, and the further factor.
    place: int
    field: int
    term: Term


def rival_parts(reduced: ReducedLibrary, terms: Terms) -> list[Part]:
    """What must be integrated to fit the rivals of `terms`."""
    products = (monomial for each in _rivals(reduced, terms) for _, monomial in each.term.vector)
    return [(NO_DERIVATIVE, monomial) for monomial in dict.fromkeys(products)]


def objection_from_rivals(reduced: ReducedLibrary, estimate: Estimate) -> Objection | None:
    """BEATEN if a rival explains half of what the fit leaves; HIDDEN_FACTOR if one fits as well.

    The latter asks only about fields that multiply another of its terms, since any field with a
    large mean would do, and only about terms that the library could not have multiplied.
    """
    wider = _beside_its_rivals(reduced, estimate)
    if wider is None:
        return None
    error = max(measured_error(estimate), estimate.least_excess / limits.MARGIN / 2**0.5)
    if with_a_further_term(wider, np.ones(wider.weighted.problem.width, bool), error):
        return Objection(Reason.BEATEN)
    terms = [reduced.library.terms[number] for number in estimate.terms]
    fields = [{jet.component for jet in term.jets} for term in terms]
    factors = {jet.component for term in terms for jet in term.jets if not any(jet.orders)}
    for column, (place, field, _) in enumerate(_rivals(reduced, estimate.terms), len(terms)):
        is_beyond = terms[place].written.complexity == reduced.q.settings.complexity
        if is_beyond and field in factors - fields[place] and place != wider.anchor:
            both = wider.with_terms((*wider.terms, column))
            if both.significance(error)[place] < limits.MARGIN:
                return Objection(Reason.HIDDEN_FACTOR, term=estimate.terms[place])
    return None


def _beside_its_rivals(reduced: ReducedLibrary, estimate: Estimate) -> Estimate | None:
    """The same fit, in a problem of its own terms and their rivals; None if those are unknown."""
    rivals, parts = list(_rivals(reduced, estimate.terms)), rival_parts(reduced, estimate.terms)
    if not parts or (table := reduced.q.further.of(parts)) is None:
        return None
    shares = np.array(
        [
            [
                [each.term.vector.get((index, monomial), 0) for each in rivals]
                for _, monomial in parts
            ]
            for index in reduced.library.indices
        ],
        dtype=float,
    )
    shares /= np.linalg.norm(table.values @ shares, axis=(0, 1)) + 1e-300
    problem, own = estimate.weighted.problem, list(estimate.terms)
    matrix, twin = np.concatenate([problem.matrix[..., own], table.values @ shares], -1), None
    if problem.twin is not None and table.twin is not None:
        twin = np.concatenate([problem.twin[..., own], table.twin @ shares], -1)
    order = np.arange(matrix.shape[-1])
    wider = Problem(matrix, problem.design, order, order, twin)
    weighted = WeightedProblem(wider, estimate.weighted.weights)
    return Estimate(weighted, tuple(range(len(own))), own.index(estimate.anchor))


def _rivals(reduced: ReducedLibrary, terms: Terms) -> Iterator[_Rival]:
    q = reduced.q
    if q.settings.library == "none" or len(terms) < 2:
        return
    scalars = [s.components[0] for s in q.vocabulary.unknowns if len(s.components) == 1]
    for place, term in enumerate(reduced.library.terms[number] for number in terms):
        for field in (k for k in scalars if q.spreads[k] and k not in q.nearly_constant):
            # The series of an odd or even function skips a power.
            for power in (1, 2) if any(jet.component == field for jet in term.jets) else (1,):
                factor, own = {(Jet(field),) * power: 1}, term.written
                product = {index: multiply(factor, part) for index, part in own.components.items()}
                if term.complexity + power <= MAX_COMPLEXITY and not term.functions:
                    rival = without(replace(own, components=product), term.latent, q.vocabulary)
                    yield _Rival(place, field, rival.on_grid)
