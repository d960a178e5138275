"""Columns of text, as spreadsheets and PIV software write them."""

import numpy as np
import pandas as pd
import pytest

from tests.data.flow import only, read, refused

X, Y = np.meshgrid(np.arange(1, 6) / 4, np.arange(4, 0, -1) / 2)
U, V = np.random.default_rng(0).normal(size=(2, 4, 5)).round(4)
BAD = X + Y == 2
COLUMNS = np.column_stack([each.ravel() for each in (X, Y, U, V)])
EXPECTED = np.array([U, V])[:, ::-1]
WITH_HOLES = np.where(BAD[::-1], np.nan, EXPECTED)


def rows(separator, *more, columns=COLUMNS):
    table = np.column_stack([columns, *(each.ravel() for each in more)])
    return "".join(separator.join(f"{value:g}" for value in row) + "\n" for row in table)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="a.txt"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


PLAIN = "x,y,u,v\n" + rows(",")
SPELLINGS = {
    "commas": (PLAIN,),
    "a byte-order mark": (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
    "UTF-16": ("x\ty\tu\tv\n" + rows("\t"), "utf-16"),
    "a code page": ("x [µm];y [µm];u;v\n" + rows(";").replace(".", ","), "cp1252"),
    "a title and empty rows": ("Run 3, 2024\n\n" + PLAIN + ",,,\n",),
    "a row of units": ("x,y,u,v\nm,m,m/s,m/s\n" + rows(","),),
    "savetxt": ("# x y u v\n" + rows("  "),),
    "quoted decimal commas": ('x,y,u,v\n"' + rows('","').replace(".", ",").replace("\n", '"\n"'),),
    "Fortran": ("X Y U V\n" + rows("D0 "),),
    "an index": (pd.DataFrame(COLUMNS, columns=[*"xyuv"]).to_csv(),),
    "Tecplot blocks": (
        'VARIABLES = x, y, u, v\nZONE T="a, I=2" I=5, J=4\n DATAPACKING=BLOCK\n'
        + rows(" ", columns=COLUMNS.T),
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_one_table(name, saved):
    source = only(saved(*SPELLINGS[name]))
    assert (source.layout.components, source.layout.warnings) == (("u", "v"), ())
    np.testing.assert_array_equal(source.layout.coords["x"], X[0])
    np.testing.assert_array_equal(read(source), EXPECTED)


FLAGGED = {
    "Insight": 'TITLE="f" VARIABLES="X mm", "Y mm", "U mm/s", "V mm/s", "CHC", DATASETAUXDATA '
    'Application="PIV" ZONE I=5, J=4, F=POINT\n' + rows(", ", np.where(BAD, -1, 1)),
    "DaVis as Tecplot": 'TITLE = "B1"\nVARIABLES = "x", "y", "Vx", "Vy", "isValid"\n'
    'ZONE T="Frame 0", I=5, J=4\n' + rows(" ", ~BAD),
    "DaVis": '#DaVis 8.1.6 2D-vector 32 5 4 "position" "m" "position" "m" "velocity" "m/s"\n'
    + rows("\t", columns=COLUMNS * np.where(BAD.reshape(-1, 1), [1, 1, 0, 0], 1)).replace(".", ","),
    "OpenPIV": "# x\ty\tu\tv\tflags\tmask\n" + rows("\t", BAD & (X < 1), BAD & (X >= 1)),
    "earlier OpenPIV": "# x\ty\tu\tv\tsig2noise\tmask\n" + rows("\t", U * V, BAD),
    "absent rows": "x,y,u,v\n" + rows(",", columns=COLUMNS[~BAD.ravel()]),
}


@pytest.mark.parametrize("name", FLAGGED)
def test_invalid_vectors_are_holes(name, saved):
    source = only(saved(FLAGGED[name]))
    np.testing.assert_array_equal(read(source), WITH_HOLES)
    assert {warning[-10:] for warning in source.layout.warnings} == {"are holes."}


def test_zones_and_files_as_frames(saved, tmp_path):
    zones = [f"ZONE I=5 J=4 SOLUTIONTIME={n / 8}\n" + rows(" ", n * U) for n in range(4)]
    for n, zone in enumerate(zones):
        saved("VARIABLES=x y u v p\n" + zone.replace("SOLUTIONTIME", "C"), name=f"f{n}.vec")
    saved("What the files hold", name="about.txt")
    in_one = saved("VARIABLES=x y u v p\n" + "".join(zones), name="all.dat")
    for source in (only(in_one), only(tmp_path, dt=1 / 8)):
        np.testing.assert_array_equal(source.layout.coords["t"], np.arange(4) / 8)
        np.testing.assert_allclose(read(source)[0], [n * EXPECTED[0] for n in range(4)])


def test_printed_coordinates_are_made_even_and_stretched_ones_are_not(saved):
    even, stretched = np.arange(30) * np.pi / 7, np.arange(30) ** 1.001
    for points in (even, stretched):
        text = "x u\n" + "".join(f"{point:.4f} 1\n" for point in points)
        found = only(saved(text)).layout.coords["x"]
        np.testing.assert_allclose(found, points, atol=5e-5)
        assert (np.ptp(np.diff(found)) < 1e-12) == (points is even)


def test_a_dataframe_with_dates_and_a_temperature():
    times = pd.date_range("2024-03-01", periods=4, freq="min").repeat(5)
    source = only(pd.DataFrame({"time": times, "x": X.ravel(), "T": U.ravel()}).set_index("time"))
    assert (source.layout.components, source.layout.coords["t"][-1]) == (("T",), 180)
    np.testing.assert_array_equal(read(source)[0], U)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        (rows(" "), "has no header"),
        (PLAIN.replace("x,y", "a,b"), r"None of the columns .*\(a, b, u, v\)"),
        (PLAIN.replace("x,y,u", "u,y,u"), "two columns called u"),
        (PLAIN.replace("x,y,u,v", "a,b,x,y"), "scattered"),
        (PLAIN + "0.25,2,7,7\n", "several values of u at y = 2.0, x = 0.25"),
        (PLAIN + "0.25,2.5,0.1", "does not have the 4 columns"),
        (PLAIN + '0.25,2.5,"1,234",7\n', "'1,234' in the column u .* not a plain number"),
        ("VARIABLES=x y u v\nZONE I=5 J=5\n" + rows(" "), "do not fill its zone"),
        ("VARIABLES=x y u v\nZONE N=20 E=9 F=FEPOINT\n" + rows(" "), "zone of elements"),
    ],
)
def test_tables_that_are_not_guessed_at(text, pattern, saved):
    refused(saved(text), pattern)


def test_columns_without_a_header_can_be_named(saved):
    options = {"coords": {"x": "column1", "y": "column2"}, "vectors": {"u": "column3,column4"}}
    source = only(saved(rows(" ", BAD)), mask="column5", **options)
    np.testing.assert_array_equal(read(source), WITH_HOLES)
