"""JHTDB's own stores, read in place: they have the full shape, and values in a few chunks."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from scipy.spatial.transform import Rotation

import spider_dask as sd
from spider_dask.api.discovery import setup_of
from spider_dask.cli.main import main
from spider_dask.data.jhtdb.presets import PRESETS
from spider_dask.data.open import open_sources
from spider_dask.data.source import DamagedDataError
from spider_dask.integrals.outlook import plain_outlook
from spider_dask.integrals.passes import design_passes
from spider_dask.integrals.plan import plan_tasks
from spider_dask.noise.detect import DetectedNoise
from tests.data import writers
from tests.data.flow import DT, FIELDS, make_flow, only, read, refused, values_of, wall_normal_grid
from tests.data.forms import CHANNEL
from tests.data.writers import database
from tests.support import laws, navier_stokes

SHAPE = (4000, 1536, 512, 2048)
# It crosses a face between chunks in x.
REGION = {"t": (2000, 2024), "z": (768, 800), "y": (256, 288), "x": (1008, 1040)}
BOX = tuple(slice(*span) for span in REGION.values())
IN_REGION = ["--preset", "jhtdb-channel", "--region"]
IN_REGION.append(",".join(f"{axis}={start}:{stop}" for axis, (start, stop) in REGION.items()))
VISCOSITY = 5e-5
MOMENTUM = f"dt u + (u.grad)u + grad p - {VISCOSITY} lap u"


def exact_flow():
    """A Beltrami flow in a stream that the mean gradient speeds up, seen from the moving grid."""
    t, z, y, x = (np.arange(*span) for span in REGION.values())
    coords = {
        "t": DT * t,
        "z": z * np.pi / 512,
        "y": wall_normal_grid(512)[y],
        "x": x * np.pi / 256,
    }
    t, z, y, x = np.meshgrid(*coords.values(), indexing="ij")
    t, k, swirl = t - t.min(), 12, 0
    position = np.stack([x + 0.45 * t - (t + 0.0025 * t**2 / 2), y, z], axis=-1)
    # Helical waves of one length and one hand.
    for along, first, _ in Rotation.random(4, 0).as_matrix():
        phase = k * position @ along[:, None]
        swirl = swirl + np.cos(phase) * first + np.sin(phase) * np.cross(along, first)
    u, v, w = 0.1 * np.exp(-VISCOSITY * k**2 * t) * np.moveaxis(swirl, -1, 0)
    fields = {"p": -(u**2 + v**2 + w**2) / 2, "u": u + 1 + 0.0025 * t, "v": v, "w": w}
    return xr.Dataset({n: (tuple(coords), each.astype("f4")) for n, each in fields.items()}, coords)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("database") / "channel.zarr"
    arrays, values = database(path), np.moveaxis(values_of(exact_flow()), 0, -1)
    arrays["pressure"][BOX], arrays["velocity"][BOX] = values[..., :1], values[..., 1:]
    return path


@pytest.mark.parametrize("is_group", [False, True])
@pytest.mark.parametrize("version", [2, 3])
def test_the_channel_opens_and_no_array_is_listed(version, is_group, tmp_path, monkeypatch):
    arrays = database(tmp_path, version=version, is_group=is_group)
    arrays["pressure"][3999, -1, -1, -2:, 0] = 7, -999.9
    listed = []
    for name in ("scandir", "listdir"):
        real = getattr(os, name)
        monkeypatch.setattr(os, name, lambda path, real=real: listed.append(path) or real(path))
    source = only(tmp_path, **CHANNEL)
    assert source.fingerprint() == only(tmp_path, **CHANNEL).fingerprint()
    assert listed and not [each for each in listed if tmp_path in Path(each).parents]
    layout = source.layout
    assert (layout.shape, layout.fields, source.chunks) == (SHAPE, FIELDS, (1, 64, 64, 64))
    assert (layout.walls, layout.warnings, source.left_out) == (("y-min", "y-max"), (), ())
    assert (layout.grid_velocity, layout.mean_gradients) == ({"x": 0.45}, {"p": {"x": -0.0025}})
    assert layout.coords["t"][[0, -1]] == pytest.approx([0, 25.9935])
    corner = np.s_[3999:4000, 1535:1536, 511:512, 2046:2048]
    with pytest.raises(DamagedDataError, match=r"Chunk \(3999, 23, 7, 31, 0\) of velocity"):
        read(source, corner)
    values = read(only(tmp_path, sparse=True, **CHANNEL), corner)
    np.testing.assert_array_equal(values[:2].ravel(), [7, np.nan, 0, 0])
    arrays["pressure"][3999, -1, -1, -1, 0] = 8
    assert source.fingerprint() != only(tmp_path, **CHANNEL).fingerprint()


def test_it_opens_at_a_url(store):
    source = only(f"local://{store}", **CHANNEL)
    np.testing.assert_array_equal(read(source, BOX), values_of(exact_flow()))


def test_the_exact_flow_passes_check(store):
    before = {path: path.stat().st_mtime_ns for path in (store, *store.rglob("*"))}
    found = sd.check(store, ["div u", MOMENTUM], region=REGION, tolerance=1e-5, **CHANNEL)
    assert found.holds and (found.residual / found.scale).max() < 1e-5
    assert {path: path.stat().st_mtime_ns for path in (store, *store.rglob("*"))} == before


def test_the_exact_flow_fails_without_the_mean_gradient(store):
    cleared = CHANNEL | {"mean_gradient": {"p": {"x": 0}}}
    assert not sd.check(store, MOMENTUM, region=REGION, tolerance=1e-5, **cleared).holds


def test_tiles_follow_the_chunks(store):
    setup = setup_of(store, None, CHANNEL)
    bulk, *walls = design_passes(setup, plain_outlook(setup).accesses, DetectedNoise())
    plan = plan_tasks(bulk.job, bulk.sample, 2**30)
    assert len(bulk.sample) == 256 and not (bulk.sample.tile_bounds[:, 1:] % 64).any()
    # The pieces of a tile share a halo in time.
    assert plan.decoded_bytes <= 1.25 * plan.sampled_bytes
    assert len(walls) == 2 and not any((w.sample.tile_bounds[:, 1::2] % 64).any() for w in walls)


@pytest.mark.slow
def test_a_default_run_on_the_whole_channel_is_planned_in_little_memory(store):
    program = (
        "import sys; from spider_dask.cli.main import main; main(sys.argv[1:]); "
        "print(open('/proc/self/status').read())"
    )
    command = [sys.executable, "-c", program, "discover", store, *IN_REGION[:2], "--dry-run"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "256 subdomains of 32 x 32 x 32 x 32" in printed
    assert int(re.search(r"VmHWM:\s*(\d+) kB", printed)[1]) * 1024 < 500e6


@pytest.mark.slow
def test_discover_and_profile_in_a_region(store):
    terms = list(navier_stokes(VISCOSITY))
    result = sd.discover(store, region=REGION, library="none", terms=terms, **CHANNEL)
    assert laws(result)["dt u"] == pytest.approx(navier_stokes(VISCOSITY), rel=1e-3)
    found = sd.profile(store, terms, "y", bins=2, degree=0, region=REGION, **CHANNEL)
    np.testing.assert_allclose(found.coefficient.sel(term="lap u"), -VISCOSITY, rtol=1e-2)


def test_info_ingest_and_filter_take_a_region(store, client, tmp_path, capsys):
    assert main(["info", str(store), *IN_REGION]) == 0
    assert "t: 24 points from 13 to 13.1495" in capsys.readouterr().out
    assert main(["ingest", str(store), str(tmp_path / "box"), *IN_REGION]) == 0
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "box"), exact_flow(), rtol=1e-12)
    layout = only(tmp_path / "box").layout
    assert (layout.grid_velocity, layout.walls) == ({"x": 0.45}, ())
    command = ["filter", str(store), str(tmp_path / "coarse"), "--width", "x=2", *IN_REGION]
    assert main([*command, "--periodic", "x"]) == 2
    assert "a part of x, which does not wrap round" in capsys.readouterr().err
    assert main(command) == 0
    expected = sd.filter_fields(tmp_path / "box", tmp_path / "of the copy", {"x": 2})
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "coarse"), xr.open_zarr(expected))


def test_a_region_of_any_data(client, tmp_path):
    flow = make_flow()
    flow["heating"] = flow.y + flow.t
    region = {"t": (4, 5), "y": (0, 5), "x": (2, None)}
    copy = sd.ingest(flow, tmp_path / "a", region=region, **CHANNEL)
    expected = flow.isel(t=4, y=slice(5), x=slice(2, None), drop=True)
    xr.testing.assert_equal(xr.open_zarr(copy), expected)
    assert only(copy).layout.walls == ("y-min",)
    with pytest.raises(sd.SpiderError, match="already exists"):
        sd.ingest(flow, copy, region=region | {"t": (5, 6)}, **CHANNEL)
    for bad, cause in (({"y": (3, 4)}, "one point along y"), ({"t": (0, 10)}, "outside the data")):
        with pytest.raises(sd.SpiderError, match=cause):
            sd.describe(flow, region=bad)


def test_mhd(tmp_path):
    database(tmp_path, (1025, 1024, 1024, 1024), velocity=3, pressure=1, magneticfield=3)
    layout = only(tmp_path, preset="jhtdb-mhd1024").layout
    assert {each.name: each.rank for each in layout.fields} == {"magneticfield": 1, "p": 0, "u": 1}
    assert (layout.corrections, layout.walls) == ([], ())
    assert [points[-1] for points in layout.coords.values()] == pytest.approx(
        [2.56, *[2 * np.pi * 1023 / 1024] * 3]
    )


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_opens_its_store(name, tmp_path):
    preset = PRESETS[name]
    database(tmp_path, (2 if preset.frame_time else 1, *preset.shape), velocity=3)
    assert only(tmp_path, preset=name).layout.shape[-3:] == preset.shape
    refused(tmp_path, f"JHTDB's own stores.*--preset {name}")


def test_snapshots_are_pooled_and_a_region_picks_among_them(client, tmp_path):
    path, preset = tmp_path / "channel5200.zarr", {"preset": "jhtdb-channel5200"}
    arrays = database(path, (11, 7680, 1536, 10240), pressure=1)
    arrays["pressure"][3, :4, :4, :4] = 3
    sources = open_sources(path, sd.DataOptions(**preset))
    layout = sources[0].layout
    assert (len(sources), layout.axes, layout.corrections) == (11, ("z", "y", "x"), [])
    # From JHTDB's table of this grid.
    assert layout.coords["y"][[1, 7]] == pytest.approx(
        [-0.999986289286467, -0.999584329787246], 1e-14
    )
    assert len(setup_of(path, None, preset | {"region": {"t": (2, 5)}}).sources) == 3
    region = dict.fromkeys("xyz", (0, 4))
    with pytest.raises(sd.SpiderError, match="a snapshot with region="):
        sd.ingest(path, tmp_path / "a", region=region, **preset)
    copy = sd.ingest(path, tmp_path / "a", region=region | {"t": (3, 4)}, **preset)
    assert (xr.open_zarr(copy).p == 3).all() and only(copy).layout.walls == ("y-min",)


def test_what_does_not_fit_is_refused(store, tmp_path):
    refused(
        store, "1024 x 1024 x 1024 .* mhd1024; say --preset jhtdb-channel", preset="jhtdb-mhd1024"
    )
    refused(store / "velocity", "one array of a store; give the folder above", **CHANNEL)
    database(tmp_path, (9, 64, 64, 64), is_group=True)
    refused(tmp_path, "lack the 1536 x 512 x 2048 .* --spacing", **CHANNEL)


def test_a_group_that_states_its_grid_is_read_as_any_other(tmp_path):
    database(tmp_path, (4, 1024, 1024, 1024), is_group=True, velocity=3)
    group, steps = zarr.open_group(tmp_path), {"dx": 2, "dy": 2, "dz": 2}
    group["velocity"].attrs["_ARRAY_DIMENSIONS"] = [*"tzyx", "component"]
    assert only(tmp_path, dt=1, spacing=dict.fromkeys("xyz", 3)).layout.coords["x"][1] == 3
    group.attrs.update(steps)
    assert only(tmp_path, dt=1).layout.coords["x"][1] == 2
    assert only(tmp_path, preset="jhtdb-mhd1024").layout.coords["x"][1] == np.pi / 512
    for axis in "xyz":
        group[axis] = 5.0 * np.arange(1024)
    assert only(tmp_path, dt=1, preset="jhtdb-mhd1024").layout.coords["x"][1] == 5


def test_arrays_of_different_lengths_are_cut_to_the_shortest(tmp_path):
    database(tmp_path, velocity=3)
    database(tmp_path, (3990, *SHAPE[1:]), pressure=1)
    layout = only(tmp_path, **CHANNEL).layout
    assert layout.shape[0] == 3990 and "first 3990 frames" in layout.warnings[0]


def test_the_other_presets_serve_cutouts_too(tmp_path):
    flow = make_flow()
    path = writers.write_jhtdb(tmp_path / "a.h5", flow, dataset="isotropic1024fine")
    refused(path, "time per frame; say --preset jhtdb-isotropic1024fine")
    layout = only(path, preset="jhtdb-isotropic1024fine").layout
    np.testing.assert_allclose(layout.coords["t"], flow.t / DT * 0.0002)
    assert (layout.corrections, layout.walls) == ([], ())
    path = writers.write_jhtdb(tmp_path / "b.h5", flow, dataset="channel5200")
    refused(path, "unrelated snapshots.*--runs t", preset="jhtdb-channel5200")
    assert len(open_sources(path, sd.DataOptions(preset="jhtdb-channel5200", runs="t"))) == 9
