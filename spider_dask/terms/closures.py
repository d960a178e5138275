"""The terms in which a subgrid stress or flux might be modelled."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement
from math import factorial, prod

from spider_dask.terms.generate import independent
from spider_dask.terms.parse import parse_term
from spider_dask.terms.term import Library, Vocabulary

# Each further order of the Taylor series is smaller by the square of the filter's width.
_ORDERS = (1, 2)

# Every contraction of up to two gradients, the next derivative, and what a boost would change.
_OF_A_STRESS: tuple[str, ...] = (
    *("sym(grad u)", "sym((grad u).grad u)", "(grad u).(grad u)^T", "(grad u)^T.grad u"),
    *("(div u) sym(grad u)", "delta", "(div u) delta", "(grad u:grad u) delta"),
    *("(grad u:(grad u)^T) delta", "sym(lap grad u)", "u u"),
)
_OF_A_FLUX: tuple[str, ...] = (
    *("grad {0}", "(grad u).grad {0}", "(grad u)^T.grad {0}", "(div u) grad {0}"),
    *("lap grad {0}", "{0} u"),
)
_ON_A_LINE = ("dx {0}", "dx dx {0}", "(dx u) dx dx {0}", "dx dx dx {0}", "{0} u", "1")


def closure_library(
    subgrid: str, carried: str, widths: Mapping[str, float], vocabulary: Vocabulary
) -> Library:
    """For the field `subgrid`, which is what the velocity carries of the field `carried`."""
    usual = _OF_A_STRESS if carried == "u" else _OF_A_FLUX
    usual = usual if len(vocabulary.space) > 1 else _ON_A_LINE
    series = (" + ".join(_along_filtered_axes(carried, widths, order)) for order in _ORDERS)
    texts = [subgrid, *series, *(text.format(carried) for text in usual)]
    terms = independent(parse_term(text, vocabulary) for text in texts)
    return Library("closure", terms, is_closure=True)


def _along_filtered_axes(carried: str, widths: Mapping[str, float], order: int) -> Iterator[str]:
    """Derivatives of both fields, contracted with the squared widths over the widest."""
    widest = max(widths.values())
    for axes in combinations_with_replacement(sorted(widths, key=lambda a: -widths[a]), order):
        ways = factorial(order) // prod(map(factorial, Counter(axes).values()))
        weight = f"{ways * prod((widths[axis] / widest) ** 2 for axis in axes):.5g} "
        derivative = " ".join(f"d{axis}" for axis in axes)
        yield f"{weight * (weight != '1 ')}({derivative} u) ({derivative} {carried})"
