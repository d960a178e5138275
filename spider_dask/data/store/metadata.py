"""The store's metadata. The group's own is written last, so only a whole store can be opened."""

import json
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, Final

import numpy as np
import zarr
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, ShardingCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.core.group import ConsolidatedMetadata, GroupMetadata

from spider_dask.data.attributes import SAMPLES_KEY, in_frames, layout_attrs, units_attribute
from spider_dask.data.infer.rounding import is_uniform
from spider_dask.data.source import Layout
from spider_dask.data.store.geometry import Geometry
from spider_dask.errors import SpiderError
from spider_dask.files import write_atomically

GROUP_FILE = "zarr.json"
COMPRESSOR: Final = "lz4"
LEVEL = 5


def has_own_codecs(array: Any) -> bool:
    """Whether the array's files are laid out as `shards` expects."""
    metadata = array.metadata
    return bool(
        metadata.zarr_format == 3
        and array.dtype in (np.float32, np.float64)
        and metadata.encode_chunk_key((0,)) == "c/0"
        and metadata.codecs == (_sharding(array.chunks, array.dtype),)
    )


def write_arrays(path: Path, layout: Layout, dtype: np.dtype[Any], geometry: Geometry) -> None:
    """The coordinates, and the description of each component. Shards that exist are kept."""
    for axis, points in layout.coords.items():
        array = zarr.create_array(
            path / axis,
            shape=points.shape,
            chunks=points.shape,
            dtype=points.dtype,
            fill_value=np.nan,
            compressors=[Crc32cCodec()],
            dimension_names=[axis],
            attributes=units_attribute(layout, axis),
            overwrite=True,
        )
        array[:] = points
    folders = [path / name for name in (*layout.axes, *layout.components)]
    for folder in folders:
        folder.mkdir(exist_ok=True)
    if any(a.name.lower() == b.name.lower() and a.samefile(b) for a, b in combinations(folders, 2)):
        raise SpiderError(
            f"{path} is on a file system that ignores letter case, where two of "
            f"{', '.join(each.name for each in folders)} collide; rename the field with --scalar."
        )
    for name in layout.components:
        described = zarr.create_array(
            {},
            shape=layout.shape,
            chunks=geometry.shards,
            dtype=dtype,
            fill_value=np.nan,
            serializer=_sharding(geometry.chunks, dtype),
            compressors=None,
            dimension_names=layout.axes,
            attributes=units_attribute(layout, name),
        )
        _write_metadata(path / name, described.metadata)


def write_group(
    path: Path, layout: Layout, attrs: Mapping[str, Any], inputs: Sequence[str] = ()
) -> None:
    arrays: dict[str, Any] = {
        name: zarr.open_array(path / name, mode="r").metadata
        for name in (*layout.axes, *layout.components, *inputs)
    }
    if layout.grid_velocity or layout.mean_gradients or layout.filter:
        attrs = {**attrs, SAMPLES_KEY: json.dumps(_samples(path, layout))}
    group = GroupMetadata(
        attributes={**layout_attrs(layout), **attrs},
        consolidated_metadata=ConsolidatedMetadata(metadata=arrays),
    )
    _write_metadata(path, group)


def _samples(path: Path, layout: Layout) -> dict[str, Any]:
    """Enough of the grid and the values to tell later whether the corrections still apply."""
    coords = in_frames(layout.coords, layout.frame_time)
    sloped = [f.components[0] for f in layout.fields if f.name in layout.mean_gradients]
    moving = [f.components[0] for f in layout.fields if f.name == "u" and layout.grid_velocity]
    blocks = []
    for half in (0, 1):
        box = tuple(slice(n // 2 * half, n // 2 * half + 3) for n in layout.shape)
        values = {n: zarr.open_array(path / n, mode="r")[box] for n in (*sloped, *moving)}
        blocks.append(
            {
                "at": {
                    a: p[each].tolist() for (a, p), each in zip(coords.items(), box, strict=True)
                },
                "values": {name: np.asarray(each).tolist() for name, each in values.items()},
                "may_shift": sloped,
            }
        )
    steps = {a: (np.diff(p).mean(), np.ptp(p)) for a, p in coords.items() if is_uniform(p)}
    return {"steps": steps, "blocks": blocks}


def _write_metadata(folder: Path, metadata: Any) -> None:
    document = metadata.to_buffer_dict(default_buffer_prototype())[GROUP_FILE]
    write_atomically(folder / GROUP_FILE, document.to_bytes())


def _sharding(chunks: tuple[int, ...], dtype: np.dtype[Any]) -> ShardingCodec:
    blosc = BloscCodec(cname=COMPRESSOR, clevel=LEVEL, shuffle="shuffle", typesize=dtype.itemsize)
    return ShardingCodec(chunk_shape=chunks, codecs=[BytesCodec(), blosc, Crc32cCodec()])
