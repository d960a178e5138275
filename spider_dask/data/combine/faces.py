"""Vector components that the user says lie on the faces of cells."""

from collections.abc import Sequence

from spider_dask.data.arrays import Layer
from spider_dask.data.cells import faces_around
from spider_dask.data.centring import Centred
from spider_dask.data.combine.placed_array import PlacedArray
from spider_dask.errors import SpiderError
from spider_dask.grid import Floats


def from_faces(
    placed: PlacedArray, index: Sequence[int], axis: int, points: Floats, side: str
) -> PlacedArray:
    """The component `index` of an array, moved from its faces along the grid's axis `axis`."""
    array, axes = placed.array, list(placed.axes)
    extra = [at for at, each in enumerate(axes) if each is None and array.shape[at] > 1]
    for dimension, at in reversed(list(zip(extra, index, strict=True))):
        array = Layer(array, dimension, at)
        del axes[dimension]
    if axis not in axes:
        return placed._replace(array=array, axes=tuple(axes))
    dimension, span, step = axes.index(axis), placed.box[axis], placed.places[axis].step
    faces = faces_around(points)[span.start : span.stop + 1]
    if array.shape[dimension] < len(faces):
        faces = faces[:-1] if side == "lower" else faces[1:]
    centred = Centred(array, placed.packing, dimension, faces[::step], points[span][::step])
    return placed._replace(array=centred, axes=tuple(axes), packing=None)


def require_at_centres(placed: PlacedArray, origin: str) -> None:
    for length, axis in zip(placed.array.shape, placed.axes, strict=True):
        if axis is not None and length != len(placed.places[axis]):
            raise SpiderError(
                f"{placed.name} in {origin} has a point more than the grid, along an axis of which "
                "it is no vector component; name the components with --vector, or leave it out."
            )
