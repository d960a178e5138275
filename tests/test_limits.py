"""Memory stays within what was predicted, holes are made up for, and absurd input is refused."""

import json
import random
import resource
import subprocess
import sys
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.api.checks import prepared
from spider_dask.checking import run
from spider_dask.checking.block import check_block
from spider_dask.data.formats import text
from spider_dask.integrals.bounds import as_box
from spider_dask.integrals.outlook import plain_outlook
from spider_dask.terms.claims import Summand, typed_claim, written
from spider_dask.terms.parse import parse_term
from spider_dask.terms.term import Symbol, Vocabulary
from spider_dask.weak.block import load_kernel
from tests.data.flow import only, read, refused
from tests.manufactured import heat
from tests.support import laws, summary

WAVE = "dt c + 0.7 dx c"


def wave(frames, points):
    t, x = 0.05 * np.arange(frames), 0.1 * np.arange(points)
    return xr.Dataset({"c": (("t", "x"), np.sin(x - 0.7 * t[:, None]))}, {"t": t, "x": x})


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", [(16, 16_000), (16_000, 16)])
def test_the_blocks_of_a_long_axis_stay_within_the_prediction(shape):
    setup, claims, _ = prepared(wave(*shape), WAVE, 0.01, None, {})
    work = run._work(setup, plain_outlook(setup), claims, 10**9)
    blocks = list(work.lattice.indices())
    readers = [setup.sources[0].reader(as_box(work.lattice.bounds(k), "tx")) for k in blocks]
    load_kernel("float64")

    def check_all():
        for block, reader in zip(blocks, readers, strict=True):
            check_block(work, block, reader)

    _, predicted = run._needs(work)
    assert predicted / 3 < peak_of(check_all) < predicted


def test_the_summary_of_a_long_check_is_short(client):
    data = wave(16, 12_000)
    data.c[:, 9000:9003] += 0.5
    (relation,) = json.loads(sd.check(data, WAVE).summary)["relations"]
    profile = relation["profiles"]["x"]
    assert len(profile["position"]) <= 400
    assert profile["position"][np.argmax(profile["relative_residual"])] == pytest.approx(900, abs=3)


def test_dropped_subdomains_are_replaced_and_a_check_gives_its_share(client):
    data = heat()
    data.c[:, :, :24] = np.nan
    result = sd.discover(data, size=16, grow=False)
    assert laws(result) == {"dt c": pytest.approx({"dt c": 1, "lap c": -0.05}, rel=1e-3)}
    assert summary(result)["sample"]["dropped"] > 100
    assert len(np.unique(result._q.rows[None].subdomain)) == pytest.approx(256, rel=0.2)
    found = sd.check(data, "dt c - 0.05 lap c")
    share = float(found.residual.notnull().mean())
    assert json.loads(found.summary)["sample"]["covered"] == pytest.approx(share)
    assert share < 0.7 and f"holds in the {int(100 * share)} % of the subdomains" in found.report


def test_a_fitted_check_is_headed_by_its_fit(client):
    (heading,) = sd.check(heat(), "dt c = 0.07 lap c", fit=True).text.values
    _, fitted = typed_claim(heading.removesuffix(", fitted afresh")).summands
    assert fitted.coefficient == pytest.approx(-0.05, rel=1e-3)
    summands = tuple(map(Summand, ("dt A", "A", "lap A", "1"), (-1, -2j, -1 + 3j, 0.5)))
    again = typed_claim(written(summands, ["gradient", "steady"]))
    assert (again.summands, again.latent) == (summands, ("gradient", "steady"))


ABSURD = """
import numpy as np, spider_dask as sd
data = {"c": np.ones((20, 30)), "t": np.arange(20.0), "x": np.arange(30.0)}
line = {"c": np.ones((4, 10**5)), "t": np.arange(4.0), "x": np.arange(1e5)}
for cause, call in (
    ("steps wide", lambda: sd.filter_fields(data, "a", {"x": 1e9}, periodic="x")),
    ("steps wide", lambda: sd.filter_fields(line, "a", {"x": 3e4})),
    ("would leave 1", lambda: sd.filter_fields(data, "a", {"x": 2}, every={"x": 10**30})),
    ("too large", lambda: sd.discover(data, terms=["1e999 c"])),
    ("too large", lambda: sd.discover(data, terms=["1e-99999999 c"])),
    ("too large", lambda: sd.discover(data, terms=["(" * 12 + "9" + "^12)" * 12 + " c"])),
    ("limit", lambda: sd.discover(data, terms=["(1+c+dx c+dt c)^4 " * 9])),
    ("lies outside", lambda: sd.check(data, "dt c - 1e999 c")),
    ("`noise` cannot be", lambda: sd.discover(data, noise=1e300)),
):
    try:
        call()
    except sd.SpiderError as error:
        assert cause in str(error), error
    else:
        raise AssertionError(cause)
"""


def test_absurd_input_is_refused_under_a_cap(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

    command = [sys.executable, "-c", ABSURD]
    done = subprocess.run(command, cwd=tmp_path, preexec_fn=cap, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


FLOW = Vocabulary((Symbol("p", 0, (0,)), Symbol("u", 1, (1, 2, 3))), tuple("xyz"), True)
WORDS = (
    "p u p u u_i d_i dt dx grad div lap curl Dt sym ( ) ( ) . : ^ ^2 ^12 ^T | + - / * 0 3 1e99 ²"
)


def test_any_term_is_read_or_refused():
    rng, understood = random.Random(0), 0
    for _ in range(4000):
        typed = " ".join(rng.choices(WORDS.split(), k=rng.randint(1, 7)))
        with suppress(sd.SpiderError):
            typed_claim(typed).parts(FLOW)
        with suppress(sd.SpiderError):
            term = parse_term(typed, FLOW)
            assert np.isfinite([float(value) for value in term.vector.values()]).all()
            assert parse_term(f"({typed})", FLOW).components == term.components
            understood += 1
    assert understood > 100


def random_table(rng):
    """Its text in some spelling, and its values as (t, x)."""
    values = rng.normal(size=(60, 9)).round(3) * 10.0 ** rng.integers(-3, 3)
    gap, point = [(",", "."), (";", ","), ("\t", ","), ("  ", "."), (", ", ".")][rng.integers(5)]
    lines = [
        gap.join(f"{each:.9g}".replace(".", point) for each in (t / 4, x, values[t, x]))
        for t, x in rng.permutation(list(np.ndindex(values.shape)))
    ]
    lines.insert(rng.integers(len(lines)), ["", "# a remark"][rng.integers(2)])
    return ["\n", "\r\n"][rng.integers(2)].join([gap.join("txc"), *lines]), values


@pytest.mark.parametrize("seed", range(10))
def test_text_is_the_same_in_any_pieces_and_a_spoilt_one_is_read_or_refused(
    seed, tmp_path, monkeypatch
):
    rng, path = np.random.default_rng(seed), tmp_path / "a.csv"
    monkeypatch.setattr(text, "PIECE", int(rng.integers(200, 2000)))
    content, values = random_table(rng)
    path.write_text(content)
    np.testing.assert_allclose(read(only(path))[0], values, rtol=1e-8)
    for at in rng.integers(len(content), size=8):
        path.write_text(content[:at] + rng.choice(list('",;e-#\n x@')) + content[at + 1 :])
        try:
            source = only(path)
        except sd.SpiderError as error:
            assert "may be truncated or damaged" not in str(error)
        else:
            assert source.layout.components == ("c",)


def test_text_is_parsed_a_piece_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "PIECE", 2**15)
    table = wave(200, 300).to_dataframe()
    table.to_csv(path := tmp_path / "a.csv")
    assert peak_of(lambda: only(path)) < 4 * 3 * 8 * len(table)
    path.write_text(path.read_text() + '9,9,"1,234"\n')
    refused(path, "'1,234' in the column c")


def test_a_cache_that_cannot_be_written_costs_only_time(monkeypatch):
    from numba.core.caching import Cache

    from spider_dask.weak.compiling import compiled

    def fail(*_):
        raise OSError(122, "Disk quota exceeded")

    monkeypatch.setattr(Cache, "_save_overload", fail)

    @compiled
    def twice(value):
        return 2 * value

    assert twice(2) == 4
