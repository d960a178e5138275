"""Different data never share a fingerprint; the same data, copied or repaired, keep their own."""

import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import spider_dask as sd
from spider_dask.data import arrays, stamps
from spider_dask.data.combine import combined_source
from spider_dask.data.open import open_sources
from spider_dask.data.options import AsciiNames
from spider_dask.data.store import geometry
from tests.data import writers
from tests.data.flow import make_flow, only, refused
from tests.data.forms import CHANNEL
from tests.manufactured import heat
from tests.support import laws

pytestmark = pytest.mark.usefixtures("client")

HEAT = {"dt c": pytest.approx({"dt c": 1, "lap c": -0.05}, rel=1e-3)}


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        for module in (arrays, stamps, combined_source):
            monkeypatch.setattr(module, "SMALL_BYTES", 0)
    return request.param


def members():
    """Alike in the middle, where a body lies."""
    c = np.random.default_rng(0).normal(size=(2, 20, 40))
    c[..., 10:30] = np.nan
    return xr.Dataset({"c": (("case", "t", "x"), c)}, {"t": np.arange(20.0), "x": np.arange(40.0)})


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_slices_of_one_lazy_dataset(name, chunks, size, tmp_path):
    path = tmp_path / name
    members().to_zarr(path, zarr_format=2) if name == "a.zarr" else members().to_netcdf(path)

    def case(number):
        return xr.open_dataset(path, chunks=chunks).isel(case=number)

    assert only(case(0)).fingerprint() == only(case(0)).fingerprint() != only(case(1)).fingerprint()
    assert only(case(0)).fingerprint(former=True) != only(case(1)).fingerprint(former=True)
    sd.ingest(case(0), tmp_path / "store")
    with pytest.raises(sd.SpiderError, match="already exists"):
        sd.ingest(case(1), tmp_path / "store")


def test_arithmetic_on_a_group_that_is_then_written_to(size, tmp_path):
    members().isel(case=0).to_zarr(tmp_path, zarr_format=2)

    def doubled():
        return only(xr.Dataset({"c": 2 * xr.open_zarr(tmp_path).c})).fingerprint()

    before = doubled()
    assert doubled() == before
    zarr.open_array(tmp_path / "c", mode="r+")[0, 0] = 7
    assert doubled() != before


def test_two_lazy_variables_under_one_name(size, tmp_path):
    members().c.to_dataset("case").rename({0: "a", 1: "b"}).to_netcdf(tmp_path / "a.nc")
    opened = xr.open_dataset(tmp_path / "a.nc")
    assert len({only(opened[name].rename("c")).fingerprint() for name in "ab"}) == 2


def test_files_of_one_size_and_time_differ_and_a_copy_does_not(size, tmp_path):
    for name, seed in (("a.nc", 0), ("b.nc", 1)):
        make_flow(seed).to_netcdf(tmp_path / name)
        os.utime(tmp_path / name, (1e9, 1e9))
    (shutil.copy if size == "small" else shutil.copy2)(tmp_path / "a.nc", tmp_path / "c.nc")
    a, b, c = (only(tmp_path / f"{name}.nc").fingerprint() for name in "abc")
    assert a == c != b


def test_a_valid_range_is_part_of_the_data():
    flows = [make_flow(), make_flow()]
    flows[1].p.attrs["valid_max"] = 1.0
    assert only(flows[0]).fingerprint() != only(flows[1]).fingerprint()


def test_a_store_keeps_its_fingerprint_until_another_writer_changes_it(size, tmp_path):
    store = sd.ingest(make_flow(shape=(9, 4, 4, 40)), tmp_path / "a")
    copy = shutil.copytree(store, tmp_path / "b", copy_function=shutil.copy)
    assert only(copy).fingerprint() == only(store).fingerprint()
    zarr.open_array(copy / "u", mode="r+")[0, 0, 0, 39] *= -1
    assert only(copy).fingerprint() != only(store).fingerprint()
    shutil.copy(store / "v/c/0/0/0/0", copy / "u/c/0/0/0/0")
    assert only(copy).fingerprint() != only(store).fingerprint()


@pytest.mark.parametrize("way", ["ingest", "skip"])
def test_a_run_goes_on_after_the_advice_on_a_damaged_shard(way, tmp_path, monkeypatch):
    monkeypatch.setattr(geometry, "CHUNKS_PER_SHARD", 1)
    data = heat(frames=96)
    store = sd.ingest(data, tmp_path / "a.zarr")
    shard = store / "c/c/2/0/0"
    shard.write_bytes(shard.read_bytes()[:-9])
    with pytest.raises(sd.SpiderError, match=r"delete it .* again"):
        sd.discover(store, out=tmp_path / "run", grow=False)
    shard.unlink()
    if way == "ingest":
        sd.ingest(data, store)
    damaged = "skip" if way == "skip" else "stop"
    assert laws(sd.discover(store, out=tmp_path / "run", grow=False, damaged=damaged)) == HEAT


def test_a_check_sees_a_repair(tmp_path):
    store = sd.ingest(heat(), tmp_path / "a.zarr")
    (store / "c/c/0/0/0").unlink()
    assert not sd.check(store, "dt c - 0.05 lap c", out=tmp_path / "check").holds
    sd.ingest(heat(), store)
    assert sd.check(store, "dt c - 0.05 lap c", out=tmp_path / "check").holds


def test_format_1_called_rho_f(tmp_path):
    data, run = heat().rename(c="ρ"), tmp_path / "run"
    (source,) = open_sources(data, AsciiNames())
    former = source.fingerprint(former=True)
    assert source.layout.components == ("f",)
    sd.discover(data, out=run, scalars={"f": "ρ"}, grow=False)
    assert sd.check(data, run).holds
    record = json.loads((run / "run.json").read_text()) | {"fingerprints": [former]}
    shutil.rmtree(run)
    run.mkdir()
    (run / "run.json").write_text(json.dumps(record))
    assert list(laws(sd.discover(data, out=run, grow=False))) == ["dt f"]
    store = sd.ingest(data, tmp_path / "store", scalars={"f": "ρ"})
    group = store / "zarr.json"
    group.write_text(group.read_text().replace(source.fingerprint(), former))
    (store / "f/c/0/0/0").unlink()
    np.testing.assert_array_equal(xr.open_zarr(sd.ingest(data, store)).f, data["ρ"])


@pytest.fixture(scope="module")
def channel(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("channel")
    cutout = writers.write_jhtdb(folder / "a.h5", make_flow())
    return xr.open_zarr(sd.ingest(cutout, folder / "a.zarr", **CHANNEL)).load()


def in_wall_units(flow):
    scaled = flow.assign_coords({axis: 1000 * flow[axis] for axis in "xyz"} | {"t": 50 * flow.t})
    return scaled.assign({name: 20 * scaled[name] for name in "uvw"})


@pytest.mark.parametrize(
    "change",
    [
        in_wall_units,
        lambda flow: in_wall_units(flow).assign_attrs(spider_dask_samples="{}"),
        lambda flow: flow.assign_coords(x=flow.x / np.pi),
        lambda flow: flow.assign_coords(t=flow.t * 50),
        lambda flow: flow.assign(p=flow.p * 400),
        lambda flow: flow.assign(p=flow.p - 0.0025 * flow.x),
        lambda flow: flow.assign(u=flow.u - 0.45),
    ],
)
def test_corrections_that_arithmetic_made_stale(change, channel):
    refused(change(channel), "was changed .* moves at 0.45 in x; p omits .* drop_attrs")
    assert only(change(channel).drop_attrs()).layout.corrections == []
    assert "may no longer apply" in only(change(channel), **CHANNEL).layout.warnings[0]


def test_stale_corrections_can_be_declared_anew(channel):
    scaled, velocity = in_wall_units(channel), {"grid_velocity": {"x": 9}}
    refused(scaled, r"corrections \(p omits .* --mean-gradient", **velocity)
    layout = only(scaled, mean_gradient={"p": {"x": 0}}, **velocity).layout
    assert (layout.corrections, layout.warnings) == (["the grid moves at 9 in x"], ())


@pytest.mark.parametrize(
    "change",
    [
        lambda flow: flow.isel(t=np.s_[1::2], x=np.s_[::3]),
        lambda flow: flow.assign_coords(t=flow.t - flow.t[0], y=flow.y + 1),
        lambda flow: flow.assign(p=flow.p - flow.p.mean()),
        lambda flow: flow.assign(p=flow.p + 0.1 * make_flow(1).p.values),
    ],
)
def test_corrections_outlast_what_leaves_them_true(change, channel):
    assert len(only(change(channel)).layout.corrections) == 2


def test_a_lazy_reduction_gets_a_hint(caplog):
    flow = make_flow().chunk(t=1)
    only(2 * flow)
    assert not caplog.messages
    only(flow.assign(p=flow.p - flow.p.mean()))
    (hint,) = caplog.messages
    assert hint.startswith("Each chunk of p is computed from about 9") and ".persist()" in hint
