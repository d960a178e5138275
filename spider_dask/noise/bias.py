"""The bias that noise puts into products of fields, and the terms that cancel it."""

from collections.abc import Iterator, Mapping, Sequence

from spider_dask.terms.polynomial import Jet, Monomial
from spider_dask.weak.program import Pairing

# For a function of fields: each component of its argument, and the one that holds the derivative.
Slopes = Mapping[int, Mapping[int, int]]


def noise_pairings(monomial: Monomial, slopes: Slopes) -> Iterator[Pairing]:
    """Each way to pair off factors of one component: the components, the pairs, the rest.

    Summed with minus the noise covariance of each pair, they estimate the clean product without
    bias (Wick's theorem). That is exact up to three such factors, and always for Gaussian noise.
    A function pairs as its argument does, and leaves its derivative behind.
    """
    if not monomial:
        yield (), (), ()
        return
    first, others = monomial[0], monomial[1:]
    for components, pairs, rest in noise_pairings(others, slopes):
        yield components, pairs, tuple(sorted((first, *rest)))
    own = _exposure(first, slopes)
    for place, other in enumerate(others):
        theirs = _exposure(other, slopes)
        for shared in sorted(own.keys() & theirs.keys()):
            for components, pairs, rest in noise_pairings(
                others[:place] + others[place + 1 :], slopes
            ):
                left = tuple(sorted((*own[shared], *theirs[shared], *rest)))
                yield (shared, *components), ((first.orders, other.orders), *pairs), left


def _exposure(jet: Jet, slopes: Slopes) -> dict[int, Sequence[Jet]]:
    """The components whose noise is in a factor, each with what multiplies that noise."""
    if jet.component not in slopes:
        return {jet.component: ()}
    return {number: [Jet(slope)] for number, slope in slopes[jet.component].items()}
