"""The command, the folder and the tables of a sweep."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.results.relation import FittedTerm, Relation
from spider_dask.results.render.sweeps import SweptRun, sweep_latex, to_its_error
from tests.manufactured import burgers
from tests.units.labels import with_units

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize(
    ("value", "error", "written"),
    [
        (0.99276, 1e-4, "0.9928"),
        (0.9949, 0.0096, "0.99"),
        (-5.0031e-5, 2e-8, "-5.003e-05"),
        (0.99999996, 3e-6, "1.000000"),
        (9.9996e-5, 2e-8, "1.0000e-04"),
        (1234.5, 30, "1.23e+03"),
        (0.004, 0.02, "0.00"),
        (1, 0, "1"),
    ],
)
def test_digits_match_the_errors(value, error, written):
    assert to_its_error(value, error) == written


def test_the_table_has_the_papers_form():
    def found(status, *terms):
        own = (FittedTerm("dt u", "u_t", 1, 0, 1), *terms)
        relation = Relation(
            "bulk", 0, "", None, own, "", False, 0, 0, 0, None, (), (), status=status
        )
        return {"dt u": relation}

    viscous = FittedTerm("lap u", "L", -5.0031e-5, 2.2e-8, 0.0061, units="m^2/s")
    relations = {0: found("holds", viscous), 0.5: found("approximate"), 3: {}}
    lines = sweep_latex([SweptRun({"noise": n}, r) for n, r in relations.items()]).splitlines()
    assert lines[3:8] == [
        r" & $\sigma$ & $u_t$ & $L$ \\",
        r" &  & unknown & $\mathrm{m}^{2}\,\mathrm{s}^{-1}$ \\ \hline",
        r"$\bar{c}_n$ & 0\% & $1$ & $-5.003\!\times\!10^{-5}$ \\",
        r" & 50\%$^\dagger$ & $1$ & $0$ \\",
        r" & 300\% & -- & -- \\ \hline",
    ]
    assert lines[8] == r"$s_n$ & 0\% & $0$ & $2\!\times\!10^{-8}$ \\"
    assert lines[11] == r"$\chi_n$ & 0\% & $1$ & $0.006$ \\"


def test_one_command_gives_the_tables_and_resumes(tmp_path, capsys):
    data, out = tmp_path / "a.nc", tmp_path / "sweep"
    with_units(burgers(), x="m", t="s", u="m/s").to_netcdf(data)
    command = ["sweep", str(data), "--out", str(out), "--complexity", "3", "--beta", "6"]
    assert main([*command, "--noise", "0,0.02", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads((out / "result.json").read_text())
    assert printed["swept"] == {"noise": [0, 0.02]}
    for run in printed["runs"]:
        terms = {term["name"]: term for term in run["relations"][0]["terms"]}
        assert terms["dx dx u"]["coefficient"] == pytest.approx(-0.1, rel=0.03)
        assert sd.load_result(out / run["folder"]).relations[0].text == run["relations"][0]["text"]

    tables, written = (out / "tables.tex").read_text(), (out / "run-000/q.npz").stat().st_mtime_ns
    shutil.rmtree(out / "run-001")
    assert main([*command, "--noise", "0", "--noise", "0.02", "--latex"]) == 0
    assert capsys.readouterr().out == tables
    assert (out / "run-000/q.npz").stat().st_mtime_ns == written

    table = sd.sweep(data, out=out, complexity=3, beta=6, noise=np.array([0, 0.02]))
    assert table["units"].sel(relation="dt u", term="dx dx u") == "m^2/s"
    for other in (["--noise", "0,0.5"], ["--noise", "0,0.02", "--seed", "1"], []):
        assert main([*command[:-2], *other]) == 2
    assert (out / "tables.tex").read_text() == tables


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "tables.tex").write_text("mine")
    with pytest.raises(sd.SpiderError, match="holds other files"):
        sd.sweep(burgers(), out=tmp_path, seed=[0, 1])
    assert [each.name for each in tmp_path.iterdir()] == ["tables.tex"]


def test_a_sweep_of_format_1_goes_on(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-v1", tmp_path / "sweep")
    with pytest.raises(sd.SpiderError, match=r"a sweep over seed \[0, 1\]"):
        sd.sweep(burgers(), out=folder, seed=[0, 2], complexity=3)
    table = sd.sweep(burgers(), out=folder, seed=[0, 1], complexity=3)
    assert table.status.sel(relation="dt u").values.tolist() == ["holds", "holds"]
