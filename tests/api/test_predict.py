"""`predict` from end to end: its folder, its command, its band and its limits."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.results.runnable import of_run
from tests.forecast.support import BURGERS, burgers, worst
from tests.manufactured import heat, with_noise

SAMPLE = Path(__file__).parents[1] / "samples" / "prediction-v1"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predict")
    burgers().to_netcdf(folder / "burgers.nc")
    sd.discover(folder / "burgers.nc", out=folder / "run")
    return folder


def test_the_command_writes_what_it_prints(run, tmp_path, capsys):
    words = ["predict", str(run / "burgers.nc"), "--model", str(run / "run"), "--json"]
    assert main([*words, "--out", str(tmp_path), "--start", "5", "--frames", "20"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads((tmp_path / "result.json").read_text())
    assert "Forecast minus data" in (tmp_path / "report.html").read_text()

    stored, data = xr.open_zarr(tmp_path / "prediction.zarr", consolidated=False).u, burgers().u
    np.testing.assert_array_equal(stored.t, data.t[6:26])
    for key, guess in (("errors", stored), ("persistence", data[5])):
        off = np.sqrt(((guess - data[6:26]) ** 2).mean("x")) / data[5:26].std()
        np.testing.assert_allclose(printed[key]["u"], off, rtol=1e-6)
    assert max(printed["errors"]["u"]) < 1e-5 and printed["useful_time"] == pytest.approx(0.4)
    assert sd.check(tmp_path / "prediction.zarr", BURGERS).holds


def test_a_typed_equation_replaces_that_of_the_run(run):
    prediction = sd.predict(burgers(), ["dt u = 3 dx u", run / "run"], draws=0)
    assert prediction.summary["useful_frames"] == 0 and "is not imposed" in str(prediction)


def test_the_band_is_what_the_error_of_a_coefficient_causes():
    data = with_noise(heat(), 0.2)
    (law,) = sd.discover(data, library="none", terms=["dt c", "lap c"]).relations
    prediction = sd.predict(heat(), law, frames=4, draws=3)
    shifted = f"dt c = {law.terms[1].uncertainty - law.terms[1].coefficient} lap c"
    change = abs(sd.predict(heat(), shifted, frames=4).fields.c - prediction.fields.c)
    assert float(abs(prediction.spread.c - change).max()) < 0.01 * float(change.max())
    assert 0 < prediction.band["c"][0] < prediction.band["c"][-1]


def test_the_band_of_a_fit_keeps_tied_coefficients_tied():
    clean = heat(ny=32, nx=32).assign(b=lambda data: data.c)
    fitted = sd.fit(with_noise(clean, 0.1), "dt b = D lap b; dt c = D lap c", library="none")
    value, error = fitted.parameters["D"].value, fitted.parameters["D"].uncertainty
    spread = sd.predict(clean, fitted, frames=2, draws=2).spread
    low, high = (
        sd.predict(clean, f"dt c = {d} lap c", frames=2).fields.c for d in (value, value + error)
    )
    for each in (spread.b, spread.c):
        assert float(abs(each - abs(high - low)).max()) < 0.01 * float(spread.c.max())
    first, second = of_run(fitted).drawn(1, seed=0)[0]
    assert first.terms[1][1] == pytest.approx(second.terms[1][1], rel=1e-9)


def test_past_the_end_of_the_data():
    prediction = sd.predict(burgers().isel(t=slice(10)), BURGERS, start=9, frames=30)
    np.testing.assert_allclose(prediction.fields.u, burgers().u[10:40], atol=1e-5)
    assert prediction.errors == {"u": []} and "No frame can be compared" in prediction.to_html()
    with pytest.raises(sd.SpiderError, match="takes its edges from the data"):
        sd.predict(burgers().isel(x=slice(60)), BURGERS, start=90, frames=30)


def test_data_in_other_units_is_converted():
    def labelled(length, unit):
        data = heat().assign_coords(x=heat().x * length, y=heat().y * length)
        data.x.attrs["units"], data.y.attrs["units"], data.t.attrs["units"] = unit, unit, "s"
        return data

    result = sd.discover(labelled(1, "m"), library="none", terms=["dt c", "lap c"])
    prediction = sd.predict(labelled(1000, "mm"), result, frames=2, draws=0)
    assert worst(prediction) < 1e-5 and prediction.fields.x.units == "m"


def test_a_region_that_is_too_large_is_refused_with_one_that_fits(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("spider_dask.forecast.memory.available_memory", lambda: 6_000_000)
    heat().to_netcdf(tmp_path / "heat.nc")
    words = ["predict", str(tmp_path / "heat.nc"), "--relation", "dt c = 0.05 lap c"]
    words += ["--out", str(tmp_path / "out")]
    assert main([*words, "--region", "y=4:64"]) == 2 and not (tmp_path / "out").exists()
    advice = re.search(r"(--region \S+) would fit", capsys.readouterr().err)[1]
    assert main([*words, *advice.split()]) == 0


def test_a_forecast_that_blows_up_at_once_has_a_result_and_no_store(tmp_path):
    prediction = sd.predict(burgers(), "dt u = 1000 u^2", out=tmp_path)
    assert prediction.errors == {"u": []} and not (tmp_path / "prediction.zarr").exists()
    assert "The forecast blows up at t = 0.001" in (tmp_path / "report.html").read_text()


def test_the_store_keeps_complex_fields_and_corrections(tmp_path):
    data = burgers().assign(A=np.exp(1j * burgers().x) * (1 + 0 * burgers().u))
    sd.predict(data, "dt A = 1i A", frames=3, grid_velocity={"x": 1}, out=tmp_path)
    described = sd.describe(tmp_path / "prediction.zarr")
    assert "A: complex" in described and "the grid moves at 1 in x" in described


def test_nothing_is_overwritten(run, tmp_path):
    for _ in range(2):
        sd.predict(burgers(), BURGERS, frames=2, out=tmp_path)
    with pytest.raises(sd.SpiderError, match="other data, relations or options"):
        sd.predict(burgers(), BURGERS, frames=3, out=tmp_path)
    with pytest.raises(sd.SpiderError, match="holds other files"):
        sd.predict(burgers(), BURGERS, out=run / "run")


def test_a_folder_of_format_1_is_read():
    assert "u: scalar" in sd.describe(SAMPLE / "prediction.zarr")
    assert len(json.loads((SAMPLE / "result.json").read_text())["errors"]["u"]) == 2
    with pytest.raises(sd.SpiderError, match="holds a forecast"):
        sd.predict(burgers(), BURGERS, out=SAMPLE)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"start": 100}, "give frames from 0 to 99"),
        ({"start": -1}, "give frames from 0 to 99"),
        ({"start": 99}, "No frame follows"),
        ({"frames": 0}, "a whole number from 1"),
        ({"frames": 10**12}, "holds its region in memory"),
        ({"draws": 1.5}, "a whole number from 0"),
        ({"tolerance": 0}, "give a share"),
        ({"periodic": ["y"]}, "not an axis of the data"),
        ({"region": {"t": (0, 5)}}, "cannot cut time"),
    ],
)
def test_bad_options(keywords, message):
    with pytest.raises(sd.SpiderError, match=message):
        sd.predict(burgers(), BURGERS, **keywords)


@pytest.mark.parametrize("cutout", ["edge", "center"])
def test_channel_cutouts_stay_within_three_percent(shared, cutout):
    files = [shared / "channel" / f"{cutout}_{each}.h5" for each in ("velocity", "pressure")]
    model = ["dt u + (u.grad)u + grad p = 2.7778e-4 lap u", "div u"]
    model += ["u = 0 on y-min"] * (cutout == "edge")
    prediction = sd.predict(files, model, preset="jhtdb-channel")
    assert len(prediction.errors["u"]) == 16 and worst(prediction) < 0.03


def test_several_starts_run_as_tasks(client, tmp_path):
    model = "dt u + u dx u = 0.09 dx dx u"
    both = sd.predict(burgers(), model, start=[40, 0], frames=4, out=tmp_path)
    alone = [sd.predict(burgers(), model, start=each, frames=4).errors["u"] for each in (40, 0)]
    assert [each["errors"]["u"] for each in both.summary["starts"]] == alone
    np.testing.assert_allclose(both.errors["u"], np.hypot(*alone) / 2**0.5)
    assert {each.name for each in tmp_path.glob("*.zarr")} == {
        "prediction.zarr",
        "prediction-0.zarr",
    }
