"""`closures` as users meet it: its folder, its refusals, and what it finds in turbulence."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from benchmarks import plane_turbulence as plane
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


def test_a_half_that_is_all_holes_leaves_no_discovered_score(client, tmp_path):
    fine = waves().where(lambda data: data.t < 3)
    found = sd.closures(sd.filter_fields(fine, tmp_path / "a.zarr", {"x": 3}), out=tmp_path / "out")
    assert "No point has a value for 'discovered 1'" in found.summary["warnings"][0]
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
def test_refusals(stores, options, cause):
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


BURGERS = "dt u + u dx u = 0.05 dx dx u"


def test_a_folder_of_format_1_is_run_by_predict(stores, tmp_path, capsys):
    words = ["predict", stores[1], "--relation", BURGERS, "--model", str(SAMPLE), "--frames", "1"]
    assert main([*words, "--closure", "gradient", "--out", str(tmp_path), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["relations"][1] == "tau = 0.0833333 Delta^2 (dx u) (dx u)"
    assert "The filter adds 0.5 dx tau" in summary["warnings"][-1]
    typed = [f"{BURGERS} - 0.5 dx tau", f"tau = {(6 * np.pi / 32) ** 2 / 12} (dx u)^2"]
    assert sd.predict(stores[1], typed, frames=1).errors["u"] == pytest.approx(
        summary["errors"]["u"], rel=1e-5
    )
    assert 'alt="spectra"' in (tmp_path / "report.html").read_text()
    for closure, cause in (("similarity", "cannot be run"), ("Clark", "no closure 'Clark'")):
        assert main([*words, "--closure", closure, "--out", str(tmp_path / "other")]) == 2
        assert cause in capsys.readouterr().err
    with pytest.raises(sd.SpiderError, match="with the equations of the flow"):
        sd.predict(stores[1], SAMPLE)


def test_energy_and_spectra_of_a_forecast(stores):
    forecast = sd.predict(stores[0], ["dt u + dx u + 1e-9 dx tau = 0", "tau = Delta^2 (dx u)^2"])
    data, summary = xr.open_zarr(stores[0]).u.values, forecast.summary
    assert summary["energy"]["data"] == pytest.approx((data[1:] ** 2).mean(axis=1) / 2)
    assert summary["energy"]["forecast"] == pytest.approx([(data[0] ** 2).mean() / 2] * 5)
    # A wave of amplitude a holds the energy a^2 / 4, and the filter has damped it.
    damping = np.exp(-((np.arange(1, 4) * 3 * np.pi / 32) ** 2) / 12)
    energies = np.array([1, 0.4, 0.2]) ** 2 / 4 * damping
    assert summary["spectra"]["forecast"][1:4] == pytest.approx(energies, rel=1e-3)
    assert summary["enstrophy"]["data"][0] == pytest.approx(energies @ [1, 4, 9], rel=1e-3)


@pytest.mark.slow
def test_fit_and_discover_take_the_width_as_a_symbol(client, tmp_path):
    t, x = np.arange(48.0)[:, None] / 8, np.arange(128) * np.pi / 64
    u = sum(np.sin(k * x + k**1.5 * t + k) / k for k in (1, 2, 3))
    fine = xr.Dataset({"u": (("t", "x"), u)}, {"t": t[:, 0], "x": x})
    pooled = [
        sd.filter_fields(fine, tmp_path / f"{n}.zarr", {"x": n}, periodic="x") for n in (3, 6)
    ]
    fitted = sd.fit(pooled, "tau = C Delta^2 (dx u)^2")
    assert list(fitted.parameters) == ["C"]
    assert fitted.parameters["C"].value == pytest.approx(1 / 12, rel=0.05)
    found = sd.discover(pooled, explain="tau", grow=False).candidates
    first = next(each for each in found if each.explained)
    assert first.explained > 0.99 and "Delta_x^2" in first.terms[1].name


@pytest.mark.slow
def test_turbulence_in_a_plane(client, tmp_path):
    """The gradient model transfers no energy and is unstable, and the next order mends both."""
    fine = plane.flow().isel(t=slice(19))
    found = sd.closures(plane.coarse(fine, tmp_path / "a.zarr", 3 * plane.EVERY, every=2))
    models = by_name(found)
    gradient, series = models["gradient"], models["gradient, next order"]["terms"]
    assert gradient["stress_correlation"] > 0.95 and abs(gradient["transfer_ratio"]) < 1e-3
    assert "'gradient' correlates with the stress but transfers next to nothing" in str(found)
    best = models[found.summary["best"]]
    assert [each["name"] for each in best["terms"][:2]] == [each["name"] for each in series]
    store = plane.coarse(fine, tmp_path / "b.zarr", 3 * plane.EVERY, plane.EVERY)
    first, second = (plane.run_forward(store, found, n, 18) for n in ("gradient", "discovered 2"))
    assert "piles up" in first["verdict"] and "piles up" not in second["verdict"]
    assert second["energy"]["forecast"] == pytest.approx(second["energy"]["data"], rel=0.1)
