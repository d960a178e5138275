"""The filtered fields of a source, computed box by box from that box and its halo."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product
from math import hypot, inf, prod
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.infer.fields import unused_name
from spider_dask.data.infer.rounding import is_uniform
from spider_dask.data.source import Box, Field, Filter, Layout, Reader, Source
from spider_dask.data.store.derived import DerivedReader, DerivedSource
from spider_dask.data.store.geometry import Shape, cells, grow
from spider_dask.errors import SpiderError
from spider_dask.filtering.kernels import KINDS, Kernel, applied, identity, kernel
from spider_dask.grid import AXES, Floats, Values
from spider_dask.units import algebra

# Points times width, along one axis. Each point has weights of its own.
_MOST_WEIGHTS = 2**25
_CACHED_POINTS = 2**16
# A sharp filter reads whole axes, about so many points at a time.
_POINTS_AT_ONCE = 2**21

# A subgrid field, the field that the velocity carries, and the factors of each of its components.
_Subgrid = tuple[Field, str, list[tuple[str, str]]]


@dataclass(frozen=True)
class Choice:
    kind: str
    # By axis: in mean grid steps, and how many points make one.
    widths: Mapping[str, float]
    every: Mapping[str, int]
    periodic: Sequence[str]


class FilteredSource(DerivedSource):
    def __init__(self, fine: Source, choice: Choice) -> None:
        layout = fine.layout
        _check(choice, layout)
        self._fine, self._choice = fine, choice
        widths = {
            axis: float(choice.widths[axis] * np.ptp(points) / (len(points) - 1))
            for axis, points in reversed(list(layout.coords.items()))
            if axis in choice.widths
        }
        self._kernels = [_kernel(axis, layout, choice, widths) for axis in layout.axes]
        pairs = zip(layout.coords.items(), self._kernels, strict=True)
        coords = {axis: points[own.centres] for (axis, points), own in pairs}
        resolved, subgrid = _split_fields(layout, fine.name)
        carried = {field.name: name for field, name, _ in subgrid}
        self.layout = replace(
            layout.on_points(coords, blurred=widths),
            fields=(*resolved, *(field for field, _, _ in subgrid)),
            units={**layout.units, **_subgrid_units(layout, subgrid)},
            filter=_after(layout.filter, Filter(choice.kind, widths, carried)),
        )
        factors = {
            name: tuple(map(layout.components.index, pair))
            for field, _, pairs in subgrid
            for name, pair in zip(dict.fromkeys(field.components), pairs, strict=True)
        }
        numbers = {name: number for number, name in enumerate(layout.components)}
        self._outputs = [(numbers.get(n), factors.get(n, ())) for n in self.layout.components]
        self.name, self.dtype, self.paths = fine.name, fine.dtype, fine.paths
        self.chunks = tuple(map(min, fine.chunks, self.layout.shape))
        self.halo_axes = tuple(k for k, axis in enumerate(layout.axes) if axis in widths)
        self._layer = self._layer_shape() if choice.kind == "sharp" else None

    def _layer_shape(self) -> Shape:
        """Of the outputs that a sharp filter works out from one read."""
        axes, shape = self.halo_axes, self._fine.layout.shape
        unit = tuple(n if k in axes else 1 for k, n in enumerate(shape))
        if prod(unit) > 4 * _POINTS_AT_ONCE:
            raise SpiderError(
                f"A sharp filter holds the {prod(unit):,} points of its axes in memory, and "
                f"{4 * _POINTS_AT_ONCE:,} are the most; filter along fewer axes at a time, and "
                "then filter that store again."
            )
        return grow(unit, tuple(map(max, unit, self._fine.chunks)), _POINTS_AT_ONCE)

    def input_bytes(self, shape: Shape) -> int:
        if self._layer:
            # Its outputs are held, and the reads come and go.
            values = prod(shape) * len(self.layout.components) // 2
            return (
                values + prod(self._layer) * len(self._fine.layout.components)
            ) * self.dtype.itemsize
        spans = (own.part(slice(side))[1:] for own, side in zip(self._kernels, shape, strict=True))
        points = prod(stop - start for start, stop in spans)
        return points * len(self._fine.layout.components) * self.dtype.itemsize

    def reader(self, box: Box) -> DerivedReader:
        spans = []
        for own, outputs, count in zip(self._kernels, box, self._fine.layout.shape, strict=True):
            _, start, stop = own.part(outputs)
            spans.append(slice(start, stop) if start >= 0 and stop <= count else slice(0, count))
        fine, shape = self._fine.reader(tuple(spans)), self._fine.layout.shape
        kernels = [own.of(s) for own, s in zip(self._kernels, box, strict=True)]
        return _FilteredReader(fine, shape, kernels, box, self._outputs, self._layer)

    def fingerprint(self, former: bool = False) -> str:
        choice = self._choice
        chosen = choice.kind, sorted(choice.widths.items()), sorted(choice.every.items())
        text = f"{self._fine.fingerprint(former)} {chosen} {sorted(choice.periodic)}"
        return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class _FilteredReader(DerivedReader):
    fine: Reader
    fine_shape: tuple[int, ...]
    # Those of the outputs in `box`.
    kernels: Sequence[Kernel]
    box: Box
    # By component: its number in the fine data if that has it, and those of any two factors.
    outputs: Sequence[tuple[int | None, tuple[int, ...]]]
    # If the outputs are to be worked out in cells of this shape, each from a read of its own.
    layer: Shape | None

    def read(self, box: Box) -> NDArray[np.floating[Any]]:
        ((_, values),) = self.parts(box, tuple(each.stop for each in box))
        return values

    def parts(self, box: Box, size: Shape) -> Iterator[tuple[Box, Values]]:
        if not self.layer:
            yield from self._from_one_read(box, size)
            return
        values = None
        for _, layer in cells(box, self.layer):
            ((_, own),) = self._from_one_read(layer, tuple(each.stop for each in layer))
            if values is None:
                values = np.empty((len(own), *(s.stop - s.start for s in box)), own.dtype)
            values[:, *within(layer, box)] = own
        assert values is not None
        yield from ((part, values[:, *within(part, box)]) for _, part in cells(box, size))

    def _from_one_read(self, box: Box, size: Shape) -> Iterator[tuple[Box, Values]]:
        spans = [(start, stop) for _, start, stop in self._kernels_of(box)]
        values = _read_wrapped(self.fine.read, spans, self.fine_shape)
        for _, part in cells(box, size):
            kernels = self._kernels_of(part)
            pairs = zip(kernels, spans, strict=True)
            inputs = values[:, *(slice(a - low, b - low) for (_, a, b), (low, _) in pairs)]
            yield part, self._computed(inputs, [own for own, _, _ in kernels])

    def _kernels_of(self, box: Box) -> list[tuple[Kernel, int, int]]:
        return list(map(Kernel.part, self.kernels, within(box, self.box)))

    def _computed(self, values: Values, kernels: Sequence[Kernel]) -> Values:
        shape = [len(own.firsts) for own in kernels]
        out = np.empty((len(self.outputs), *shape), values.dtype)
        # A few layers stay in cache. Double precision keeps the stress, a small difference.
        step = max(_CACHED_POINTS // prod(values.shape[2:]), 1)
        step = shape[0] if kernels[0].counts[0] == values.shape[1] else step
        for layers in (slice(k, k + step) for k in range(0, shape[0], step)):
            first, start, stop = kernels[0].part(layers)
            fields, own = values[:, start:stop].astype(float), [first, *kernels[1:]]
            means = {k: _filtered(fields[k], own) for k, _ in self.outputs if k is not None}
            for target, (number, factors) in zip(out[:, layers], self.outputs, strict=True):
                if factors:
                    a, b = factors
                    product_mean = _filtered(fields[a] * fields[b], own)
                    # Germano's identity: what an earlier filter left out is filtered, and added.
                    if number is not None:
                        product_mean += means[number]
                    np.subtract(product_mean, means[a] * means[b], out=target)
                elif number is not None:
                    target[...] = means[number]
        return out


def within(part: Box, box: Box) -> Box:
    """`part`, counted from the corner of `box`."""
    pairs = zip(part, box, strict=True)
    return tuple(slice(own.start - whole.start, own.stop - whole.start) for own, whole in pairs)


def _read_wrapped(
    read: Callable[[Box], Values], spans: Sequence[tuple[int, int]], shape: Shape
) -> Values:
    """The values in a box that may reach past the ends of periodic axes."""
    (_, first), *others = parts = list(wrapped_parts(spans, shape))
    if not others:
        return read(first)
    values = None
    for inside, source in parts:
        own = read(source)
        if values is None:
            values = np.empty((len(own), *(b - a for a, b in spans)), own.dtype)
        values[:, *inside] = own
    assert values is not None
    return values


def wrapped_parts(spans: Sequence[tuple[int, int]], shape: Shape) -> Iterator[tuple[Box, Box]]:
    """The part of such a box within each period: its place in the box, and on the grid."""
    for part in product(*(_stretches(*span, n) for span, n in zip(spans, shape, strict=True))):
        inside, source = zip(*part, strict=True)
        yield inside, source


def _stretches(start: int, stop: int, count: int) -> Iterator[tuple[slice, slice]]:
    """Each period that a span meets: its part of the span, and of the grid."""
    for origin in range(start // count * count, stop, count):
        low, high = max(start, origin), min(stop, origin + count)
        yield slice(low - start, high - start), slice(low - origin, high - origin)


def _filtered(values: Floats, kernels: Sequence[Kernel]) -> Floats:
    for axis, own in enumerate(kernels):
        if own.weights.shape[1] > 1 or len(own.firsts) < values.shape[axis]:
            values = applied(own, values, axis)
    return values


def _kernel(axis: str, layout: Layout, choice: Choice, widths: Mapping[str, float]) -> Kernel:
    points = layout.coords[axis]
    every = min(choice.every.get(axis, 1), len(points))
    own = (
        kernel(points, choice.kind, widths[axis], every, axis in choice.periodic)
        if axis in widths
        else identity(len(points), every)
    )
    if len(own.centres) < 2:
        raise SpiderError(
            f"Of the {len(points)} points along {axis}, the filter would leave {len(own.centres)}; "
            "lower --width or --every, or name the axis with --periodic if it wraps round."
        )
    return own


def _after(first: Filter | None, second: Filter) -> Filter:
    """Two filters as one. Of sharp ones the wider counts, and the variances of others add."""
    if not first:
        return second
    is_alike = first.kind == second.kind
    joined = max if is_alike and first.kind == "sharp" else hypot
    widths = {
        axis: float(joined(first.widths.get(axis, 0), second.widths.get(axis, 0)))
        for axis in reversed(AXES)
        if axis in {*first.widths, *second.widths}
    }
    # Two boxes along one axis make a triangle.
    is_alike &= first.kind != "box" or first.widths.keys().isdisjoint(second.widths)
    kind = first.kind if is_alike else f"{first.kind}, then {second.kind}"
    return Filter(kind, widths, second.subgrid)


def _split_fields(layout: Layout, name: str) -> tuple[Sequence[Field], list[_Subgrid]]:
    """The resolved fields, and the subgrid ones. Filtered data must still have all of those."""
    earlier = layout.filter.subgrid if layout.filter else {}
    resolved = tuple(each for each in layout.fields if each.name not in earlier)
    subgrid = list(_subgrid_fields(replace(layout, fields=resolved)))
    needed = {component for field, _, _ in subgrid for component in field.components}
    if layout.filter and not needed <= set(layout.components):
        raise SpiderError(
            f"{name} is filtered already, but lacks its subgrid stress or a flux, so a "
            "second filter would miss what the first left out; give all of that store, or filter "
            "the original data with a larger --width."
        )
    return resolved, subgrid


def _subgrid_units(layout: Layout, subgrid: Sequence[_Subgrid]) -> dict[str, str]:
    """By component, where the velocity and the field that it carries both have units."""
    units: dict[str, str] = {}
    for field, _, pairs in subgrid:
        first, second = map(layout.units.get, pairs[0])
        if first and second:
            units |= dict.fromkeys(field.components, algebra.product((first, 1), (second, 1)))
    return units


def _subgrid_fields(layout: Layout) -> Iterator[_Subgrid]:
    rank = int(len(layout.space) > 1)
    velocity = next((f for f in layout.fields if (f.name, f.rank) == ("u", rank)), None)
    if velocity is None or velocity.is_complex:
        return
    taken = [*layout.components, *(each.name for each in layout.fields)]
    axes = layout.space if rank else ("",)
    along = dict(zip(axes, velocity.components, strict=True))

    def component(name: str, indices: Sequence[str]) -> str:
        return unused_name(f"{name}_{''.join(sorted(indices))}".rstrip("_"), taken)

    name, upper = unused_name("tau", taken), combinations_with_replacement(axes, 2)
    stress = Field(name, 2 * rank, tuple(component(name, pair) for pair in product(axes, axes)))
    yield stress, "u", [(along[a], along[b]) for a, b in upper]
    # A pressure is not carried along.
    for field in layout.fields:
        if len(field.components) == 1 and field.name not in ("p", "u"):
            name, own = unused_name(f"flux_{field.name}", taken), field.components[0]
            flux = Field(name, rank, tuple(component(name, axis) for axis in axes))
            yield flux, field.name, [(each, own) for each in velocity.components]


def _check(choice: Choice, layout: Layout) -> None:
    if choice.kind not in KINDS:
        raise SpiderError(f"There is no filter {choice.kind!r}; use {', '.join(KINDS)}.")
    named = {"--width": choice.widths, "--every": choice.every, "--periodic": choice.periodic}
    for option, axes in named.items():
        if unknown := set(axes) - set(layout.axes):
            raise SpiderError(
                f"{option} names the axis {min(unknown)}, which the data lacks; "
                f"use {', '.join(layout.axes)}."
            )
    widths, every = choice.widths.values(), choice.every.values()
    if not widths or not all(isinstance(each, Real) and 1 <= each < inf for each in widths):
        raise SpiderError("--width takes one grid step or more for some axis, as in x=3,z=3.")
    if not all(isinstance(each, Integral) and each >= 1 for each in every):
        raise SpiderError("--every takes a whole number from 1 for an axis, as in x=2.")
    for axis, width in choice.widths.items():
        count = len(layout.coords[axis])
        most = min(count, _MOST_WEIGHTS * choice.every.get(axis, 1) // count)
        if choice.kind == "sharp" and axis not in choice.periodic:
            raise SpiderError(
                f"A sharp filter cuts a Fourier series, so {axis} must wrap round; name it with "
                "--periodic if it does, or use a Gaussian."
            )
        if choice.kind == "sharp" and most < count:
            raise SpiderError(
                f"The {count} points of {axis} are too many for a sharp filter; raise --every, or "
                "use a Gaussian."
            )
        if width > most:
            raise SpiderError(
                f"A filter along the {count} points of {axis} can be up to {most} steps wide, not "
                f"{width:g}; lower --width{', or raise --every' * (most < count)}."
            )
    for axis in choice.periodic:
        if not is_uniform(layout.coords[axis]):
            raise SpiderError(
                f"{axis} is uneven, so its period is unknown; drop it from --periodic."
            )
