"""The same numbers give the same source however they were saved."""

import pickle

import numpy as np
import pytest

from spider_dask.data.open import open_sources
from spider_dask.data.options import DataOptions
from tests.data import writers
from tests.data.flow import assert_holds, make_flow, only, read
from tests.data.forms import FORMS, PACKING_STEP


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_source(name, seed, tmp_path):
    flow = make_flow(seed)
    data, options = FORMS[name](tmp_path, flow, np.random.default_rng(seed))
    source = only(data, **options)
    tolerance = {"packed_netcdf": PACKING_STEP, "long_table": 1e-14}.get(name, 0)
    assert_holds(source, flow, seed=seed, tolerance=tolerance)
    assert source.fingerprint() == only(data, **options).fingerprint()
    # A trial of a wider library takes its source to a worker.
    assert_holds(pickle.loads(pickle.dumps(source)), flow, seed=seed, tolerance=tolerance)


@pytest.mark.parametrize(
    "name", ["jhtdb_old", "classic_netcdf", "zarr_2", "npz_big_endian", "the_well"]
)
def test_readers_of_files_carry_no_values(name, tmp_path):
    flow = make_flow(shape=(40, 6, 8, 7))
    data, options = FORMS[name](tmp_path, flow, np.random.default_rng(0))
    source = only(data, **options)
    reader = source.reader(tuple(slice(0, length) for length in source.layout.shape))
    assert len(pickle.dumps(reader)) < 1500
    assert source.paths == (str(data),)


def test_readers_of_memory_carry_only_their_box():
    flow = make_flow(shape=(40, 16, 16, 16))
    for data in (flow, flow.chunk(8)):
        source = only(data)
        assert len(pickle.dumps(source.reader((slice(8, 16),) * 4))) < flow.nbytes / 20


def test_persisted_data_are_read_on_a_worker(client):
    flow = make_flow()
    source = only(client.persist(flow.chunk(4)))
    box = (slice(2, 6),) * 4
    values = client.submit(lambda reader: reader.read(box), source.reader(box)).result()
    np.testing.assert_array_equal(values, read(only(flow), box))


def test_trajectories_are_separate_sources(tmp_path):
    flows = [make_flow(seed) for seed in range(3)]
    sources = open_sources(writers.write_well(tmp_path / "a.hdf5", flows))
    for source, flow in zip(sources, flows, strict=True):
        assert_holds(source, flow)
    assert len({source.fingerprint() for source in sources}) == 3


@pytest.mark.parametrize("prepare", [lambda flow: flow, lambda flow: flow.chunk(4)])
def test_fingerprint_follows_one_value_and_the_grid(prepare):
    flow, changed = make_flow(), make_flow()
    changed["w"][8, 0, 7, 0] += 1
    moved = flow.assign_coords(x=flow.x * 2)
    assert len({only(prepare(each)).fingerprint() for each in (flow, changed, moved)}) == 3


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("burgers", (101, 256)),
        ("kdv", (201, 512)),
        ("kuramoto_sivishinky", (251, 1024)),
        ("allen_cahn", (201, 512)),
    ],
)
def test_standard_benchmarks_need_no_options(shared, name, shape):
    source = only(shared / "pde" / f"{name}.mat")
    assert (source.layout.components, source.layout.shape) == (("u",), shape)
    assert not source.layout.warnings
    assert np.isfinite(read(source)).all()


def test_overlapping_channel_cutouts_stay_separate(shared):
    center, edge = open_sources(shared / "channel", DataOptions(preset="jhtdb-channel"))
    assert (center.layout.walls, edge.layout.walls) == ((), ("y-min",))
    np.testing.assert_allclose(edge.layout.coords["y"][40:], center.layout.coords["y"][:8], 1e-14)
    np.testing.assert_allclose(np.diff(edge.layout.coords["x"]), np.pi / 64, 1e-7)
