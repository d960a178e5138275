"""A store in the making: claimed by one writer, resumable, and unreadable until it is whole."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spider_dask.data.attributes import ORIGIN_KEY
from spider_dask.data.source import Box, Source
from spider_dask.data.store import UNFINISHED
from spider_dask.data.store.derived import geometry_for
from spider_dask.data.store.geometry import Geometry, Shape, cells, whole
from spider_dask.data.store.inputs import write_inputs
from spider_dask.data.store.metadata import GROUP_FILE, write_arrays, write_group
from spider_dask.data.store.shards import shard_path
from spider_dask.errors import SpiderError
from spider_dask.files import in_home, write_atomically
from spider_dask.locks import LOCK_NAME, sole_writer

_PLAN_FILE = f"{UNFINISHED}/plan.json"


@dataclass(frozen=True)
class Draft:
    path: Path
    geometry: Geometry
    # The shards that are still to be written, out of `total`.
    missing: list[tuple[Shape, Box]]
    total: int
    # The fingerprint under which the store was begun.
    origin: str = ""


@contextmanager
def drafting(source: Source, store: str | os.PathLike[str], per_shard: int) -> Iterator[Draft]:
    """The store becomes readable if the block, having written the missing shards, ends well."""
    if "://" in os.fspath(store):
        raise SpiderError(f"Cannot write to the URL {store}; write to a folder and upload that.")
    path = in_home(store).absolute()
    layout, fingerprint = source.layout, source.fingerprint()
    with writing_to(path):
        # Before the lock, which would litter a foreign folder.
        _earlier_plan(path, source, fingerprint)
        path.mkdir(parents=True, exist_ok=True)
    with sole_writer(path):
        with writing_to(path):
            geometry = geometry_for(source, per_shard)
            fresh = {"source": fingerprint, **geometry._asdict()}
            plan = _earlier_plan(path, source, fingerprint) or fresh
            geometry = Geometry(tuple(plan["chunks"]), tuple(plan["shards"]))
            is_readable = (path / GROUP_FILE).exists()
            (path / UNFINISHED).mkdir(exist_ok=True)
            if not is_readable:
                write_atomically(path / _PLAN_FILE, json.dumps(plan))
                write_arrays(path, layout, source.dtype, geometry)
        shards = list(cells(whole(layout.shape), geometry.shards))
        missing = [each for each in shards if not _is_written(path, source, each[0])]
        yield Draft(path, geometry, missing, len(shards), plan["source"])
        if not all(_is_written(path, source, index) for index, _ in missing):
            raise SpiderError(
                f"Shards that the workers wrote are not in {path}; choose a folder on a file "
                "system that they share with this machine."
            )
        if source.fingerprint() != fingerprint:
            raise SpiderError(f"{source.name} changed while it was read; delete {path} and retry.")
        if not is_readable:
            with writing_to(path):
                inputs = write_inputs(path, source)
            write_group(path, layout, {ORIGIN_KEY: json.dumps(plan)}, inputs)
        shutil.rmtree(path / UNFINISHED, ignore_errors=True)
        (path / LOCK_NAME).unlink(missing_ok=True)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SpiderError(
            f"Cannot write to {path} ({error.strerror or error}); "
            "fix that and run the same command again to go on from here."
        ) from error


def _is_written(path: Path, source: Source, index: Shape) -> bool:
    return all(shard_path(path, name, index).exists() for name in source.layout.components)


def begun_from(store: str | os.PathLike[str]) -> list[str]:
    """The fingerprint of the source of a store, finished or not; none if it is no store."""
    plan = _saved_plan(in_home(store))
    return [plan["source"]] if plan else []


def _saved_plan(path: Path) -> dict[str, Any] | None:
    try:
        if (path / GROUP_FILE).exists():
            text = json.loads((path / GROUP_FILE).read_text())["attributes"][ORIGIN_KEY]
        else:
            text = (path / _PLAN_FILE).read_text()
        return {key: json.loads(text)[key] for key in ("source", "chunks", "shards")}
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _earlier_plan(path: Path, source: Source, fingerprint: str) -> dict[str, Any] | None:
    """The plan of an earlier attempt on the same data; None if the place is free."""
    if not path.exists():
        return None
    if path.is_dir() and {each.name for each in path.iterdir()} <= {LOCK_NAME, UNFINISHED}:
        return None
    plan = _saved_plan(path)
    if plan and (plan["source"] == fingerprint or plan["source"] == source.fingerprint(True)):
        return plan
    is_unfinished = (path / _PLAN_FILE).exists() and not (path / GROUP_FILE).exists()
    state = "was begun from other data or options" if is_unfinished else "already exists"
    raise SpiderError(f"{path} {state}, and is never overwritten; delete it or choose a new name.")
