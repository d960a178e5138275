"""The terms in which a subgrid stress or flux might be modelled."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from math import factorial, isclose, prod

from spider_dask.terms.generate import independent
from spider_dask.terms.parse import parse_term
from spider_dask.terms.term import Library, Vocabulary

# Each further order of the Taylor series is smaller by the square of the filter's width.
_ORDERS = (1, 2)

# Every contraction of up to two gradients, the next derivative, and what a boost would change.
# Each comes with the power of a length that makes its coefficient independent of the width.
_OF_A_STRESS = {
    "sym(grad u)": 2,
    "sym((grad u).grad u)": 2,
    "(grad u).(grad u)^T": 2,
    "(grad u)^T.grad u": 2,
    "(div u) sym(grad u)": 2,
    "delta": 2,
    "(div u) delta": 2,
    "(grad u:grad u) delta": 2,
    "(grad u:(grad u)^T) delta": 2,
    "sym(lap grad u)": 4,
    "u u": 0,
}
_OF_A_FLUX = {
    "grad {0}": 2,
    "(grad u).grad {0}": 2,
    "(grad u)^T.grad {0}": 2,
    "(div u) grad {0}": 2,
    "lap grad {0}": 4,
    "{0} u": 0,
}
_ON_A_LINE = {
    "dx {0}": 2,
    "dx dx {0}": 3,
    "(dx u) dx dx {0}": 3,
    "dx dx dx {0}": 4,
    "{0} u": 0,
    "1": 2,
}

# Terms whose coefficients are pure numbers, and which a boost does not change. The first of each
# is the eddy viscosity.
_SCALED_STRESS = (
    "Delta^2 |sym(grad u)| sym(grad u)",
    "Delta^2 (grad u)^T.grad u",
    "Delta^2 (grad u).(grad u)^T",
    "Delta^2 sym((grad u).grad u)",
    "Delta^4 (lap u) (lap u)",
    "Delta^4 sym((grad u)^T.grad lap u)",
    "Delta^4 |sym(grad u)| sym(grad lap u)",
)
_SCALED_FLUX = (
    "Delta^2 |sym(grad u)| grad {0}",
    "Delta^2 (grad u)^T.grad {0}",
    "Delta^2 (grad u).grad {0}",
    "Delta^4 (lap u) lap {0}",
    "Delta^4 (grad u)^T.grad lap {0}",
    "Delta^4 (grad lap u)^T.grad {0}",
    "Delta^4 |sym(grad u)| grad lap {0}",
)
_SCALED_ON_A_LINE = (
    "Delta^2 |dx u| dx {0}",
    "Delta^4 (dx u) dx dx dx {0}",
    "Delta^4 |dx u| dx dx dx {0}",
)


def closure_library(
    subgrid: str, carried: str, widths: Mapping[str, float], vocabulary: Vocabulary
) -> Library:
    """For the field `subgrid`, which is what the velocity carries of the field `carried`.

    If the vocabulary has the width along the filtered axes as symbols, the terms hold those.
    """
    usual = _OF_A_STRESS if carried == "u" else _OF_A_FLUX
    usual = usual if len(vocabulary.space) > 1 else _ON_A_LINE
    names = {symbol.name for symbol in vocabulary.symbols}
    if names >= {"Delta", *(f"Delta_{axis}" for axis in widths)}:
        axes = [axis for axis in vocabulary.axes if f"Delta_{axis}" in names]
        series = [" + ".join(_with_symbols(carried, axes, order)) for order in _ORDERS]
        others = [f"Delta^{power} {text}" if power else text for text, power in usual.items()]
    else:
        series = [" + ".join(_with_numbers(carried, widths, order)) for order in _ORDERS]
        others = list(usual)
    texts = [subgrid, *series, *(text.format(carried) for text in others)]
    terms = independent(parse_term(text, vocabulary) for text in texts)
    return Library("closure", terms, is_closure=True)


def scaled_terms(carried: str, space: Sequence[str]) -> list[str]:
    """Return terms with dimensionless coefficients, of which the first is the eddy viscosity."""
    usual = _SCALED_STRESS if carried == "u" else _SCALED_FLUX
    return [text.format(carried) for text in (usual if space[1:] else _SCALED_ON_A_LINE)]


def series_term(
    carried: str, order: int, filters: Sequence[Mapping[str, float]], space: Sequence[str]
) -> str:
    """Return a term of the Taylor series, as briefly as the widths of all `filters` allow."""
    axes = [axis for axis in ("t", *space) if any(axis in widths for widths in filters)]
    is_isotropic = axes == list(space) and all(
        isclose(widths.get(axis, 0), max(widths.values()), rel_tol=1e-5)
        for widths in filters
        for axis in axes
    )
    if not is_isotropic:
        parts = list(_with_symbols(carried, axes, order))
        return f"({' + '.join(parts)})" if parts[1:] else parts[0]
    if not space[1:]:
        derivative = f"d{space[0]} " * order
        return f"Delta^{2 * order} ({derivative}u) ({derivative}{carried})"
    if order == 1:
        return f"Delta^2 (grad u)^T.grad {carried}"
    derivative = "".join(f"d_{index} " for index in "klm"[:order])
    second = "u_j" if carried == "u" else carried
    return f"Delta^{2 * order} ({derivative}u_i) ({derivative}{second})"


def series_coefficient(order: int) -> float:
    """Return the coefficient of that term for a Gaussian filter: 1/12, 1/288 and so on."""
    return 1 / (12.0**order * factorial(order))


def _with_numbers(carried: str, widths: Mapping[str, float], order: int) -> Iterator[str]:
    """Derivatives of both fields, contracted with the squared widths over the widest."""
    widest = max(widths.values())
    for ways, axes, text in _products(carried, sorted(widths, key=lambda a: -widths[a]), order):
        weight = f"{ways * prod((widths[axis] / widest) ** 2 for axis in axes):.5g} "
        yield weight * (weight != "1 ") + text


def _with_symbols(carried: str, filtered: Sequence[str], order: int) -> Iterator[str]:
    for ways, axes, text in _products(carried, filtered, order):
        widths = "".join(f"Delta_{axis}^{2 * count} " for axis, count in Counter(axes).items())
        yield f"{ways} " * (ways > 1) + widths + text


def _products(
    carried: str, filtered: Sequence[str], order: int
) -> Iterator[tuple[int, tuple[str, ...], str]]:
    """Each product of like derivatives of both fields, with its axes and how often it occurs."""
    for axes in combinations_with_replacement(filtered, order):
        ways = factorial(order) // prod(map(factorial, Counter(axes).values()))
        derivative = " ".join(f"d{axis}" for axis in axes)
        yield ways, axes, f"({derivative} u) ({derivative} {carried})"
