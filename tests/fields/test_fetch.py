"""Downloading, from a stand-in for JHTDB's client. Nothing is contacted."""

import logging
import sys
import traceback
from types import SimpleNamespace

import numpy as np
import pytest

from spider_dask.cli.main import main
from spider_dask.errors import SpiderError
from spider_dask.fields import fetch, fetching, service
from tests.fields import writers
from tests.fields.flow import DT, assert_holds, make_flow, only, refused

TOKEN = "org.example.someone-1a2b3c"
BOX = {"x": (2, 7), "y": (1, 8), "z": (1, 5, 2), "t": (3, 40, 2)}
DATABASE = make_flow(shape=(40, 6, 8, 7)).assign_coords(t=DT * np.arange(40))
WANTED = DATABASE.isel(x=slice(1, 7), z=slice(0, 5, 2), t=slice(2, 40, 2))


class Client:
    def __init__(self):
        self.requests, self.fails = [], lambda ranges: False

    def get_cutout(self, cube, quantity, ranges, strides, verbose):
        assert ranges.shape == (4, 2) and ranges.dtype == strides.dtype == np.int64
        self.requests.append((ranges, strides))
        if self.fails(ranges):
            raise Exception(f"Max retries exceeded with url: /api?token={cube['auth_token']}&xs=1")
        parts = zip("xyzt", ranges, strides, strict=True)
        box = DATABASE.isel({a: slice(first - 1, last, step) for a, (first, last), step in parts})
        return writers.giverny_dataset(box, quantity)


@pytest.fixture
def jhtdb(monkeypatch):
    client = Client()
    module = SimpleNamespace(turb_dataset=dict, getCutout=client.get_cutout)
    for name in ("", ".turbulence_dataset", ".turbulence_toolkit"):
        monkeypatch.setitem(sys.modules, f"givernylocal{name}", module)
    monkeypatch.setenv("JHTDB_TOKEN", TOKEN)
    monkeypatch.setattr(service, "RETRY_SECONDS", (0, 0))
    monkeypatch.setattr(fetching, "_CHUNKS_PER_SHARD", 1)
    return client


def test_a_box_is_tiled_under_the_limit_and_retried(jhtdb, tmp_path):
    jhtdb.fails = lambda ranges: len(jhtdb.requests) % 5 == 0
    box = "x=2:7,y=1:8,z=1:5:2,t=3:40:2"
    assert main(["fetch", box, str(tmp_path), "--max-points", "700"]) == 0
    source = only(tmp_path)
    assert_holds(source, WANTED)
    assert (source.layout.grid_velocity, source.layout.walls) == ({"x": 0.45}, ("y-min",))
    for ranges, strides in jhtdb.requests:
        spans = ranges[:, 1] - ranges[:, 0]
        assert np.prod(spans[:3] + 1) * (spans[3] // strides[3] + 1) <= 700


def test_a_failure_hides_the_token_and_the_download_resumes(jhtdb, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    jhtdb.fails = lambda ranges: ranges[3, 0] > 30
    with pytest.raises(SpiderError, match="token=<token>") as caught:
        fetch(BOX, tmp_path)
    assert caught.value.__context__ is None
    assert TOKEN not in "".join(traceback.format_exception(caught.value)) + caplog.text
    refused(tmp_path, "half written")
    jhtdb.requests, jhtdb.fails = [], lambda ranges: False
    fetch(BOX, tmp_path)
    assert_holds(only(tmp_path), WANTED)
    assert {ranges[3, 1] for ranges, _ in jhtdb.requests} == {3, 39}
    assert not any(TOKEN.encode() in f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())


def test_a_cutout_of_the_paper_by_name(jhtdb, tmp_path):
    jhtdb.fails = lambda ranges: True
    with pytest.raises(SpiderError):
        fetch("edge1", tmp_path)
    assert jhtdb.requests[0][0][:, 0].tolist() == [1024, 1, 768, 2000]


@pytest.mark.parametrize(
    ("box", "settings", "pattern"),
    [
        ("edge9", {}, "center1, .*edge1"),
        ({**BOX, "x": (0, 5)}, {}, "counted from 1"),
        (BOX, {"dataset": "isotropic4096"}, "--dt"),
    ],
)
def test_bad_requests_are_never_sent(jhtdb, tmp_path, box, settings, pattern):
    with pytest.raises(SpiderError, match=pattern):
        fetch(box, tmp_path, **settings)
    assert not jhtdb.requests


def test_the_client_and_the_token_are_asked_for(jhtdb, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "givernylocal.turbulence_toolkit", None)
    with pytest.raises(SpiderError, match="pip install givernylocal"):
        fetch(BOX, tmp_path)
    monkeypatch.delenv("JHTDB_TOKEN")
    with pytest.raises(SpiderError, match="JHTDB_TOKEN"):
        fetch(BOX, tmp_path)
