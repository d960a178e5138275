import numpy as np
import pytest

from spider_dask.cli.main import main
from spider_dask.data.description import announce
from tests.data import writers
from tests.data.flow import make_flow, only


def test_ingest_then_info(client, tmp_path, capsys):
    cutout, store = str(writers.write_jhtdb(tmp_path / "a.h5", make_flow())), str(tmp_path / "s")
    assert main(["ingest", cutout, store, "--preset", "jhtdb-channel"]) == 0
    assert main(["info", store]) == 0
    shown = capsys.readouterr().out
    for expected in (
        "u: vector (u, v, w)",
        "y: 8 points from -1 to",
        "uneven steps",
        "step 0.013",
        "t 8, z 6, y 8, x 7",
        "y-min",
        "moves at 0.45 in x",
        "-0.0025",
    ):
        assert expected in shown


def test_a_run_begins_with_what_was_understood(caplog):
    square = np.ones((5, 5, 4))
    data = {"U": square, "V": square, "x": range(5), "y": range(5), "nu": 0.1, "f": np.ones(4)}
    with caplog.at_level("INFO"):
        announce([only(data, axes="xyt", dt=0.25)])
    assert caplog.messages == [
        "Read the dict: u (vector from U, V); axes x, y, t (5 x 5 x 4); time step 0.25.",
        "Left out: f, nu.",
    ]


def test_options_reach_the_reader(tmp_path, capsys):
    square = np.ones((5, 5, 4))
    np.savez(tmp_path / "a.npz", A=square, B=square, C=square, s=np.arange(5), when=np.arange(4))
    options = "--vector u=A,B --scalar C --coord x=s --coord t=when --spacing y=0.25 --dt 2"
    assert main(["info", str(tmp_path / "a.npz"), *options.split(), "--axes", "y,x,t"]) == 0
    shown = capsys.readouterr().out
    for expected in ("C: scalar", "u: vector (u, v)", "y: 5 points from 0 to 1,", "step 2"):
        assert expected in shown


@pytest.mark.parametrize(
    "options", ["--scalar u=", "--wall-at y-min=low", "--spacing x=wide", "--scalar u --scalar u"]
)
def test_malformed_options_are_one_sentence(options, capsys):
    assert main(["info", "anything", *options.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert options.split()[0] in line
