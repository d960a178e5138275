"""A model's equations, each component solved for the rate of change of one field."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from spider_dask.data.given import with_inputs
from spider_dask.data.source import Source
from spider_dask.errors import SpiderError
from spider_dask.forecast.equations import Equation, divergence_free, jets_of, slope
from spider_dask.integrals.vocabulary import given_names, vocabulary_of
from spider_dask.settings import Settings
from spider_dask.terms.latent import in_words
from spider_dask.terms.polynomial import Jet, Polynomial, combine
from spider_dask.terms.term import Vocabulary


class Summand(NamedTuple):
    # The model's term, without its coefficient.
    name: str
    polynomial: Polynomial


@dataclass(frozen=True)
class Balance:
    """`change` equals the sum of the `summands`."""

    component: int
    change: Polynomial
    summands: tuple[Summand, ...]
    equation: Equation

    @property
    def is_explicit(self) -> bool:
        """Whether the change is the time derivative of the component, and nothing else."""
        return self.change == {(slope(self.component, "t"),): 1}


@dataclass(frozen=True)
class Balances:
    vocabulary: Vocabulary
    by_component: Mapping[int, Balance]
    # The components of each vector whose divergence the model says is zero.
    solenoidal: tuple[tuple[int, ...], ...]
    notes: tuple[str, ...]


def with_vocabulary(
    sources: Sequence[Source],
    equations: Sequence[Equation],
    given: Sequence[str],
    as_scalars: bool | None,
) -> tuple[list[Source], Vocabulary]:
    """Return the sources with the inputs that the equations hold, and the equations' symbols.

    Unless `as_scalars` says, each component is a scalar field only if the terms need that.
    """
    terms = [name for each in equations for name, _ in each.terms]
    settings = Settings.of({"library": "none", "terms": terms, "given": list(given)})
    names = given_names(sources[0], settings)
    wider = [with_inputs(each, names) for each in sources]
    # A model may hold time derivatives although the data are snapshots.
    layout = wider[0].layout
    layout = replace(layout, coords={"t": layout.coords[layout.axes[0]], **layout.coords})
    errors = []
    for symmetry in {None: (None, "scalars"), False: (None,), True: ("scalars",)}[as_scalars]:
        try:
            vocabulary = vocabulary_of(layout, replace(settings, symmetry=symmetry), names)
            for equation in equations:
                equation.components(vocabulary)
            return wider, vocabulary
        except SpiderError as error:
            errors.append(error)
    raise errors[0]


def balances_of(equations: Sequence[Equation], vocabulary: Vocabulary) -> Balances:
    """Of two equations for one component, the earlier is used."""
    found: dict[int, Balance] = {}
    solenoidal, notes = [], []
    for equation in equations:
        totals = equation.components(vocabulary)
        if vector := divergence_free(totals.get("", {}), vocabulary.space):
            solenoidal.append(tuple(vector[axis] for axis in vocabulary.space))
            continue
        own = list(_balances(equation, vocabulary, found))
        found |= {each.component: each for each in own}
        if not own:
            notes.append(
                f"'{equation.text}' has no budget, since it does not give the first time "
                "derivative of a further field; if it is steady, type it with that derivative."
            )
        elif equation.latent:
            notes.append(
                f"'{equation.text}' holds {in_words(equation.latent)}, which is therefore part of "
                "the imbalance of its budgets."
            )
    return Balances(vocabulary, found, tuple(solenoidal), tuple(notes))


def _balances(
    equation: Equation, vocabulary: Vocabulary, taken: Mapping[int, Balance]
) -> Iterator[Balance]:
    terms = [(t[0], replace(equation, terms=(t,)).components(vocabulary)) for t in equation.terms]
    unknown = {number for symbol in vocabulary.unknowns for number in symbol.components}
    totals = equation.components(vocabulary)
    rates = {index: _rates(total, unknown) for index, total in totals.items()}
    for index, total in totals.items():
        # In dt(rho u), the rate of rho stands in every component, and that of u in one.
        others = {number for other, own in rates.items() if other != index for number in own}
        own = [number for number in rates[index] if number not in others]
        if not own or (number := next((n for n in own if n not in taken), None)) is None:
            continue
        rate = slope(number, "t")
        lead = Fraction(total.get((rate,)) or next(c for m, c in total.items() if rate in m))
        change = {m: c / lead for m, c in total.items() if _rates({m: c}, unknown)}
        summands = (
            Summand(
                name, {m: -c / lead for m, c in parts.get(index, {}).items() if m not in change}
            )
            for name, parts in terms
        )
        yield Balance(number, change, tuple(each for each in summands if each.polynomial), equation)


def _rates(polynomial: Polynomial, unknown: set[int]) -> list[int]:
    """The components whose first time derivative it holds; none if it holds a higher one."""
    jets = [jet for jet in jets_of(polynomial) if jet.component in unknown]
    if any(jet.orders[0] > 1 for jet in jets):
        return []
    return [jet.component for jet in jets if jet == slope(jet.component, "t")]


def diffusivity(balance: Balance, axis: str) -> float | None:
    """Return the coefficient of the component's second derivative along an axis, if positive."""
    twice = Jet(balance.component, tuple(2 * n for n in slope(balance.component, axis).orders))
    total = combine((1, each.polynomial) for each in balance.summands)
    value = float(total.get((twice,), 0))
    return value if balance.is_explicit and value > 0 else None
