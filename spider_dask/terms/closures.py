"""The terms in which a subgrid stress or flux might be modelled."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement
from math import factorial, prod

# Each further order of the Taylor series is smaller by the square of the filter's width.
_ORDERS = (1, 2, 3)

# Every contraction of up to two gradients, the next derivative, and what a boost would change.
_OF_A_STRESS = (
    *("sym(grad u)", "sym((grad u).grad u)", "(grad u).(grad u)^T", "(grad u)^T.grad u"),
    *("(div u) sym(grad u)", "delta", "(div u) delta", "(grad u:grad u) delta"),
    *("(grad u:(grad u)^T) delta", "sym(lap grad u)", "u u"),
)
_OF_A_FLUX = (
    *("grad {0}", "(grad u).grad {0}", "(grad u)^T.grad {0}", "(div u) grad {0}"),
    *("lap grad {0}", "{0} u"),
)
_ON_A_LINE = ("dx {0}", "dx dx {0}", "(dx u) dx dx {0}", "dx dx dx {0}", "{0} u", "1")


def closure_terms(carried: str, widths: Mapping[str, float], dimensions: int) -> list[str]:
    """For the subgrid product of the velocity and the field `carried`."""
    usual = _ON_A_LINE if dimensions == 1 else _OF_A_STRESS if carried == "u" else _OF_A_FLUX
    series = (" + ".join(_along_filtered_axes(carried, widths, order)) for order in _ORDERS)
    return [*series, *(text.format(carried) for text in usual)]


def _along_filtered_axes(carried: str, widths: Mapping[str, float], order: int) -> Iterator[str]:
    """Derivatives of both fields, contracted with the squared widths over the widest."""
    widest = max(widths.values())
    for axes in combinations_with_replacement(sorted(widths, key=lambda a: -widths[a]), order):
        ways = factorial(order) // prod(map(factorial, Counter(axes).values()))
        weight = f"{ways * prod((widths[axis] / widest) ** 2 for axis in axes):.5g} "
        derivative = " ".join(f"d{axis}" for axis in axes)
        yield f"{weight * (weight != '1 ')}({derivative} u) ({derivative} {carried})"
