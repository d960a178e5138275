"""Inputs that lack axes, stored beside the fields with only the axes that they have."""

from pathlib import Path

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from spider_dask.data.attributes import units_attribute
from spider_dask.data.source import Source
from spider_dask.data.store.geometry import cells, whole

_CHUNK_POINTS = 2**18


def write_inputs(path: Path, source: Source) -> list[str]:
    """A chunk at a time. Gives the names of the arrays."""
    written = [*source.layout.axes, *source.layout.components]
    count = len(written)
    for each in source.inputs.values():
        (field,) = each.layout.fields
        # Some file systems ignore letter case.
        is_free = not {n.lower() for n in field.components} & {n.lower() for n in written}
        if field.lacks and is_free:
            _write(path, each)
            written += field.components
    return written[count:]


def _write(path: Path, source: Source) -> None:
    layout = source.layout
    kept = [k for k, axis in enumerate(layout.axes) if axis not in layout.fields[0].lacks]
    shape = tuple(length if k in kept else 1 for k, length in enumerate(layout.shape))
    side = round(_CHUNK_POINTS ** (1 / max(len(kept), 1)))
    chunks = tuple(min(length, side) for length in shape)
    for slot, name in enumerate(layout.components):
        array = zarr.create_array(
            path / name,
            shape=[shape[k] for k in kept],
            chunks=tuple(chunks[k] for k in kept),
            dtype=source.dtype,
            fill_value=np.nan,
            compressors=[Crc32cCodec()],
            dimension_names=[layout.axes[k] for k in kept],
            attributes=units_attribute(layout, name),
            overwrite=True,
            config={"write_empty_chunks": True},
        )
        for _, box in cells(whole(shape), chunks):
            values = source.reader(box).read(box)[slot]
            array[tuple(box[k] for k in kept)] = values.reshape([values.shape[k] for k in kept])
