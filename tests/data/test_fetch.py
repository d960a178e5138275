"""Downloading, from a stand-in for JHTDB's client. Nothing is contacted."""

import logging
import sys
import threading
import traceback

import numpy as np
import pytest

from spider_dask import fetch
from spider_dask.cli.main import main
from spider_dask.errors import SpiderError
from tests.data.flow import assert_holds, only, read, refused
from tests.data.jhtdb_service import DATABASE, STEP, TOKEN

BOX = {"x": (2, 7), "y": (1, 8), "z": (1, 5, 2), "t": (3, 40, 2)}
WANTED = DATABASE.isel(x=slice(1, 7), z=slice(0, 5, 2), t=slice(2, 40, 2))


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
        (BOX, {"dataset": "isotropic8192"}, "no time between them.*`dt`"),
        (BOX, {"dt": 0.013}, "lie 0.0065 apart, not 0.013"),
        (BOX, {"quantities": ["force"]}, "stores no force; .* among velocity, pressure"),
        ({**BOX, "t": (3990, 4001)}, {}, "ends at t=4000"),
        ({**BOX, "y": (500, 513)}, {}, "ends at y=512"),
    ],
)
def test_bad_requests_are_never_sent(jhtdb, tmp_path, box, settings, pattern):
    with pytest.raises(SpiderError, match=pattern):
        fetch(box, tmp_path, **settings)
    assert not jhtdb.requests


def test_the_time_step_is_the_catalogues_and_rounded_axes_are_even(jhtdb, tmp_path):
    coords = only(fetch(BOX, tmp_path, dataset="isotropic1024coarse")).layout.coords
    np.testing.assert_allclose(coords["t"], 0.002 * np.arange(2, 40, 2), rtol=1e-14)
    assert np.ptp(np.diff(coords["x"])) < 1e-12


def test_each_variable_is_taken_on_its_own_points(jhtdb, tmp_path):
    source = only(fetch({**BOX, "z": (1, 6), "t": (1, 2)}, tmp_path, dataset="sabl2048high"))
    heights = STEP * (np.arange(6) + 0.5)
    assert source.layout.components == tuple("puvw")
    np.testing.assert_allclose(source.layout.coords["z"], heights)
    np.testing.assert_allclose(read(source)[:, 0, :, 0, 0], [heights] * 4, atol=1e-5)


def test_metadata_that_never_come_are_not_waited_for(jhtdb, tmp_path, monkeypatch):
    monkeypatch.setattr("spider_dask.data.jhtdb.client.METADATA_SECONDS", 0.01)
    released = threading.Event()
    jhtdb.module.turb_dataset = lambda **_: released.wait(10)
    with pytest.raises(SpiderError, match="metadata did not come"):
        fetch(BOX, tmp_path)
    released.set()


def test_the_client_and_the_token_are_asked_for(jhtdb, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "givernylocal.turbulence_toolkit", None)
    with pytest.raises(SpiderError, match="pip install givernylocal"):
        fetch(BOX, tmp_path)
    monkeypatch.delenv("JHTDB_TOKEN")
    with pytest.raises(SpiderError, match="JHTDB_TOKEN"):
        fetch(BOX, tmp_path)
