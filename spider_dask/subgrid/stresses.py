"""True and modelled stresses as vectors of nodes, whose dot product is the contraction."""

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from math import sqrt

from spider_dask.data.source import Layout
from spider_dask.subgrid.models import SIMILARITY, Target
from spider_dask.subgrid.operators import Smoothing
from spider_dask.subgrid.recipe import Node, Products, Recipe, TestFilter, combined
from spider_dask.terms.moving_frame import in_stored_fields
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import Jet

Vector = tuple[Node, ...]
# By index, such as "xy".
Entries = Mapping[str, Products]

# The dynamic model compares the data's filter with one that is so many times as wide.
_TEST_RATIO = 2


class Stresses:
    """Those of one subgrid field on one grid. A tensor counts by its symmetric trace-free part."""

    def __init__(self, recipe: Recipe, target: Target, layout: Layout) -> None:
        self._recipe, self._target, self._layout = recipe, target, layout
        self._rank = parse_term(target.name, recipe.vocabulary).rank
        self._basis = _basis(layout.space, self._rank)

    @property
    def truth(self) -> Vector:
        return self.term(self._target.name)

    @property
    def slope(self) -> Vector:
        """Minus the gradient of the carried field. Its dot product with a stress is the flux."""
        space = self._layout.space
        return self.term(f"-{'grad' if space[1:] else 'd' + space[0]} {self._target.carried}")

    @property
    def has_enstrophy(self) -> bool:
        return self._rank == len(self._layout.space) == 2

    def term(self, text: str) -> Vector:
        return self._vector(self._leonard(1.0) if text == SIMILARITY else self._entries(text))

    def germano(self) -> tuple[Vector, Vector]:
        """L and M of Germano's L = C M, for a stress that is C times the viscous term."""
        ratio = sqrt(_TEST_RATIO**2 - 1)
        recipe, test, viscous = self._recipe, self._test(ratio), self._target.viscous
        wider = self._vector(self._entries(viscous, test))
        differences = (
            recipe.total({(coarse,): _TEST_RATIO**2, (recipe.filtered(fine, test),): -1.0})
            for coarse, fine in zip(wider, self.term(viscous), strict=True)
        )
        return self._vector(self._leonard(ratio)), tuple(differences)

    def vorticity_flux(self, stress: Vector) -> Vector:
        """In a plane: that of the subgrid scales, (div stress) turned by a right angle."""
        (x, y), slope, share = self._layout.space, self._recipe.derivative, sqrt(0.5)
        normal, shear = stress
        return (
            self._recipe.total({(slope(shear, x),): share, (slope(normal, y),): -share}),
            self._recipe.total({(slope(normal, x),): -share, (slope(shear, y),): -share}),
        )

    @property
    def vorticity_slope(self) -> Vector:
        x, y = self._layout.space
        entries = self._entries(f"-grad (d{x} u_{y} - d{y} u_{x})")
        return tuple(self._recipe.total(entries[axis]) for axis in (x, y))

    def _entries(self, text: str, test: TestFilter = ()) -> Entries:
        parts = parse_term(text, self._recipe.vocabulary).components
        # The stored stress comes from the stored values, so those leave out mean gradients too.
        # A filter in time acts along the stored time, and any other dt is the true one.
        assert self._layout.filter
        moving = {} if "t" in self._layout.filter.widths else self._layout.grid_velocity
        return {
            index: self._recipe.products(in_stored_fields(part, moving, {}), test)
            for index, part in parts.items()
        }

    def _leonard(self, ratio: float) -> Entries:
        """The stress of the resolved fields, under a filter that is `ratio` times the data's."""
        recipe, test = self._recipe, self._test(ratio)
        velocity, carried = (
            {index: _only_jet(part) for index, part in term.components.items()}
            for term in (
                parse_term(name, recipe.vocabulary) for name in ("u", self._target.carried)
            )
        )
        entries = {}
        for (i, first), (j, second) in product(velocity.items(), carried.items()):
            whole = recipe.total({tuple(sorted(map(recipe.jet, (first, second)))): 1.0})
            means = tuple(sorted(recipe.jet(each, test) for each in (first, second)))
            entries[i + j] = {(recipe.filtered(whole, test),): 1.0, means: -1.0}
        return entries

    def _test(self, ratio: float) -> TestFilter:
        """A sharp filter would need whole axes in memory, so a Gaussian stands in for it."""
        own = self._layout.filter
        assert own
        kind = "box" if own.kind == "box" else "gaussian"
        axes = (axis for axis in self._layout.axes if axis in own.widths)
        return tuple((axis, Smoothing(kind, ratio * own.widths[axis])) for axis in axes)

    def _vector(self, entries: Entries) -> Vector:
        return tuple(
            self._recipe.total(combined(*((c, entries.get(i, {})) for i, c in direction.items())))
            for direction in self._basis
        )


def _only_jet(polynomial: Mapping[tuple[Jet, ...], object]) -> Jet:
    ((jet,),) = polynomial
    return jet


def _basis(space: Sequence[str], rank: int) -> list[dict[str, float]]:
    """An orthonormal one, of vectors or of symmetric trace-free tensors."""
    if rank < 2:
        return [{index: 1.0} for index in (space if rank else [""])]
    normal = [
        {
            2 * axis: (1 if k < n else -n) / sqrt(n * (n + 1))
            for k, axis in enumerate(space[: n + 1])
        }
        for n in range(1, len(space))
    ]
    return normal + [{a + b: sqrt(0.5), b + a: sqrt(0.5)} for a, b in combinations(space, 2)]
