"""One plane of the data near the first subdomain, for pictures."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from spider_dask.cluster.runner import Runner
from spider_dask.data.source import Source
from spider_dask.grid import AXES, Floats, Values
from spider_dask.integrals.bounds import ALIGNMENT
from spider_dask.integrals.probes import summarise_blocks
from spider_dask.integrals.reading import Access
from spider_dask.qmatrix import RowGeometry, Snapshot

# Points along each side, by whether more axes make every chunk deep.
_SIDE = {True: 128, False: 1024}


def take_snapshot(client: Runner, sources: Sequence[Source], rows: RowGeometry) -> Snapshot | None:
    source, corner = sources[rows.source[0]], rows.corners[0].tolist()
    layout, access = source.layout, Access.to(source, skip_damaged=True)
    if len(layout.axes) < 2:
        return None
    horizontal, vertical = (*layout.space, "t")[:2]
    bounds = []
    for axis, start, count in zip(AXES, corner, access.shape, strict=True):
        side = _SIDE[len(layout.axes) > 2] if axis in (horizontal, vertical) else 1
        first = max(min(start, count - side), 0) // ALIGNMENT * ALIGNMENT if side > 1 else start
        bounds.append((first, min(first + side, count)))
    block, variable = tuple(bounds), layout.fields[-1].components[-1]
    plane = partial(_plane, component=layout.components.index(variable))
    (values,) = summarise_blocks(client, [source], [access], [(0, block)], plane, "snapshot")
    across, up = (layout.coords[a][slice(*block[AXES.index(a)])] for a in (horizontal, vertical))
    return Snapshot(variable, horizontal, vertical, across, up, values)


def _plane(values: Values, points: Sequence[Floats], component: int) -> Floats:
    return np.asarray(values[component], float).squeeze()
