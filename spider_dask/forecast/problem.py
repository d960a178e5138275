"""A model's equations, checked against the fields of one cutout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from spider_dask.data.given import with_inputs
from spider_dask.data.source import Layout, Source
from spider_dask.errors import SpiderError
from spider_dask.forecast.dynamics import Extra
from spider_dask.forecast.equations import Equation
from spider_dask.forecast.model import Model, solve_for_rates
from spider_dask.integrals.vocabulary import (
    given_names,
    in_stored_values,
    subgrid_fields,
    vocabulary_of,
)
from spider_dask.settings import Settings
from spider_dask.terms.polynomial import Jet, Polynomial, substitute
from spider_dask.terms.term import Vocabulary


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a task needs to know of the model. It holds no data."""

    layout: Layout
    vocabulary: Vocabulary
    equations: tuple[Equation, ...]
    # The periodic axes; None leaves them to be detected.
    periodic: tuple[str, ...] | None = None
    # The error allowed in a step, over each field's standard deviation.
    tolerance: float = 1e-6
    extra: Extra | None = None

    @cached_property
    def model(self) -> Model:
        closed = subgrid_fields(self.layout)
        return solve_for_rates(self.equations, self.vocabulary, self._as_stored, closed)

    @property
    def has_closure(self) -> bool:
        """Whether the model gives a subgrid stress or flux."""
        symbols = (s for s in self.vocabulary.symbols if s.name in subgrid_fields(self.layout))
        return any(c in self.model.computed for each in symbols for c in each.components)

    def _as_stored(self, polynomial: Polynomial) -> Polynomial:
        """With the corrections, and with numbers for the widths of the filter."""
        widths = self.layout.filter.symbols if self.layout.filter else {}
        constant = (s for s in self.vocabulary.symbols if set(s.lacks) >= set(self.layout.axes))
        numbers = {Jet(s.components[0]): widths[s.name] for s in constant if s.name in widths}

        def value(jet: Jet) -> Polynomial:
            return {(): Fraction(numbers[jet])} if jet in numbers else {(jet,): 1}

        stored = in_stored_values(self.layout, polynomial)
        return substitute(stored, value) if numbers else stored


def only_cutout(sources: Sequence[Source]) -> Source:
    if len(sources) > 1:
        raise SpiderError("These are several cutouts or runs; forecast one at a time.")
    return sources[0]


def pose(
    source: Source,
    equations: Sequence[Equation],
    *,
    given: Sequence[str] = (),
    as_scalars: bool | None = None,
    periodic: Sequence[str] | None = None,
) -> tuple[Source, Problem]:
    """The source with the inputs that the equations hold, and their problem on it.

    Unless `as_scalars` says, each component is a scalar field only if the terms need that.
    """
    layout = source.layout
    if "t" not in layout.axes or not layout.space:
        raise SpiderError(
            f"{source.name} has the axes {', '.join(layout.axes)}, and a forecast needs time and "
            "space; give two or more frames of a field."
        )
    if unknown := set(periodic or ()) - set(layout.space):
        raise SpiderError(
            f"--periodic names {min(unknown)}, which is not an axis of the data; "
            f"use {', '.join(layout.space)} or none."
        )
    terms = [name for each in equations for name, _ in each.terms]
    settings = Settings.of({"library": "none", "terms": terms, "given": list(given)})
    names = given_names(source, settings)
    source = with_inputs(source, names)

    def problem_in(symmetry: str | None) -> Problem:
        vocabulary = vocabulary_of(source.layout, replace(settings, symmetry=symmetry), names)
        if vocabulary.geometry.is_curved:
            raise SpiderError(
                f"{source.name} is on a curved grid, and a forecast steps only along flat axes; "
                "test the model there with `check`."
            )
        for equation in equations:
            equation.components(vocabulary)
        axes = None if periodic is None else tuple(periodic)
        return Problem(source.layout, vocabulary, tuple(equations), axes)

    try:
        return source, problem_in("scalars" if as_scalars else None)
    except SpiderError as error:
        if as_scalars is not None:
            raise
        try:
            return source, problem_in("scalars")
        except SpiderError:
            raise error from None
