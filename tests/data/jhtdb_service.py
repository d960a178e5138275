"""A stand-in for JHTDB's client. Nothing is contacted."""

import sys
from functools import partial
from types import SimpleNamespace

import numpy as np

from spider_dask.data.jhtdb import client as jhtdb_client
from spider_dask.data.jhtdb import download
from tests.data import writers
from tests.data.flow import DT, make_flow

TOKEN = "org.example.someone-1a2b3c"
DATABASE = make_flow(shape=(40, 6, 8, 7)).assign_coords(t=DT * np.arange(40))

STEP = 0.1953125


def entry(counts, *, is_discrete=False, upper="0.2535"):
    """A data set in the client's metadata."""
    limits = {f"{axis}lims": {"n": n, "isPeriodic": axis != "y"} for axis, n in counts.items()}
    limits["tlims"] |= {"lower": "0", "upper": upper, "isDiscrete": is_discrete}
    stored = {"velocity": True, "pressure": True, "force": False}
    variables = [{"code": code, "isPersistent": kept} for code, kept in stored.items()]
    return {"simulation": limits, "physicalVariables": variables}


METADATA = {
    "datasets": {
        "channel": entry({"x": 2048, "y": 512, "z": 1536, "t": 4000}, upper="25.9935"),
        "isotropic1024coarse": entry(dict(DATABASE.sizes, t=5024), upper="10.056"),
        "isotropic8192": entry(DATABASE.sizes, is_discrete=True),
        "sabl2048high": entry(DATABASE.sizes),
    }
}


def staggered(box, quantity, levels):
    """Every variable equals its height: w lies half a step above the rest."""
    z = STEP * (levels + 0.5)
    box = box.assign_coords(z=z)
    box = (0 * box + box.z).assign(w=0 * box.w + box.z + STEP / 2).astype("f4")
    answer = writers.giverny_dataset(box, quantity)
    if quantity == "velocity":
        answer = answer.rename(zcoor="zcoor_uv").assign_coords(zcoor_w=z + STEP / 2)
    return answer


class Client:
    def __init__(self):
        self.requests, self.fails = [], lambda ranges: False

    def get_cutout(self, cube, quantity, ranges, strides, verbose):
        assert ranges.shape == (4, 2) and ranges.dtype == strides.dtype == np.int64
        self.requests.append((ranges, strides))
        if self.fails(ranges):
            raise Exception(f"Max retries exceeded with url: /api?token={cube.auth_token}&xs=1")
        parts = zip("xyzt", ranges, strides, strict=True)
        box = DATABASE.isel({a: slice(first - 1, last, step) for a, (first, last), step in parts})
        if cube.dataset_title == "sabl2048high":
            return staggered(box, quantity, np.arange(ranges[2, 0] - 1, ranges[2, 1]))
        if cube.dataset_title == "isotropic1024coarse":  # As the service rounds them.
            box = box.assign_coords({a: np.float32(box[a]).round(7).astype(float) for a in "xz"})
        return writers.giverny_dataset(box, quantity)


def install(monkeypatch):
    client = Client()
    client.module = module = SimpleNamespace(
        turb_dataset=partial(SimpleNamespace, metadata=METADATA), getCutout=client.get_cutout
    )
    for name in ("", ".turbulence_dataset", ".turbulence_toolkit"):
        monkeypatch.setitem(sys.modules, f"givernylocal{name}", module)
    monkeypatch.setenv("JHTDB_TOKEN", TOKEN)
    monkeypatch.setattr(jhtdb_client, "RETRY_SECONDS", (0, 0))
    monkeypatch.setattr(download, "_CHUNKS_PER_SHARD", 1)
    return client
