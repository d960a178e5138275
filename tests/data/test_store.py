import json
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from spider_dask.api.data import ingest
from spider_dask.data.jhtdb import channel
from spider_dask.data.options import DataOptions
from spider_dask.data.source import DamagedDataError, Layout
from spider_dask.data.store import geometry, writing
from spider_dask.data.store.draft import Draft
from spider_dask.data.store.geometry import choose_geometry
from spider_dask.data.store.metadata import write_arrays, write_group
from spider_dask.data.store.writing import write_store
from spider_dask.errors import SpiderError
from spider_dask.grid import Wall
from tests.data import writers
from tests.data.flow import (
    AXES,
    DT,
    FIELDS,
    assert_holds,
    make_flow,
    only,
    read,
    refused,
    values_of,
)
from tests.data.forms import CHANNEL

SAMPLE = Path(__file__).parents[1] / "samples" / "store-v1"
SHAPE = (19, 5, 35, 70)


@pytest.fixture(scope="module")
def flow():
    flow = make_flow(shape=SHAPE)
    flow["w"][8:16] = np.nan
    flow["v"][:8] = 0
    return flow


@pytest.fixture(scope="module")
def store(flow, client, tmp_path_factory):
    """Ragged at the end of every axis, in several shards of several chunks."""
    folder = tmp_path_factory.mktemp("store")
    cutout = writers.write_jhtdb(folder / "a.h5", flow)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(geometry, "CHUNKS_PER_SHARD", 6)
        patch.setattr(writing, "_SLAB_BYTES", 1)
        return ingest(cutout, folder / "a.zarr", data_options=DataOptions(**CHANNEL))


@pytest.fixture
def copy(store, tmp_path):
    return Path(shutil.copytree(store, tmp_path / "copy.zarr"))


def facts(layout):
    return layout.grid_velocity, layout.mean_gradients, layout.walls, layout.warnings


CHANNEL_FACTS = ({"x": 0.45}, {"p": {"x": -0.0025}}, ("y-min",), ())


def test_xarray_reads_it_without_a_warning(store, flow):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opened = xr.open_zarr(store).load()
    assert opened.u.dims == AXES and opened.attrs["spider_dask_format"] == 1
    xr.testing.assert_allclose(opened, flow, rtol=1e-7)
    assert sorted(each.name for each in store.iterdir()) == [*"ptuvwxyz", "zarr.json"]


def test_every_way_in_reads_the_same(store, flow):
    assert only(store).chunks == (8, 5, 32, 32)
    for data in (store, f"local://{store}", xr.open_zarr(store)):
        source = only(data)
        assert_holds(source, flow)
        assert facts(source.layout) == CHANNEL_FACTS


def test_a_reader_is_small(store):
    assert len(pickle.dumps(only(store).reader(geometry.whole(SHAPE)))) < 1000


def test_shards_that_zarr_wrote_are_read_directly(store, tmp_path, flow):
    doubled = xr.open_zarr(store).load().drop_encoding() * 2
    copy = shutil.copytree(store, tmp_path / "a.zarr")
    before = only(copy)
    fingerprint = before.fingerprint()
    doubled[["v"]].drop_vars(AXES).to_zarr(copy, mode="r+")
    assert only(copy).fingerprint() != fingerprint
    np.testing.assert_array_equal(read(before)[2], 2 * flow.v)


def test_the_preset_again_doubles_nothing(store, flow):
    layout = only(store, **CHANNEL).layout
    assert facts(layout) == CHANNEL_FACTS
    np.testing.assert_allclose(layout.coords["t"], flow.t, rtol=1e-14)
    np.testing.assert_allclose(only(store, dt=2 * DT).layout.coords["t"], 2 * flow.t, rtol=1e-14)


def test_the_preset_can_come_after_ingest(client, tmp_path):
    cutout = writers.write_jhtdb(tmp_path / "a.h5", make_flow())
    store = ingest(cutout, tmp_path / "a.zarr", data_options=DataOptions(dt=DT))
    assert facts(only(store).layout) == ({}, {}, (), (channel.NO_PRESET_WARNING,))
    assert facts(only(store, **CHANNEL).layout) == CHANNEL_FACTS


def test_facts_follow_slices_and_new_names(store):
    opened = xr.open_zarr(store)
    assert facts(only(opened.isel(y=slice(9, None, -1))).layout) == CHANNEL_FACTS
    assert facts(only(opened.isel(y=slice(1, 9))).layout) == (*CHANNEL_FACTS[:2], (), ())
    assert only(opened.isel(z=0)).layout.components == tuple("pwuv")
    assert "The grid moves in x" in only(opened.isel(x=0)).layout.warnings[-1]
    assert only(store, scalars={"q": "p"}).layout.mean_gradients == {"q": {"x": -0.0025}}


@pytest.mark.parametrize(
    "selection", [{"z": 0}, {"y": 0, "z": 0}, {"t": 0}, {"t": 0, "y": 0, "z": 0}]
)
def test_fewer_dimensions_in_double_precision(client, tmp_path, selection):
    source = only(make_flow(shape=(40, 4, 4, 300)).isel(selection).astype(float))
    stored = only(write_store(source, tmp_path / "a.zarr"))
    assert (stored.layout.fields, stored.dtype) == (source.layout.fields, np.float64)
    np.testing.assert_array_equal(read(stored), read(source))


def flip_a_bit(path, at):
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-9]),
        lambda path: flip_a_bit(path, 100),
        lambda path: flip_a_bit(path, -10),
    ],
)
def test_damage_is_named_and_stays_local(copy, flow, damage):
    damage(copy / "u/c/1/0/0/0")
    with pytest.raises(DamagedDataError, match="u/c/1/0/0/0 is missing or damaged"):
        read(only(copy))
    with pytest.raises(DamagedDataError):
        read(only(f"local://{copy}"))
    box = (slice(0, 8), *geometry.whole(SHAPE[1:]))
    np.testing.assert_array_equal(read(only(copy), box), values_of(flow)[:, :8])


def test_ingest_again_replaces_only_deleted_shards(store, copy, flow):
    (copy / "u/c/1/0/0/0").unlink()
    kept = (copy / "u/c/0/0/0/0").stat().st_ino
    ingest(store.with_name("a.h5"), copy, data_options=DataOptions(**CHANNEL))
    assert_holds(only(copy), flow)
    assert (copy / "u/c/0/0/0/0").stat().st_ino == kept


def test_nothing_is_overwritten(copy, tmp_path):
    (tmp_path / "notes").write_text("mine")
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    for target in (copy, tmp_path, tmp_path / "notes"):
        with pytest.raises(SpiderError, match="already exists"):
            ingest(make_flow(), target)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_separate_cutouts_do_not_share_a_store(flow, tmp_path):
    with pytest.raises(SpiderError, match=r"gap in t .* add any missing files"):
        ingest([flow.isel(t=slice(4)), flow.isel(t=slice(6, None))], tmp_path / "a.zarr")
    assert not (tmp_path / "a.zarr").exists()


def test_slabs_fit_the_memory_or_are_refused(tmp_path):
    source = only(make_flow())
    draft = Draft(tmp_path, choose_geometry(AXES, (4000, 1536, 512, 2048), (1,) * 4, 64), [], 0)
    assert draft.geometry == ((8, 32, 32, 32), (8, 32, 32, 2048))
    assert writing.choose_slab(source, draft, 70 * 2**20) == (8, 32, 32, 128)
    with pytest.raises(SpiderError, match=r"takes 17 MB .* allow 10 MB"):
        writing.choose_slab(source, draft, 10**7)


def test_the_whole_channel_opens_from_metadata_alone(tmp_path):
    coords = {"t": DT * np.arange(4000)}
    coords |= {a: channel.channel_points(a, np.arange(channel.POINTS[a])) for a in AXES[1:]}
    layout = Layout(coords, FIELDS)
    write_arrays(
        tmp_path, layout, np.dtype("f4"), choose_geometry(AXES, layout.shape, (1,) * 4, 64)
    )
    write_group(tmp_path, layout, {})
    source = only(tmp_path)
    assert source.layout.shape == (4000, 1536, 512, 2048) and source.fingerprint()
    with pytest.raises(DamagedDataError):
        read(source, (slice(0, 2),) * 4)


def test_format_1_stays_readable():
    source = only(SAMPLE)
    assert (source.layout.fields, facts(source.layout)) == (FIELDS, CHANNEL_FACTS)
    np.testing.assert_array_equal(read(source).ravel(), np.arange(4 * 2 * 3 * 4 * 5))
    np.testing.assert_allclose(source.layout.coords["t"], [0, DT])


def test_a_store_with_seals_and_samples_stays_readable(tmp_path):
    sample = SAMPLE.with_name("sealed-store-v1")
    source = only(sample)
    assert (source.layout.fields, facts(source.layout)) == (FIELDS, CHANNEL_FACTS)
    np.testing.assert_array_equal(read(source).ravel(), np.arange(4 * 2 * 3 * 4 * 5) ** 2)
    # Only a shard whose seal is recognised can go without changing the fingerprint.
    copy = shutil.copytree(sample, tmp_path / "a.zarr")
    (copy / "u/c/0/0/0/0").unlink()
    assert only(copy).fingerprint() == source.fingerprint()
    opened = xr.open_zarr(sample)
    refused(opened.assign(p=2 * opened.p), "p in the Dataset was changed after it was stored")


def test_format_2_stays_readable():
    source = only(SAMPLE.with_name("store-v2"), staggered="lower")
    assert (source.layout.walls, source.layout.wall_position(Wall.Y_MIN)) == (("y-min",), 0.9)
    assert source.layout.is_centred
    np.testing.assert_allclose(read(source)[0], [[1.5, 2.5, 3.5, 4.5]] * 5)


def test_a_copy_by_xarray_may_leave_out_chunks_of_holes(store, flow, tmp_path):
    xr.open_zarr(store).load().to_zarr(tmp_path / "a", consolidated=False)
    assert len(list(tmp_path.glob("a/w/c/*/*/*/*"))) < len(list(store.glob("w/c/*/*/*/*")))
    for path in (tmp_path / "a", f"local://{tmp_path}/a"):
        np.testing.assert_array_equal(read(only(path)), values_of(flow))


def test_a_later_format_is_refused(copy):
    metadata = json.loads((copy / "zarr.json").read_text())
    metadata["attributes"]["spider_dask_format"] = 4
    (copy / "zarr.json").write_text(json.dumps(metadata))
    refused(copy, "format 4.*upgrade")
