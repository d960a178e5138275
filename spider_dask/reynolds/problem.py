"""What is to be averaged, checked against the data before any work starts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from spider_dask.data.source import Field, Layout, Source
from spider_dask.errors import SpiderError
from spider_dask.forecast.equations import Equation
from spider_dask.integrals.vocabulary import in_stored_values
from spider_dask.reynolds.axes import Names, averaged_axes, periods_of, with_walls
from spider_dask.reynolds.balances import Balances, balances_of, with_vocabulary
from spider_dask.reynolds.budgets import Budget, budgets_of
from spider_dask.reynolds.decomposition import Averaging
from spider_dask.reynolds.estimates import Estimator
from spider_dask.reynolds.output import BUDGET_COVERAGE, COVERAGE, error_name
from spider_dask.reynolds.plan import batched_axis, lines_of, plan_of
from spider_dask.reynolds.quantities import Quantity, statistics
from spider_dask.reynolds.slabs import Functions
from spider_dask.reynolds.task import Work


@dataclass(frozen=True, eq=False)
class Problem:
    # With the inputs that the model holds; and by source, its layout with the user's walls.
    sources: Sequence[Source]
    layouts: Sequence[Layout]
    periods: Sequence[dict[str, int]]
    over: tuple[str, ...]
    # The data's own, without those inputs.
    fields: Sequence[Field]
    model: Balances | None
    budgets: Sequence[Budget]
    warnings: Sequence[str]
    are_walls_named: bool

    @property
    def layout(self) -> Layout:
        return self.layouts[0]

    @property
    def kept(self) -> list[str]:
        return [axis for axis in self.layout.axes if axis not in self.over]

    @cached_property
    def quantities(self) -> list[Quantity]:
        """A name that is taken, by a field called k for one, gains an underscore."""
        every = [*statistics(self.layout, self.fields)]
        every += [each for budget in self.budgets for each in budget.quantities]
        taken, unique = (
            {COVERAGE, BUDGET_COVERAGE, *map(self.layout.geometry.name, self.kept)},
            [],
        )
        for each in every:
            name = each.name
            while {name, error_name(name)} & taken:
                name += "_"
            taken |= {name, error_name(name)}
            unique.append(replace(each, name=name))
        return unique

    def work(self, memory: int, skip_damaged: bool) -> Work:
        """Return the tasks' plan, for workers that can each allocate so many bytes."""
        estimator = Estimator.of(
            self.quantities, Averaging(self.layout, self.over), self.periods[0]
        )
        moments, vocabulary = estimator.moments, self.model.vocabulary if self.model else None
        functions = self._functions()
        pairs = zip(self.layouts, self.periods, strict=True)
        lines = [lines_of(layout, periods, moments, vocabulary) for layout, periods in pairs]
        # A slab with functions is copied, and they need room to be computed.
        components = len(self.layout.components) * (1 + 2 * bool(functions.formulas))
        sizes = components + len(functions.formulas), len(moments.variables) + len(moments.moments)
        batched = batched_axis(self.layouts, self.over)
        plan = plan_of(self.sources, lines, self.over, batched, sizes, memory, skip_damaged)
        return Work(plan, estimator, functions)

    def _functions(self) -> Functions:
        formulas = {}
        if self.model:
            vocabulary, stored = self.model.vocabulary, partial(in_stored_values, self.layout)
            names = {symbol.components[0]: symbol.name for symbol in vocabulary.symbols}
            formulas = {n: (names[n], f.changed(stored)) for n, f in vocabulary.formulas.items()}
        return Functions(formulas, self.layout.geometry)


def problem_of(
    sources: Sequence[Source],
    over: Names,
    equations: Sequence[Equation],
    *,
    given: Sequence[str],
    as_scalars: bool | None,
    periodic: Names,
    cut: Sequence[str],
    walls: Names | None,
) -> Problem:
    """`cut` are the axes of which a region has taken only a part."""
    fields, axes = sources[0].layout.fields, averaged_axes(sources, over)
    model, budgets, warnings = None, list[Budget](), list[str]()
    if equations:
        _require_budgets_exist(sources[0].layout, axes)
        sources, vocabulary = with_vocabulary(sources, equations, given, as_scalars)
        model = balances_of(equations, vocabulary)
        budgets, notes = budgets_of(model, Averaging(sources[0].layout, axes), fields)
        warnings += [*model.notes, *notes]
        if not (budgets or warnings):
            warnings.append("The model gives no budget, since no field changes in it.")
    layouts = [with_walls(each.layout, walls) for each in sources]
    found = [periods_of(*pair, periodic, cut) for pair in zip(sources, layouts, strict=True)]
    warnings += [each for _, doubts in found for each in doubts]
    warnings += _about_time(layouts[0], axes, bool(budgets))
    periods = [own for own, _ in found]
    return Problem(
        sources, layouts, periods, axes, fields, model, budgets, warnings, walls is not None
    )


def _require_budgets_exist(layout: Layout, over: Sequence[str]) -> None:
    geometry = layout.geometry
    if curved := [geometry.name(a) for a in over if a in (geometry.radial, geometry.polar)]:
        raise SpiderError(
            f"A mean along {curved[0]} does not commute with derivatives on this grid, so it has "
            f"no budgets; leave out the model, or drop {curved[0]} from --over."
        )


def _about_time(layout: Layout, over: Sequence[str], has_budgets: bool) -> Iterator[str]:
    if has_budgets and "t" not in layout.axes:
        yield "The data has no time axis, so any change in time is part of each imbalance."
    for axis, speed in layout.grid_velocity.items():
        if speed and axis not in over and "t" in over:
            yield (
                f"The grid moves along {axis}, so these are averages at points that move with it, "
                f"and not at fixed {axis}."
            )
