"""Relations as equations that can be run forward, and draws of their coefficients."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from spider_dask.data.source import Layout, Source
from spider_dask.data.units import in_units_of_model
from spider_dask.errors import SpiderError
from spider_dask.forecast.equations import Equation
from spider_dask.forecast.problem import Problem, pose
from spider_dask.forecast.space import Array
from spider_dask.grid import AXES, Floats, Wall
from spider_dask.results.relation import Relation
from spider_dask.terms.factors import words_in

if TYPE_CHECKING:
    from spider_dask.results.result import Result


@dataclass(frozen=True, eq=False)
class Runnable:
    """Equations, with what a run knows about them."""

    equations: tuple[Equation, ...]
    # (source of error, coefficient): what one standard deviation of each independent source adds
    # to the coefficients of all the equations, in their order.
    scatter: Array
    given: tuple[str, ...] = ()
    # Whether each component is a scalar field; None if the terms have to show it.
    as_scalars: bool | None = None
    # Where the run's walls lie.
    walls: dict[Wall, Floats] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # Those of the data that the coefficients came from; None if they were typed.
    data_units: tuple[tuple[str, str], ...] | None = None

    def drawn(self, count: int, seed: int) -> list[tuple[Equation, ...]]:
        """The equations with coefficients from their normal distribution; none if they are exact.

        The draws have that distribution's variance exactly, however few they are.
        """
        if not (count and self.scatter.any()):
            return []
        normal = np.random.default_rng(seed).standard_normal((count, len(self.scatter)))
        left, _, right = np.linalg.svd(normal, full_matrices=False)
        balanced = left @ right
        shifts = balanced / np.sqrt(np.mean(balanced**2, axis=0)) @ self.scatter
        return [tuple(self._shifted(iter(each))) for each in shifts.tolist()]

    def posed(
        self, source: Source, periodic: Sequence[str] | str | None, cut: Sequence[Wall] = ()
    ) -> tuple[Source, Problem, "Runnable"]:
        """The source in the model's units and with its inputs, the problem, and what it holds."""
        if self.data_units is not None:
            source = in_units_of_model(source, self.data_units)
        own = self._on(source.layout, cut)
        axes = [periodic] if isinstance(periodic, str) else periodic
        return *pose(
            source, own.equations, given=self.given, as_scalars=self.as_scalars, periodic=axes
        ), own

    def with_subgrid_terms(self, subgrid: Mapping[str, str], space: Sequence[str]) -> "Runnable":
        """Filtered: an equation that lacks the divergence of its subgrid field gets it."""
        equations, warnings, places, end = [], list(self.warnings), [], 0
        for each in self.equations:
            end, terms, added = end + len(each.terms), dict(each.terms), []
            for name, carried in subgrid.items():
                if not each.wall and f"dt {carried}" in terms and name not in words_in(terms):
                    share = _share_of_advection(each, carried, space)
                    term = f"{'div' if space[1:] else 'd' + space[0]} {name}"
                    added.append((term, share))
                    shown = f"{share:.6g} {term}".removeprefix("1 ")
                    warnings.append(f"The filter adds {shown} to '{each.text}'.")
            places += [end] * len(added)
            equations.append(replace(each, terms=(*each.terms, *added)))
        scatter = np.insert(self.scatter, np.array(places, int), 0, axis=1)
        return replace(self, equations=tuple(equations), scatter=scatter, warnings=tuple(warnings))

    def _on(self, layout: Layout, cut: Sequence[Wall]) -> "Runnable":
        """Without the conditions of walls that this grid lacks, or that a region has `cut` off."""

        def is_there(wall: Wall) -> bool:
            if wall.axis not in layout.space or wall in cut:
                return False
            ends = [layout.end_point(wall), layout.wall_position(wall)]
            step = np.diff(layout.coords[wall.axis])[-1 if wall.is_upper else 0]
            found = self.walls.get(wall, np.array(ends))
            return bool(abs(np.subtract.outer(found, ends)).min() < step / 4)

        is_kept = [not each.wall or is_there(each.wall) for each in self.equations]
        pairs = list(zip(self.equations, is_kept, strict=True))
        absent = dict.fromkeys(each.wall for each, kept in pairs if not kept)
        notes = (f"The model's wall {wall} is not a face of this grid." for wall in absent)
        columns = np.repeat(is_kept, [len(each.terms) for each in self.equations])
        return replace(
            self,
            equations=tuple(each for each, kept in pairs if kept),
            scatter=self.scatter[:, columns],
            warnings=(*self.warnings, *notes),
        )

    def _shifted(self, shifts: Iterator[complex]) -> Iterator[Equation]:
        for each in self.equations:
            yield replace(each, terms=tuple((name, c + next(shifts)) for name, c in each.terms))


def _share_of_advection(equation: Equation, carried: str, space: Sequence[str]) -> float:
    """The coefficient of the divergence of u times the `carried` field, in any usual spelling."""
    axis, own = f"d{space[0]}", carried
    usual = f"(u.grad){own}", f"u.grad{own}", f"div(u{own})", f"div({own}u)"
    spellings = dict.fromkeys(usual, 1.0)
    if own == "u" and not space[1:]:
        spellings = {f"u{axis}u": 0.5, f"{axis}(u^2)": 1, f"{axis}(uu)": 1}
    share = sum(c.real * spellings.get(name.replace(" ", ""), 0) for name, c in equation.terms)
    if not share:
        raise SpiderError(
            f"'{equation.text}' shows no advection of {carried} for the closure to go with; type "
            "the filtered equation, with the divergence of its subgrid stress or flux."
        )
    return float(share)


def of_relations(relations: Sequence[Relation]) -> Runnable:
    """The errors of different coefficients count as independent."""
    equations = tuple(
        Equation(
            each.text,
            tuple(each.coefficients.items()),
            each.latent,
            Wall(each.wall) if each.wall else None,
        )
        for each in relations
    )
    terms = [term for each in relations for term in each.terms]
    real = np.diag([complex(term.uncertainty) for term in terms])
    imaginary = np.diag([1j * term.imaginary_uncertainty for term in terms])
    scatter = np.vstack([real, imaginary])
    warnings = tuple(
        f"'{each.text}' is {each.status or 'not a relation of the data that it came from'}."
        for each in relations
        if each.status != "holds"
    )
    units = tuple(pair for each in relations for pair in each.data_units)
    return Runnable(equations, scatter[scatter.any(axis=1)], warnings=warnings, data_units=units)


def of_run(result: "Result", data_name: str | None = None) -> Runnable:
    """The independent relations of a run. Where pooled runs disagree, those of the named one."""
    relations, q = result.relations, result._q
    runs = list(dict.fromkeys(each.run for each in relations if each.run))
    if runs and data_name not in runs:
        raise SpiderError(
            f"The model's equations differ between {', '.join(runs)}; give one of those as the "
            "data, or choose the relations with --relation."
        )
    chosen = [r for r in relations if (r.wall or not r.derived) and r.run in (None, data_name)]
    if not chosen:
        raise SpiderError("The model has no relation; type one with --relation.")
    walls = {
        wall: np.unique((rows.upper if wall.is_upper else rows.lower)[:, AXES.index(wall.axis)])
        for wall, rows in q.rows.items()
        if wall
    }
    as_scalars = q.settings.symmetry == "scalars"
    held = {word for each in chosen for name in each.coefficients for word in words_in([name])}
    given = tuple(name for name in q.settings.given if name in held)
    runnable = replace(of_relations(chosen), given=given, as_scalars=as_scalars, walls=walls)
    if covariance := result._summary.get("coefficient_covariance"):
        columns = [(relations.index(each), name) for each in chosen for name in each.coefficients]
        return replace(runnable, scatter=_scatter(covariance, columns))
    return runnable


def _scatter(covariance: Mapping[str, Any], columns: Sequence[tuple[int, str]]) -> Array:
    """A square root of a fit's covariance, for columns that each are a relation and a term."""
    matrix = np.array(covariance["matrix"], float).reshape([len(covariance["terms"])] * 2)
    errors = np.sqrt(np.diag(matrix))
    # As correlations, since coefficients in different units may differ by many orders.
    variances, vectors = np.linalg.eigh(matrix / np.outer(*[np.where(errors, errors, 1)] * 2))
    is_kept = variances > 1e-10
    roots = vectors[:, is_kept] * np.sqrt(variances[is_kept]) * errors[:, None]
    named = dict(zip(map(tuple, covariance["terms"]), roots, strict=True))
    none = np.zeros(is_kept.sum())
    parts = (
        named.get((k, name), none) + 1j * named.get((k, f"i {name}"), none) for k, name in columns
    )
    return np.transpose(list(parts))


def joined(parts: Sequence[Runnable]) -> Runnable:
    """Where two equations give the same field, the earlier one is used."""
    units = [each.data_units for each in parts if each.data_units is not None]
    return Runnable(
        tuple(equation for each in parts for equation in each.equations),
        block_diag(*(each.scatter for each in parts)),
        tuple(name for each in parts for name in each.given),
        next((each.as_scalars for each in parts if each.as_scalars is not None), None),
        {wall: places for each in parts for wall, places in each.walls.items()},
        tuple(warning for each in parts for warning in each.warnings),
        sum(units, ()) if units else None,
    )
