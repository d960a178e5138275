"""The best model of each length, judged by the stress and by the flux together."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from spider_dask.grid import Floats, Integers

LONGEST = 4
# A term is left out if the earlier ones explain all but this share of its square.
_REDUNDANT = 1e-4
# A term with a dimensionless coefficient vanishes if its square is below this share of the truth's.
_VANISHING = 1e-4
# The chosen model is the shortest whose mean correlation is within this of the highest.
_CLOSE_ENOUGH = 0.01
# The maximum in the correlation is rounded off over this share of the truth's square. Matching
# sizes more closely would distort the coefficients for a gain that other data does not keep.
_SIZE_MATTERS = 0.05
# A further term must raise that correlation by more than this.
_ROUNDING = 1e-9


class Found(NamedTuple):
    # By number of the term.
    coefficients: dict[int, float]
    # The mean of those of the stress and of the flux.
    correlation: float


def best_models(products: Sequence[Floats], is_scaled: Sequence[bool]) -> list[Found]:
    """Return the best of each length.

    For each case, `products` holds the sums of products of the truth and the terms, in the stress
    and in the flux. Each is taken over the truth's square, so that every case counts alike.
    """
    shares = np.mean(
        [[each / (each[0, 0] or np.inf) for each in case] for case in products], axis=0
    )
    usable = list(_independent(shares[0], is_scaled))
    # In units of each term's size, and without a flux that is zero.
    sizes = np.sqrt(np.diag(shares.sum(axis=0)))
    sizes[0], sizes[sizes == 0] = 1, 1
    shares = np.array([each / np.outer(sizes, sizes) for each in shares if each[0, 0]])
    found: list[Found] = []
    for length in range(1, min(LONGEST, len(usable)) + 1):
        terms, start = _least_squares(shares.sum(axis=0), usable, length)
        coefficients, correlation = _most_correlated(shares, terms, start)
        if found and correlation < found[-1].correlation + _ROUNDING:
            continue
        pairs = zip(terms.tolist(), coefficients / sizes[terms], strict=True)
        found.append(Found({term - 1: float(f"{c:.5g}") for term, c in pairs}, correlation))
    return found


def chosen(found: Sequence[Found]) -> int:
    """Return the place of the shortest model that is about as good as any."""
    least = found[-1].correlation - _CLOSE_ENOUGH
    return next(place for place, each in enumerate(found) if each.correlation >= least)


def _independent(products: Floats, is_scaled: Sequence[bool]) -> Iterator[int]:
    """The places in `products` of the terms that neither vanish nor repeat earlier ones."""
    rest = products.copy()
    for k, has_size in enumerate(is_scaled, start=1):
        if products[k, k] > _VANISHING * has_size and rest[k, k] > _REDUNDANT * products[k, k]:
            rest -= np.outer(rest[k], rest[k]) / rest[k, k]
            yield k


def _least_squares(products: Floats, usable: Sequence[int], length: int) -> tuple[Integers, Floats]:
    """Of all sets of so many terms, the one that explains most, and its coefficients."""
    best, subsets = [], combinations(usable, length)
    while (sets := np.array(list(islice(subsets, 10_000)))).size:
        right = products[sets, 0]
        solved = np.linalg.solve(products[sets[:, :, None], sets[:, None]], right[..., None])[
            ..., 0
        ]
        explained = (solved * right).sum(axis=1)
        k = explained.argmax()
        best.append((explained[k], sets[k], solved[k]))
    return max(best, key=lambda each: each[0])[1:]


def _most_correlated(shares: Floats, terms: Integers, start: Floats) -> tuple[Floats, float]:
    """The coefficients with the highest mean of <A B> / max(<A A>, <B B>), and that mean.

    Least squares leaves a model too small, and that correlation charges for it.
    """
    with_truth, squares = shares[:, 0, terms], shares[:, terms[:, None], terms]

    def loss(c: Floats) -> tuple[float, Floats]:
        excess = squares @ c @ c - 1
        corner = np.hypot(excess, _SIZE_MATTERS)
        larger = 1 + (excess + corner - _SIZE_MATTERS) / 2
        each, growth = with_truth @ c / larger, (1 + excess / corner) / larger
        return -each.sum(), (each * growth) @ (squares @ c) - (1 / larger) @ with_truth

    best = minimize(loss, start, jac=True, tol=1e-10).x
    return best, float(np.mean(with_truth @ best / np.maximum(squares @ best @ best, 1)))
