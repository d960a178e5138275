"""Faces on which a field is constant, although it varies just inside, are likely to be walls."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from spider_dask.cluster.runner import Runner
from spider_dask.grid import AXES, Floats, Values, Wall
from spider_dask.integrals.bounds import Bounds, periods_of
from spider_dask.integrals.outlook import Outlook
from spider_dask.integrals.probes import block_at, summarise_blocks
from spider_dask.integrals.setup import Setup
from spider_dask.weak.moments import moments_of, variance
from spider_dask.weak.stencils import WIDTH

# Variances: on the face over that a stencil's width inside, and the latter over the field's.
_CONSTANT = 1e-6
_ALIVE = 1e-4
# Standard deviations of a measured variance.
_SIGMAS = 4
# The variance inside over the most that noise could hide on the face.
_STANDING_OUT = 10


def constant_faces(client: Runner, setup: Setup, outlook: Outlook) -> list[Wall]:
    """Judged on the middle of each face of the first source."""
    layout, region = outlook.opened[0].layout, outlook.regions[0]
    faces = [wall for wall in Wall if wall.axis in layout.space and len(layout.axes) > 1]
    periods = dict(zip(AXES, periods_of(layout), strict=True))
    faces = [wall for wall in faces if not periods[wall.axis]]
    blocks = {wall: block for wall in faces if (block := _block(wall, region, setup))}
    summaries = summarise_blocks(
        client,
        outlook.opened,
        outlook.accesses,
        [(0, block) for block in blocks.values()],
        [partial(_layers, wall=wall) for wall in blocks],
        "faces",
    )
    return [wall for wall, each in zip(blocks, summaries, strict=True) if _is_wall(each, outlook)]


def _block(wall: Wall, region: Bounds, setup: Setup) -> Bounds | None:
    axis, block = AXES.index(wall.axis), list(block_at(0.5, region))
    count = len(setup.layout.coords[wall.axis])
    block[axis] = (count - WIDTH, count) if wall.is_upper else (0, WIDTH)
    is_sampled = region[axis][0] <= block[axis][0] and block[axis][1] <= region[axis][1]
    return tuple(block) if is_sampled else None


def _layers(values: Values, points: Sequence[Floats], wall: Wall) -> Floats:
    """(layer, component, moment): of the face, and of the innermost layer."""
    layers = np.moveaxis(values, 1 + AXES.index(wall.axis), 0)[:: -1 if wall.is_upper else 1]
    return np.array([[*map(moments_of, each)] for each in (layers[0], layers[-1])])


def _is_wall(moments: Floats, outlook: Outlook) -> bool:
    noise, whole = np.array(outlook.noise.variances or 0.0), np.array(outlook.variances)
    face, inside = variance(moments) - noise
    count = moments[0, :, 0]
    scatter = _SIGMAS * noise * np.sqrt(2 / np.maximum(count, 1))
    is_alive = inside > np.maximum(_ALIVE * whole, _STANDING_OUT * scatter)
    return bool(((count > WIDTH) & is_alive & (face <= scatter + _CONSTANT * inside)).any())
