"""JHTDB cutouts of all three generations: one array a quantity and frame."""

import re
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from spider_dask.data.arrays import Array, Layer, Stack, Values
from spider_dask.data.contents import Contents, Variable, coordinate, require_sound
from spider_dask.data.formats.hdf5 import Hdf5Array, open_file, plain_attrs
from spider_dask.data.jhtdb import channel
from spider_dask.data.options import DataOptions, preset_of
from spider_dask.data.source import Box
from spider_dask.errors import SpiderError

_FRAME_NAME = re.compile(r"([A-Za-z]+)_(\d{4,})")
_OLD_FRAME_NAME = re.compile(r"([a-z])(\d{5,})")
_OLD_QUANTITIES = {"u": "velocity", "p": "pressure", "b": "magneticfield", "a": "vectorpotential"}
# The second is the float32 marker after widening.
MISSING = [-999.9, float(np.float32(-999.9))]
DIMENSIONS = ("t", "z", "y", "x", "values")


class FrameSeries(Array):
    """Evenly numbered datasets of one file; unlike a Stack, small however many there are."""

    def __init__(self, first: Hdf5Array, pattern: str, numbers: range) -> None:
        super().__init__((len(numbers), *first.shape), first.dtype, (1, *first.chunks))
        self.path, self.pattern, self.numbers = first.path, pattern, numbers

    def read(self, box: Box) -> Values:
        shape = [len(range(n)[each]) for n, each in zip(self.shape, box, strict=True)]
        values = np.empty(shape, self.dtype)
        with open_file(str(self.path)) as file:
            for frame, number in zip(values, self.numbers[box[0]], strict=True):
                file[self.pattern % number].read_direct(frame, box[1:])
        return values


def is_cutout(names: Container[str]) -> bool:
    return "xcoor" in names and "ycoor" in names and ("zcoor" in names or "zcoor_uv" in names)


def stack_frames(contents: Contents, options: DataOptions) -> list[Contents]:
    """A time series for each quantity of a JHTDB cutout; anything else is left as it is."""
    variables, origin = contents.variables, contents.origin
    is_old = "_start" in variables
    if not (is_old or is_cutout(variables)):
        return [contents]
    series: dict[str, dict[int, str]] = {}
    for name in variables:
        if found := (_OLD_FRAME_NAME if is_old else _FRAME_NAME).fullmatch(name):
            require_sound(name, variables[name], origin)
            quantity = _OLD_QUANTITIES.get(found[1], found[1].lower())
            frames = series.setdefault(quantity, {})
            if (earlier := frames.setdefault(int(found[2]), name)) != name:
                raise SpiderError(f"{earlier} and {name} in {origin} repeat a time; remove one.")
    stacked = []
    for quantity, frames in series.items():
        numbers = np.array(sorted(frames))
        array = _stacked(contents, [frames[number] for number in numbers], numbers.tolist())
        if is_old:
            coords = {"t": numbers // 10, **_old_coordinates(contents, array, options)}
        else:
            names = (name for name in variables if name[1:] in ("coor", "coor_uv", "coor_w"))
            coords = {name: variables[name].array.read_all().ravel() for name in names}
            coords["t"] = numbers - 1
        stacked += cutout_contents(origin, quantity, array, coords, contents.attrs)
    return stacked or [contents]


def cutout_contents(
    origin: str, quantity: str, array: Array, coords: Mapping[str, Values], attrs: Mapping[str, Any]
) -> list[Contents]:
    """`array` is (t, z, y, x, component), and times are frame numbers counted from 0."""
    if "zcoor_w" in coords:  # A staggered velocity, whose w lies on points of its own.
        shared = {name: points for name, points in coords.items() if name[0] != "z"}
        return [
            _series(origin, name, Layer(array, 4, at), shared | {"z": coords[z]}, attrs)
            for at, (name, z) in enumerate((("u", "zcoor_uv"), ("v", "zcoor_uv"), ("w", "zcoor_w")))
        ]
    return [_series(origin, quantity, array, coords, attrs)]


def _series(
    origin: str, name: str, array: Array, coords: Mapping[str, Values], attrs: Mapping[str, Any]
) -> Contents:
    attrs, dims = plain_attrs(attrs), DIMENSIONS
    coords = {key[0]: points for key, points in coords.items()}
    if array.shape[:4] != tuple(len(coords[axis]) for axis in dims[:4]):
        raise SpiderError(
            f"{name} in {origin} has the shape {array.shape[1:]}, which is not the (z, y, x, "
            "component) of its coordinates; download it again."
        )
    variables = {
        axis: coordinate(axis, points if axis == "t" else _unwrapped(axis, points, attrs))
        for axis, points in coords.items()
    }
    variables[name] = Variable(array, dims[: len(array.shape)], {"missing_value": MISSING})
    return Contents(origin, variables, attrs, is_jhtdb=True)


def _stacked(contents: Contents, names: Sequence[str], numbers: Sequence[int]) -> Array:
    layers = [contents.variables[name].array for name in names]
    first = layers[0]
    for name, layer in zip(names, layers, strict=True):
        if layer.shape != first.shape:
            raise SpiderError(
                f"{name} and {names[0]} in {contents.origin} differ in shape; download it again."
            )
    if isinstance(first, Hdf5Array):
        even = range(numbers[0], numbers[-1] + 1, numbers[1] - numbers[0] if numbers[1:] else 1)
        stem = first.name.rstrip("0123456789")
        pattern = f"{stem.replace('%', '%%')}%0{len(first.name) - len(stem)}d"
        places = [(each.path, getattr(each, "name", None)) for each in layers]
        if places == [(first.path, pattern % number) for number in even]:
            return FrameSeries(first, pattern, even)
    return Stack(layers)


def _old_coordinates(contents: Contents, array: Array, options: DataOptions) -> dict[str, Values]:
    starts = contents.variables["_start"].array.read_all().ravel()[1:]
    sizes = contents.variables.get("_size")
    lengths = array.shape[3:0:-1]
    if sizes and tuple(sizes.array.read_all().ravel()[1:]) != lengths:
        raise SpiderError(
            f"The arrays in {contents.origin} are not of the stated _size, and a stride is not "
            "recorded in files of this age; download the cutout again."
        )
    coords: dict[str, Values] = {}
    for axis, start, length in zip("xyz", starts, lengths, strict=True):
        index = int(start) + np.arange(length)
        if preset := preset_of(options):
            coords[axis] = preset.points(axis, index)
        elif axis in options.spacing:
            coords[axis] = index * options.spacing[axis]
        else:
            raise SpiderError(
                f"{contents.origin} is an old JHTDB cutout without coordinates; say --preset "
                f"{channel.PRESET} for the channel, or give --spacing for x, y and z, and --dt."
            )
    return coords


def _unwrapped(axis: str, points: Values, attrs: Mapping[str, Any]) -> Values:
    """Continue an even axis past the end of its period, where the coordinates start again."""
    steps = np.diff(points.astype(float))
    forward = steps > 0
    if not forward.any() or np.ptp(steps[forward]) > 1e-2 * steps[forward].mean():
        return points
    step = steps[forward].mean()
    # The coordinates of a box that starts beyond the period are told apart only by its index.
    start = (attrs.get(f"{axis}_start", 1) - 1) * step / attrs.get(f"{axis}_step", 1)
    periods = np.concatenate([[0], np.cumsum(~forward)])
    period = channel.PERIODS.get(axis) if attrs.get("dataset") == channel.DATASET else None
    if period and start > period - step / 2:
        periods += round((start - float(points[0])) / period)
    if not periods.any() or (points[1:][~forward] > 1.01 * step).any():
        return points
    # Every JHTDB period is a multiple of pi, which is more exact than the coordinates are.
    period = period or float(step - steps[~forward][0])
    if abs(period / np.pi - round(period / np.pi)) < 1e-5:
        period = np.pi * round(period / np.pi)
    unwrapped = points + period * periods
    line = np.polynomial.Polynomial.fit(np.arange(len(points)), unwrapped, 1)
    even = line(np.arange(len(points)))
    return np.asarray(even if np.abs(even - unwrapped).max() < 1e-6 * period else points)
