"""Exact linear algebra on sparse vectors."""

import heapq
from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from typing import Any, Generic, TypeVar

from spider_dask.terms.polynomial import Number

Key = TypeVar("Key", bound=Hashable)


class Span(Generic[Key]):
    """The span of the vectors added so far, in echelon form.

    The key that `priority` ranks highest in a new vector is the one that vector eliminates.
    """

    def __init__(self, priority: Callable[[Key], Any] = lambda key: key) -> None:
        self._priority = priority
        self._row_of: dict[Key, int] = {}
        self._rows: list[tuple[Key, dict[Key, Number], dict[Any, Number]]] = []

    def reduce(self, vector: Mapping[Key, Number]) -> tuple[dict[Key, Number], dict[Any, Number]]:
        """Split `vector` into a remainder and multiples of the vectors added under a label."""
        rest = dict(vector)
        used: dict[Any, Number] = {}
        pending = sorted(self._row_of[key] for key in rest if key in self._row_of)
        while pending:
            pivot, row, origin = self._rows[heapq.heappop(pending)]
            if not (factor := rest.get(pivot)):
                continue
            for key in row:
                if key not in rest and key in self._row_of:
                    heapq.heappush(pending, self._row_of[key])
            _add_multiple(rest, -factor, row)
            _add_multiple(used, factor, origin)
        return rest, used

    def add(self, vector: Mapping[Key, Number], label: Hashable = None) -> bool:
        """Return whether the span grew."""
        rest, used = self.reduce(vector)
        if not rest:
            return False
        pivot = max(rest, key=self._priority)
        scale = rest[pivot] if rest[pivot] in (1, -1) else 1 / Fraction(rest[pivot])
        origin = {name: -scale * share for name, share in used.items()}
        if label is not None:
            origin[label] = scale
        self._row_of[pivot] = len(self._rows)
        self._rows.append((pivot, {key: scale * value for key, value in rest.items()}, origin))
        return True


def _add_multiple(target: dict[Key, Number], factor: Number, vector: Mapping[Key, Number]) -> None:
    for key, value in vector.items():
        if total := target.get(key, 0) + factor * value:
            target[key] = total
        else:
            del target[key]
