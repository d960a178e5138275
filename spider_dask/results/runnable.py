"""Relations as equations that can be run forward, and draws of their coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from spider_dask.data.source import Layout
from spider_dask.errors import SpiderError
from spider_dask.forecast.equations import Equation
from spider_dask.forecast.space import Array
from spider_dask.grid import AXES, Floats, Wall
from spider_dask.qmatrix import QMatrix
from spider_dask.results.relation import Relation
from spider_dask.terms.factors import words_in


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

    def on(self, layout: Layout, cut: Sequence[Wall] = ()) -> "Runnable":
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
        f"The status of '{each.text}' is {each.status or 'rejected'}."
        for each in relations
        if each.status != "holds"
    )
    return Runnable(equations, scatter[scatter.any(axis=1)], warnings=warnings)


def of_run(relations: Sequence[Relation], q: QMatrix, data_name: str | None = None) -> Runnable:
    """The independent relations of a run. Where pooled runs disagree, those of the named one."""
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
    return replace(of_relations(chosen), given=given, as_scalars=as_scalars, walls=walls)


def joined(parts: Sequence[Runnable]) -> Runnable:
    """Where two equations give the same field, the earlier one is used."""
    return Runnable(
        tuple(equation for each in parts for equation in each.equations),
        block_diag(*(each.scatter for each in parts)),
        tuple(name for each in parts for name in each.given),
        next((each.as_scalars for each in parts if each.as_scalars is not None), None),
        {wall: places for each in parts for wall, places in each.walls.items()},
        tuple(warning for each in parts for warning in each.warnings),
    )
