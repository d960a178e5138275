"""The passes over the data that a study calls for: one in the bulk, and one on each wall."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, prod

import numpy as np

from spider_dask.compute.grid import Bounds, padded_coords
from spider_dask.compute.job import Factor, Job, Wall
from spider_dask.compute.reading import Access
from spider_dask.compute.sampling import Sample, dense_count, lattice_sample, random_sample
from spider_dask.discovery.noise import NoiseReading
from spider_dask.discovery.study import Study, least_size
from spider_dask.terms.corrections import in_stored_fields
from spider_dask.terms.polynomial import AXES, ONE, Jet, Polynomial
from spider_dask.terms.term import Library
from spider_dask.weak.program import compile_program
from spider_dask.weak.stencils import WIDTH

# The paper's choices, which also serve for clean data.
_SIZE = 32
_COUNT = 256
_ROWS_PER_TERM = 4
# Under noise: sizes in correlation lengths, and a spacing that loses none of what a weight passes.
# With four axes a small subdomain already averages over many points.
_LENGTHS_PER_SIZE = {1: 6, 2: 6, 3: 5, 4: 4}
_STRONG_NOISE = 0.1
_DENSE_STRIDE = 0.2
_MOST_DENSE = 10_000
_MOST_DENSE_POINTS = 2**30
_FEW_SUBDOMAINS = 32
_WORTH_SMOOTHING = 1e-3


@dataclass(frozen=True, eq=False)
class Pass:
    """Its outputs are: each library by component and term, then `jets`, then the constant."""

    wall: str | None
    libraries: tuple[Library, ...]
    jets: tuple[Jet, ...]
    job: Job
    sample: Sample


def design_passes(
    study: Study, accesses: Sequence[Access], noise: NoiseReading, smallest: bool = False
) -> list[Pass]:
    """With `smallest`, sides that the user left open are as short as is safe."""
    size = _size(study, noise, smallest)
    passes = [_pass(study, accesses, noise, size, None)]
    return passes + [_pass(study, accesses, noise, size, wall) for wall in study.walls]


def suited_size(study: Study, noise: NoiseReading) -> tuple[int, ...]:
    """Large enough to average the noise away, and no larger: small terms live at small scales."""
    axes, sizes = len(study.layout.axes), []
    for room, length in zip(study.room, noise.lengths, strict=True):
        wanted = _SIZE
        if noise.kind == "white" and np.isfinite(length):
            full = _LENGTHS_PER_SIZE[axes] * length
            enough = max(full * min(noise.level / _STRONG_NOISE, 1) ** 0.5, min(full, _SIZE))
            wanted = min(4 * round(enough / 4), _SIZE * (2 if axes > 2 else 8))
        # At most half the data, so that some subdomains are independent.
        sizes.append(min(max(min(wanted, room // 2), _least_chosen(study)), room))
    return tuple(sizes)


def _least_chosen(study: Study) -> int:
    return ceil(4 * least_size(study.settings.beta) / 3)


def _size(study: Study, noise: NoiseReading, smallest: bool) -> tuple[int, ...]:
    default = suited_size(study, noise)
    if study.settings.method == "paper":
        usual = max(_SIZE, least_size(study.settings.beta))
        default = tuple(min(usual, room) for room in study.room)
    if smallest:
        default = tuple(min(h, _least_chosen(study)) for h in default)
    return tuple(study.given_size.get(axis, h) for axis, h in zip(AXES, default, strict=True))


def _pass(
    study: Study,
    accesses: Sequence[Access],
    noise: NoiseReading,
    size: tuple[int, ...],
    wall: str | None,
) -> Pass:
    settings, layout = study.settings, study.layout
    libraries = tuple(library for library in study.libraries if library.wall == wall)
    # The bulk supplies the spread of every jet, for the walls too.
    jets = () if wall else _jets(study)
    normal = None if wall is None else (AXES.index(wall[0]), wall.endswith("max"))
    regions, sources = list(study.regions), np.arange(len(study.sources))
    if wall and normal:
        sources = np.array(study.walls[wall])
        size = (*size[: normal[0]], min(WIDTH, study.room[normal[0]]), *size[normal[0] + 1 :])
        regions = [_next_to_wall(regions[source], size, *normal) for source in sources]
    sample = _sample(study, regions, size, noise)
    sample = replace(sample, sources=sources[sample.sources])

    along = [axis for axis in layout.axes if not (wall and axis == wall[0])]
    degree = _degree(study, len(sample), len(along))
    twin = next((axis for axis in noise.quiet_axes if axis in along), None)
    factors = tuple(
        tuple(
            Factor(degree=each, alternating=sign)
            for each in range(1 + min(degree, h // 4) * (axis in along))
            for sign in (False, True)[: 1 + (axis == twin)]
        )
        for axis, h in zip(AXES, size, strict=True)
    )
    outputs = _outputs(study, libraries, jets)
    fields = [symbol.components for symbol in study.words.symbols]
    job = Job(
        compile_program(outputs, fields, layout.axes, twin),
        tuple(accesses),
        tuple(padded_coords(source.layout) for source in study.sources),
        size,
        settings.beta,
        corrected=settings.quadrature == "corrected",
        factors=factors,
        wall=Wall(*normal, noise.level > _WORTH_SMOOTHING) if normal else None,
    )
    return Pass(wall, libraries, jets, job, sample)


def _jets(study: Study) -> tuple[Jet, ...]:
    """Those of every term, and those that a change to a moving frame mixes with them."""
    jets = {jet for library in study.libraries for term in library.terms for jet in term.jets}
    drift = dict.fromkeys(study.layout.space, 1.0)
    mixed = (in_stored_fields({(jet,): 1}, drift, {}) for jet in jets)
    return tuple(sorted({monomial[0] for polynomial in mixed for monomial in polynomial}))


def _next_to_wall(region: Bounds, size: Sequence[int], axis: int, upper: bool) -> Bounds:
    start, stop = region[axis]
    layer = (stop - size[axis], stop) if upper else (start, start + size[axis])
    return (*region[:axis], layer, *region[axis + 1 :])


def _sample(
    study: Study, regions: Sequence[Bounds], size: tuple[int, ...], noise: NoiseReading
) -> Sample:
    settings = study.settings
    widest = max(len(each.terms) / len(each.indices) for each in study.libraries)
    count = settings.subdomains or max(_COUNT, ceil(_ROWS_PER_TERM * widest))
    dense = settings.subdomains is None and noise.kind in ("white", "correlated")
    if dense:
        affordable = min(_MOST_DENSE, _MOST_DENSE_POINTS // prod(size))
        small = dense_count(regions, size, 1.0) <= affordable
        useful = min(dense_count(regions, size, _DENSE_STRIDE), _MOST_DENSE)
        count = max(count, useful if small else affordable)
    if settings.sampling == "random":
        return random_sample(regions, size, count, settings.seed)
    return lattice_sample(regions, size, count, settings.seed, exact=not dense)


def _degree(study: Study, subdomains: int, axes: int) -> int:
    """Few subdomains get enough Legendre factors for as many rows as the usual sample has."""
    if study.settings.legendre is not None:
        return study.settings.legendre
    return 0 if subdomains >= _FEW_SUBDOMAINS else int((_COUNT / subdomains) ** (1 / axes) + 1e-9)


def _outputs(study: Study, libraries: Sequence[Library], jets: Sequence[Jet]) -> list[Polynomial]:
    layout = study.layout
    numbers = {symbol.name: symbol.components[0] for symbol in study.words.symbols}
    gradients = {numbers[name]: each for name, each in layout.mean_gradients.items()}
    true: list[Polynomial] = [
        term.components.get(index, {})
        for library in libraries
        for index in library.indices
        for term in library.terms
    ]
    true += [{(jet,): 1} for jet in jets]
    return [in_stored_fields(each, layout.grid_velocity, gradients) for each in [*true, ONE]]
