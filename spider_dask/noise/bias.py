"""The bias that noise puts into products of fields, and the terms that cancel it."""

from collections.abc import Iterator, Mapping, Sequence

from spider_dask.grid import AXES
from spider_dask.terms.polynomial import NO_DERIVATIVE, Jet, Monomial, added, raised
from spider_dask.weak.program import ROUGHNESS, Pairing

# For a function of fields: each jet behind it, and the component that holds the derivative.
Slopes = Mapping[int, Mapping[Jet, int]]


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
        for a, b in ((a, b) for a in sorted(own) for b in theirs if a.component == b.component):
            for components, pairs, rest in noise_pairings(
                others[:place] + others[place + 1 :], slopes
            ):
                left = tuple(sorted((*own[a], *theirs[b], *rest)))
                yield (a.component, *components), ((a.orders, b.orders), *pairs), left


def local_pairings(monomial: Monomial, slopes: Slopes, axis: int) -> Iterator[Pairing]:
    """The same for noise that is independent along AXES[axis], and anything along the others.

    The highest difference along that axis cancels the signal and keeps the noise. So the product
    of two factors' differences is, at every point, an unbiased estimate of their covariance.
    """
    for components, pairs, rest in noise_pairings(monomial, slopes):
        differences = (
            Jet(component, (*orders[:axis], ROUGHNESS, *orders[axis + 1 :]))
            for component, pair in zip(components, pairs, strict=True)
            for orders in pair
        )
        along = tuple(
            (raised(NO_DERIVATIVE, AXES[axis], a[axis]), raised(NO_DERIVATIVE, AXES[axis], b[axis]))
            for a, b in pairs
        )
        yield (), along, tuple(sorted((*rest, *differences)))


def _exposure(jet: Jet, slopes: Slopes) -> dict[Jet, Sequence[Jet]]:
    """The jets whose noise is in a factor, each with what multiplies that noise."""
    if jet.component not in slopes:
        return {jet: ()}
    behind = slopes[jet.component].items()
    return {Jet(c, added(orders, jet.orders)): [Jet(slope)] for (c, orders), slope in behind}
