"""The passes over the data that a run calls for: one in the bulk, and one on each wall."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, prod

import numpy as np

from spider_dask.grid import AXES, Wall
from spider_dask.integrals.bounds import Bounds, alignment_of, unrolled_coords
from spider_dask.integrals.reading import Access
from spider_dask.integrals.setup import Setup
from spider_dask.integrals.subdomains import Sample, dense_count, lattice_sample, random_sample
from spider_dask.integrals.task import Job, WallRule, WeightFactor
from spider_dask.integrals.vocabulary import in_stored_values
from spider_dask.noise.bias import Slopes, local_pairings, noise_pairings
from spider_dask.noise.detect import DetectedNoise
from spider_dask.terms.moving_frame import in_stored_fields
from spider_dask.terms.polynomial import NO_DERIVATIVE, ONE, Jet, Polynomial, added
from spider_dask.terms.term import Library
from spider_dask.weak.program import Pairings, compile_program
from spider_dask.weak.stencils import WIDTH
from spider_dask.weak.weights import least_size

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
# Of so many points, a smaller share is enough for the scales and the noise.
_VAST, _SPARSE_SURVEY = 2**26, 31


@dataclass(frozen=True, eq=False)
class Pass:
    """Its outputs are: each library by component and term, then `jets`, then the constant."""

    wall: Wall | None
    libraries: tuple[Library, ...]
    jets: tuple[Jet, ...]
    job: Job
    sample: Sample

    def __str__(self) -> str:
        normal = self.wall.axis if self.wall else None
        sizes = reversed(list(zip(AXES, self.sample.size, strict=True)))
        geometry = self.job.program.geometry
        sides = {
            geometry.name(axis): points for axis, points in sizes if points > 1 and axis != normal
        }
        kind = f"patches of the wall {geometry.face(self.wall)}" if self.wall else "subdomains"
        shape = " x ".join(map(str, sides.values()))
        return f"{len(self.sample)} {kind} of {shape} points in {', '.join(sides)}"


def design_passes(
    setup: Setup, accesses: Sequence[Access], noise: DetectedNoise, smallest: bool = False
) -> list[Pass]:
    """With `smallest`, sides that the user left open are as short as is safe."""
    size = _size(setup, noise, smallest)
    passes = [_pass(setup, accesses, noise, size, None)]
    return passes + [_pass(setup, accesses, noise, size, wall) for wall in setup.walls]


def suited_size(setup: Setup, noise: DetectedNoise) -> tuple[int, ...]:
    """Large enough to average the noise away, and no larger: small terms live at small scales."""
    axes, sizes = len(setup.layout.axes), []
    for room, length in zip(setup.room, noise.lengths, strict=True):
        wanted = _SIZE
        if noise.quiet_axes and np.isfinite(length):
            full = _LENGTHS_PER_SIZE[axes] * length
            enough = max(full * min(noise.level / _STRONG_NOISE, 1) ** 0.5, min(full, _SIZE))
            wanted = min(4 * round(enough / 4), _SIZE * (2 if axes > 2 else 8))
        # At most half the data, so that some subdomains are independent. Larger ones than usual
        # stop at a quarter, since weights vanish towards the ends of the data and waste them.
        if not setup.is_format_1:
            wanted = min(wanted, max(room // 4, _SIZE))
            # That waste compounds over the axes, and under noise every point counts.
            wanted = min(wanted, room // max(axes - 1, 1)) if noise.quiet_axes else wanted
        sizes.append(min(max(min(wanted, room // 2), _least_chosen(setup)), room))
    return tuple(sizes)


def _least_chosen(setup: Setup) -> int:
    return ceil(4 * least_size(setup.settings.beta) / 3)


def _size(setup: Setup, noise: DetectedNoise, smallest: bool) -> tuple[int, ...]:
    default = suited_size(setup, noise)
    if setup.settings.method == "paper":
        usual = max(_SIZE, least_size(setup.settings.beta))
        default = tuple(min(usual, room) for room in setup.room)
    if smallest:
        default = tuple(min(h, _least_chosen(setup)) for h in default)
    return tuple(setup.given_size.get(axis, h) for axis, h in zip(AXES, default, strict=True))


def _pass(
    setup: Setup,
    accesses: Sequence[Access],
    noise: DetectedNoise,
    size: tuple[int, ...],
    wall: Wall | None,
) -> Pass:
    libraries = tuple(library for library in setup.libraries if library.wall == wall)
    if wall is None:
        # The bulk supplies the spread of every jet, for the walls too.
        jets, rule = _jets(setup), None
        sample = _sample(setup, setup.sampled(size), size, noise)
    else:
        jets = ()
        gaps = tuple(source.layout.wall_gap(wall) for source in setup.sources)
        rule = WallRule(AXES.index(wall.axis), wall.is_upper, noise.level > _WORTH_SMOOTHING, gaps)
        sample = _wall_sample(setup, wall, size, noise)
    job = job_for(setup, accesses, noise, _outputs(setup, libraries, jets), sample, rule)
    if sample.tile_points.sum() >= _VAST and not setup.is_format_1:
        job = replace(job, survey_stride=_SPARSE_SURVEY)
    return Pass(wall, libraries, jets, job, sample)


def job_for(
    setup: Setup,
    accesses: Sequence[Access],
    noise: DetectedNoise,
    outputs: Sequence[Polynomial],
    sample: Sample,
    wall: WallRule | None = None,
) -> Job:
    """To integrate `outputs`, which are in the stored values, over subdomains like the sample's."""
    settings, layout, size = setup.settings, setup.layout, sample.size
    weighted_axes = [axis for axis in layout.axes if wall is None or axis != AXES[wall.axis]]
    long = [a for a in weighted_axes if size[AXES.index(a)] >= least_size(settings.beta)]
    twin_axis = next((axis for axis in noise.quiet_axes if axis in long), None)
    program = compile_program(
        outputs,
        [*(symbol.components for symbol in setup.vocabulary.symbols), *_slope_fields(setup)],
        layout.axes,
        noise_axis=twin_axis,
        pairings=_pairings(setup, noise, twin_axis),
        geometry=layout.geometry,
    )
    return Job(
        program=program,
        sources=tuple(_with_factors(setup, each, noise) for each in accesses),
        coords=tuple(unrolled_coords(source.layout) for source in setup.sources),
        size=sample.size,
        beta=settings.beta,
        corrected=settings.quadrature == "corrected",
        factors=_weight_factors(setup, sample, weighted_axes, twin_axis),
        wall=wall,
        given=layout.components[len(setup.opened[0].layout.components) :],
        # Only on every second point does a covariance put as much noise into the twin as into Q.
        noise_stride=2 if noise.is_local and twin_axis in noise.oversampled_axes else 1,
    )


def _with_factors(setup: Setup, access: Access, noise: DetectedNoise) -> Access:
    """For the fields together with the inputs, which count as exact, and the functions."""
    components = setup.layout.components
    exact = (0.0,) * (len(components) - len(access.components))
    return replace(
        access,
        components=components,
        noise_amplitudes=access.noise_amplitudes and access.noise_amplitudes + exact,
        functions=setup.functions,
        is_noise_white=noise.kind == "white",
        noise_variances=noise.variances and noise.variances + exact,
    )


def _pairings(setup: Setup, noise: DetectedNoise, twin_axis: str | None) -> Pairings | None:
    if twin_axis and noise.is_local:
        return partial(local_pairings, slopes=_slopes(setup), axis=AXES.index(twin_axis))
    return partial(noise_pairings, slopes=_slopes(setup)) if twin_axis else None


def _slope_fields(setup: Setup) -> list[tuple[int]]:
    numbered = enumerate(setup.functions, len(setup.layout.components))
    return [(number,) for number, function in numbered if function.slope is not None]


def _slopes(setup: Setup) -> Slopes:
    numbered = list(enumerate(setup.functions, len(setup.layout.components)))
    return {
        number: {
            Jet(s.slope, s.slope_orders): k
            for k, s in numbered
            if s.name == own.name and s.slope is not None
        }
        for number, own in numbered
        if own.slope is None
    }


def _weight_factors(
    setup: Setup, sample: Sample, weighted_axes: Sequence[str], twin_axis: str | None
) -> tuple[tuple[WeightFactor, ...], ...]:
    highest = _degree(setup, len(sample), len(weighted_axes))
    factors = []
    for axis, points in zip(AXES, sample.size, strict=True):
        is_long = axis in weighted_axes and points >= least_size(setup.settings.beta)
        degrees = range(1 + min(highest, points // 4)) if is_long else [0]
        signs = (False, True) if axis == twin_axis else (False,)
        factors.append(tuple(WeightFactor(d, alternating=sign) for d in degrees for sign in signs))
    return tuple(factors)


def _wall_sample(setup: Setup, wall: Wall, size: tuple[int, ...], noise: DetectedNoise) -> Sample:
    """Patches of the wall, each as deep as a stencil."""
    normal, sources = AXES.index(wall.axis), np.array(setup.walls[wall])
    depth = min(WIDTH, setup.room[normal])
    layers = []
    for region in (setup.sampled(size)[source] for source in sources):
        start, stop = region[normal]
        layer = (stop - depth, stop) if wall.is_upper else (start, start + depth)
        layers.append((*region[:normal], layer, *region[normal + 1 :]))
    sample = _sample(setup, layers, (*size[:normal], depth, *size[normal + 1 :]), noise)
    return replace(sample, sources=sources[sample.sources])


def _jets(setup: Setup) -> tuple[Jet, ...]:
    """Those of every term, and those that a change to a moving frame mixes with them."""
    jets = {jet for library in setup.libraries for term in library.terms for jet in term.jets}
    # Stand-ins for a function are made from those of its argument.
    for number, formula in reversed(setup.vocabulary.formulas.items()):
        outer = {jet.orders for jet in jets if jet.component == number}
        outer |= {NO_DERIVATIVE} if outer else set()
        jets |= {
            Jet(c, added(inner, each))
            for c, inner in formula.jets
            for each in (outer if c >= 0 else outer & {NO_DERIVATIVE})
        }
    drift = dict.fromkeys(setup.layout.directions, 1.0)
    mixed = (in_stored_fields({(jet,): 1}, drift, {}) for jet in jets)
    return tuple(sorted({monomial[0] for polynomial in mixed for monomial in polynomial}))


def _sample(
    setup: Setup, regions: Sequence[Bounds], size: tuple[int, ...], noise: DetectedNoise
) -> Sample:
    settings = setup.settings
    widest = max(len(each.terms) / len(each.indices) for each in setup.libraries)
    count = settings.subdomains or max(_COUNT, ceil(_ROWS_PER_TERM * widest))
    dense = settings.subdomains is None and noise.kind in ("white", "correlated")
    if dense:
        affordable = min(_MOST_DENSE, _MOST_DENSE_POINTS // prod(size))
        small = dense_count(regions, size, 1.0) <= affordable
        useful = min(dense_count(regions, size, _DENSE_STRIDE), _MOST_DENSE)
        count = max(count, useful if small else affordable)
    if settings.sampling == "random":
        return random_sample(regions, size, count, settings.seed)
    even, alignment = dense and not setup.is_format_1, alignment_of(setup.layout)
    return lattice_sample(
        regions, size, count, settings.seed, exact=not dense, even=even, alignment=alignment
    )


def _degree(setup: Setup, subdomains: int, axes: int) -> int:
    """Few subdomains get enough Legendre factors for as many rows as the usual sample has."""
    if setup.settings.legendre is not None:
        return setup.settings.legendre
    return 0 if subdomains >= _FEW_SUBDOMAINS else int((_COUNT / subdomains) ** (1 / axes) + 1e-9)


def as_stored(setup: Setup, polynomial: Polynomial) -> Polynomial:
    """From a polynomial in the true fields to one in the stored values."""
    return in_stored_values(setup.layout, polynomial, setup.vocabulary.frame)


def _outputs(setup: Setup, libraries: Sequence[Library], jets: Sequence[Jet]) -> list[Polynomial]:
    true: list[Polynomial] = [
        term.components.get(index, {})
        for library in libraries
        for index in library.indices
        for term in library.terms
    ]
    true += [{(jet,): 1} for jet in jets]
    return [as_stored(setup, each) for each in [*true, ONE]]
