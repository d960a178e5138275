"""Rivals that the library may lack, fitted beside a relation.

Under noise, a field with a large mean is easily lost as a factor, a polynomial passes for any
smooth function, and a few derivatives fit any signal that has only a few wavelengths.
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
from spider_dask.terms.polynomial import NO_DERIVATIVE, Jet, Monomial, Number, multiply, raised
from spider_dask.terms.term import Term, Vocabulary


class _Rival(NamedTuple):
    # The term of the library that it is made from.
    parent: int
    # By component of the library and part.
    shares: dict[tuple[str, Part], Number]
    # Whether it would take its parent's place, and not stand beside it.
    replaces: bool = False


def rival_parts(reduced: ReducedLibrary, terms: Terms) -> list[Part]:
    """What must be integrated to fit the rivals of `terms`."""
    return list(dict.fromkeys(part for each in _rivals(reduced, terms) for _, part in each.shares))


def objection_from_rivals(reduced: ReducedLibrary, estimate: Estimate) -> Objection | None:
    """BEATEN if a rival explains most of what the fit leaves, and FEW_SCALES if one ties."""
    rivals, count = list(_rivals(reduced, estimate.terms)), len(estimate.terms)
    if (wider := _beside(reduced, estimate, rivals)) is None:
        return None
    error = max(measured_error(estimate), estimate.least_excess / limits.MARGIN / 2**0.5)
    is_further = np.array([False] * count + [not each.replaces for each in rivals])
    if with_a_further_term(wider, is_further, error):
        return Objection(Reason.BEATEN)
    for column, rival in enumerate(rivals, count):
        if rival.replaces and _is_spanned(wider, column):
            return Objection(Reason.FEW_SCALES, term=rival.parent)
    return None


def _is_spanned(wider: Estimate, column: int) -> bool:
    """Whether the fitted terms also add up to this column, which could then replace one of them."""
    fitted = [term for term in wider.terms if term != wider.anchor]
    fit = Estimate(wider.weighted, (*fitted, column), column)
    most = limits.MARGIN * limits.MOST_UNEXPLAINED * fit.sizes[-1]
    return fit.is_within_noise and fit.most_excess < most


def _beside(reduced: ReducedLibrary, estimate: Estimate, rivals: list[_Rival]) -> Estimate | None:
    """The same fit in a problem of its own terms and then the rivals; None without their columns."""
    parts = rival_parts(reduced, estimate.terms)
    if not parts or (table := reduced.q.further.of(parts)) is None:
        return None
    indices, problem, own = reduced.library.indices, estimate.weighted.problem, list(estimate.terms)
    shares = np.zeros((len(indices), len(parts), len(rivals)))
    for column, rival in enumerate(rivals):
        for (index, part), share in rival.shares.items():
            if index in indices:
                shares[indices.index(index), parts.index(part), column] = share
    shares /= np.linalg.norm(table.values @ shares, axis=(0, 1)) + 1e-300
    matrix, twin = np.concatenate([problem.matrix[..., own], table.values @ shares], -1), None
    if problem.twin is not None and table.twin is not None:
        twin = np.concatenate([problem.twin[..., own], table.twin @ shares], -1)
    order = np.arange(matrix.shape[-1])
    wider = Problem(matrix, problem.design, order, order, twin)
    weighted = WeightedProblem(wider, estimate.weighted.weights)
    return Estimate(weighted, tuple(range(len(own))), own.index(estimate.anchor))


def _rivals(reduced: ReducedLibrary, terms: Terms) -> Iterator[_Rival]:
    """Each term times a scalar field or its square; and the highest derivative, two orders up."""
    q, library = reduced.q, reduced.library
    if q.settings.library == "none" or len(terms) < 2:
        return
    scalars = [s.components[0] for s in q.vocabulary.unknowns if len(s.components) == 1]
    for number in (k for k in terms if not library.terms[k].functions):
        term = library.terms[number]
        for field in (k for k in scalars if q.spreads[k] and k not in q.nearly_constant):
            # The series of an odd or even function skips a power.
            for power in (1, 2) if any(jet.component == field for jet in term.jets) else (1,):
                if term.complexity + power <= MAX_COMPLEXITY:
                    yield _Rival(number, _times(term, (Jet(field),) * power, q.vocabulary))
    linear = [k for k in terms if library.terms[k].is_linear and not library.terms[k].time_order]
    if len(linear) > 1 and all(library.terms[k].most_factors < 2 for k in terms):
        number = max(linear, key=lambda k: library.terms[k].complexity)
        higher = {
            (index, (raised(NO_DERIVATIVE, axis, 2), monomial)): share
            for (index, monomial), share in library.terms[number].vector.items()
            for axis in q.vocabulary.space
        }
        if all(reduced.can_integrate(part) for _, part in higher):
            yield _Rival(number, higher, replaces=True)


def _times(term: Term, factor: Monomial, vocabulary: Vocabulary) -> dict[tuple[str, Part], Number]:
    components = {k: multiply({factor: 1}, part) for k, part in term.written.components.items()}
    product = without(replace(term.written, components=components), term.latent, vocabulary)
    return {(index, (NO_DERIVATIVE, m)): share for (index, m), share in product.vector.items()}
