"""One plane of the data near the first subdomain, for pictures."""

import numpy as np
from dask.delayed import delayed
from distributed import Client

from spider_dask.compute.grid import ALIGNMENT, Bounds, as_box, extents
from spider_dask.compute.reading import Access
from spider_dask.discovery.measurements import Rows, Snapshot
from spider_dask.discovery.study import Study
from spider_dask.fields import Reader
from spider_dask.terms.polynomial import AXES
from spider_dask.weak.stencils import Floats

# Points along each side, by whether more axes make every chunk deep.
_SIDE = {True: 128, False: 1024}


def take_snapshot(client: Client, study: Study, rows: Rows) -> Snapshot | None:
    source, corner = study.sources[rows.source[0]], rows.corners[0].tolist()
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
    reader = source.reader(as_box(block, layout.axes))
    plane = _Plane(access, reader, block, layout.components.index(variable))
    values = client.compute(delayed(plane.read_snapshot, pure=False)()).result()
    across, up = (layout.coords[a][slice(*block[AXES.index(a)])] for a in (horizontal, vertical))
    return Snapshot(variable, horizontal, vertical, across, up, values)


class _Plane:
    def __init__(self, access: Access, reader: Reader, block: Bounds, component: int) -> None:
        self._access, self._reader, self._block, self._component = access, reader, block, component

    def read_snapshot(self) -> Floats:
        values = self._access.read(self._reader, self._block, [])[self._component]
        return np.asarray(values, float).reshape([n for n in extents(self._block) if n > 1])
