"""The many ways in which frames and runs are saved."""

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

from spider_dask.data.open import open_sources
from spider_dask.data.options import DataOptions
from tests.data.flow import only, read, refused

T = np.arange(12) / 4
GRID = {"x": np.arange(6) / 2, "y": np.arange(5) / 2}
C, D = np.random.default_rng(0).random((2, 12, 5, 6))


def pooled(data, **options):
    return [read(source)[0] for source in open_sources(data, DataOptions(**options))]


def assert_frames(source, name="c"):
    assert source.layout.components == (name,)
    np.testing.assert_allclose(source.layout.coords["t"], T, atol=1e-8)
    np.testing.assert_array_equal(read(source)[0], C)


def write_hdf5(path, arrays, **attrs):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.update(arrays)
        file.attrs.update(attrs)
    return path


@pytest.mark.parametrize(
    ("field", "time", "options"),
    [
        ("step_{n}/c", "step_{n}/time", {}),
        ("step_{n}/c", "step_{n}/time", {"dt": 0.25, "scalars": {"c": "c"}}),
        ("step_{n:04}/c", None, {"dt": 0.25}),
        ("data/{n}/fields/c", "list", {}),
        ("c/{n}", "attribute", {}),
        ("g{n}/c", "group attribute", {}),
        ("c_{n:03}", "time_{n:03}", {}),
        ("c{n}", "list", {}),
        ("t={t}/c", None, {}),
        ("c_t{t:.2f}", None, {}),
    ],
)
def test_frames_within_a_file(field, time, options, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        meshes = dict(zip("XY", np.meshgrid(*GRID.values()), strict=True))
        file.update(meshes | ({"t": T} if time == "list" else {}))
        for n, t in enumerate(T):
            frame = file.create_dataset(field.format(n=n, t=t), data=C[n])
            if time in ("attribute", "group attribute"):
                (frame if time == "attribute" else frame.parent).attrs["Time"] = t
            elif time not in (None, "list"):
                file[time.format(n=n)] = t
    assert_frames(only(tmp_path, **options))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("re100_s{n}.h5", {"dt": 0.25}),
        ("step{n}_t{t}.h5", {}),
        ("{t}/fields.h5", {}),
        ("day{day}/s_{n:03}.h5", {"dt": 0.25}),
    ],
)
def test_a_time_in_the_names_of_files(name, options, tmp_path):
    for n, t in enumerate(T):
        write_hdf5(tmp_path / name.format(n=n, t=t, day=n // 5), GRID | {"c": C[n]})
    assert_frames(only(tmp_path, **options))


@pytest.mark.parametrize("options", [{}, {"dt": 0.25}])
def test_a_time_in_an_attribute_beside_a_file_for_the_grid(options, tmp_path):
    write_hdf5(tmp_path / "grid.h5", GRID)
    for n, t in enumerate(T):
        write_hdf5(tmp_path / f"s{(5 * n) % 12}.h5", {"c": C[n]}, time=t)
    assert_frames(only(tmp_path, **options))


def test_numbered_tiles_of_numbered_frames(tmp_path):
    for n in range(12):
        for rank, own in enumerate((slice(3), slice(3, 6))):
            tile = xr.Dataset({"c": (("y", "x"), C[n])}, GRID).isel(x=own)
            tile.to_netcdf(tmp_path / f"s{n}_p{rank}.nc")
    assert_frames(only(tmp_path, dt=0.25))


def test_npy_files_and_matlab_structs_and_cells_as_frames(tmp_path):
    for name, values in (GRID | {"t": T} | {f"c_{n}": C[n] for n in range(12)}).items():
        np.save(tmp_path / name, values)
    assert_frames(only(tmp_path))
    structs = np.array(list(zip(C, T, strict=True)), [("c", object), ("t", object)])
    scipy.io.savemat(tmp_path / "a.mat", GRID | {"s": structs})
    assert_frames(only(tmp_path / "a.mat"))
    cells = {name: np.empty(12, object) for name in "cxy"}
    for n in range(12):
        cells["c"][n], (cells["x"][n], cells["y"][n]) = C[n], np.meshgrid(*GRID.values())
    scipy.io.savemat(tmp_path / "b.mat", cells | {"t": T})
    assert_frames(only(tmp_path / "b.mat"))


def test_snapshots_without_times_are_pooled_with_a_warning(tmp_path):
    write_hdf5(tmp_path / "a.h5", GRID | {f"step_{n}/c": C[n] for n in range(6)})
    np.testing.assert_array_equal(pooled(tmp_path), C[:6])
    (warning,) = open_sources(tmp_path)[0].layout.warnings
    assert "if they are frames in time" in warning and "--dt" in warning


def test_numbered_fields_stay_fields():
    snapshot = GRID | {f"c{n}": C[n] for n in range(1, 6)}
    assert only(snapshot).layout.components == ("c1", "c2", "c3", "c4", "c5")
    for names in (("ρ1", "ρ2"), ("2m_wind", "10m_wind"), ("output1", "output2")):
        assert len(only(GRID | {"t": T} | dict(zip(names, (C, D), strict=True))).layout.fields) == 2
    assert len(only(GRID | {"t": T} | {f"Y_{n}": C for n in range(20)}).layout.fields) == 20


def test_runs_of_frames_in_subfolders(tmp_path):
    for run, values in (("a", C), ("b", D)):
        for n in range(12):
            write_hdf5(tmp_path / run / f"s{n}.h5", GRID | {"c": values[n]})
    np.testing.assert_array_equal(pooled(tmp_path, dt=1), [C, D])
    write_hdf5(tmp_path / "top.h5", GRID | {"c": C[0]})
    assert only(tmp_path).left_out == (f"{tmp_path}/a/", f"{tmp_path}/b/")


def test_runs_along_a_dimension_or_in_groups(tmp_path):
    grid, both = GRID | {"t": T}, np.array([C, D])
    named = xr.Dataset({"c": (("run", "t", "y", "x"), both)}, grid | {"run": ["a", "b"]})
    np.testing.assert_array_equal(pooled(named), both)
    np.testing.assert_array_equal(pooled(named.rename(run="Re"), runs="Re"), both)
    np.testing.assert_array_equal(pooled(grid | {"c": both}, runs=0), both)
    np.testing.assert_array_equal(pooled(grid | {"c_1": C, "c_2": D}, runs="c"), both)
    np.testing.assert_array_equal(pooled(named.isel(run=0), runs="t"), C)
    refused(named.isel(run=0), "no runs that Re counts", runs="Re")
    assert "if it counts runs, say --runs 0" in only(grid | {"u": both}).layout.warnings[0]
    write_hdf5(tmp_path / "a.h5", grid | {"0000/c": C, "0001/c": D})
    np.testing.assert_array_equal(pooled(tmp_path), both)


@pytest.mark.parametrize("scale", [0.5, 0.7, 1])
def test_runs_on_different_grids(scale):
    fine = np.random.default_rng(1).random((12, 5, 9))
    runs = [GRID | {"t": T, "c": C}, GRID | {"t": T, "x": scale * np.arange(-1, 8) / 2, "c": fine}]
    for found, expected in zip(pooled(runs), (C, fine), strict=True):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("frames", [np.r_[0:7, 6:12], np.r_[0:7, 3:9, 8:12], np.r_[0:12, 11]])
@pytest.mark.parametrize("jitter", [0, 1e-9])
def test_restarts_that_repeat_frames(frames, jitter):
    times = T[frames] + jitter * (np.arange(len(frames)) > 6)
    source = only(GRID | {"t": times, "c": C[frames]})
    assert_frames(source)
    assert not source.layout.warnings
    np.testing.assert_array_equal(read(source, np.s_[5:10, 1:3, 0:6])[0], C[5:10, 1:3])


def test_repeated_frames_must_agree_unless_the_clock_starts_again():
    rewound = {"t": T[np.r_[0:7, 5:12]], "c": np.concatenate([C[:7], D[5:]])}
    refused(GRID | rewound, "frames 0 to 6.*frames 7 to 13.*different values of c")
    adaptive = {"t": np.r_[T[:7], T[4:9] + 0.1], "c": C}
    assert [len(run) for run in pooled(GRID | adaptive)] == [7, 5]
    glued = {"t": np.tile(T, 2), "c": np.concatenate([C, D])}
    np.testing.assert_array_equal(pooled(GRID | glued), [C, D])


def test_plain_arrays_need_only_steps_and_axes(tmp_path):
    options = {"dt": 0.25, "spacing": {"x": 1, "y": 1}, "axes": "tyx"}
    np.save(tmp_path / "u.npy", np.asfortranarray(C))
    for data in (C, {"u": C}, xr.DataArray(C), xr.DataArray(C).chunk().data, tmp_path / "u.npy"):
        assert_frames(only(data, **options), "u")
    assert_frames(only(xr.DataArray(C, dims=("frame", "row", "x")), **options), "u")
    masked = np.ma.masked_greater(C, 0.9)
    np.testing.assert_array_equal(read(only(masked, **options))[0], masked.filled(np.nan))
    refused({"u": [[1, 2], [3]]}, "not all arrays")
