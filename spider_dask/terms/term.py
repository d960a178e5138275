"""Terms, the libraries that hold them, and the symbols that they are made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from spider_dask.geometry import CARTESIAN, Geometry
from spider_dask.grid import Wall
from spider_dask.terms.formula import Formula
from spider_dask.terms.frame import FLAT, Frame, frame_of
from spider_dask.terms.metric import METRIC_NAMES
from spider_dask.terms.polynomial import (
    Jet,
    Monomial,
    Number,
    Polynomial,
    added,
    combine,
    complexity,
    split_metric,
    total_orders,
)


@dataclass(frozen=True)
class Symbol:
    """What a factor is made of: a field, a given field, a coordinate or a function of a field."""

    name: str
    rank: int
    # Their numbers, row-major; or those of the real and the imaginary part.
    components: tuple[int, ...]
    is_complex: bool = False
    # It needs no equation, as a force or a coordinate does not.
    is_given: bool = False
    # The axes along which it does not change.
    lacks: str = ""
    # Such as "sin", or FORMULA; and the components of the fields that it is made from.
    function: str = ""
    argument: tuple[int, ...] = ()
    # Set just where `function` is FORMULA. `Vocabulary.formulas` has those of all functions.
    formula: Formula | None = None

    @property
    def is_unknown(self) -> bool:
        return not (self.is_given or self.function)


@dataclass(frozen=True)
class Vocabulary:
    """What terms can be written in."""

    symbols: tuple[Symbol, ...]
    # The directions of a vector's components; an axisymmetric grid has no axis along one.
    space: tuple[str, ...]
    has_time: bool = True
    # It defines n, the normal that points into the data.
    wall: Wall | None = None
    # Whether naming an axis in a term breaks a symmetry.
    isotropic: bool = True
    geometry: Geometry = CARTESIAN

    @cached_property
    def frame(self) -> Frame:
        tensors = tuple((each.rank, each.components) for each in self.symbols if each.rank)
        return frame_of(self.geometry, self.space, tensors)

    def direction(self, letter: str) -> tuple[str, int] | None:
        """The axis and sign that an index stands for, unless it is a running index."""
        if letter == "n" and self.wall:
            return self.wall.axis, -1 if self.wall.is_upper else 1
        return (letter, 1) if letter in (*self.space, self.geometry.polar_axis) else None

    @property
    def axes(self) -> tuple[str, ...]:
        return ("t", *self.space) if self.has_time else self.space

    @property
    def unknowns(self) -> tuple[Symbol, ...]:
        """The fields that need an equation."""
        return tuple(symbol for symbol in self.symbols if symbol.is_unknown)

    @cached_property
    def unknowns_behind(self) -> dict[int, frozenset[int]]:
        """For each component that is no unknown itself, the unknown ones that it is made from."""
        unknown = frozenset(number for symbol in self.unknowns for number in symbol.components)
        others = (symbol for symbol in self.symbols if not symbol.is_unknown)
        behind = {
            n: unknown.intersection(each.argument) for each in others for n in each.components
        }
        metric = METRIC_NAMES if self.geometry.is_curved else {}
        return behind | {jet.component: frozenset() for jet in metric}

    @cached_property
    def formulas(self) -> dict[int, Formula]:
        """By the component of each function. An argument holds only earlier components."""
        return {
            each.components[0]: each.formula or Formula.of_field(each.function, each.argument)
            for each in self.symbols
            if each.function
        }

    def jets_behind(self, jet: Jet) -> frozenset[Jet]:
        """The jets of fields that a jet changes with, to leading order; itself for a field."""
        if jet.component not in self.formulas:
            return frozenset([jet] if jet.component >= 0 else [])
        inner = (Jet(c, added(o, jet.orders)) for c, o in self.formulas[jet.component].jets)
        return frozenset().union(*map(self.jets_behind, inner))

    def is_of_one_bare_field(self, function: Symbol) -> bool:
        """Whether a function holds no derivative, and no second field."""
        behind = self.jets_behind(Jet(function.components[0]))
        return any(behind and behind <= {*map(Jet, each.components)} for each in self.symbols)

    @property
    def velocity(self) -> Symbol | None:
        """The field that a Galilean boost shifts: the one called u."""
        ranks = (1,) if len(self.space) > 1 else (0, 1)
        return next((s for s in self.symbols if s.name == "u" and s.rank in ranks), None)

    @property
    def pressure(self) -> Symbol | None:
        """The field called p."""
        return next((symbol for symbol in self.symbols if symbol.name == "p"), None)


@dataclass(frozen=True)
class Term:
    """A tensor expression. Its name parses back to it."""

    name: str
    latex: str = field(compare=False)
    rank: int = field(compare=False)
    # By index, such as "" or "xy"; those that vanish are left out.
    components: Mapping[str, Polynomial] = field(compare=False, repr=False)
    # How often a direction appears that breaks the symmetry.
    directions: int = field(default=0, compare=False)
    # Whether it changes sign with the handedness of the axes, as a curl does.
    is_pseudo: bool = field(default=False, compare=False)
    # How it is written. Of equal terms, one with (u.grad) is preferred, and one without eps_ijk.
    uses_advection: bool = field(default=False, compare=False)
    uses_epsilon: bool = field(default=False, compare=False)
    # How many of its factors are functions such as sin(u).
    functions: int = field(default=0, compare=False)
    unknowns_behind: Mapping[int, frozenset[int]] = field(
        default_factory=dict, compare=False, repr=False
    )
    # For i T, the term T. The two columns give T a complex coefficient.
    over_i: "Term | None" = field(default=None, compare=False, repr=False)
    # If `components` hold a derivative of the term that removes what is `latent`: the term itself.
    latent: tuple[str, ...] = ()
    underived: "Term | None" = field(default=None, compare=False, repr=False)
    frame: Frame = field(default=FLAT, compare=False, repr=False)

    @cached_property
    def on_grid(self) -> "Term":
        """With components in partial derivatives along the coordinates, as they are integrated."""
        if not self.frame.geometry.is_curved:
            return self
        parts = ((index, self.frame.on_grid(part)) for index, part in self.components.items())
        return replace(self, components={i: part for i, part in parts if part}, frame=FLAT)

    @property
    def written(self) -> "Term":
        """With the components that its name stands for."""
        return self.underived or self

    @cached_property
    def vector(self) -> dict[tuple[str, Monomial], Number]:
        return {(i, m): c for i, part in self.components.items() for m, c in part.items()}

    @cached_property
    def complexity(self) -> int:
        return max((complexity(monomial) for _, monomial in self.vector), default=0)

    @cached_property
    def level(self) -> int:
        """Place in the order of search: simple, symmetric and first order in time come first."""
        own = self.written
        in_time = max((total_orders(monomial)[0] for _, monomial in own.vector), default=0)
        return own.complexity + self.directions + self.functions + 2 * max(in_time - 1, 0)

    @cached_property
    def length(self) -> float:
        """What it costs to write down: about the log of the number of terms that are as simple.

        That number grows about twofold with each level. A function costs more than a cube, but
        less than the first two terms of its series.
        """
        return 0.8 * (0.5 + self.level + bool(self.time_order) + 2 * self.functions)

    @cached_property
    def jets(self) -> frozenset[Jet]:
        return frozenset(jet for _, monomial in self.vector for jet in monomial)

    @cached_property
    def unknown_jets(self) -> frozenset[Jet]:
        """As it is written, with a function counted as its argument, and without what is given."""
        return frozenset(
            Jet(component, jet.orders)
            for jet in self.written.jets
            for component in self.unknowns_behind.get(jet.component, (jet.component,))
        )

    @cached_property
    def time_order(self) -> int:
        return max((jet.orders[0] for jet in self.unknown_jets), default=0)

    @cached_property
    def fewest_factors(self) -> int:
        """The fewest fields that one of its products holds."""
        return min((len(split_metric(monomial)[1]) for _, monomial in self.vector), default=0)

    @cached_property
    def most_factors(self) -> int:
        """0 for a constant, and 1 for a term that is linear in the fields."""
        return max((len(split_metric(monomial)[1]) for _, monomial in self.vector), default=0)

    @property
    def is_linear(self) -> bool:
        return self.fewest_factors == self.most_factors == 1

    @cached_property
    def evolving(self) -> frozenset[int]:
        """The components whose time derivatives it holds."""
        return frozenset(jet.component for jet in self.unknown_jets if jet.orders[0])

    @cached_property
    def is_rate(self) -> bool:
        """Whether it holds a bare time derivative, with no other factor or derivative."""
        bare = {monomial[0] for _, monomial in self.written.vector if len(monomial) == 1}
        return any(jet.orders[0] and not any(jet.orders[1:]) for jet in bare & self.unknown_jets)

    @property
    def projection(self) -> str:
        """For rank 2: "skew" if it is antisymmetric; "sym" if symmetric, or "dev" without trace."""
        if self.rank != 2:
            return ""
        transposed = {(index[::-1], m): c for (index, m), c in self.vector.items()}
        if transposed == {key: -c for key, c in self.vector.items()}:
            return "skew"
        trace = combine(
            (1, part) for index, part in self.components.items() if index[0] == index[1]
        )
        return "" if transposed != self.vector else "sym" if trace else "dev"


@dataclass(frozen=True)
class Library:
    """Terms that transform alike, so that any sum of them can be a law."""

    name: str
    terms: tuple[Term, ...]
    wall: Wall | None = None
    # Sums that vanish whatever the data, by the chain rule for one.
    identities: tuple[Polynomial, ...] = field(default=(), compare=False, repr=False)
    # It holds a subgrid stress or flux and its models, among which no law is sought.
    is_closure: bool = False

    @property
    def latent(self) -> tuple[str, ...]:
        return self.terms[0].latent

    @property
    def rank(self) -> int:
        return self.terms[0].rank

    @property
    def is_pseudo(self) -> bool:
        return self.rank < 2 and all(term.is_pseudo for term in self.terms)

    @cached_property
    def indices(self) -> tuple[str, ...]:
        """The components that give rows. The lower triangle would repeat the upper."""
        every = {index for term in self.terms for index in term.components}
        if self.rank == 2 and not self.latent:
            every = {index for index in every if index[0] <= index[1]}
        return tuple(sorted(every))
