"""What cannot be read rightly is refused in one sentence."""

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

from spider_dask.data.options import DataOptions
from spider_dask.data.source import DamagedDataError
from spider_dask.errors import SpiderError
from tests.data import writers
from tests.data.flow import make_flow, only, read, refused, values_of
from tests.data.forms import FORMS


def curvilinear(flow):
    return flow.rename(x="i", y="j").assign_coords(x=(("i", "j"), (flow.x + flow.y).values))


def scattered(flow):
    points = {
        axis: ("point", np.sort(flow.p.values[0, at].ravel())) for at, axis in enumerate("xy")
    }
    return xr.Dataset({"u": (("t", "point"), np.ones((9, 56)))}, {"t": flow.t, **points})


BAD_DATASETS = {
    "other points than the grid": lambda f: f.assign(u=f.u.drop_vars("x").rename(x="i")),
    "curvilinear": curvilinear,
    "scattered": scattered,
    "t .* not strictly monotonic": lambda f: f.isel(t=[0, 2, 1, 3]),
    "y .* not strictly monotonic": lambda f: f.isel(y=[0, 2, 1, 3]),
    "x .* missing values": lambda f: f.assign_coords(x=f.x.where(f.x > f.x[0]).values),
    "complex.*spectral": lambda f: f * (1 + 1j),
    "kx .*--coord AXIS=kx": lambda f: f.rename(x="kx"),
    "no coordinates for z": lambda f: f.drop_vars("z"),
    "no coordinates for t.*--dt": lambda f: f.drop_vars("t"),
    "lacks its z component": lambda f: f.drop_vars("w"),
    "no spatial axis": lambda f: f.isel(x=0, y=0, z=0),
    "no arrays": lambda f: f.drop_vars(list("puvw")),
    "holds no numbers": lambda f: f.isel(t=slice(0)),
    "could each be t; say --coord t=t or --coord t=time": lambda f: f.assign_coords(time=f.t * 2),
    "has no coordinates.*--axes": lambda f: f.p.values,
    "cannot be a float": lambda f: 1.0,
}


@pytest.mark.parametrize("pattern", BAD_DATASETS)
def test_bad_datasets(pattern):
    refused(BAD_DATASETS[pattern](make_flow()), pattern)


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"scalars": {"q": "rho"}}, "no variable rho; choose among .*p"),
        ({"scalars": {"p": "p", "q": "rho"}}, "no variable rho"),
        ({"vectors": {"u": ("u", "v")}}, "3 component"),
        ({"coords": {"t": "tt"}}, "no variable tt"),
        ({"mask": "solid"}, "no variable solid"),
    ],
)
def test_options_that_miss_the_data(options, pattern):
    refused(make_flow(), pattern, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "pipe"},
        {"dt": 0.0},
        {"dt": float("nan")},
        {"coords": {"s": "s"}},
        {"axes": ("x", "x")},
        {"staggered": "left"},
        {"wall_at": {"floor": 0}},
        {"scalars": {"grad": "p"}},
        {"scalars": {"a b": "p"}},
        {"scalars": {"u": "p"}, "vectors": {"u": "U"}},
    ],
)
def test_senseless_options(options):
    with pytest.raises(SpiderError):
        DataOptions(**options)


@pytest.mark.parametrize(
    "name",
    ["jhtdb_old", "classic_netcdf", "packed_netcdf", "npz_big_endian", "matlab_5", "the_well"],
)
def test_truncated_files(name, tmp_path):
    path, options = FORMS[name](tmp_path, make_flow(), np.random.default_rng(0))
    path.write_bytes(path.read_bytes()[:-500])
    refused(path, "truncated", **options)


def test_paths_that_hold_no_data(tmp_path):
    refused(tmp_path / "absent.h5", "does not exist")
    refused(tmp_path, "neither a Zarr store")
    refused([], "No data")


@pytest.mark.parametrize(
    ("head", "pattern"),
    [
        (b"", "is empty or is not HDF5"),
        (bytes(range(40)), "is empty or is not HDF5"),
        (b"# vtk DataFile Version 3.0\n1 2 3\n", "is a VTK file.*pyvista.*xarray Dataset"),
        (b'<?xml version="1.0"?>\n<VTKFile type="ImageData">', "is a VTK XML file"),
        (b"GRIB\x00\x00", "is a GRIB file.*cfgrib"),
        (b"Dear colleague,\nhere are the data.\n", "text without columns of numbers"),
    ],
)
def test_other_formats_are_named_and_not_called_damaged(tmp_path, head, pattern):
    (tmp_path / "a").write_bytes(head)
    refused(tmp_path / "a", pattern)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", u=np.array([Trap(tmp_path / "sprung")]), x=np.arange(4))
    refused(tmp_path / "a.npz", "pickled")
    assert not (tmp_path / "sprung").exists()


def test_staggered_arrays_without_names(tmp_path):
    np.savez(tmp_path / "a.npz", p=np.ones((9, 6)), u=np.ones((9, 7)), t=range(9), x=range(6))
    refused(tmp_path / "a.npz", "staggered")


def test_the_main_array_is_not_passed_over_for_a_smaller_one(tmp_path):
    np.savez(tmp_path / "a.npz", usol=np.ones((9, 6)), u0=np.ones(6), x=range(6))
    refused(tmp_path / "a.npz", r"usol \(9, 6\) .* does not fit")


def test_dedalus_coefficients(tmp_path):
    path = writers.write_dedalus(tmp_path / "run_s1.h5", make_flow())
    with h5py.File(path, "a") as file:
        file["tasks/velocity"].attrs["grid_space"] = [False] * 3
    refused(path, "velocity .* spectral coefficients")
    assert only(path, scalars={"p": "pressure"}).layout.components == ("p",)


def test_a_virtual_dataset_without_its_parts(tmp_path):
    path = writers.write_dedalus(tmp_path / "run_s1.h5", make_flow(), virtual=True)
    (tmp_path / "run_s1" / "run_s1_p1.h5").unlink()
    refused(path, "virtual dataset whose part .*p1.h5 is missing")


def test_a_virtual_dataset_whose_part_ends_early(tmp_path):
    path = writers.write_dedalus(tmp_path / "run_s1.h5", make_flow(), virtual=True)
    with h5py.File(tmp_path / "run_s1" / "run_s1_p1.h5", "a") as part:
        part["tasks/pressure"].resize(7, axis=0)
    refused(path, "pressure .* never written")


def test_hdf5_chunks_that_were_never_written(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["x"], file["t"] = np.arange(6), np.arange(8)
        file.create_dataset("u", (8, 6), "f4", chunks=(1, 6))[:7] = 1
    refused(path, "never written.*--sparse")
    assert read(only(path, sparse=True))[0, :, 0].tolist() == [1] * 7 + [0]


@pytest.mark.parametrize("layout", [{"zarr_format": 2}, {"zarr_format": 3}])
def test_an_absent_zarr_chunk_is_not_zeros_but_a_stored_one_is(tmp_path, layout):
    group = zarr.open_group(tmp_path, **layout)
    group["x"], group["t"] = np.arange(6), np.arange(8)
    config = {"write_empty_chunks": True}
    u = group.create_array(
        "u", shape=(8, 6), chunks=(2, 6), dtype="f4", fill_value=0, config=config
    )
    u[:6] = 0
    source = only(tmp_path)
    assert not read(source, np.s_[0:6, 0:6]).any()
    with pytest.raises(DamagedDataError, match=r"Chunk \(3, 0\) of u .* missing"):
        read(source, np.s_[5:7, 1:3])
    assert not read(only(tmp_path, sparse=True)).any()


def test_a_damaged_zarr_chunk_is_named(tmp_path):
    flow = make_flow()
    flow.chunk(t=1).to_zarr(tmp_path, zarr_format=2)
    before = only(tmp_path).fingerprint()
    (tmp_path / "v" / "3.0.0.0").write_bytes(b"rubbish")
    source = only(tmp_path)
    assert source.fingerprint() != before
    assert source.chunks == (1, 6, 8, 7)
    np.testing.assert_array_equal(read(source, np.s_[0:3, 0:6, 0:8, 0:7]), values_of(flow)[:, :3])
    with pytest.raises(DamagedDataError, match=r"v\[0:9, .* cannot be read"):
        read(source)
