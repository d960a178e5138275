"""The layouts of other programs, variables that nobody asked for, and advice that works."""

import re
import shlex

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.cluster import progress
from spider_dask.data.open import open_sources
from spider_dask.data.options import DataOptions
from tests.data.flow import make_flow, only, read, refused
from tests.data.test_text import BAD, COLUMNS, EXPECTED, WITH_HOLES, U, V, X, Y, rows

TIMES, POINTS = np.arange(6) / 4, np.arange(7) / 2
C = np.random.default_rng(1).normal(size=(6, 7)).round(5)
TYPES = np.where(BAD, 2, np.where(X > 1, 3, 1))
ZEROED = COLUMNS * np.where(BAD.reshape(-1, 1), [1, 1, 0, 0], 1)
PIVLAB = ["x [m]", "y [m]", "u [m/s]", "v [m/s]", "Vector type [-]", "vorticity [1/s]"]

PIV = {
    "PIVlab with commas": f"PIVlab\nFRAME: 1\n{','.join(PIVLAB)}\n" + rows(",", TYPES, U),
    "PIVlab with spaces": f"PIVlab\nFRAME: 1\n{' '.join(PIVLAB)}\n" + rows(" ", TYPES, U),
    "PIVlab as Tecplot": 'VARIABLES = "x", "y", "u", "v", "isNaN"\n'
    "ZONE I=5, J=4, F=POINT, VARLOCATION=([1-5]=NODAL)\n" + rows(" ", BAD, columns=ZEROED),
    "DaVis 10": '#DaVis 10.1 2C vector field 4 5 4 "x [m]";"y [m]";"Vx [m/s]";"Vy [m/s]"\n'
    + rows(";", columns=ZEROED),
    "DaVis 10 ending in ;": '#DaVis 10.1 2C vector "x [m]";"y [m]";"Vx [m/s]";"Vy [m/s]"\n'
    + rows(";", columns=ZEROED).replace("\n", ";\n"),
    "DaVis 10 as CSV": "x [m];y [m];Velocity u [m/s];Velocity v [m/s];Velocity |V| [m/s];isValid\n"
    + rows(";", np.hypot(U, V), ~BAD),
}


@pytest.mark.parametrize("name", PIV)
def test_piv_text_is_one_vector_with_holes(name, tmp_path):
    (path := tmp_path / "a.txt").write_text(PIV[name])
    source = only(path)
    assert [(each.name, each.rank) for each in source.layout.fields] == [("u", 1)]
    np.testing.assert_array_equal(read(source), WITH_HOLES)


def test_davis_10_keeps_its_units(tmp_path):
    (path := tmp_path / "a.txt").write_text(PIV["DaVis 10"].replace("[m]", "[mm]"))
    layout = only(path).layout
    assert layout.units == {"x": "m", "y": "m", "u": "m/s", "v": "m/s"}
    assert layout.converted_from == {"x": "mm", "y": "mm"}


@pytest.mark.parametrize("is_validated", [True, False])
def test_pivlabs_cells(is_validated, tmp_path):
    own = {"u": U, "v": V, "typevector": TYPES}
    arrays = {f"{n}_original": 0 * a + 1 if is_validated else a for n, a in own.items()}
    arrays |= {f"{n}_filtered": a if is_validated else np.zeros((0, 0)) for n, a in own.items()}
    cells = {name: np.empty((5, 1), object) for name in (*arrays, "x", "y")}
    for name, cell in cells.items():
        cell.fill((arrays | {"x": X, "y": Y})[name])
    savemat(tmp_path / "a.mat", cells)
    np.testing.assert_array_equal(read(only(tmp_path, dt=0.5)), np.stack([WITH_HOLES] * 5, 1))


@pytest.mark.parametrize("gap", ["   ", " ", ","])
def test_comsol_has_a_column_for_each_time(gap, tmp_path):
    titles = [f"{name} @ t={t:g}" for t in TIMES for name in ("c (mol/(m*s))", "T (K)")]
    header = f"Model: a.mph\nDate: Jan 5 2024, 10:00\nNodes: 7\n{gap.join(['X', *titles])}"
    table = np.c_[POINTS, np.stack([C, -C], 1).reshape(-1, 7).T]
    np.savetxt(tmp_path / "a.txt", table, "%g", gap, header=header, comments="% ")
    source = only(tmp_path / "a.txt")
    assert source.layout.components == ("T", "c")
    np.testing.assert_array_equal(source.layout.coords["t"], TIMES)
    np.testing.assert_allclose(read(source), [-C, C])


def test_a_sweep_of_comsol_is_runs(tmp_path):
    titles = [f"c (1) @ t={t:g}, k={k}" for k in (1, 2) for t in TIMES]
    table = np.c_[POINTS, C.T, 2 * C.T]
    np.savetxt(tmp_path / "a.txt", table, header="  ".join(["X", *titles]), comments="% ")
    refused(tmp_path / "a.txt", "--runs")
    runs = open_sources(tmp_path / "a.txt", DataOptions(runs="k"))
    np.testing.assert_allclose([read(each)[0] for each in runs], [C, 2 * C])


@pytest.mark.parametrize(
    "options", [{}, {"coords": {"x": "x-coordinate", "t": "t-coordinate"}, "runs": 0}]
)
def test_pdebench_on_a_line(options, tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.update(
            {"tensor": [C, 2 * C], "x-coordinate": POINTS, "t-coordinate": np.arange(7) / 4}
        )
    runs = open_sources(tmp_path, DataOptions(**options))
    np.testing.assert_array_equal([read(each)[0] for each in runs], [C, 2 * C])
    np.testing.assert_array_equal(runs[1].layout.coords["t"], TIMES)


def species(folder, count=2):
    data = np.random.default_rng(0).normal(size=(2, 6, 7, 7, count))
    with h5py.File(folder / "a.h5", "w") as file:
        for run, values in enumerate(data):
            grid = {"grid/x": POINTS, "grid/y": POINTS, "grid/t": TIMES}
            file.create_group(f"{run:04d}").update({"data": values, **grid})
    return data


def test_a_dimension_is_split_into_scalars(tmp_path):
    data = species(tmp_path, 5)
    runs = open_sources(tmp_path, DataOptions(scalars={"a": "data:4", "b": "data:0"}))
    np.testing.assert_array_equal(read(runs[1]), data[1][..., [4, 0]].transpose(3, 0, 2, 1))
    refused(tmp_path, "no index 5", scalars={"a": "data:5"})
    unnamed = {"q": np.stack([C, -C]), "t": TIMES, "x": POINTS}
    np.testing.assert_array_equal(read(only(unnamed, scalars={"a": "q:1"}))[0], -C)


def matrix(folder):
    np.savetxt(folder / "a.csv", C, delimiter=",")


def sensors(folder):
    header = " ".join(["time", *"abcdefg"])
    np.savetxt(folder / "a.csv", np.c_[TIMES, C], header=header, comments="")


def test_a_matrix_gains_no_column_and_loses_no_row(tmp_path):
    steps, path = {"axes": "tx", "dt": 1, "spacing": {"x": 1}}, tmp_path / "a.csv"
    np.savetxt(path, C, delimiter=",", newline=",\n")
    np.testing.assert_allclose(read(only(path, **steps))[0], C)
    path.write_text(path.read_text() + "#DIV/0!" + ",1" * 6 + ",\n")
    refused(path, "'#DIV/0!' .* not a plain number", **steps)


@pytest.mark.parametrize(
    ("write", "advice", "shown"),
    [
        (matrix, r"--axes .*STEP", "t: 6 points from 0 to 2.5"),
        (sensors, r"--axes .*STEP", "x: 7 points from 0 to 3,"),
        (species, r"--scalar a=\S+ --scalar b=\S+\d", "b: scalar"),
        (lambda folder: species(folder, 5), r"--scalar a=\S+ --scalar b=\S+\d", "b: scalar"),
        (
            lambda folder: np.savez(folder / "a.npz", c=C[:, :6], x=TIMES, t=TIMES),
            r"--axes \w,\w",
            "c: scalar",
        ),
        (
            lambda folder: np.savez(folder / "a.npz", c=C, x=POINTS, t=TIMES, mask=C > 1),
            r"--mask \w+",
            "c: scalar",
        ),
    ],
)
def test_the_advice_of_a_refusal_works(write, advice, shown, tmp_path, capsys):
    write(tmp_path)
    assert main(["info", str(tmp_path)]) == 2
    options = re.search(advice, capsys.readouterr().err)[0].replace("STEP", "0.5")
    assert main(["info", str(tmp_path), *shlex.split(options)]) == 0
    assert shown in capsys.readouterr().out


def test_variables_that_nobody_asked_for_stop_nothing(tmp_path):
    grid, table = {"x": POINTS, "t": TIMES}, np.ones((500, 5))
    runs = open_sources(
        {"c": [C, C + 1], "table": table, **grid}, DataOptions(scalars={"c": "c"}, runs=0)
    )
    np.testing.assert_array_equal(read(runs[1])[0], C + 1)
    assert only({"c": C, "table": table, **grid}).left_out == ("table",)
    data = xr.Dataset({"c": (("t", "x"), C), "other": (("sample", "k"), table)}, grid)
    assert only(data, scalars={"c": "c"}).layout.shape == (6, 7)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"c": C, "mesh": h5py.ExternalLink("gone.h5", "/mesh"), **grid})
    assert only(tmp_path, scalars={"c": "c"}).layout.shape == (6, 7)
    for last in ("?", '"1,234"'):
        spoilt = rows(",", U, V, U).rpartition(",")[0] + f",{last}\n"
        (path := tmp_path / "a.csv").write_text("x,y,u,v,k,k,q\n" + spoilt)
        source = only(path, scalars={"u": "u"})
        np.testing.assert_array_equal(read(source)[0], EXPECTED[0])
        assert list(source.inputs) == ["v"]


def test_a_height_called_z_is_a_field():
    plane = make_flow().isel(z=0, drop=True)[["p"]]
    data = plane.assign(z=plane.p).rename(x="longitude", y="latitude")
    source = only(data, coords={"x": "longitude", "y": "latitude"})
    assert source.layout.components == ("p", "z_")


def test_derivatives_and_flags_do_not_become_fields_in_silence():
    data = {"u": C, "u_xx": C, "dudt": C, "qc_flag": C > 0, "x": POINTS, "t": TIMES}
    derived, flags = only(data | {"qc_flag": np.sign(C)}).layout.warnings
    assert "computed from other fields: dudt, u_xx;" in derived and "flags: qc_flag;" in flags


def test_awkward_names(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("~a.npz", c=C, x=POINTS, t=TIMES)
    for name in ("~b.zarr", "a::b.zarr"):
        sd.ingest("~a.npz", name)
        np.testing.assert_array_equal(read(only(name))[0], C)


def test_nanoseconds_since_1970(tmp_path):
    t = 1_700_000_000_000_000_001 + 100 * np.arange(6)
    data = xr.Dataset({"c": (("t", "x"), C)}, {"t": t, "x": POINTS})
    data.to_netcdf(tmp_path / "a.nc")
    data.to_dataframe().to_csv(tmp_path / "a.csv")
    frames = [data.isel(t=[k]) for k in range(6)]
    for each in (data, tmp_path / "a.nc", tmp_path / "a.csv", frames):
        np.testing.assert_array_equal(only(each).layout.coords["t"], 100 * np.arange(6))


def test_opening_many_files_shows_progress(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    for time, frame in zip(TIMES, C, strict=True):
        np.savez(tmp_path / f"{time}.npz", c=frame, x=POINTS, t=time)
    with caplog.at_level("INFO"):
        only(tmp_path)
    assert "Opening files: 0/6" in caplog.messages


def test_an_icechunk_repository_is_named(tmp_path):
    for name in ("snapshots", "refs"):
        (tmp_path / name).mkdir()
    refused(tmp_path, "Icechunk.*pass the Dataset")
