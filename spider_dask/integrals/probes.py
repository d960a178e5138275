"""Small reads ahead of the main pass, on the workers: a field's spread, and its roughness."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np
from dask.delayed import delayed

from spider_dask.cluster.runner import Runner, run_tasks
from spider_dask.data.source import Reader, Source
from spider_dask.grid import Floats, Values
from spider_dask.integrals.bounds import ALIGNMENT, Bounds, as_box, extents, padded_coords
from spider_dask.integrals.mending import FirstLook
from spider_dask.integrals.reading import Access, cut
from spider_dask.weak.moments import moments_of, pooled, variance

Summary = TypeVar("Summary")

# Frames and points along each spatial axis of a probe, by the number of axes.
_EXTENTS = {1: (4096, 4096), 2: (512, 512), 3: (64, 64), 4: (16, 32)}
_ROUGHNESS_PLACES = (1 / 6, 1 / 2, 5 / 6)
_SPREAD_PROBES = 32


def probe_first_looks(
    client: Runner,
    sources: Sequence[Source],
    accesses: Sequence[Access],
    regions: Sequence[Bounds],
    look: Callable[..., FirstLook],
) -> list[FirstLook]:
    """Of a few blocks along the diagonal of the data."""
    blocks = set()
    for place in _ROUGHNESS_PLACES:
        source = int(place * len(sources))
        blocks.add((source, block_at(place, regions[source])))
    return summarise_blocks(client, sources, accesses, sorted(blocks), look, "roughness")


def probe_spread(
    client: Runner, sources: Sequence[Source], accesses: Sequence[Access], regions: Sequence[Bounds]
) -> Floats:
    """Each component's standard deviation."""
    parts = summarise_blocks(client, sources, accesses, _scattered(regions), moments, "spread")
    return np.sqrt(variance(pooled(np.array(parts))))


def probe_range(
    client: Runner, sources: Sequence[Source], accesses: Sequence[Access], regions: Sequence[Bounds]
) -> tuple[Floats, Floats]:
    """Each component's lowest and highest value."""
    parts = summarise_blocks(client, sources, accesses, _scattered(regions), _ends, "range")
    lows, highs = np.swapaxes(parts, 0, 1)
    return np.fmin.reduce(lows), np.fmax.reduce(highs)


def _ends(values: Values, points: Sequence[Floats]) -> Floats:
    flat = values.reshape(len(values), -1)
    return np.array([np.fmin.reduce(flat, axis=1), np.fmax.reduce(flat, axis=1)], float)


def _scattered(regions: Sequence[Bounds]) -> list[tuple[int, Bounds]]:
    """All of a small data set, else blocks of it."""
    rng = np.random.default_rng(0)
    blocks: list[tuple[int, Bounds]] = []
    share = -(-_SPREAD_PROBES // len(regions))
    for source, region in enumerate(regions):
        parts = list(map(cut, region, _probe_extents(region)))
        if np.prod([float(len(spans)) for spans in parts]) <= share:
            blocks += [(source, block) for block in product(*parts)]
        else:
            drawn = (tuple(p[int(rng.integers(len(p)))] for p in parts) for _ in range(share))
            blocks += [(source, block) for block in drawn]
    return blocks


def moments(values: Values, points: Sequence[Floats]) -> Floats:
    return np.array([moments_of(part) for part in values])


def _probe_extents(region: Bounds) -> tuple[int, ...]:
    frames, points = _EXTENTS[sum(n > 1 for n in extents(region))]
    return frames, points, points, points


def block_at(place: float, region: Bounds) -> Bounds:
    """A small block at this share of the way along the diagonal."""
    spans = zip(region, _probe_extents(region), strict=True)
    return tuple(_span_at(place, *span) for span in spans)


def _span_at(place: float, span: tuple[int, int], length: int) -> tuple[int, int]:
    unit = min(length, ALIGNMENT)
    start = min(int(span[0] + place * (span[1] - span[0])), span[1] - length) // unit * unit
    start = max(start, span[0])
    return start, min(start + length, span[1])


def summarise_blocks(
    client: Runner,
    sources: Sequence[Source],
    accesses: Sequence[Access],
    blocks: Sequence[tuple[int, Bounds]],
    summary: Callable[..., Summary] | Sequence[Callable[..., Summary]],
    label: str,
) -> list[Summary]:
    """`summary(values, points)` of each (source, block), computed on the workers."""
    summaries = summary if isinstance(summary, Sequence) else [summary] * len(blocks)
    name = f"probe_{label}-{uuid.uuid4().hex[:8]}"
    tasks = []
    for number, (source, block) in enumerate(blocks):
        reader = sources[source].reader(as_box(block, accesses[source].axes))
        coords = padded_coords(sources[source].layout)
        points = [each[slice(*span)] for each, span in zip(coords, block, strict=True)]
        own = partial(summaries[number], points=points)
        probe = _Probe(number, accesses[source], reader, block, own)
        tasks.append(delayed(probe.run, pure=False)(dask_key_name=(name, number)))
    found = dict(run_tasks(client, tasks, total=len(tasks), label=f"Probing {label}"))
    return [found[number] for number in range(len(blocks))]


class _Probe:
    def __init__(
        self,
        number: int,
        access: Access,
        reader: Reader,
        block: Bounds,
        summary: Callable[[Values], Any],
    ) -> None:
        self._number, self._access, self._reader = number, access, reader
        self._block, self._summary = block, summary

    def run(self) -> tuple[int, Any]:
        return self._number, self._summary(self._access.read(self._reader, self._block, []))
