"""One pass over the data, and the function that workers run for each part of it."""

import hashlib
import pickle
from collections import Counter, namedtuple
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from spider_dask.data.source import Reader
from spider_dask.grid import AXES, Floats, Integers, Values
from spider_dask.integrals.axis_cache import AxisCache
from spider_dask.integrals.bounds import Bounds
from spider_dask.integrals.mending import Mender
from spider_dask.integrals.reading import Access
from spider_dask.noise.functions import nested_derivatives
from spider_dask.noise.twin import alternating
from spider_dask.weak import weights
from spider_dask.weak.block import Block, Partial, block_axis, load_kernel, stencil_table, with_halo
from spider_dask.weak.curved import with_metric
from spider_dask.weak.kernel import Axis
from spider_dask.weak.program import Program

# Large tiles give enough points for the scales and the noise from a share of their planes.
_SURVEY_ALL_BELOW = 2**19
_AXES = AxisCache()
_ALL_HALOS = (True,) * 4


class WeightFactor(NamedTuple):
    """What multiplies the plain weight along one axis."""

    # Of a Legendre polynomial across the subdomain, and of one across `Job.expansion_range`.
    degree: int = 0
    expansion: int = 0
    # A sign that flips at every point cancels the signal and leaves the noise.
    alternating: bool = False


class WallRule(NamedTuple):
    """How values and normal derivatives are taken on a wall; `axis` counts in AXES."""

    axis: int
    upper: bool
    # Whether normal derivatives give up accuracy to pass less noise.
    smoothing: bool
    # By source, how far the wall lies outside the last point.
    gaps: tuple[float, ...]


# How checkpoint format 1 spells those two in its digests.
_Factor1 = namedtuple("Factor", "degree expansion alternating")  # type: ignore[name-match]
_Wall1 = namedtuple("Wall", "axis upper smoothing")  # type: ignore[name-match]


@dataclass(frozen=True, eq=False)
class Job:
    """All that the tasks of one pass share."""

    program: Program
    sources: tuple[Access, ...]
    coords: tuple[tuple[Floats, ...], ...]
    size: tuple[int, ...]
    beta: int
    corrected: bool
    # By axis. Every subdomain is integrated against every product of them.
    factors: tuple[tuple[WeightFactor, ...], ...]
    wall: WallRule | None = None
    expansion_range: tuple[float, float] = (-1.0, 1.0)
    # Weights and stencils use only every second point, which shows the error of integration.
    half_grid: bool = False
    # The names of the inputs that are read beside the fields.
    given: tuple[str, ...] = ()
    # One plane in so many is surveyed; none if this is zero.
    survey_stride: int = 7
    # The differences that measure the noise use one point in so many.
    noise_stride: int = 1
    # By axis, whether pieces read a halo, as stencils and the survey need.
    halos: tuple[bool, ...] = _ALL_HALOS

    @cached_property
    def variants(self) -> Integers:
        """(variant, axis): which factor each weight has along each axis."""
        return np.array(list(product(*(range(len(each)) for each in self.factors))))

    @cached_property
    def further_halos(self) -> int:
        """Those in space that functions of derivatives need, to be the same in every piece."""
        return nested_derivatives(self.sources[0].functions, len(self.sources[0].components))

    def digest(self) -> str:
        """Names checkpoints that users have stored, so the text that it hashes must not change."""
        tables = [table.tolist() for table in self.program.tables]
        noise = [(source.noise_amplitudes, source.noise_key) for source in self.sources]
        factors = tuple(tuple(_Factor1(*each) for each in axis) for axis in self.factors)
        wall = self.wall and (self.wall if any(self.wall.gaps) else _Wall1(*self.wall[:3]))
        inputs = tables, noise, self.size, self.beta, self.corrected, factors, wall
        text = repr(inputs) + (" on half the grid" if self.half_grid else "")
        if self.noise_stride != 1:
            text += f" with differences over {self.noise_stride} steps"
        if self.program.geometry.is_curved:
            text += repr((self.program.geometry.as_json(), self.program.weight_rows))
        first = self.sources[0]
        if first.functions or self.given:
            text += repr((self.given, [f[:4] for f in first.functions], first.noise_variances))
        return hashlib.sha256(text.encode()).hexdigest()


class Piece(NamedTuple):
    """The points `owned` of one tile, read `slab` frames at a time."""

    source: int
    tile: Bounds
    owned: Bounds
    slab: int
    # Of the subdomains that it touches, as int32 (subdomain, axis); bytes pickle smallest.
    corners: bytes
    halos: tuple[bool, ...] = _ALL_HALOS
    # `Job.further_halos`
    further_halos: int = 0

    @property
    def read(self) -> Bounds:
        frames, *space = self.used
        for _ in range(self.further_halos):
            space = list(map(_with_halo_in, self.tile[1:], space))
        return (frames, *space)

    @property
    def used(self) -> Bounds:
        """The points that the kernel gets."""
        if self.owned == self.tile:
            return self.tile
        spans = zip(self.tile, self.owned, self.halos, strict=True)
        return tuple(_with_halo_in(tile, own) if has_halo else own for tile, own, has_halo in spans)


def _with_halo_in(tile: tuple[int, int], span: tuple[int, int]) -> tuple[int, int]:
    start, stop = with_halo(span[0] - tile[0], span[1] - tile[0], tile[1] - tile[0])
    return tile[0] + start, tile[0] + stop


class Outcome(NamedTuple):
    task: int
    # (subdomain and variant, feature), one piece after another.
    features: Floats
    # The survey of each piece.
    moments: Floats
    magnitudes: Floats
    damage: list[str]
    # Of the values: "all", and those that were "wild" or "bridged".
    counts: Mapping[str, int] = {}


def load_job(pickled: bytes) -> Any:
    """Jobs travel as bytes from this process, so that Dask neither searches nor hashes them."""
    return pickle.loads(pickled)


def integrate_pieces(job: Job, task: int, work: Iterable[tuple[Reader, Piece]]) -> Outcome:
    damage: list[str] = []
    counts: Counter[str] = Counter()
    partials = [_integrate(job, *each, damage, counts) for each in work]
    return Outcome(
        task,
        np.concatenate([each.features for each in partials]),
        np.array([each.moments for each in partials]),
        np.array([each.magnitudes for each in partials]),
        damage,
        counts,
    )


def _integrate(
    job: Job, reader: Reader, piece: Piece, damage: list[str], counts: Counter[str]
) -> Partial:
    load_kernel(job.sources[piece.source].dtype)
    corners = np.frombuffer(piece.corners, np.int32).reshape(-1, len(job.size))
    axes, windows = [], []
    for axis, (tile, owned) in enumerate(zip(piece.tile, piece.owned, strict=True)):
        starts, which = np.unique(corners[:, axis], return_inverse=True)
        key = job, piece.source, axis, tile, owned, tuple(starts.tolist())
        axes.append(_AXES.get(key, partial(_axis, *key)))
        windows.append(which[:, None] * len(job.factors[axis]) + job.variants[:, axis])
    large = np.prod(np.diff(piece.tile)) >= _SURVEY_ALL_BELOW
    t, z, y, x = axes
    rows = np.stack(windows, axis=-1).reshape(-1, len(axes))
    block = Block(
        job.program, (t, z, y, x), rows, job.survey_stride if large else min(job.survey_stride, 1)
    )
    access, (start, _) = job.sources[piece.source], piece.read[0]
    lines = [
        line[slice(*span)] for line, span in zip(job.coords[piece.source], piece.read, strict=True)
    ]
    strides = [_stride(job, axis) for axis in range(len(lines))]
    spans = zip(piece.used[1:], piece.read[1:], strict=True)
    z_used, y_used, x_used = (slice(low - first, high - first) for (low, high), (first, _) in spans)
    for slab in access.slabs(reader, piece.read, piece.slab, damage):
        if access.mender:
            box = ((start, start + slab.shape[1]), *piece.read[1:])
            counts.update(_mend(access.mender, slab, box, piece, job.coords[piece.source]))
        start += slab.shape[1]
        block.feed(access.with_functions(slab, lines, strides)[..., z_used, y_used, x_used])
        del slab  # Before the next is read.
    return block.result()


def _mend(
    mender: Mender, slab: Values, box: Bounds, piece: Piece, coords: Sequence[Floats]
) -> Counter[str]:
    """Halos are mended too, but counted by the piece that owns them."""
    points = [line[slice(*span)] for line, span in zip(coords, box, strict=True)]
    ends = zip(piece.owned, box, strict=True)
    return mender.mend(
        slab, points, tuple(slice(max(a - k, 0), max(b - k, 0)) for (a, b), (k, _) in ends)
    )


def _axis(
    job: Job,
    source: int,
    axis: int,
    tile: tuple[int, int],
    owned: tuple[int, int],
    starts: tuple[int, ...],
) -> Axis:
    points, program, factors = job.coords[source][axis], job.program, job.factors[axis]
    highest = program.stencil_orders[axis]
    table = stencil_table(points[slice(*tile)], highest, _stride(job, axis), job.noise_stride)
    windows = [
        (start - tile[0], _rule(job, source, axis, factor, start))
        for start in starts
        for factor in factors
    ]
    pairs = [(first[axis], second[axis]) for first, second in program.pairs]
    inside = owned[0] - tile[0], owned[1] - tile[0]
    return block_axis(table, inside, pairs, windows, job.halos[axis])


def _stride(job: Job, axis: int) -> int:
    """Only stencils on every second point commute with the alternating sign."""
    if job.size[axis] < weights.least_size(job.beta):
        return 1
    return 2 if job.half_grid or any(factor.alternating for factor in job.factors[axis]) else 1


def _rule(job: Job, source: int, axis: int, factor: WeightFactor, start: int) -> Floats:
    """(row, point): on a curved grid, for means that are weighted by volume."""
    rule, geometry = _plain_rule(job, source, axis, factor, start), job.program.geometry
    if not geometry.is_curved:
        return rule
    name, points = AXES[axis], job.coords[source][axis][start : start + job.size[axis]]
    plain = _plain_rule(job, source, axis, WeightFactor(), start)[0]
    volume = plain @ geometry.volume_factor(name, points)
    return np.asarray(
        with_metric(rule, job.program.weight_rows[axis], geometry, name, points) / volume
    )


def _plain_rule(job: Job, source: int, axis: int, factor: WeightFactor, start: int) -> Floats:
    points = job.coords[source][axis][start : start + job.size[axis]]
    highest = job.program.weight_orders[axis]
    if len(points) == 1:
        return np.ones((1, 1))
    if job.wall and job.wall.axis == axis:
        wall = job.wall
        return weights.on_wall(points, highest, wall.upper, wall.smoothing, wall.gaps[source])
    is_short = len(points) < weights.least_size(job.beta)
    weight = weights.legendre_weight(len(points) // 2 if is_short else job.beta, factor.degree)
    if factor.expansion:
        low, high = np.interp(points[[0, -1]], job.expansion_range, (-1, 1))
        weight = weights.modulated(weight, factor.expansion, (low, high))
    if is_short:
        # Two orders less stand in for half the grid.
        degree = max(len(points) - 1 - 2 * job.half_grid, 1)
        return weights.by_interpolation(points, weight, highest, degree)
    rule = weights.averaging(points, weight, highest, job.corrected)
    if job.half_grid:
        return rule + alternating(rule, points, start)
    return alternating(rule, points, start) if factor.alternating else rule
