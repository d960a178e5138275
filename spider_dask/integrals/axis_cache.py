"""Tables along one axis that a worker keeps between tasks, since many pieces share them."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock

import numpy as np

from spider_dask.weak.kernel import Axis

CACHE_BYTES = 2**24
_MOST_KEPT = 256


class AxisCache:
    """Those used last, up to CACHE_BYTES."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[Axis, int]] = OrderedDict()
        self._bytes, self._lock = 0, Lock()

    def get(self, key: Hashable, make: Callable[[], Axis]) -> Axis:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key][0]
        axis = make()
        size = sum(each.nbytes for each in axis if isinstance(each, np.ndarray))
        with self._lock:
            if size <= CACHE_BYTES and key not in self._kept:
                self._kept[key] = axis, size
                self._bytes += size
            while self._bytes > CACHE_BYTES or len(self._kept) > _MOST_KEPT:
                self._bytes -= self._kept.popitem(last=False)[1][1]
        return axis
