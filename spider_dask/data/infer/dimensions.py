"""Decides what each dimension of an array runs along: an axis, components or variables."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, permutations

from spider_dask.data.arrays import Layer
from spider_dask.data.contents import Contents, Variable, find_name
from spider_dask.data.infer.coordinates import Coordinate
from spider_dask.data.infer.steps import MOST_COMPONENTS
from spider_dask.data.names import axis_called, axis_of_cells
from spider_dask.data.options import DataOptions, named_variables
from spider_dask.errors import SpiderError

# For each dimension its axis, or None for components and for dimensions of length 1.
Axes = tuple[str | None, ...]

_MOST_READINGS = 6


class Dimensions:
    """The grid of one file, against which its arrays are matched."""

    def __init__(self, origin: str, found: Mapping[str, Coordinate], options: DataOptions) -> None:
        self.origin, self.found, self.order = origin, found, tuple(options.axes)
        # On a staggered grid, a component may have both outer faces.
        self.spare = (0, 1) if options.staggered else (0,)
        self.lengths = {axis: len(c.values) for axis, c in found.items() if len(c.values) > 1}
        # Axes that have a step in place of coordinates, and so fit any length.
        stepped = [*options.spacing, *(["t"] if options.dt else [])]
        self.stepped = [axis for axis in stepped if axis not in found]
        self.by_dimension: dict[str, str] = {}
        for axis, each in found.items():
            if each.dimension is None or axis not in self.lengths:
                continue
            if (other := self.by_dimension.setdefault(each.dimension, axis)) != axis:
                raise SpiderError(
                    f"{axis} and {other} in {origin} both run along {each.dimension}, so the "
                    "points are scattered; interpolate the data to a rectilinear grid."
                )

    def match(self, name: str, variable: Variable, *, may_lack_time: bool) -> Axes | None:
        """None for an array that does not lie on the grid."""
        shape = variable.array.shape
        if variable.dims is not None:
            pairs = zip(variable.dims, shape, strict=True)
            named = tuple(self._named(name, dimension, length) for dimension, length in pairs)
            return self.order if self._completes(named, shape) else named
        axes = [*self.lengths, *self.stepped]
        fits = self._fits(shape, axes)
        if not fits and may_lack_time:
            fits = self._fits(shape, [axis for axis in axes if axis != "t"])
        if len(fits) > 1:
            orders = list(dict.fromkeys(",".join(filter(None, fit)) for fit in fits))
            readings = " or ".join(f"--axes {order}" for order in orders)
            if len(orders) > _MOST_READINGS:
                readings = f"which of the {len(orders)} possible ones with --axes"
            raise SpiderError(
                f"The axes of {name} {shape} in {self.origin} cannot be told apart by their "
                "lengths, and a wrong order gives wrong equations; find out in which order they "
                f"were saved, and say {readings}."
            )
        return fits[0] if fits else None

    def match_some(self, name: str, variable: Variable, lengths: Mapping[str, int]) -> Axes | None:
        """For an array along any of the axes with these `lengths`; None if it fits not just one."""
        shape = variable.array.shape
        if variable.dims is not None:
            fits = [self.match(name, variable, may_lack_time=False) or ()]
        else:
            count = sum(length > 1 for length in shape)
            fits = [
                fit for axes in combinations(lengths, count) for fit in self._fits(shape, [*axes])
            ]
        fits = [
            fit
            for fit in fits
            if all(
                length == lengths.get(axis, 0) if axis else length == 1 or variable.dims
                for axis, length in zip(fit, shape, strict=True)
            )
        ]
        return fits[0] if len(fits) == 1 else None

    def refuse_if_near_grid(self, name: str, variable: Variable, axes: Axes | None) -> None:
        """Ignoring an array that just misses the grid would silently lose a field."""
        shape = variable.array.shape
        if axes is None:
            sizes = sorted(length for length in shape if length > MOST_COMPONENTS)
            wanted = sorted(self.lengths.values())
        else:
            pairs = zip(shape, axes, strict=True)
            sizes = sorted(n for n, axis in pairs if not axis and n > MOST_COMPONENTS)
            wanted = sorted(n for axis, n in self.lengths.items() if axis not in axes)
        if not sizes or len(sizes) != len(wanted) or len(shape) < 2:
            return
        if axes is None and sizes == wanted:
            raise self.mismatch(name, shape)
        if all(abs(size - length) <= 1 for size, length in zip(sizes, wanted, strict=True)):
            raise SpiderError(
                f"{name} {variable.dims or shape} in {self.origin} is on other points than the "
                f"grid ({self._sizes()}), as in a staggered grid; say --staggered lower if it is "
                "a component on both outer faces, or else name the fields to use."
            )

    def mismatch(self, name: str, shape: tuple[int, ...]) -> SpiderError:
        if not self.lengths and not self.stepped:
            return SpiderError(
                f"{name} {shape} in {self.origin} has no coordinates; name them with --coord, or "
                "give the steps with --spacing and --dt, and the order of the axes with --axes."
            )
        order = f" in the order {','.join(self.order)}" if self.order else ""
        return SpiderError(
            f"{name} {shape} in {self.origin} does not fit the coordinates ({self._sizes()})"
            f"{order}; name them with --coord, give steps with --spacing and --dt, say with "
            "--runs if a dimension counts runs, name other fields with --scalar, or interpolate "
            "scattered points to a grid."
        )

    def _completes(self, named: Axes, shape: tuple[int, ...]) -> bool:
        """Whether the user's order gives axes to dimensions whose names say nothing."""
        return len(self.order) == len(named) and all(
            own == given or (own is None and given in self.stepped and length > MOST_COMPONENTS)
            for own, given, length in zip(named, self.order, shape, strict=True)
        )

    def _sizes(self) -> str:
        return ", ".join(f"{n} in {axis}" for axis, n in self.lengths.items()) or "none found"

    def _named(self, name: str, dimension: str, length: int) -> str | None:
        if length == 1:
            return None
        axis = self.by_dimension.get(dimension)
        if axis is None and self.spare[1:]:
            axis = called if (called := axis_of_cells(dimension)) in self.lengths else None
        if axis is None and (called := axis_called(dimension)):
            if called not in self.found:
                return called
            axis = called if self.found[called].dimension is None else None
        if axis and length - self.lengths.get(axis, 0) not in self.spare:
            raise SpiderError(
                f"{name} in {self.origin} has {length} points along {axis}, unlike its "
                "coordinate, so the file was cut short; write it again."
            )
        return axis

    def _fits(self, shape: tuple[int, ...], axes: list[str]) -> list[Axes]:
        long = [dimension for dimension, length in enumerate(shape) if length > 1]
        fits = []
        for dimensions in permutations(long, len(axes)) if len(long) <= len(axes) + 2 else ():
            placed = dict(zip(dimensions, axes, strict=True))
            fit = tuple(placed.get(dimension) for dimension in range(len(shape)))
            if all(self._allows(fit[each], each, shape) for each in long):
                fits.append(fit)
        return [
            fit
            for fit in fits
            if [a for a in fit if a in self.order] == [a for a in self.order if a in fit]
        ]

    def _allows(self, axis: str | None, dimension: int, shape: tuple[int, ...]) -> bool:
        length = shape[dimension]
        if axis is None:
            return length <= MOST_COMPONENTS
        if axis in self.stepped:
            return length > MOST_COMPONENTS
        if mesh := self.found[axis].mesh:
            # An array that contains a meshgrid's shape is laid out as the meshgrid is.
            inner, along = mesh
            starts = [at for at in range(len(shape)) if shape[at : at + len(inner)] == inner]
            if starts:
                return dimension - along in starts
        return length - self.lengths[axis] in (self.spare if axis != "t" else (0,))


def labels_of(contents: Contents, dimension: str) -> list[str] | None:
    variable = contents.variables.get(dimension)
    if variable is None or variable.array.dtype.kind not in "SUTO":
        return None
    labels = variable.array.read_all().tolist()
    if not all(isinstance(label, str | bytes) for label in labels):
        return None
    return [label.decode() if isinstance(label, bytes) else label for label in labels]


def component_axes(contents: Contents, dimension: str) -> str | None:
    """Labels such as x, y or u, v or B_x, B_y, as a string of axes."""
    labels = labels_of(contents, dimension) or []
    axes = "".join(label[-1:].lower() for label in labels)
    axes = axes.translate(str.maketrans("uvw", "xyz"))
    stems = {label[:-1] for label in labels}
    return (
        axes
        if len(stems) == 1 and set(axes) <= set("xyz") and len(set(axes)) == len(axes)
        else None
    )


def by_index(name: str) -> str:
    """The advice for an array that may hold several scalars."""
    return f"take scalars from it with --scalar a={name}:0 --scalar b={name}:1"


def split_indexed(contents: Contents, options: DataOptions) -> Contents:
    """Make a variable of each layer that the user names as in data:0."""
    variables, split = dict(contents.variables), set()
    lines = {n: v for n, v in variables.items() if axis_called(n) or n in options.coords.values()}
    lengths = {length for each in lines.values() for length in each.array.shape}
    on_axes = {dimension for each in lines.values() for dimension in each.dims or ()}
    for wanted in named_variables(options):
        stem, _, index = wanted.rpartition(":")
        name = find_name(stem, contents.variables)
        if wanted in variables or not (name and index.isdecimal()):
            continue
        whole = contents.variables[name]
        shape, dims = whole.array.shape, whole.dims
        spare = [
            at
            for at, length in reversed(list(enumerate(shape)))
            if length > 1
            and not (dims[at] in on_axes or axis_called(dims[at]) if dims else length in lengths)
        ]
        at = min(spare, key=shape.__getitem__, default=None)
        if at is None or int(index) >= shape[at]:
            raise SpiderError(
                f"{name} {shape} in {contents.origin} has no index {index} along a dimension "
                "besides the grid's; count from 0, or name the whole variable."
            )
        layer, rest = Layer(whole.array, at, int(index)), dims and dims[:at] + dims[at + 1 :]
        variables[wanted] = replace(whole, array=layer, dims=rest, component_axes=None)
        split.add(name)
    split -= {*named_variables(options)}
    return replace(contents, variables={n: v for n, v in variables.items() if n not in split})


def split_labelled(contents: Contents) -> Contents:
    """Make a variable of each layer along a dimension with labels such as u, v, p."""
    variables = dict(contents.variables)
    for name, variable in contents.variables.items():
        dims = variable.dims or ()
        for at, dimension in enumerate(dims if len(dims) > 1 else ()):
            labels = labels_of(contents, dimension)
            if (
                labels
                and not (variable.component_axes and contents.geometry.is_curved)
                and not component_axes(contents, dimension)
                and len({*labels} - {*variables}) == len(labels)
            ):
                del variables[name]
                rest = dims[:at] + dims[at + 1 :]
                for index, label in enumerate(labels):
                    variables[label] = replace(
                        variable, array=Layer(variable.array, at, index), dims=rest
                    )
                break
    return replace(contents, variables=variables)
