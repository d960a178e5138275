"""Greedy elimination: drop, one at a time, the term whose loss costs least."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spider_dask.grid import Floats
from spider_dask.regression.problem import Terms, triangle


@dataclass(frozen=True, eq=False)
class Step:
    terms: Terms
    residual: float


def smallest(matrix: Floats) -> Floats:
    """The unit vector c that minimises |matrix c|."""
    return np.asarray(np.linalg.svd(triangle(matrix))[2][-1])


def pareto(square: Floats) -> list[Step]:
    """The paper's sequence of ever sparser relations, shortest first, from a `triangle`."""

    def spectrum(terms: Terms) -> tuple[Floats, Floats]:
        _, values, vectors = np.linalg.svd(square[:, terms], full_matrices=False)
        return values[::-1] ** 2, vectors[::-1].T

    steps = eliminate(tuple(range(square.shape[1])), spectrum)
    return [Step(terms, float(np.sqrt(value))) for terms, value in steps]


def eliminate(
    terms: Terms, spectrum: Callable[[Terms], tuple[Floats, Floats]]
) -> list[tuple[Terms, float]]:
    """Nested sets of terms, shortest first, each with its lowest eigenvalue.

    `spectrum` gives a set's ascending eigenvalues and their vectors, as columns.
    """
    steps = []
    while terms:
        values, vectors = spectrum(terms)
        steps.append((terms, float(values[0])))
        drop = int(np.argmin(_rises(values, vectors))) if len(terms) > 1 else 0
        terms = terms[:drop] + terms[drop + 1 :]
    return steps[::-1]


def _rises(values: Floats, vectors: Floats) -> Floats:
    """How far the lowest eigenvalue rises without each term, with no new decomposition.

    It is the root of sum_k v_jk^2 / (value_k - x) between the two lowest eigenvalues.
    """
    gaps, weights = values[1:] - values[0], vectors**2
    if gaps[0] <= 0:
        return weights[:, 0]
    low, high = np.full(len(values), -80.0), np.zeros(len(values))
    for _ in range(44):
        middle = (low + high) / 2
        rise = gaps[0] * np.exp(middle)
        above = rise * (weights[:, 1:] / (gaps - rise[:, None])).sum(axis=1) > weights[:, 0]
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.asarray(np.exp(high))
