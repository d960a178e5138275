"""What a result must say about where walls lie, and about vectors that look misplaced."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from spider_dask.data.cells import outer_faces
from spider_dask.data.source import Source
from spider_dask.errors import SpiderError
from spider_dask.grid import Floats, Wall

_SIDE, _SHORTEST_SIDE = 24, 8
# This look is taken on the driver, which must not decode a huge chunk for it.
_LARGEST_CHUNK = 2**24
# How much smaller the divergence must be when the components are taken to lie on faces.
_TELLING = 4


def about_cells(sources: Sequence[Source], walls: Iterable[Wall] = ()) -> list[str]:
    """Warnings for a run on `sources` that looks for conditions on `walls`."""
    positions = (text for wall in walls for each in sources for text in _about_wall(each, wall))
    return list(dict.fromkeys([*positions, *_about_staggering(sources[0])]))


def _about_wall(source: Source, wall: Wall) -> Iterator[str]:
    layout = source.layout
    end, points = layout.end_point(wall), layout.coords[wall.axis]
    name, axis = layout.geometry.face(wall), layout.geometry.name(wall.axis)
    if layout.wall_gap(wall):
        yield (
            f"The wall {name} lies at {axis} = {layout.wall_position(wall):.7g}, outside the "
            f"last point at {end:.7g}, and its conditions hold there; if it lies elsewhere, say "
            f"--wall-at {name}=POSITION."
        )
    elif wall not in (*layout.walls, *layout.stated_ends):
        for faces in outer_faces(points):
            if (abs(faces) < abs(faces - points[[0, -1]]) / 100).any():
                face = round(faces[int(wall.is_upper)] / np.ptp(faces), 9) * np.ptp(faces) + 0.0
                yield (
                    f"The wall {name} is taken to lie on the last point, at {end:.7g}; if the "
                    f"points are the centres of cells, say --wall-at {name}={face:.7g}."
                )
                return


def _about_staggering(source: Source) -> Iterator[str]:
    layout = source.layout
    # The test is of a Cartesian divergence.
    vectors = [each for each in layout.fields if each.rank == 1 and not layout.geometry.is_curved]
    is_short = any(len(layout.coords[axis]) < _SHORTEST_SIDE for axis in layout.space)
    if layout.is_centred or is_short or not vectors or math.prod(source.chunks) > _LARGEST_CHUNK:
        return
    sides = [
        1 if axis == "t" else min(_SIDE, n)
        for axis, n in zip(layout.axes, layout.shape, strict=True)
    ]
    box = tuple(slice((n - s) // 2, (n + s) // 2) for n, s in zip(layout.shape, sides, strict=True))
    try:
        values = source.reader(box).read(box).astype(float)
    except SpiderError:  # The run itself names damage, or skips it.
        return
    points = {axis: layout.coords[axis][at] for axis, at in zip(layout.axes, box, strict=True)}
    for vector in vectors:
        parts = [values[layout.components.index(name)] for name in vector.components]
        sizes = {
            side: _divergence(dict(zip(layout.space, parts, strict=True)), points, *reach)
            for side, reach in {"centre": (1, 1), "lower": (0, 1), "upper": (1, 0)}.items()
        }
        for axis, name in zip(layout.space[1:], vector.components[1:], strict=True):
            flipped = {a: -p if a == axis else p for a, p in zip(layout.space, parts, strict=True)}
            if _TELLING * _divergence(flipped, points, 1, 1) < sizes["centre"]:
                yield (
                    f"The sign of {name} may run against the axis {axis}, as when an image counts "
                    f"its rows downwards: the divergence of {vector.name} is far smaller with it "
                    "reversed; if so, negate either that component or that coordinate."
                )
        for side in ("lower", "upper"):
            if _TELLING * sizes[side] < sizes["centre"]:
                yield (
                    f"The grid may be staggered: the divergence of {vector.name} is far smaller if "
                    f"each component lies on the {side} face of its cell; if so, say --staggered "
                    f"{side}."
                )


def _divergence(
    components: Mapping[str, Floats], points: Mapping[str, Floats], back: int, ahead: int
) -> float:
    """Its usual size, from differences between the points `back` and `ahead` of each inner one."""
    inner = [slice(None) if axis == "t" else slice(1, -1) for axis in points]
    total = np.zeros(())
    for axis, values in components.items():
        at, line = list(points).index(axis), points[axis]
        low, high = (slice(1 + shift, len(line) - 1 + shift) for shift in (-back, ahead))
        change = (
            values[*inner[:at], high, *inner[at + 1 :]] - values[*inner[:at], low, *inner[at + 1 :]]
        )
        total = total + np.moveaxis(np.moveaxis(change, at, -1) / (line[high] - line[low]), -1, at)
    # The median, since the rim of a masked region would outweigh all the rest.
    known = abs(total[np.isfinite(total)])
    return float(np.median(known)) if known.size else 0.0
