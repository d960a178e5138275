"""JHTDB's cutout service, through its official client, as arrays that can be read."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from tempfile import TemporaryDirectory
from typing import TypeVar
from urllib.parse import quote, quote_plus

import numpy as np
import xarray as xr

from spider_dask.data.arrays import Array, Values
from spider_dask.data.combine.placed_array import extent
from spider_dask.data.jhtdb.catalogue import Catalogue
from spider_dask.data.source import Box
from spider_dask.data.stamps import Rigour
from spider_dask.data.store.geometry import cells, grow, whole
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES

log = logging.getLogger(__name__)

TOKEN_VARIABLE = "JHTDB_TOKEN"
RETRY_SECONDS = (2, 10, 30, 120)
METADATA_SECONDS = 60
# Failures that the client finds before it asks the service, and that waiting will not cure.
_PERMANENT = (
    "not a valid",
    "must be specified",
    "too many points",
    "HTTP Error 401",
    "HTTP Error 403",
)

# By axis, grid indices or frame numbers counted from 1.
Indices = Mapping[str, range]
Answer = TypeVar("Answer")


class Service:
    def __init__(self, dataset: str, max_points: int) -> None:
        self.dataset, self.max_points = dataset, max_points
        if not os.environ.get(TOKEN_VARIABLE, "").strip():
            raise SpiderError(
                f"JHTDB needs a token; put yours in the environment variable {TOKEN_VARIABLE}."
            )
        try:
            from givernylocal.turbulence_dataset import turb_dataset
            from givernylocal.turbulence_toolkit import getCutout
        except ImportError:
            raise SpiderError(
                "Downloading needs JHTDB's client; run `pip install givernylocal`."
            ) from None
        self._get_cutout: Callable[..., xr.Dataset] = getCutout
        with TemporaryDirectory() as unused:
            connect = partial(
                turb_dataset, dataset_title=dataset, output_path=unused, auth_token=_token()
            )
            self._cube = _patiently(lambda: _within(METADATA_SECONDS, connect))
        self.catalogue = Catalogue(dataset, self._cube.metadata)

    def request(self, quantity: str, indices: Indices) -> xr.Dataset:
        ranges = np.array([(indices[axis][0], indices[axis][-1]) for axis in "xyzt"], np.int64)
        strides = np.array([indices[axis].step for axis in "xyzt"], np.int64)
        return _patiently(
            lambda: self._get_cutout(self._cube, quantity, ranges, strides, verbose=False)
        )

    def requests(self, indices: Indices) -> list[tuple[Box, Indices]]:
        """Requests within the limit, which counts the points that strides skip as well."""
        shape = tuple(len(indices[axis]) for axis in AXES)
        skipped = math.prod(indices[axis].step for axis in "xyz")
        size = grow((1,) * len(shape), shape, max(self.max_points // skipped, 1))
        return [(box, _select(indices, box)) for _, box in cells(whole(shape), size)]

    def coordinates(self, quantity: str, indices: Indices) -> dict[str, Values]:
        """The quantity's own, by JHTDB's names for them, from a line along each axis."""
        found = {}
        for axis in "xyz":
            line = {each: at if each == axis else at[:1] for each, at in indices.items()}
            answers = [self.request(quantity, part) for _, part in self.requests(line)]
            for name in map(str, answers[0].coords):
                if name.startswith(f"{axis}coor"):
                    found[name] = np.concatenate([each[name].to_numpy() for each in answers])
        return found


class ServiceArray(Array):
    """One quantity, shaped (t, z, y, x, component). It never leaves this process."""

    def __init__(self, service: Service, quantity: str, indices: Indices) -> None:
        corner = service.request(quantity, {axis: at[:1] for axis, at in indices.items()})
        components = next(iter(corner.data_vars.values())).shape[-1]
        shape = (*(len(indices[axis]) for axis in AXES), components)
        super().__init__(shape, np.dtype(np.float32))
        self.service, self.quantity, self.indices = service, quantity, indices
        self._last: tuple[Box, Values] | None = None

    def read(self, box: Box) -> Values:
        # The components of a staggered velocity are read one by one, and are sent together.
        if self._last is None or self._last[0] != box[:-1]:
            self._last = box[:-1], self._download(box[:-1])
        return self._last[1][..., box[-1]]

    def _download(self, box: Box) -> Values:
        values = np.empty((*extent(box), self.shape[-1]), self.dtype)
        for part, indices in self.service.requests(_select(self.indices, box)):
            answer = self.service.request(self.quantity, indices)
            frames = {int(str(name).rpartition("_")[2]): each for name, each in answer.items()}
            shapes = {each.shape for each in frames.values()}
            if set(frames) != set(indices["t"]) or shapes != {values[part].shape[1:]}:
                raise SpiderError(
                    f"JHTDB sent other frames or points of {self.quantity} than were asked for; "
                    "check the ranges, and that givernylocal is up to date."
                )
            values[part] = [frames[number].to_numpy() for number in indices["t"]]
        return values

    def stamp(self, rigour: Rigour) -> str:
        return f"{self.service.dataset} {self.quantity} {self.indices}"


def _select(indices: Indices, box: Box) -> Indices:
    return {axis: indices[axis][part] for axis, part in zip(AXES, box, strict=True)}


def _token() -> str:
    return os.environ[TOKEN_VARIABLE].strip()


def _within(seconds: float, call: Callable[[], Answer]) -> Answer:
    """The client sets no time-out when it downloads its metadata."""
    answer: Future[Answer] = Future()

    def run() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    if not answer.done():
        raise TimeoutError(f"the client's metadata did not come from GitHub in {seconds:g} s")
    return answer.result()


def _patiently(call: Callable[[], Answer]) -> Answer:
    for pause in (*RETRY_SECONDS, None):
        try:
            return call()
        except Exception as error:  # The client raises bare exceptions, with the token in a URL.
            reason = _without_token(f"{error}" or type(error).__name__)
        # Outside the handler, so that the original is not chained to what follows.
        if pause is None or any(sign in reason for sign in _PERMANENT):
            break
        log.warning("JHTDB failed (%s); trying again in %d s.", reason, pause)
        time.sleep(pause)
    raise SpiderError(
        f"JHTDB failed ({reason}); check the token and the ranges, or lower --max-points, and "
        "run the same command again to go on from here."
    )


def _without_token(text: str) -> str:
    for spelling in (_token(), quote(_token()), quote_plus(_token())):
        text = text.replace(spelling, "<token>")
    return " ".join(text.split())[:300]
