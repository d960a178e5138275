"""The examples in the README and the manual work as printed."""

import re
import shlex
from pathlib import Path

import pytest

import spider_dask as sd
from spider_dask.cli.main import build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ON_THE_BUILT_IN_FLOW = [page for page in PAGES if re.search(r'[ "]channel.zarr', page.read_text())]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def store(client, flow, tmp_path_factory):
    return sd.ingest(flow, tmp_path_factory.mktemp("docs") / "channel.zarr")


def commands(page):
    lines = re.findall(
        r"^(?:\$ | {4})?spider-dask ([a-z]+ .*--.*|fetch .*)$", page.read_text(), re.M
    )
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.slow
@pytest.mark.parametrize("page", ON_THE_BUILT_IN_FLOW, ids=lambda page: page.name)
def test_examples_on_the_built_in_flow_run(page, store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "channel.zarr").symlink_to(store)
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.S)
    lines = [words for words in commands(page) if words[1] in ("channel.zarr", "run")]
    assert blocks or lines
    exec("\n".join(blocks), {})
    assert [main(words) for words in lines] == [0] * len(lines)


def test_every_command_is_spelt_as_the_program_takes_it():
    lines = [words for page in PAGES for words in commands(page)]
    assert len(lines) > 10
    for words in lines:
        build_parser().parse_args(words)


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in sd.__all__ if f"`{name}" not in text or not getattr(sd, name)] == []
