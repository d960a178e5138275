"""The public names: what help() and mypy show of them, and that their examples run."""

import doctest
import inspect
import re
import subprocess
import sys
from dataclasses import fields
from importlib.metadata import version

import pytest

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.settings import Settings
from tests.manufactured import heat
from tests.support import laws

SETTINGS = {each.name for each in fields(Settings)}
DATA_OPTIONS = {each.name for each in fields(sd.DataOptions)}


def keywords(function):
    return inspect.signature(function).parameters.keys()


@pytest.mark.parametrize("name", sd.__all__)
def test_the_example_runs(name, client, jhtdb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(sd, name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 1 and not failed


@pytest.mark.parametrize("name", sorted({*sd.__all__} - {"Result", "SpiderError", "sweep"}))
def test_every_parameter_is_documented(name):
    public = getattr(sd, name)
    text = inspect.getdoc(public)
    headings = re.findall(r"(?m)^(\w+(?:, \w+)*)(?: : .*)?$", text)
    documented = {word for heading in headings for word in heading.split(", ")}
    assert keywords(public) <= documented | (
        DATA_OPTIONS if "data_options" in documented else set()
    )
    assert inspect.isclass(public) or {"Returns", "Yields"} & documented


def test_help_shows_every_keyword_with_its_default():
    assert (
        keywords(sd.discover)
        == {"data", "out", "data_options", "cluster"} | SETTINGS | DATA_OPTIONS
    )
    assert keywords(sd.sweep) == keywords(sd.discover)
    assert keywords(sd.profile) > {"size", "noise", "region"} | DATA_OPTIONS
    assert inspect.signature(sd.discover).parameters["beta"].default == 8


@pytest.mark.slow
def test_mypy_checks_keywords(tmp_path):
    lines = [
        "import spider_dask as sd",
        "sd.discover('a.zarr', dt=0.1, size={'x': 24}, walls=['y-min'])",
        "sd.sweep('a.zarr', noise=[0.0, 0.1])",
        "sd.discover('a.zarr', subdomain=3)",
        "sd.profile('a.zarr', ['dt c', 'lap c'], 'y', beta='8')",
    ]
    (tmp_path / "use.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "use.py"]
    printed = subprocess.run(command, capture_output=True, text=True).stdout
    assert re.findall(r"use\.py:(\d+): error", printed) == ["4", "5"]


def test_data_options_work_as_plain_keywords(client):
    data = heat().drop_vars("t").rename(c="raw")
    both = sd.discover(data, dt=1 / 39, data_options=sd.DataOptions(dt=5, scalars={"c": "raw"}))
    assert laws(both) == {"dt c": pytest.approx({"dt c": 1, "lap c": -0.05}, rel=1e-5)}
    with pytest.raises(sd.SpiderError, match="nearest is 'scalars'"):
        sd.discover(data, scalar={"c": "raw"})


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"spider-dask {sd.__version__}\n"
    assert sd.__version__ == version("spider-dask")
