"""The chunk files of a Zarr array, or a sample of them where there are too many to look at."""

import math
import random
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

MOST_FILES = 200_000
_SAMPLED_FILES = 4096
_METADATA = ("zarr.json", ".zarray", ".zgroup")


def chunk_keys(array: Any) -> Iterator[str]:
    """Of all its files, in order; beyond `MOST_FILES`, of the same few thousand each time."""
    grid = _grid(array)
    count = math.prod(grid)
    if count <= MOST_FILES:
        return map(array.metadata.encode_chunk_key, np.ndindex(*grid))
    # Not evenly spaced, which could fall in step with an axis.
    draw = random.Random(0).random
    numbers = {0, count - 1, *(int(draw() * count) for _ in range(_SAMPLED_FILES))}
    sampled = np.transpose(np.unravel_index(sorted(numbers), grid)).tolist()
    return (array.metadata.encode_chunk_key(tuple(index)) for index in sampled)


def sampled_files(folder: Path) -> list[Path] | None:
    """Files that stand for a Zarr array or group; None unless an array has too many to list."""
    arrays: list[Any] = []
    if any((folder / name).is_file() for name in _METADATA):
        with suppress(Exception):  # Whoever reads it names the cause.
            found = _arrays_in(folder)
            if any(math.prod(_grid(array)) > MOST_FILES for array in found):
                arrays = found
    files = (folder / each.path / key for each in arrays for key in (*_METADATA, *chunk_keys(each)))
    return [file for file in files if file.is_file()] or None


def _arrays_in(folder: Path) -> list[Any]:
    import zarr

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        node: Any = zarr.open(folder, mode="r")
        if isinstance(node, zarr.Array):
            return [node]
        members = sorted(node.members(max_depth=None))
    return [member for _, member in members if isinstance(member, zarr.Array)]


def _grid(array: Any) -> tuple[int, ...]:
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    return tuple(math.ceil(length / size) for length, size in sizes)
