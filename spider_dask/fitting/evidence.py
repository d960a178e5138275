"""Rival models on the same rows, compared by the Bayesian information criterion.

A relation and its rival are both held against one free fit of all their terms, so that the noise
that they share cancels from the comparison.
"""

import math
from collections.abc import Sequence

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.fitting.parameters import Bounds, Observation, solved
from spider_dask.fitting.relations import TypedRelation
from spider_dask.fitting.verdict import FreeFits, on_columns

Relations = Sequence[TypedRelation]


def matched(rival: Relations, model: Relations) -> Relations:
    """For each relation of the model, the one of `rival` that replaces it, or else itself."""

    def likeness(own: TypedRelation, other: TypedRelation) -> tuple[bool, bool, int]:
        first, second = own.terms[0].written, other.terms[0].written
        return (
            first.rank == second.rank,
            first.evolving == second.evolving,
            len(_common(own, other)),
        )

    if len(rival) > len(model):
        raise SpiderError(
            f"The rival '{'; '.join(each.equation.text for each in rival)}' has more relations "
            f"than the model; give it at most {len(model)}, or add the others to the model."
        )
    pairs = [(k, n) for k in range(len(model)) for n in range(len(rival))]
    places: dict[int, int] = {}
    for k, n in sorted(pairs, key=lambda p: likeness(model[p[0]], rival[p[1]]), reverse=True):
        if k not in places and n not in places.values():
            places[k] = n
    return [rival[places[k]] if k in places else own for k, own in enumerate(model)]


def bic_difference(
    fits: FreeFits, model: Relations, rival: Relations, bounds: Bounds
) -> float | None:
    """The rival's criterion less the model's, so positive if the model is better.

    Each is chi-square + k ln N, for k parameters and N independent rows. It is None if a relation
    and its rival have no term in common, since their coefficients then have no common scale.
    """
    pairs = [_observations(fits, *pair) for pair in zip(model, rival, strict=True)]
    if not all(pairs):
        return None
    rows = max(sum(fits.reduced(each).weighted.independent for each in model), math.e)
    own, other = (solved(observations, bounds) for observations in zip(*pairs, strict=True))
    return other.chi_square - own.chi_square + (other.freedom - own.freedom) * math.log(rows)


def _common(own: TypedRelation, other: TypedRelation) -> dict[int, int]:
    """The places in each of the terms that both have, however they are spelt."""
    return {
        k: n
        for k, first in enumerate(own.terms)
        for n, second in enumerate(other.terms)
        if first.vector == second.vector
    }


def _observations(fits: FreeFits, own: TypedRelation, other: TypedRelation) -> list[Observation]:
    """Of both relations, by the free fit of all their terms; none if they share no term."""
    common = _common(own, other)
    if not common or fits.reduced(own).library.name != fits.reduced(other).library.name:
        return []
    anchor, sizes = fits.anchor(own), (fits.sizes(own), fits.sizes(other))
    if common.get(anchor) != fits.anchor(other):
        anchor = max(common, key=lambda k: min(sizes[0][k], sizes[1][common[k]]))
    places = {n: k for k, n in common.items()}
    terms = (*own.terms, *(term for n, term in enumerate(other.terms) if n not in places))
    free = fits.of(own, anchor, terms)
    columns = on_columns(free.reduced, np.eye(len(terms))) / free.reduced.scales[anchor]
    theirs = [places[n] if n in places else terms.index(t) for n, t in enumerate(other.terms)]
    return [
        Observation(own.over(anchor), free.measurement, columns[:, : len(own.terms)]),
        Observation(other.over(common[anchor]), free.measurement, columns[:, theirs]),
    ]
