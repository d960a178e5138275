"""Whatever stops ingest, the same call finishes it, and redoes nothing that was finished."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from spider_dask.api.data import ingest
from spider_dask.cluster.options import ClusterOptions
from spider_dask.data.source import Reader, Source
from spider_dask.data.store import geometry
from spider_dask.data.store.shards import ShardWriter
from spider_dask.data.store.writing import write_store
from spider_dask.errors import SpiderError
from spider_dask.locks import sole_writer
from tests.data.flow import assert_holds, make_flow, only, refused

FLOW = make_flow(shape=(40, 4, 5, 6))


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.setattr(geometry, "CHUNKS_PER_SHARD", 1)
    FLOW.to_netcdf(tmp_path / "a.nc", engine="scipy")
    return tmp_path / "a.nc"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "a.zarr"


def finished_shards(store):
    """Shards count once the last component is in place."""
    keys = [path.relative_to(store / "w") for path in store.glob("w/c/*/0/0/0")]
    return {(name, key): (store / name / key).stat().st_ino for key in keys for name in "puvw"}


def assert_resumes(data, store, finished):
    refused(store, "half written")
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(store)
    before = finished_shards(store)
    assert len(before) >= 4 * finished
    ingest(data, store)
    assert_holds(only(store), FLOW)
    assert before.items() <= finished_shards(store).items()
    assert not list(store.rglob(".unfinished"))


@pytest.mark.parametrize(
    ("fatal", "finished"), [("u/zarr.json", 0), ("v/c/3/0/0/0", 1), ("zarr.json", 5)]
)
def test_a_killed_driver(client, data, store, fatal, finished):
    script = Path(__file__).with_name("interrupted_ingest.py")
    run = subprocess.run([sys.executable, script, data, store, fatal], timeout=120)
    assert run.returncode == -signal.SIGKILL
    assert_resumes(data, store, finished)


@pytest.fixture
def half_written(client, data, store):
    add = ShardWriter.add

    def add_until_full(writer, box, values):
        add(writer, box, values)
        if box[0].start == 24:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ShardWriter, "add", add_until_full)
        with pytest.raises(SpiderError, match=r"No space left on device.*same command again"):
            ingest(data, store)
    return store


def test_a_full_disk(data, half_written):
    assert not list(half_written.glob("*/c/3/0/0/0"))
    assert_resumes(data, half_written, 1)


def test_other_data_are_never_mixed_in(data, half_written):
    (FLOW * 2).to_netcdf(data, engine="scipy")
    with pytest.raises(SpiderError, match="begun from other data"):
        ingest(data, half_written)


def test_two_writers_cannot_share_a_store(data, half_written):
    with sole_writer(half_written), pytest.raises(SpiderError, match="Another process"):
        ingest(data, half_written)


def test_a_killed_worker(data, store, tmp_path):
    source, marker = only(data), tmp_path / "killed"

    class Fatal(Reader):
        def __init__(self, reader):
            self.reader = reader

        def read(self, box):
            if box[0].start == 24 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return self.reader.read(box)

    class Unlucky(Source):
        name, layout, dtype, chunks, paths = "unlucky", source.layout, source.dtype, (1,) * 4, ()

        def reader(self, box):
            return Fatal(source.reader(box))

        def fingerprint(self):
            return "unlucky"

    write_store(Unlucky(), store, ClusterOptions(workers=1))
    assert marker.exists()
    assert_holds(only(store), FLOW)
