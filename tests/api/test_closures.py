"""`closures` as users meet it: its folder, its refusals, and what it finds in turbulence."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.subgrid import run

SAMPLE = Path(__file__).parents[1] / "samples" / "closures-v1"


def waves():
    t, x = np.arange(6.0)[:, None], np.arange(64) * np.pi / 32
    u = np.sin(x - t) + 0.4 * np.sin(2 * (x - t)) + 0.2 * np.cos(3 * x + t)
    return xr.Dataset({"u": (("t", "x"), u)}, {"t": t[:, 0], "x": x})


@pytest.fixture(scope="module")
def stores(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    return [
        str(sd.filter_fields(waves(), folder / f"{n}.zarr", {"x": n}, periodic="x")) for n in (3, 6)
    ]


def by_name(found):
    return {each["name"]: each for each in found.models}


def coefficients(model):
    return [each["coefficient"] for each in model["terms"]]


def test_several_widths_give_one_closure(stores):
    found = sd.closures(stores)
    model = by_name(found)["discovered 2"]
    assert coefficients(model) == pytest.approx([1 / 12, 1 / 288], rel=0.05)
    assert [each["flux_correlation"] > 0.995 for each in model["stores"]] == [True, True]
    assert not found.summary["warnings"]


def test_the_command(stores, tmp_path, capsys):
    words = ["closures", stores[0], "--relation", "Delta^2 (dx u)^2 / 12", "--term", "dx dx u"]
    assert main([*words, "--dry-run"]) == 0 and "2 to score" in capsys.readouterr().out
    assert main([*words, "--out", str(tmp_path), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads((tmp_path / "result.json").read_text())
    models = {each["name"]: each for each in printed["models"]}
    assert models["typed 1"]["transfer"] == pytest.approx(models["gradient"]["transfer"])
    assert models["smagorinsky"]["backscatter"] == 0 < printed["truth"]["backscatter"]
    assert "data:image/svg" in (tmp_path / "report.html").read_text()
    assert main([*words[:2], "--out", str(tmp_path)]) == 2
    assert "other data, relations or options" in capsys.readouterr().err


def test_it_goes_on_from_the_blocks_that_are_done(stores, tmp_path, monkeypatch):
    whole = sd.closures(stores, out=tmp_path)
    (tmp_path / "blocks" / "scores-1" / "0-1-0.npz").unlink()
    (tmp_path / "blocks" / "sample-0" / "0-0-0.npz").write_text("cut short")
    started, over_blocks = [], run.over_blocks

    def watched(client, sources, function, work, blocks, *, label, **counts):
        blocks = list(blocks)
        started.extend((label, index) for index, _ in blocks)
        return over_blocks(client, sources, function, work, blocks, label=label, **counts)

    monkeypatch.setattr(run, "over_blocks", watched)
    assert sd.closures(stores, out=tmp_path).models == whole.models
    assert started[:-1] == [("Fitting", (0, 0, 0)), ("Scoring", (0, 1, 0))]


def test_a_damaged_chunk_is_named(client, tmp_path):
    long = xr.concat([waves()] * 50, "t").assign_coords(t=np.arange(300.0))
    store = sd.filter_fields(long, tmp_path / "a.zarr", {"x": 3}, periodic="x")
    shard = store / "tau" / "c" / "0" / "0"
    shard.write_bytes(bytes(100) + shard.read_bytes()[100:])
    found = sd.closures(store, periodic="x")
    assert "tau" in found.summary["damage"][0] and "No model of tau was found" in str(found)
    assert found.table.stress_correlation["gradient"] > 0.99


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "dt u = dx u"}, "is no closure"),
        ({"model": "tau = 2 dx tau"}, "which a simulation would not know"),
        ({"model": "tau = C (dx u)^2"}, "'C' is not a field"),
        ({"model": "tau = grad u"}, "has rank 1"),
        ({"model": "tau = sqrt(u)"}, "must be positive"),
        ({"model": {"gradient": "tau = u"}}, "is that of another model"),
        ({"model": [3]}, "give it as text"),
        ({"terms": "dx " * 9 + "u"}, "9 derivatives along x"),
        ({"periodic": "y"}, "no even axis in space"),
    ],
)
def test_refusals(stores, options, cause, tmp_path):
    with pytest.raises(sd.SpiderError, match=cause):
        sd.closures(stores[0], **options)


def test_data_without_a_subgrid_stress_is_refused(client, tmp_path):
    with pytest.raises(sd.SpiderError, match="records no filter"):
        sd.closures(waves())
    store = sd.filter_fields(waves().rename(u="c"), tmp_path / "a.zarr", {"x": 3})
    with pytest.raises(sd.SpiderError, match="no velocity u"):
        sd.closures(store)


@pytest.mark.parametrize("place", ["edge", "center"])
def test_channel_flow(shared, place, client, tmp_path):
    files = [shared / "channel" / f"{place}_{name}.h5" for name in ("velocity", "pressure")]
    stores = [
        sd.filter_fields(files, tmp_path / f"{n}.zarr", {"x": n, "z": n}, preset="jhtdb-channel")
        for n in (2, 4, 6)
    ]
    model = by_name(sd.closures(stores[1]))["discovered 3"]
    assert min(model["stress_correlation"], model["flux_correlation"]) > 0.99
    assert model["transfer_ratio"] == pytest.approx(1, abs=0.1)
    pooled = by_name(sd.closures(stores))
    model = pooled["discovered 2"]
    series = pooled["gradient, next order"]["terms"]
    assert [each["name"] for each in model["terms"]] == [each["name"] for each in series]
    assert coefficients(model)[0] == pytest.approx(1 / 12, rel=0.1)
