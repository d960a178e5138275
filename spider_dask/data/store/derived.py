"""Sources whose values are computed from a box of other values with a halo, as a filter's are."""

from abc import abstractmethod
from collections.abc import Iterator
from math import ceil, prod

from spider_dask.data.source import Box, Reader, Source
from spider_dask.data.store.geometry import Geometry, Shape, choose_geometry
from spider_dask.grid import Values


class DerivedReader(Reader):
    @abstractmethod
    def parts(self, box: Box, size: Shape) -> Iterator[tuple[Box, Values]]:
        """The cells of that `size` in `box`, each with its values, from one read of the inputs."""


class DerivedSource(Source):
    # The numbers of the axes along which neighbouring boxes share inputs.
    halo_axes: tuple[int, ...]

    @abstractmethod
    def reader(self, box: Box) -> DerivedReader: ...

    @abstractmethod
    def input_bytes(self, shape: Shape) -> int:
        """About what is read for a box of this shape."""


def geometry_for(source: Source, per_shard: int) -> Geometry:
    """Each halo costs a whole chunk, so a derived source's shards are long where it has halos."""
    axes, shape, unit = source.layout.axes, source.layout.shape, list(source.chunks)
    if isinstance(source, DerivedSource):
        chunks = choose_geometry(axes, shape, source.chunks, per_shard).chunks
        counts = [ceil(a / b) for a, b in zip(unit, chunks, strict=True)]
        while short := [k for k in source.halo_axes if counts[k] * chunks[k] < shape[k]]:
            axis = min(short, key=counts.__getitem__)
            if prod(counts) // counts[axis] * (counts[axis] + 1) > per_shard:
                break
            counts[axis] += 1
        unit = [min(n * side, whole) for n, side, whole in zip(counts, chunks, shape, strict=True)]
    return choose_geometry(axes, shape, tuple(unit), per_shard)


def derived_slab(source: DerivedSource, geometry: Geometry, most_bytes: int) -> Shape:
    """The part of a shard whose inputs fit in `most_bytes`, cut first where there is no halo."""
    chunks = geometry.chunks
    counts = [side // chunk for side, chunk in zip(geometry.shards, chunks, strict=True)]
    while True:
        slab = tuple(n * side for n, side in zip(counts, chunks, strict=True))
        if max(counts) == 1 or source.input_bytes(slab) <= most_bytes:
            return slab
        free = [k for k, n in enumerate(counts) if n > 1 and k not in source.halo_axes]
        axis = max(free or range(len(counts)), key=counts.__getitem__)
        counts[axis] = ceil(counts[axis] / 2)
