"""Every second frame of a source."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.source import Box, Reader, Source


class EverySecondFrame(Source):
    def __init__(self, whole: Source) -> None:
        vars(self).update(vars(whole))
        self._whole = whole
        coords = {**whole.layout.coords, "t": whole.layout.coords["t"][::2]}
        self.layout = replace(whole.layout, coords=coords)
        self.chunks = (-(-whole.chunks[0] // 2), *whole.chunks[1:])
        self.inputs = {name: EverySecondFrame(each) for name, each in whole.inputs.items()}

    def reader(self, box: Box) -> Reader:
        return _Reader(self._whole.reader(_in_all_frames(box)))

    def fingerprint(self, former: bool = False) -> str:
        return self._whole.fingerprint(former)


class _Reader(Reader):
    def __init__(self, whole: Reader) -> None:
        self._whole = whole

    def read(self, box: Box) -> NDArray[np.floating[Any]]:
        return np.ascontiguousarray(self._whole.read(_in_all_frames(box))[:, ::2])


def _in_all_frames(box: Box) -> Box:
    return (slice(2 * box[0].start, 2 * box[0].stop - 1), *box[1:])
