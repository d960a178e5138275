"""A stand-in for JHTDB's client. Nothing is contacted."""

import sys
from types import SimpleNamespace

import numpy as np

from spider_dask.data.jhtdb import client as jhtdb_client
from spider_dask.data.jhtdb import download
from tests.data import writers
from tests.data.flow import DT, make_flow

TOKEN = "org.example.someone-1a2b3c"
DATABASE = make_flow(shape=(40, 6, 8, 7)).assign_coords(t=DT * np.arange(40))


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


def install(monkeypatch):
    client = Client()
    module = SimpleNamespace(turb_dataset=dict, getCutout=client.get_cutout)
    for name in ("", ".turbulence_dataset", ".turbulence_toolkit"):
        monkeypatch.setitem(sys.modules, f"givernylocal{name}", module)
    monkeypatch.setenv("JHTDB_TOKEN", TOKEN)
    monkeypatch.setattr(jhtdb_client, "RETRY_SECONDS", (0, 0))
    monkeypatch.setattr(download, "_CHUNKS_PER_SHARD", 1)
    return client
