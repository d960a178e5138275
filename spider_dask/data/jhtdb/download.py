"""Downloading a JHTDB box into a store."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spider_dask.data.combine.join import MismatchError
from spider_dask.data.description import announce
from spider_dask.data.formats.jhtdb import cutout_contents
from spider_dask.data.jhtdb import channel
from spider_dask.data.jhtdb.client import Indices, Service, ServiceArray
from spider_dask.data.open import sources_from
from spider_dask.data.options import DataOptions
from spider_dask.data.store.draft import drafting
from spider_dask.data.store.writing import ShardTask
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)

# From the appendix of the SPIDER paper: x, y, z and t, counted from 1, with both ends included.
PAPER_CUTOUTS = {
    "center1": ((1024, 1088), (256, 320), (750, 814), (2000, 2064)),
    "center2": ((1, 65), (256, 320), (750, 814), (1000, 1064)),
    "center3": ((1024, 1088), (256, 320), (750, 814), (500, 564)),
    "center4": ((1524, 1588), (256, 320), (850, 914), (500, 564)),
    "center5": ((1724, 1788), (256, 320), (850, 914), (500, 564)),
    "edge1": ((1024, 1088), (1, 65), (768, 832), (2000, 2065)),
}
# The client warns above this.
MAX_POINTS = 128**3
# Small, because a shard is what an interrupted download loses.
_CHUNKS_PER_SHARD = 8


def fetch(
    box: str | Mapping[str, Sequence[int]],
    store: str | os.PathLike[str],
    *,
    dataset: str = channel.DATASET,
    quantities: Sequence[str] = ("velocity", "pressure"),
    dt: float | None = None,
    max_points: int = MAX_POINTS,
) -> Path:
    """Download a box from JHTDB into a store. Called again, it goes on where it stopped.

    It needs the package givernylocal, and a token in the environment variable JHTDB_TOKEN.

    Parameters
    ----------
    box : str or dict
        One of the paper's cutouts ("edge1", "center1" to "center5"), or for each of x, y, z and t
        ``(first, last)`` or ``(first, last, stride)``, counted from 1 as JHTDB does.
    store : path
        The folder to create.
    dataset : str, default "channel"
        JHTDB's name for the data set.
    quantities : sequence of str, default ("velocity", "pressure")
        JHTDB's names for the fields.
    dt : float, optional
        The time per frame, where JHTDB's metadata give none.
    max_points : int, default 128**3
        The most points in one request.

    Returns
    -------
    pathlib.Path
        The store.

    Examples
    --------
    >>> import spider_dask as sd
    >>> sd.fetch({"x": (1, 6), "y": (1, 8), "z": (1, 5), "t": (1, 15, 2)}, "box.zarr").name
    'box.zarr'
    """
    indices = _indices(box, dataset)
    options = DataOptions(preset=channel.PRESET if dataset == channel.DATASET else None, dt=dt)
    if max_points < 1 or not quantities:
        raise SpiderError("Ask for at least one quantity and one point a request.")
    service = Service(dataset, max_points)
    service.catalogue.check(quantities, indices)
    if len(indices["t"]) > 1:
        step = service.catalogue.frame_time(quantities, dt)
        options = options if options.preset else replace(options, dt=step)
    found = []
    for quantity in dict.fromkeys(quantities):
        array = ServiceArray(service, quantity, indices)
        coords = service.coordinates(quantity, indices) | {"t": np.array(indices["t"]) - 1}
        found += cutout_contents(
            f"JHTDB's {dataset}", quantity, array, coords, {"dataset": dataset}
        )
    try:
        (source,) = sources_from(found, options)
    except MismatchError:
        raise SpiderError(
            f"{', '.join(quantities)} lie on different points in JHTDB's {dataset}; ask for at "
            "least three points along each axis with no stride, or fetch each quantity alone."
        ) from None
    announce([source])
    with drafting(source, store, _CHUNKS_PER_SHARD) as draft:
        first = draft.total - len(draft.missing) + 1
        for number, (index, part) in enumerate(draft.missing, first):
            log.info("Downloading part %d of %d", number, draft.total)
            ShardTask(source, draft, index, part, draft.geometry.shards)()
    return draft.path


def _indices(box: str | Mapping[str, Sequence[int]], dataset: str) -> Indices:
    if isinstance(box, str):
        if box not in PAPER_CUTOUTS or dataset != channel.DATASET:
            raise SpiderError(
                f"There is no cutout {box} of {dataset}; give ranges, or name one of the "
                f"channel's: {', '.join(PAPER_CUTOUTS)}."
            )
        box = dict(zip("xyzt", PAPER_CUTOUTS[box], strict=True))
    if set(box) != set("xyzt") or not all(
        len(each) in (2, 3) and min(each) >= 1 and each[0] <= each[1] for each in box.values()
    ):
        raise SpiderError(
            "A box needs FIRST:LAST[:STRIDE], counted from 1, for each of x, y, z and t, "
            "as in x=1:64,y=1:64,z=1:64,t=1:64."
        )
    return {axis: range(box[axis][0], box[axis][1] + 1, *box[axis][2:]) for axis in "xyzt"}
