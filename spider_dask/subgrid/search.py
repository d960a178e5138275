"""The best model of each length, by its error in the stress and in the flux together."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from spider_dask.grid import Floats

LONGEST = 4
# A term is left out if the earlier ones explain all but this share of its square.
_REDUNDANT = 1e-4
# A term with a dimensionless coefficient vanishes if its square is below this share of the truth's.
_VANISHING = 1e-4
# The chosen model is the shortest whose misfit is within this of the least.
_CLOSE_ENOUGH = 0.02
# A further term must lower the misfit by more than this.
_ROUNDING = 1e-9


class Found(NamedTuple):
    # By number of the term.
    coefficients: dict[int, float]
    misfit: float


def best_models(products: Sequence[Floats], is_scaled: Sequence[bool]) -> list[Found]:
    """Return the best of each length.

    For each case, `products` holds the sums of products of the truth and the terms, in the stress
    and in the flux. The misfit is the squared error over the truth's square, added for those two,
    and averaged over the cases.
    """
    shares = np.array([[each / (each[0, 0] or np.inf) for each in case] for case in products])
    stress, both = shares[:, 0].mean(axis=0), shares.sum(axis=1).mean(axis=0)
    usable = list(_independent(stress, is_scaled))
    sizes = np.sqrt(np.diag(both))
    found: list[Found] = []
    for length in range(1, min(LONGEST, len(usable)) + 1):
        best, subsets = None, combinations(usable, length)
        while (sets := np.array(list(islice(subsets, 10_000)))).size:
            scales = sizes[sets]
            left = both[sets[:, :, None], sets[:, None]] / scales[:, :, None] / scales[:, None]
            right = both[sets, 0] / scales
            solved = np.linalg.solve(left, right[..., None])[..., 0]
            misfits = both[0, 0] - (solved * right).sum(axis=1)
            k = int(misfits.argmin())
            if best is None or misfits[k] < best.misfit:
                pairs = zip(sets[k].tolist(), (solved[k] / scales[k]).tolist(), strict=True)
                best = Found({n - 1: float(f"{c:.6g}") for n, c in pairs}, float(misfits[k]))
        if best is None or (found and best.misfit > found[-1].misfit - _ROUNDING):
            break
        found.append(best)
    return found


def chosen(found: Sequence[Found]) -> int:
    """Return the place of the shortest model that is about as good as any."""
    return next(k for k, each in enumerate(found) if each.misfit <= found[-1].misfit + _CLOSE_ENOUGH)


def _independent(products: Floats, is_scaled: Sequence[bool]) -> Iterator[int]:
    """The places in `products` of the terms that neither vanish nor repeat earlier ones."""
    rest = products.copy()
    for k, has_size in enumerate(is_scaled, start=1):
        if products[k, k] > _VANISHING * has_size and rest[k, k] > _REDUNDANT * products[k, k]:
            rest -= np.outer(rest[k], rest[k]) / rest[k, k]
            yield k
