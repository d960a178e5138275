"""The ways in which a library can be wider, and the order in which they are tried."""

import heapq
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from spider_dask.data.given import varying_inputs
from spider_dask.errors import SpiderError
from spider_dask.geometry import Role
from spider_dask.grid import Floats
from spider_dask.integrals.setup import Setup, prepare
from spider_dask.integrals.vocabulary import given_names, vocabulary_of
from spider_dask.spelling import flag_of
from spider_dask.terms.factors import FUNCTIONS
from spider_dask.terms.generate import MAX_COMPLEXITY
from spider_dask.terms.term import Symbol, Vocabulary

# The search costs about the square of a library's size, so this bounds one trial.
MOST_TERMS = 200
# Beyond this a sine has so many turns, and an exponential such a range, that neither is likely.
_LARGEST_ARGUMENT = 20.0
# The inverse of a field that comes this close to zero would be all peak.
_WIDEST_RANGE = 1e3

# Two chemicals that turn into each other can pass for a rotating vector, so scalars go first.
_HANDEDNESS = 0.25

# Few equations go beyond a fourth derivative.
_USUAL_COMPLEXITY = 5
_CONSERVATIVE = {"library": "conservative"}

# Keywords of `discover`.
Options = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Step:
    options: Options
    setup: Setup

    @property
    def terms(self) -> int:
        return sum(len(each.terms) for each in self.setup.libraries if each.wall is None)

    @property
    def meaning(self) -> frozenset[Hashable]:
        """Equal for libraries that hold the same products, and as many sums of them."""
        bulk = (each for each in self.setup.libraries if each.wall is None)
        symbols = tuple(symbol.name for symbol in self.setup.vocabulary.symbols)
        return frozenset(
            (symbols, len(each.terms), frozenset(key for t in each.terms for key in t.vector))
            for each in bulk
        )

    @property
    def cost(self) -> float:
        """The number of terms, times about that of the options: few systems need several."""
        count = max(len(self.options.keys() - _CONSERVATIVE.keys()), 1)
        # What was not measured is a last resort once anything else is needed as well.
        count += "latent" in self.options and len(self.options) > 1
        count += max(self.options.get("complexity", 0) - _USUAL_COMPLEXITY, 0)
        # To drop all symmetry is to name a further direction, and each component of a vector.
        further = 1 + any(symbol.rank for symbol in self.setup.vocabulary.symbols)
        extra = {"none": further, "rotations": _HANDEDNESS}
        return self.terms * (count + extra.get(self.options.get("symmetry", ""), 0))


def as_flags(options: Options) -> str:
    words = []
    for name, value in options.items():
        text = ",".join(value) if isinstance(value, tuple) else str(value)
        quoted = f"'{text}'" if name == "functions" else text
        if name == "terms":
            quoted = " --term ".join(f"'{each}'" for each in value)
        words.append(f"--no-{name}" if value is False else f"{flag_of(name)} {quoted}")
    return " ".join(words)


def steps(
    first: Setup, ranges: tuple[Floats, Floats], is_wanted: Callable[[Options], bool]
) -> Iterator[Step]:
    """Every mix of the widenings that is small enough, the cheapest first.

    A mix is built only once a part of it has had its turn, so what is never tried costs little.
    """
    ladders = [ladder for ladder in _ladders(first) if ladder]
    waiting: list[tuple[float, int, tuple[int, ...], Step]] = []
    order, seen, rungs = count(), set(), (0,) * len(ladders)
    meanings = {Step({}, first).meaning}
    while True:
        for wider in _wider(rungs, ladders):
            chosen = (ladder[k - 1] for ladder, k in zip(ladders, wider, strict=True) if k)
            options = {name: value for each in chosen for name, value in each.items()}
            if wider not in seen and is_wanted(options) and (step := built(first, options, ranges)):
                heapq.heappush(waiting, (step.cost, next(order), wider, step))
            seen.add(wider)
        if not waiting:
            return
        _, _, rungs, step = heapq.heappop(waiting)
        # Some widenings add nothing to a small library, or the same as another.
        if is_wanted(step.options) and step.meaning not in meanings:
            meanings.add(step.meaning)
            yield step


def _wider(
    rungs: tuple[int, ...], ladders: Sequence[Sequence[Options]]
) -> Iterator[tuple[int, ...]]:
    """Complexity rises by one; of the other ladders, any rung may be taken up."""
    for number, (rung, ladder) in enumerate(zip(rungs, ladders, strict=True)):
        is_complexity = "complexity" in ladder[0]
        choices = [rung + 1] if is_complexity else [] if rung else range(1, len(ladder) + 1)
        for choice in (choice for choice in choices if choice <= len(ladder)):
            yield (*rungs[:number], choice, *rungs[number + 1 :])


def built(first: Setup, options: Options, ranges: tuple[Floats, Floats]) -> Step | None:
    if "library" in options and not options.keys().isdisjoint(("functions", "latent")):
        return None
    if "functions" in options:
        # Which ones exist depends on what the fields are taken to be.
        settings = replace(first.settings, **options)
        vocabulary = vocabulary_of(first.layout, settings, given_names(first.opened[0], settings))
        options = {**options, "functions": tuple(_functions(vocabulary, *ranges))}
    try:
        asked = replace(first.asked, grow=False, walls=(), subdomains=None, explain=None, **options)
        return (
            Step(options, prepare(first.opened, asked, MOST_TERMS))
            if () not in options.values()
            else None
        )
    except SpiderError:  # Too many terms, or none of the kind that it is about.
        return None


def _ladders(first: Setup) -> list[list[Options]]:
    """At most one rung of each is taken. What the user chose is not changed."""
    assert first.settings.complexity
    has_complex = any(symbol.is_complex for symbol in first.vocabulary.symbols)
    ladders: list[list[Options]] = [
        [{"complexity": n} for n in range(first.settings.complexity + 1, MAX_COMPLEXITY + 1)],
        list(_symmetries(first)),
        list(_offered_by_geometry(first)),
        [{"phase": False}] if has_complex else [],
        list(_factors(first)),
        # Where a scalar has a kink or a shock, only these forms are integrated without stencils.
        [] if has_complex or any(s.rank for s in first.vocabulary.unknowns) else [_CONSERVATIVE],
        list(_latents(first)),
    ]
    chosen = first.asked.term_options
    return [[rung for rung in ladder if chosen.keys().isdisjoint(rung)] for ladder in ladders]


def _symmetries(first: Setup) -> Iterator[Options]:
    source, space = first.opened[0], first.layout.directions
    geometry = first.layout.geometry
    axes = space
    if geometry.is_curved:
        axes = tuple(
            map(geometry.name, geometry.radial + geometry.axis(Role.AXIAL) + geometry.polar_axis)
        )
    if not first.vocabulary.isotropic:
        return
    yield from ({"direction": (axis,)} for axis in axes)
    if len(space) > 1:
        yield {"symmetry": "rotations"}
    if len(space) > 2:
        yield from ({"symmetry": "rotations", "direction": (axis,)} for axis in axes)
    # Variables called u and v were only guessed to be a velocity.
    if len(source.stored_as.get("u", ())) > 1 and not source.are_fields_named:
        yield {"symmetry": "scalars"}
    if not geometry.is_curved:
        yield {"symmetry": "none"}


def _offered_by_geometry(first: Setup) -> Iterator[Options]:
    """What a rotation about the axis adds, what a radial force and gradient add, and both."""
    vocabulary, geometry = first.vocabulary, first.layout.geometry
    if not (geometry.is_curved and vocabulary.isotropic):
        return
    vectors = [each.name for each in vocabulary.unknowns if each.rank == 1]
    scalars = [e.name for e in vocabulary.unknowns if not e.rank and e != vocabulary.pressure]
    coriolis = "eps_ijz {}_j" if vocabulary.space[2:] else "eps_ij {}_j"
    turning = [("sin(lat) " * geometry.is_surface + coriolis).format(name) for name in vectors]
    if not (vectors or geometry.azimuthal in geometry.absent):
        turning = [f"d{geometry.name(geometry.azimuthal)} {name}" for name in scalars]
    radial = [*(f"{name} e_r" for name in scalars), *(f"{name}_r" for name in vectors)]
    # Gravity is constant, grows as in a uniform ball, or falls off as around a point or a line.
    laws = ("{}", "r {}", "{}/r^2" if geometry.polar else "{}/r")
    has_buoyancy = geometry.radial and vectors and scalars
    forces = [law.format(each) for each in radial for law in laws] if has_buoyancy else []
    for terms in dict.fromkeys([(*turning,), (*forces,), (*turning, *forces)]):
        if terms:
            yield {"terms": terms}


def _factors(first: Setup) -> Iterator[Options]:
    """Inputs, all together and then one by one; functions of the fields; or the coordinate."""
    inputs = [] if first.opened[0].are_fields_named else varying_inputs(first.sources)
    for names in dict.fromkeys([tuple(inputs), *((name,) for name in inputs)]):
        if names:
            yield {"given": (*first.asked.given, *names)}
    yield {"functions": ()}
    # The coordinate of a line may be a radius.
    if len(space := first.layout.directions) == 1 and first.layout.coords[space[0]].min() >= 0:
        yield {"given": (*first.asked.given, *space)}


def _latents(first: Setup) -> Iterator[Options]:
    vocabulary = first.vocabulary
    sources = [("steady",), ("uniform",)] if vocabulary.has_time else []
    has_vector = any(symbol.rank == 1 for symbol in vocabulary.unknowns)
    if has_vector and len(vocabulary.space) > 1:
        yield from ({"latent": ("gradient", *source)} for source in [(), *sources[:1]])
    yield from ({"latent": source} for source in sources)


def _functions(vocabulary: Vocabulary, lows: Floats, highs: Floats) -> Iterator[str]:
    for symbol in vocabulary.unknowns:
        for function in _functions_for(symbol, lows, highs):
            yield FUNCTIONS[function].format(symbol.name)


def _functions_for(symbol: Symbol, lows: Floats, highs: Floats) -> Iterator[str]:
    if len(symbol.components) > 1:
        yield from ["abs"] if symbol.rank < 2 else []
        return
    low, high = lows[symbol.components[0]], highs[symbol.components[0]]
    if np.fmax(-low, high) < _LARGEST_ARGUMENT:
        yield from ("sin", "cos", "exp")
    if low > high / _WIDEST_RANGE > 0:
        yield from ("log", "inverse")
    elif high > 0 > low:
        yield "abs"
