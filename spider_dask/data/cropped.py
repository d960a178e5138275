"""A box of a source, as a source of its own."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spider_dask.data.source import Box, Reader, Source
from spider_dask.errors import SpiderError


class Cropped(Source):
    """A box of one frame has no time axis."""

    def __init__(self, whole: Source, box: Box) -> None:
        vars(self).update(vars(whole))
        self._whole, self._box, layout = whole, box, whole.layout
        spans = dict(zip(layout.axes, box, strict=True))
        coords = {axis: layout.coords[axis][span] for axis, span in spans.items()}
        if thin := [axis for axis in layout.space if len(coords[axis]) == 1]:
            raise SpiderError(f"--region leaves one point along {thin[0]}; give two or more.")
        fields = layout.fields
        if len(coords.get("t", ())) == 1:
            del coords["t"]
            fields = tuple(replace(each, lacks=each.lacks.replace("t", "")) for each in fields)
        self.layout = replace(layout.on_points(coords), fields=fields)
        chunks = whole.chunks[-len(coords) :]
        self.chunks = tuple(map(min, chunks, self.layout.shape))
        self.inputs = {name: Cropped(each, box) for name, each in whole.inputs.items()}

    def reader(self, box: Box) -> Reader:
        return _Reader(self._whole.reader(_in_whole(box, self._box)), self._box)

    def fingerprint(self, former: bool = False) -> str:
        spans = [(int(each.start), int(each.stop)) for each in self._box]
        return hashlib.sha256(f"{self._whole.fingerprint(former)} {spans}".encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class _Reader(Reader):
    whole: Reader
    crop: Box

    def read(self, box: Box) -> NDArray[np.floating[Any]]:
        values = self.whole.read(_in_whole(box, self.crop))
        return values if len(box) == len(self.crop) else values[:, 0]


def _in_whole(box: Box, crop: Box) -> Box:
    """`box`, which counts from the corner of `crop`, counted from that of the whole grid."""
    frame = crop[: len(crop) - len(box)]
    pairs = zip(box, crop[len(frame) :], strict=True)
    return (*frame, *(slice(own.start + at.start, own.stop + at.start) for own, at in pairs))
