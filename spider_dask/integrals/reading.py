"""How a task gets at values: with synthetic noise if asked, and past damage if allowed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from spider_dask.data.source import DamagedDataError, Reader, Source
from spider_dask.errors import SpiderError
from spider_dask.geometry import CARTESIAN, Geometry
from spider_dask.grid import AXES, Floats, Values
from spider_dask.integrals.bounds import Bounds, as_box, extents, padded, periods_of
from spider_dask.integrals.damage import Screen
from spider_dask.integrals.mending import Mender
from spider_dask.noise.functions import Differences, Function, append_functions
from spider_dask.noise.synthetic import add_uniform_noise


@dataclass(frozen=True)
class Access:
    """All that a worker must know of one source, beside a Reader."""

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    components: tuple[str, ...]
    dtype: str
    skip_damaged: bool = False
    noise_amplitudes: tuple[float, ...] = ()
    noise_key: int = 0
    # Further components, computed from these, and by component the noise that they allow for.
    functions: tuple[Function, ...] = ()
    noise_variances: tuple[float, ...] = ()
    # Without it, wild values stay and holes spoil their subdomains.
    mender: Mender | None = None
    is_screened: bool = True
    is_noise_white: bool = True
    geometry: Geometry = CARTESIAN
    # The points in a full circle of the azimuth. Indices past its end wrap around.
    period: int = 0

    @classmethod
    def to(cls, source: Source, skip_damaged: bool) -> "Access":
        layout = source.layout
        shape, chunks = padded(layout.shape, layout), padded(source.chunks, layout)
        plain = cls(layout.axes, shape, chunks, layout.components, source.dtype.name, skip_damaged)
        return replace(plain, geometry=layout.geometry, period=max(periods_of(layout)))

    def read(self, reader: Reader, bounds: Bounds, damage: list[str]) -> Values:
        """(component, t, z, y, x). Chunks that are skipped come as NaN and go into `damage`."""
        return self._screened(reader, bounds, self._screen(bounds), damage)

    def slabs(
        self, reader: Reader, bounds: Bounds, frames: int, damage: list[str]
    ) -> Iterator[Values]:
        """The same, some `frames` at a time. Damage that begins between two slabs is found too."""
        screen = self._screen(bounds)
        for slab in cut(bounds[0], frames):
            yield self._screened(reader, (slab, *bounds[1:]), screen, damage)

    def with_functions(
        self, values: Values, points: Sequence[Floats], strides: Sequence[int] = (1, 1, 1, 1)
    ) -> Values:
        """Derivatives inside a function use one in `strides` of the `points` of each axis."""
        if not self.functions:
            return values
        variances = self.noise_variances or (0.0,) * len(values)
        differences = Differences(points, strides, self.is_noise_white, self.geometry)
        return append_functions(values, self.functions, variances, differences)

    def _screen(self, bounds: Bounds) -> Screen:
        return Screen(bounds, self.shape[0], self.components, self.axes)

    def _screened(
        self, reader: Reader, bounds: Bounds, screen: Screen, damage: list[str]
    ) -> Values:
        try:
            values = self._read(reader, bounds)
        except DamagedDataError:
            # Read again chunk by chunk, which tells the damaged ones from their neighbours.
            values = self._salvage(reader, bounds, damage)
        for finding in screen(values, bounds) if self.is_screened else ():
            if not self.skip_damaged:
                raise SpiderError(
                    f"{finding}; mark such values with --missing, avoid them with --region, "
                    "or leave out their subdomains with --damaged skip."
                )
            damage.append(f"{finding}.")
        for place, part in self._stored_parts(bounds) if self.noise_amplitudes else ():
            origin, own = (
                np.array([start for start, _ in part]),
                np.ascontiguousarray(values[place]),
            )
            amplitudes = np.array(self.noise_amplitudes)
            add_uniform_noise(own, amplitudes, self.noise_key, origin, np.array(self.shape))
            if part != bounds:
                values[place] = own
        return values

    def _read(self, reader: Reader, bounds: Bounds) -> Values:
        parts = [
            reader.read(as_box(part, self.axes)).reshape(-1, *extents(part))
            for _, part in self._stored_parts(bounds)
        ]
        return (
            np.concatenate(parts, 1 + AXES.index(self.geometry.azimuthal))
            if parts[1:]
            else parts[0]
        )

    def _stored_parts(self, bounds: Bounds) -> Iterator[tuple[tuple[slice, ...], Bounds]]:
        """The parts on either side of the seam: their places in what is read, and in the data."""
        axis = AXES.index(self.geometry.azimuthal) if self.period else 0
        (start, stop), count = bounds[axis], self.shape[axis]
        for low, high, shift in (
            (start, min(stop, count), 0),
            (max(start, count), stop, self.period),
        ):
            if low < high:
                place = (*[slice(None)] * (1 + axis), slice(low - start, high - start))
                yield place, (*bounds[:axis], (low - shift, high - shift), *bounds[axis + 1 :])

    def _salvage(self, reader: Reader, bounds: Bounds, damage: list[str]) -> Values:
        values = np.full((len(self.components), *extents(bounds)), np.nan, self.dtype)
        # Where any part can be read alone, frames are the unit of damage.
        units = [
            c if c > 1 or axis == 0 else self.shape[axis] for axis, c in enumerate(self.chunks)
        ]
        for part in product(*map(cut, bounds, units)):
            place = [slice(a - low, b - low) for (a, b), (low, _) in zip(part, bounds, strict=True)]
            try:
                values[:, *place] = self._read(reader, part)
            except DamagedDataError as error:
                if not self.skip_damaged:
                    advice = "or leave out its subdomains with --damaged skip"
                    raise SpiderError(f"{error.on_command_line.rstrip('.')}, {advice}.") from error
                damage.append(error.on_command_line)
        return values


def cut(span: tuple[int, int], unit: int) -> Sequence[tuple[int, int]]:
    """`span` in parts that end on multiples of `unit`."""
    start, stop = span
    return list(pairwise([start, *range(unit * (start // unit + 1), stop, unit), stop]))
