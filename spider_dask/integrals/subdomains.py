"""Where the subdomains lie. A pure function of shapes, settings and the seed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import ceil, prod

import numpy as np

from spider_dask.grid import Integers
from spider_dask.integrals.bounds import ALIGNMENT, Bounds, extents

# Length of a tile of overlapping subdomains, by the number of axes: a few million points.
_TILE_LENGTH = {1: 4096, 2: 1024, 3: 128, 4: 64}


@dataclass(frozen=True, eq=False)
class Sample:
    """Subdomains, grouped in tiles. Those of a tile share reads; stencils stay inside it."""

    size: tuple[int, ...]
    corners: Integers  # (subdomain, axis), in order of tile
    tile: Integers  # (subdomain,)
    sources: Integers  # (tile,)

    def __len__(self) -> int:
        return len(self.corners)

    @property
    def starts(self) -> Integers:
        """Tile k holds the subdomains starts[k]:starts[k + 1]."""
        return np.searchsorted(self.tile, np.arange(len(self.sources) + 1))

    @property
    def tile_bounds(self) -> Integers:
        """(tile, axis, 2)"""
        low = np.minimum.reduceat(self.corners, self.starts[:-1])
        high = np.maximum.reduceat(self.corners, self.starts[:-1]) + self.size
        return np.stack([low, high], axis=-1)

    @property
    def tile_points(self) -> Integers:
        return np.asarray(np.prod(np.diff(self.tile_bounds), axis=(1, 2)))


def lattice_sample(
    regions: Sequence[Bounds],
    size: tuple[int, ...],
    count: int,
    seed: int,
    exact: bool = True,
    even: bool = False,
    alignment: Sequence[int] = (),
) -> Sample:
    """Subdomains as far apart as the data allows, on lattices in tiles that do not overlap.

    Unless `exact`, a lattice is kept whole, though that gives a few more than `count`.
    An `even` lattice has no jitter, so its weights add up to smooth ones that pass little noise.
    Tiles start on multiples of each axis's `alignment`, by default the usual one.
    """
    alignment = alignment or [ALIGNMENT] * len(size)
    rng = np.random.default_rng(seed)
    apart = [_segments(region, size, list(map(_aligned, size, alignment))) for region in regions]
    if sum(_sites(segments, size, [1.0] * len(size)) for segments in apart) >= count:
        return _assembled(size, _scattered_tiles(apart, size, count, rng))
    least = _TILE_LENGTH[sum(h > 1 for h in size)]
    lengths = [max(_aligned(2 * h, unit), least) for h, unit in zip(size, alignment, strict=True)]
    tilings = [_segments(region, size, lengths) for region in regions]
    strides = _strides(tilings, size, count)
    tiles = [
        (
            source,
            _lattice(
                [s[k] for s, k in zip(segments, place, strict=True)], size, strides, rng, even
            ),
        )
        for source, segments in enumerate(tilings)
        for place in np.ndindex(*map(len, segments))
    ]
    sample = _assembled(size, tiles)
    if not exact or len(sample) <= count:
        return sample
    keep = np.sort(rng.choice(len(sample), count, replace=False))
    used, tile = np.unique(sample.tile[keep], return_inverse=True)
    return Sample(size, sample.corners[keep], tile, sample.sources[used])


def random_sample(
    regions: Sequence[Bounds], size: tuple[int, ...], count: int, seed: int
) -> Sample:
    """Uniformly random corners, as in the paper."""
    rng = np.random.default_rng(seed)
    volumes = np.array([float(prod(extents(region))) for region in regions])
    tiles: list[tuple[int, Integers]] = []
    for source, share in enumerate(rng.multinomial(count, volumes / volumes.sum())):
        low, high = np.array(regions[source]).T
        corners = np.unique(rng.integers(low, high - size + 1, (share, len(size))), axis=0)
        crowded = volumes[source] <= share * prod(size)
        tiles += [(source, corners)] if crowded else [(source, c[None]) for c in corners]
    return _assembled(size, tiles)


def dense_count(regions: Sequence[Bounds], size: tuple[int, ...], stride: float) -> int:
    """How many subdomains fit if they are `stride` times their size apart."""
    whole = [[[bounds] for bounds in region] for region in regions]
    return sum(_sites(segments, size, [stride] * len(size)) for segments in whole)


_Segments = list[list[tuple[int, int]]]


def _aligned(length: int, unit: int) -> int:
    return ceil(length / unit) * unit


def _segments(region: Bounds, size: Sequence[int], lengths: Sequence[int]) -> _Segments:
    """Cut each axis at multiples of its length; an end too short for a subdomain is joined on."""
    axes = []
    for (start, stop), h, length in zip(region, size, lengths, strict=True):
        cuts = range(length * (start // length + 1), stop, length)
        edges = [start, *(cut for cut in cuts if start + h <= cut <= stop - h), stop]
        axes.append(list(pairwise(edges)))
    return axes


def _along(length: int, h: int, stride: float) -> int:
    return 1 + min(ceil((length - h) / (stride * h) - 1e-9), length - h)


def _sites(segments: _Segments, size: Sequence[int], strides: Sequence[float]) -> int:
    return prod(
        sum(_along(stop - start, h, stride) for start, stop in axis)
        for axis, h, stride in zip(segments, size, strides, strict=True)
    )


def _strides(tilings: Sequence[_Segments], size: Sequence[int], count: int) -> list[float]:
    """The widest spacing, in subdomain sizes, that gives `count` subdomains or all there are."""
    strides = [1.0] * len(size)
    while sum(_sites(segments, size, strides) for segments in tilings) < count:
        room = [axis for axis, h in enumerate(size) if strides[axis] * h > 1]
        if not room:
            break
        strides[max(room, key=lambda axis: strides[axis])] *= 0.97
    return strides


def _lattice(
    tile: Sequence[tuple[int, int]],
    size: Sequence[int],
    strides: Sequence[float],
    rng: np.random.Generator | None = None,
    even: bool = False,
) -> Integers:
    lines = []
    for (start, stop), h, stride in zip(tile, size, strides, strict=True):
        line = np.linspace(start, stop - h, _along(stop - start, h, stride))
        step = np.ptp(line) / max(len(line) - 1, 1)
        if even and len(line) > 2:
            line = np.arange(start, stop - h + 1, round(step), dtype=float)
            line += (stop - h - line[-1]) // 2
        elif rng is not None and len(line) > 2 and step > 2:
            # Off the even spacing, which a periodic flow could lock on to.
            line[1:-1] += rng.uniform(-0.2, 0.2, len(line) - 2) * step
        lines.append(np.floor(line + 0.5).astype(np.int64))
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(size))


def _scattered_tiles(
    tilings: Sequence[_Segments], size: tuple[int, ...], count: int, rng: np.random.Generator
) -> list[tuple[int, Integers]]:
    """Tiles drawn at random, each just covered by subdomains."""
    covering = cache(lambda shape: _lattice([(0, n) for n in shape], size, [1.0] * len(size)))
    tiles = []
    for source, tile in _drawn(tilings, count, rng):
        corners = covering(extents(tile)) + np.array([start for start, _ in tile], np.int64)
        if len(corners) > count:
            corners = corners[np.sort(rng.choice(len(corners), count, replace=False))]
        tiles.append((source, tile, corners))
        if not (count := count - len(corners)):
            break
    return [(source, corners) for source, _, corners in sorted(tiles, key=lambda t: t[:2])]


def _drawn(
    tilings: Sequence[_Segments], count: int, rng: np.random.Generator
) -> Iterator[tuple[int, Bounds]]:
    ends = np.cumsum([prod(map(len, segments)) for segments in tilings])
    numbers = rng.choice(int(ends[-1]), min(count, int(ends[-1])), replace=False)
    sources = np.searchsorted(ends, numbers, side="right")
    for source, number in zip(sources.tolist(), (numbers - ends[sources]).tolist(), strict=True):
        tile = []
        for axis in tilings[source]:
            number, place = divmod(number, len(axis))
            tile.append(axis[place])
        yield source, tuple(tile)


def _assembled(size: tuple[int, ...], tiles: Sequence[tuple[int, Integers]]) -> Sample:
    corners = [each for _, each in tiles]
    tile = np.repeat(np.arange(len(tiles)), [len(each) for each in corners])
    return Sample(size, np.concatenate(corners), tile, np.array([source for source, _ in tiles]))
