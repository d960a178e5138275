"""What a sum of terms leaves at every grid point, a frame at a time, in this process."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from spider_dask.grid import AXES, Floats
from spider_dask.integrals.bounds import as_box, padded_coords
from spider_dask.integrals.mending import Mender
from spider_dask.integrals.passes import as_stored
from spider_dask.integrals.reading import Access, cut
from spider_dask.integrals.setup import Setup
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import combine
from spider_dask.weak.block import with_halo
from spider_dask.weak.pointwise import at_frame

_FRAMES_AT_ONCE = 16


class Residuals:
    """On the region of the first source."""

    def __init__(self, setup: Setup, coefficients: Mapping[str, float]) -> None:
        self._source, self._region = setup.sources[0], setup.regions[0]
        self._access = replace(Access.to(self._source, False), functions=setup.functions)
        spans = zip(padded_coords(self._source.layout), self._region, strict=True)
        self._points = [line[slice(*span)] for line, span in spans]
        self.coords = {a: p for a, p in zip(AXES, self._points, strict=True) if len(p) > 1}
        terms = {parse_term(name, setup.vocabulary): c for name, c in coefficients.items()}
        self.indices = sorted({index for term in terms for index in term.components})
        self._sums = [
            as_stored(
                setup, combine((Fraction(c), t.components.get(i, {})) for t, c in terms.items())
            )
            for i in self.indices
        ]
        self._shape = [len(line) for line in self._points[1:] if len(line) > 1]

    def frames(self) -> Iterator[Floats]:
        """(index, *space)"""
        count = len(self._points[0])
        for first, last in cut((0, count), _FRAMES_AT_ONCE):
            start, stop = with_halo(first, last, count)
            values, points = self._read(start, stop)
            for frame in range(first - start, last - start):
                yield at_frame(self._sums, values, points, frame, self._access.geometry).reshape(
                    -1, *self._shape
                )

    def first_frame(self) -> Floats:
        """(component, *space)"""
        return self._read(0, 1)[0].reshape(-1, *self._shape)

    def _read(self, start: int, stop: int) -> tuple[Floats, list[Floats]]:
        origin = self._region[0][0]
        bounds = ((origin + start, origin + stop), *self._region[1:])
        reader = self._source.reader(as_box(bounds, self._source.layout.axes))
        values = self._access.read(reader, bounds, [])
        points = [self._points[0][start:stop], *self._points[1:]]
        Mender().mend(values, points)
        return self._access.with_functions(values, points).astype(float), points
