"""The bias that noise puts into products of fields, and the terms that cancel it."""

from collections.abc import Iterator

from spider_dask.terms.polynomial import Monomial
from spider_dask.weak.program import Pairing


def noise_pairings(
    monomial: Monomial,
) -> Iterator[Pairing]:
    """Each way to pair off factors of one component: the components, the pairs, the rest.

    Summed with minus the noise covariance of each pair, they estimate the clean product without
    bias (Wick's theorem). That is exact up to three such factors, and always for Gaussian noise.
    """
    if not monomial:
        yield (), (), ()
        return
    first, others = monomial[0], monomial[1:]
    for components, pairs, rest in noise_pairings(others):
        yield components, pairs, (first, *rest)
    for place, other in enumerate(others):
        if other.component == first.component:
            for components, pairs, rest in noise_pairings(others[:place] + others[place + 1 :]):
                yield (first.component, *components), ((first.orders, other.orders), *pairs), rest
