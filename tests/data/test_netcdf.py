"""NetCDF's conventions, on files that netCDF4 wrote."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from spider_dask.data.packing import packing_stamp
from spider_dask.data.stamps import Rigour
from tests.data.flow import only, read, refused

C = np.linspace(-3, 3, 30).reshape(6, 5)
BAD = np.arange(30).reshape(6, 5) % 7 == 3
FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]


def write(path, values=C, kind="f4", attrs=(), *, form="NETCDF4", time=(), frames=None, **options):
    with netCDF4.Dataset(path, "w", format=form) as file:
        for axis, points, length in (("t", np.arange(6) / 4, frames), ("x", np.arange(5), 5)):
            file.createDimension(axis, length)
            file.createVariable(axis, "f8", (axis,))[:] = points
        file["t"].setncatts(dict(time))
        variable = file.createVariable("c", kind, ("t", "x"), **options)
        variable.setncatts(dict(attrs))
        variable[: len(values)] = values
    return path


HOLES = {
    "default fill of integers": (np.ma.array(C, mask=BAD), "i2", {"scale_factor": 2e-4}),
    "default fill of floats": (np.ma.array(C, mask=BAD), "f4", {}),
    "range": (np.where(BAD, -99, C), "f4", {"valid_range": np.float32([-3, 3])}),
    "lower bound": (np.where(BAD, -99, C), "f8", {"valid_min": -3.0}),
    "packed upper bound, with a negative scale": (
        np.where(BAD, -3.1, C),
        "i2",
        {"scale_factor": -2e-4, "valid_max": np.int16(15000)},
    ),
    "physical range of packed values": (
        np.where(BAD, 5, C),
        "i2",
        {"scale_factor": 2e-4, "add_offset": 1.0, "valid_range": np.float32([-3, 3])},
    ),
}


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("name", HOLES)
def test_invalid_values_are_holes(name, form, tmp_path):
    path = write(tmp_path / "a.nc", *HOLES[name], form=form)
    np.testing.assert_allclose(read(only(path))[0], np.where(BAD, np.nan, C), atol=2e-4)
    with xr.open_dataset(path) as dataset:
        np.testing.assert_allclose(read(only(dataset))[0], np.where(BAD, np.nan, C), atol=2e-4)


def test_bytes_have_no_default_fill(tmp_path):
    assert (read(only(write(tmp_path / "a.nc", np.full((6, 5), 255), "u1"))) == 255).all()


def test_a_default_fill_is_no_part_of_a_former_fingerprint(tmp_path):
    (placed, _), *_ = only(write(tmp_path / "a.nc", C, "i2")).arrays
    assert (
        placed.packing.valid[0] > -32767 and packing_stamp(placed.packing, Rigour.FORMER) == "None"
    )


def test_frames_that_were_never_written(tmp_path):
    values = read(only(write(tmp_path / "a.nc", C[:4], "i4")))
    assert np.isnan(values[0, :, 0]).tolist() == [False] * 4 + [True] * 2
    unfilled = write(tmp_path / "b.nc", C[:4], frames=6, fill_value=False, chunksizes=(1, 5))
    refused(unfilled, "never written")


@pytest.mark.parametrize(
    ("time", "step"),
    [
        ({"units": "days since 2000-02-28", "calendar": "noleap"}, 21600),
        ({"units": "hours since 0001-01-01", "calendar": "360_day"}, 900),
        ({"units": "hours since 1-1-1 00:00:0.0"}, 900),
        ({"units": "seconds since start"}, 0.25),
        ({"units": "minutes since start"}, 15),
        ({"units": "months since 2000-01-01"}, 0.25),
    ],
)
def test_calendars(time, step, tmp_path):
    times = only(write(tmp_path / "a.nc", time=time)).layout.coords["t"]
    np.testing.assert_allclose(times, step * np.arange(6))


def test_files_of_one_calendar_join_across_a_leap_day(tmp_path):
    for at, start in enumerate(("2000-02-28", "2000-03-01 12:00")):
        write(tmp_path / f"{at}.nc", time={"units": f"days since {start}", "calendar": "noleap"})
    np.testing.assert_allclose(only(tmp_path).layout.coords["t"], 21600 * np.arange(12))


@pytest.mark.parametrize("compression", ["zstd", "bzip2"])
def test_filters(compression, tmp_path):
    path = write(tmp_path / "a.nc", kind="f8", compression=compression)
    np.testing.assert_array_equal(read(only(path))[0], C)


@pytest.mark.parametrize("frames", [6, None])
@pytest.mark.parametrize("form", FORMATS)
def test_one_missing_byte_is_noticed(form, frames, tmp_path):
    path = write(tmp_path / "a.nc", kind="f8", attrs={"note": "odd"}, form=form, frames=frames)
    np.testing.assert_array_equal(read(only(path))[0], C)
    path.write_bytes(path.read_bytes()[:-1])
    refused(path, "truncated")


def test_netcdfs_own_zarr(tmp_path):
    url = f"file://{tmp_path}/a.zarr#mode=nczarr,file"
    write(url, np.ma.array(C, mask=BAD), "f8", frames=6, fill_value=np.nan)
    np.testing.assert_array_equal(read(only(tmp_path / "a.zarr"))[0], np.where(BAD, np.nan, C))


def test_records_of_more_than_2_gib(tmp_path):
    """The file is sparse, and takes no room."""
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.set_fill_off()
        for axis, length in {"t": None, "y": 24000, "x": 24000}.items():
            file.createDimension(axis, length)
        file.createVariable("c", "f4", ("t", "y", "x"))[1, -1, -2:] = [3, 4]
    source = only(path, dt=1, spacing={"x": 1, "y": 1})
    assert read(source, np.s_[1:2, 23999:24000, 23998:24000]).ravel().tolist() == [3, 4]
