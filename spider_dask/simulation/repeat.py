"""Repeat the periodic box to make a store of any size that still solves the equations."""

import hashlib
import os
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import numpy as np
from distributed import Client

from spider_dask.cluster.options import ClusterOptions
from spider_dask.data.source import Box, Reader, Source
from spider_dask.data.store.draft import writing_to
from spider_dask.data.store.writing import write_store
from spider_dask.errors import SpiderError
from spider_dask.simulation.channel import POINTS, channel_layout, channel_values
from spider_dask.simulation.spectral import Array


@dataclass(frozen=True)
class RepeatedBoxReader(Reader):
    """Workers map the box from a file, so that it does not travel with every task."""

    file: Path

    def read(self, box: Box) -> Array:
        t, z, y, x = box
        values: Array = np.load(self.file, mmap_mode="r")[:, t, :, y]
        for axis, along in ((2, z), (4, x)):
            values = np.take(values, np.arange(along.start, along.stop) % POINTS, axis)
        return np.asarray(values)


class RepeatedBox(Source):
    def __init__(self, values: Array, tile: tuple[int, int], file: Path) -> None:
        """`values` are saved as `file`, which has to last as long as they are read."""
        np.save(file, values)
        self.name = "the simulated flow"
        self.layout = channel_layout(tile)
        self.dtype = values.dtype
        self.chunks = (1, 1, 1, 1)
        self.paths = (str(file),)
        self._reader = RepeatedBoxReader(file)
        self._fingerprint = f"{hashlib.sha256(values.data).hexdigest()}-{tile[0]}x{tile[1]}"

    def reader(self, box: Box) -> Reader:
        return self._reader

    def fingerprint(self, former: bool = False) -> str:
        return self._fingerprint


def simulate(
    store: str | os.PathLike[str],
    *,
    tile: tuple[int, int] = (1, 1),
    seed: int = 0,
    cluster: ClusterOptions | Client | None = None,
) -> Path:
    """Simulate a small channel flow with viscosity 1/16, and write it as a Zarr store.

    An interrupted call resumes when repeated.

    Parameters
    ----------
    store : path
        The folder to create.
    tile : (int, int), default (1, 1)
        How often to repeat the periodic box along x and z. Each repeat takes 85 MB of disk and no
        memory.
    seed : int, default 0
        Of the initial eddies.
    cluster : ClusterOptions or distributed.Client, optional
        Where the store is written. By default on the current Client, or else on this machine.

    Returns
    -------
    pathlib.Path
        The store.

    Examples
    --------
    >>> import xarray as xr, spider_dask as sd
    >>> sorted(xr.open_zarr(sd.simulate("channel.zarr")))
    ['p', 'u', 'v', 'w']
    """
    if np.shape(tile) != (2,) or not all(isinstance(n, Integral) and n >= 1 for n in tile):
        raise SpiderError(f"Cannot repeat the box {tile} times; give two counts of 1 or more.")
    path = Path(store).expanduser().absolute()
    # Workers can see the store, so they can see what lies beside it.
    beside = next((folder for folder in path.parents if folder.is_dir()), path)
    with ExitStack() as stack:
        with writing_to(beside):
            scratch = stack.enter_context(tempfile.TemporaryDirectory("", ".simulate-", beside))
            source = RepeatedBox(channel_values(seed), tile, Path(scratch) / "box.npy")
        return write_store(source, store, cluster)
