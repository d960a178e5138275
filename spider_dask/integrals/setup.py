"""Settings checked against the data's layout: all that can go wrong before any work starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

from spider_dask.data.given import with_inputs
from spider_dask.data.source import Layout, Source
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES, Wall
from spider_dask.integrals.bounds import (
    Bounds,
    across_the_seam,
    clear_of_the_axis,
    extents,
    region_bounds,
)
from spider_dask.integrals.vocabulary import (
    added_terms,
    closure_libraries,
    functions_of,
    given_to_all,
    vocabulary_of,
)
from spider_dask.noise.functions import Function
from spider_dask.settings import Settings
from spider_dask.terms.generate import MAX_TERMS, Grammar
from spider_dask.terms.latent import LATENT
from spider_dask.terms.libraries import Recipe, bulk_libraries, wall_libraries
from spider_dask.terms.parse import parse_term
from spider_dask.terms.parts import by_parts
from spider_dask.terms.polynomial import total_orders
from spider_dask.terms.term import Library, Term, Vocabulary
from spider_dask.weak.weights import least_size

FEWEST_POINTS = 3
_COMPLEXITY = 3
# One field on a line has few terms, and its classic equations reach the fourth derivative.
_COMPLEXITY_ON_A_LINE = 5


@dataclass(frozen=True, eq=False)
class Setup:
    """One run's sources, settings and libraries, known to fit each other."""

    # With the inputs that terms hold.
    sources: tuple[Source, ...]
    # With the choices about libraries filled in.
    settings: Settings
    vocabulary: Vocabulary
    libraries: tuple[Library, ...]
    regions: tuple[Bounds, ...]
    # The sources that have each wall.
    walls: Mapping[Wall, tuple[int, ...]]
    # The sources and the settings as the user gave them, from which a wider setup can be made.
    opened: tuple[Source, ...]
    asked: Settings
    # A run that began in a folder of format 1 ends as it began, so that its checkpoints fit.
    is_format_1: bool = False

    @property
    def layout(self) -> Layout:
        return self.sources[0].layout

    def on(self, opened: Sequence[Source], regions: Sequence[Bounds]) -> "Setup":
        """The same libraries, on a part of the same data."""
        if tuple(opened) == self.opened and tuple(regions) == self.regions:
            return self
        given = given_to_all(opened, self.asked)
        sources = tuple(with_inputs(source, given) for source in opened)
        return replace(self, opened=tuple(opened), sources=sources, regions=tuple(regions))

    @cached_property
    def functions(self) -> tuple[Function, ...]:
        return functions_of(self.vocabulary, self.libraries, self.layout)

    @property
    def paths(self) -> list[str]:
        return [path for source in self.sources for path in source.paths]

    @property
    def values(self) -> int:
        """How many the regions hold."""
        return len(self.layout.components) * sum(prod(extents(each)) for each in self.regions)

    @property
    def room(self) -> tuple[int, ...]:
        """The largest subdomain that fits in every source."""
        return tuple(map(min, zip(*map(extents, self.regions), strict=True)))

    def sampled(self, size: Sequence[int]) -> list[Bounds]:
        """The regions in which subdomains of this size lie; they may run across a seam."""
        pairs = zip(self.regions, self.sources, strict=False)
        return [across_the_seam(region, size, source.layout) for region, source in pairs]

    @property
    def given_size(self) -> dict[str, int]:
        size = self.settings.size
        if size is None or isinstance(size, Mapping):
            return {self.layout.axis_called(name) or name: n for name, n in (size or {}).items()}
        # One number is meant for the axes that have room for a subdomain.
        least = least_size(self.settings.beta)
        return {axis: size for axis in self.layout.axes if self.room[AXES.index(axis)] >= least}


def prepare(opened: Sequence[Source], asked: Settings, most_terms: int = MAX_TERMS) -> Setup:
    given = given_to_all(opened, asked)
    sources = [with_inputs(source, given) for source in opened]
    layout = _common_layout(sources)
    _require_same_corrections(sources)
    settings = _with_library_choices(asked, layout, given)
    vocabulary = vocabulary_of(layout, settings, given)
    geometry = layout.geometry
    directions = [geometry.name(each) for each in (*layout.directions, *geometry.polar_axis)]
    if unknown := set(settings.direction) - set(directions):
        raise SpiderError(
            f"--direction names {min(unknown)}, which is not an axis of the data; "
            f"use {', '.join(directions)}."
        )
    regions = tuple(
        clear_of_the_axis(region_bounds(each.layout, settings.region), each.layout)
        for each in sources
    )
    walls = _walls(sources, regions, settings)
    setup = Setup(tuple(sources), settings, vocabulary, (), regions, walls, tuple(opened), asked)
    _check_size(setup)
    setup = replace(setup, libraries=_libraries(setup, most_terms))
    _check_beta(setup)
    return setup


def _common_layout(sources: Sequence[Source]) -> Layout:
    first = sources[0]
    for source in sources[1:]:
        for ours, theirs in zip(first.layout.fields, source.layout.fields, strict=True):
            if ours != theirs:
                raise SpiderError(
                    f"{ours.name} has other axes or components in {source.name} than in "
                    f"{first.name}; save it alike in both, or drop it from --given."
                )
    return first.layout


def _with_library_choices(settings: Settings, layout: Layout, given: Sequence[str]) -> Settings:
    on_a_line = len(layout.directions) == 1
    simple = on_a_line and sum(len(f.components) for f in layout.fields if f.name not in given) == 1
    grows = settings.method == "auto" and not settings.term_options
    listed = settings.library == "none"
    highest = 2 if listed else max([1, *(f.rank for f in layout.fields if f.name not in given)])
    return replace(
        settings,
        complexity=settings.complexity or (_COMPLEXITY_ON_A_LINE if simple else _COMPLEXITY),
        # On a line the only symmetry is a reflection, under which a field's parity is unknown.
        symmetry=settings.symmetry or ("none" if on_a_line else "full"),
        rank=settings.rank or tuple(range(highest + 1)),
        quadrature=settings.quadrature
        or ("corrected" if settings.method == "auto" else "trapezoid"),
        grow=grows if settings.grow is None else settings.grow,
    )


def _libraries(setup: Setup, most_terms: int) -> tuple[Library, ...]:
    settings, vocabulary = setup.settings, setup.vocabulary
    assert settings.complexity and settings.rank
    directions = "".join(dict.fromkeys(map(vocabulary.geometry.axis_called, settings.direction)))
    grammar = Grammar(
        settings.complexity,
        directions,
        settings.galilean,
        extras=(
            *_given_symbols(setup),
            *(_function_name(text, vocabulary) for text in settings.functions),
        ),
        phase=settings.phase,
        most_terms=most_terms,
        conservative=settings.library == "conservative",
    )
    recipe = Recipe(
        settings.library,
        grammar,
        tuple(settings.rank),
        settings.pseudo,
        added=added_terms(setup.layout, settings),
        excluded=tuple(settings.exclude),
        mirror=settings.symmetry != "rotations",
        latent=tuple(each for each in LATENT if each in settings.latent),
    )
    closures = closure_libraries(setup.layout, settings, vocabulary)
    libraries = _within_reach([*bulk_libraries(vocabulary, recipe), *closures], setup)
    # As in the paper, the pressure stays out of boundary conditions unless asked for.
    names = [symbol.name for symbol in vocabulary.unknowns]
    others = [symbol.name for symbol in vocabulary.unknowns if symbol != vocabulary.pressure]
    on_walls = settings.wall_fields or others or names
    if unknown := set(on_walls) - set(names):
        raise SpiderError(
            f"--wall-fields names {min(unknown)}, which the data lacks; use {', '.join(names)}."
        )
    for wall in setup.walls:
        libraries += wall_libraries(
            replace(setup.vocabulary, wall=wall), on_walls, settings.wall_order, directions
        )
    return libraries


def _within_reach(libraries: Sequence[Library], setup: Setup) -> tuple[Library, ...]:
    """Without the derivatives that a short axis has too few points for."""
    least = least_size(setup.settings.beta)
    most = {k: (room - 1) // 2 for k, room in enumerate(setup.room) if 1 < room < least}

    def is_measurable(term: Term) -> bool:
        return all(total_orders(m)[k] <= order for _, m in term.vector for k, order in most.items())

    for text in setup.settings.typed_terms:
        if not is_measurable(parse_term(text, setup.vocabulary)):
            raise SpiderError(
                f"The term '{text}' has more derivatives along {', '.join(AXES[k] for k in most)} "
                "than so few points can give, since n of them need 2 n + 1; leave it out."
            )
    kept = (replace(each, terms=tuple(filter(is_measurable, each.terms))) for each in libraries)
    return tuple(each for each in kept if each.terms)


def _given_symbols(setup: Setup) -> list[str]:
    """A variable that only typed terms hold stays out of the generated ones."""
    fields = [field for field in setup.layout.fields if field.name in setup.settings.given]
    return [name for field in fields for name in (field.name, *field.components)]


def _function_name(text: str, vocabulary: Vocabulary) -> str:
    term = parse_term(text, vocabulary)
    for symbol in (each for each in vocabulary.symbols if each.function):
        if term.vector == parse_term(symbol.name, vocabulary).vector:
            return symbol.name
    raise SpiderError(
        f"--function cannot be '{text}'; give sin(u), cos(u), exp(u), log(u), sqrt(u), u^1.4, 1/u "
        "or |u| for some u, or add any other term with --term."
    )


def _walls(
    sources: Sequence[Source], regions: Sequence[Bounds], settings: Settings
) -> dict[Wall, tuple[int, ...]]:
    walls: dict[Wall, tuple[int, ...]] = {}
    for number, (source, region) in enumerate(zip(sources, regions, strict=True)):
        layout = source.layout
        named = layout.walls if settings.walls is None else settings.walls
        for name, wall in zip(named, map(layout.geometry.wall_called, named), strict=True):
            if wall is None or wall.axis not in layout.space or len(layout.axes) < 2:
                raise SpiderError(
                    f"The data has no face {name} to integrate over; its axes are "
                    f"{', '.join(layout.axis_names)}, so name another or drop --wall."
                )
            start, stop = region[AXES.index(wall.axis)]
            reaches = stop == len(layout.coords[wall.axis]) if wall.is_upper else start == 0
            if reaches and number not in walls.get(wall, ()):
                walls[wall] = (*walls.get(wall, ()), number)
    geometry = sources[0].layout.geometry
    if missed := [name for name in settings.walls or () if geometry.wall_called(name) not in walls]:
        cause = ", or that lies at the axis or a pole" * geometry.is_curved
        raise SpiderError(
            f"--region does not reach the wall {min(missed)}{cause}; widen it or drop --wall."
        )
    return walls


def _check_size(setup: Setup) -> None:
    beta, axes = setup.settings.beta, setup.layout.axes
    least, where = least_size(beta), "--region" if setup.settings.region else "data"
    if unknown := setup.given_size.keys() - set(axes):
        raise SpiderError(
            f"--size names the axis {min(unknown)}, which the data lacks; "
            f"use {', '.join(setup.layout.axis_names)}."
        )
    for slot, axis in zip(axes, setup.layout.axis_names, strict=True):
        room = setup.room[AXES.index(slot)]
        size = setup.given_size.get(slot, min(least, room))
        if room < FEWEST_POINTS:
            raise SpiderError(
                f"The {where} has {room} point(s) along {axis}, and a derivative needs "
                f"{FEWEST_POINTS}; give more, or save one slice without that axis."
            )
        if size > room:
            raise SpiderError(
                f"A subdomain of {size} points is larger than the {where}, which has {room} "
                f"along {axis}; use --size {room} or less."
            )
        if size < min(least, room):
            raise SpiderError(
                f"A subdomain of {size} points along {axis} is too small for beta = {beta}; "
                + (
                    f"use --size {least} or more, or a lower --beta."
                    if room >= least
                    else f"leave {axis} out of --size."
                )
            )


def _check_beta(setup: Setup) -> None:
    terms = [term for library in setup.libraries for term in library.terms]
    parts = (part for term in terms for c in term.components.values() for part in by_parts(c))
    needed = max(max(outer) for outer, _ in parts)
    if needed > setup.settings.beta:
        raise SpiderError(
            f"Derivatives of order {needed} cannot be moved onto a weight with beta = "
            f"{setup.settings.beta}; use --beta {needed} or more."
        )


def _require_same_corrections(sources: Sequence[Source]) -> None:
    first = sources[0].layout
    for source in sources[1:]:
        other = source.layout
        if (other.grid_velocity, other.mean_gradients) != (
            first.grid_velocity,
            first.mean_gradients,
        ):
            raise SpiderError(
                f"{sources[0].name} and {source.name} record different grid velocities or mean "
                "gradients and cannot be pooled; give both the same with --preset, or with "
                "--grid-velocity and --mean-gradient, or run them apart."
            )
