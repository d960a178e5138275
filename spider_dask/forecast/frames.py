"""Reads consecutive frames, and finds their holes and their noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spider_dask.data.source import Box, Layout, Reader, Source
from spider_dask.forecast.record import Record
from spider_dask.forecast.smoothing import Smoother
from spider_dask.forecast.space import Space
from spider_dask.grid import AXES, Floats, Integers, Values
from spider_dask.integrals.bounds import padded, padded_coords
from spider_dask.noise.detect import DetectedNoise, detect_noise
from spider_dask.noise.gaps import bridge
from spider_dask.noise.roughness import measure_roughness

# Noise below this share of a field's variance is left as it is.
_NEGLIGIBLE = 1e-8


class Window(NamedTuple):
    """Consecutive frames of a source, as a task carries them."""

    reader: Reader
    box: Box

    @classmethod
    def of(cls, source: Source, first: int, stop: int) -> "Window":
        count, *shape = source.layout.shape
        box = (slice(max(first, 0), min(stop, count)), *(slice(0, n) for n in shape))
        return cls(source.reader(box), box)


@dataclass(frozen=True, eq=False)
class Frames:
    """The frames of a window. Arrays are (component, t, *space)."""

    layout: Layout
    first: int
    # As they are stored, with holes as NaN.
    stored: Values
    # The numbers of the frames in which no needed component has a hole once small ones are
    # bridged, and those frames.
    whole: Integers
    mended: Floats
    noise: DetectedNoise

    @classmethod
    def read(cls, window: Window, layout: Layout, needed: list[int]) -> "Frames":
        stored, first = window.reader.read(window.box), window.box[0].start
        stored[np.isinf(stored)] = np.nan
        times, *points = padded_coords(layout)
        points = [times[window.box[0]], *points]
        shape = len(stored), stored.shape[1], *padded(layout.shape, layout)[1:]
        values = stored.astype(float).reshape(shape)
        for part in (values[number] for number in needed if np.isnan(values[number]).any()):
            bridge(part, points)
        is_whole = ~np.any([np.isnan(values[n]).any(axis=(1, 2, 3)) for n in needed], axis=0)
        noise = DetectedNoise()
        if is_whole.any():
            values = values if is_whole.all() else values[:, is_whole]
            noise = detect_noise(measure_roughness(values, [points[0][is_whole], *points[1:]]))
        mended = values.reshape(len(values), -1, *layout.shape[1:])
        return cls(layout, first, stored, first + np.flatnonzero(is_whole), mended, noise)

    @property
    def noise_variances(self) -> dict[int, float]:
        """By component, where noise was measured."""
        fields = (each for each in self.layout.fields if not each.lacks)
        numbers = {self.layout.components.index(name) for f in fields for name in f.components}
        return {
            number: variance
            for number, variance in enumerate(self.noise.variances)
            if number in numbers and variance > _NEGLIGIBLE * self.mended[number].var()
        }

    def record(self, space: Space) -> Record:
        """On the points of `space`, and smoothed if they are noisy."""
        values = self.mended[:, :, *map(slice, space.shape)]
        if variances := self.noise_variances:
            values = values.copy()
            smoother = Smoother(
                space, [self.noise.correlations[AXES.index(a)] for a in space.names]
            )
            for number, variance in variances.items():
                values[number] = [smoother.smoothed(frame, variance) for frame in values[number]]
        return Record(space, self.layout.coords["t"][self.whole], values, bool(variances))
