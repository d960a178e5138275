"""Run folders and the command line."""

import json
import shutil
import subprocess
import sys

import pytest

import spider_dask as sd
from spider_dask.cli.main import main
from tests.manufactured import heat
from tests.support import summary

HEAT = {"dt c": pytest.approx({"dt c": 1, "lap c": -0.05}, rel=1e-3)}


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    return sd.ingest(heat(), tmp_path_factory.mktemp("data") / "heat.zarr")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_discover_prints_what_it_keeps_and_regress_needs_no_fields(store, tmp_path, capsys):
    copy, run = shutil.copytree(store, tmp_path / "copy.zarr"), tmp_path / "run"
    assert main(["discover", str(copy), "--out", str(run), "--json", "--size", "x=24,t=20"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads((run / "result.json").read_text())
    assert printed["format"] == 1 and printed["timings"]["integrate"] > 0
    assert printed["sample"]["size"] == {"x": 24, "y": 32, "t": 20} and printed["versions"]["numpy"]
    (relation,) = printed["relations"]
    assert (relation["kind"], relation["rank"], relation["derived"]) == ("bulk", 0, False)
    assert relation["text"].startswith("dt c - 0.05") and r"\nabla^2 c" in relation["latex"]

    shutil.rmtree(copy)
    before = contents(run)
    assert main(["regress", str(run), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["relations"] == printed["relations"]
    assert main(["regress", str(run), "--method", "paper"]) == 0
    assert "paper's rule" in capsys.readouterr().out and contents(run) == before
    assert summary(sd.load_result(run)) == printed


def test_a_run_is_never_mixed_with_another(store, tmp_path):
    run = tmp_path / "run"
    first = sd.discover(store, out=run)
    before = contents(run)
    assert sd.discover(store, out=run).relations == first.relations
    with pytest.raises(sd.SpiderError, match="beta was 8, and is now 6"):
        sd.discover(store, out=run, beta=6)
    with pytest.raises(sd.SpiderError, match="other data"):
        sd.discover(heat(seed=5), out=run)
    with pytest.raises(sd.SpiderError, match="not a run folder"):
        sd.discover(store, out=tmp_path)
    assert contents(run) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--size 50", "larger than the data, which has 40 along t"),
        ("--size 8", "too small for beta = 8"),
        ("--beta 1", "use --beta 2"),
        ("--library paper", "needs the field u"),
        ("--scalar p=pressure", "pressure"),
        ("--complexity 40", "limit of 8"),
        ("--subdomains 1000000000", "limit of 1,000,000"),
        ("--region y=0:900", "within y=0:64"),
        ("--region y=20:60 --wall y-min", "does not reach the wall"),
        ("--wall z-min", "no face z-min"),
        ("--wall top", "such as y-min"),
        ("--direction z", "not an axis"),
        ("--term rho", "'rho' is not a field"),
        ("--noise -1", "such as 0.5"),
        ("--rank 3", "0, 1 and 2"),
    ],
)
def test_bad_input_is_one_sentence_before_any_work(store, tmp_path, capsys, options, cause):
    assert main(["discover", str(store), "--out", str(tmp_path / "run"), *options.split()]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and printed.err.count("\n") == 1 and not printed.out
    assert not (tmp_path / "run").exists()


def test_a_misspelt_setting_names_the_nearest(store):
    with pytest.raises(sd.SpiderError, match="nearest is 'subdomains'"):
        sd.discover(store, subdomain=3)


def test_dry_run_reads_nothing(store, tmp_path, capsys):
    hollow = shutil.copytree(store, tmp_path / "hollow.zarr")
    shutil.rmtree(hollow / "c" / "c")
    assert main(["discover", str(hollow), "--out", str(tmp_path / "run"), "--dry-run"]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("1 task", "to read", "peak memory", "lap c"))
    assert not (tmp_path / "run").exists()


def test_profile_on_the_command_line(store, capsys):
    assert main(["profile", str(store), "--term", "dt c", "--term", "lap c", "--along", "y"]) == 0
    assert capsys.readouterr().out.count("-0.05") > 15


def test_help_imports_no_numerics():
    code = (
        "import sys; from spider_dask.cli.main import build_parser as b; b(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "spider_dask.cli.discover" in loaded and not {"numpy", "dask", "xarray"} & set(loaded)


@pytest.mark.slow
def test_the_demo_finds_what_it_simulated(client, tmp_path, capsys):
    assert main(["demo", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert printed.count("Found:") == 4 and "nothing" not in printed and "- 0.0625" in printed
    assert (tmp_path / "run" / "report.html").exists()
