"""The units of coefficients, and the dimensionless groups."""

import json

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.api.discovery import setup_of
from spider_dask.results.term_units import TermUnits
from spider_dask.terms.parse import parse_term
from tests.manufactured import burgers, heat, walled_heat
from tests.support import laws
from tests.units.labels import with_units

FIXED = {"grow": False, "complexity": 3}


@pytest.fixture(scope="module")
def waves():
    """Burgers' equation with a viscosity of 0.1 m^2/s, and x in millimetres."""
    data = burgers()
    return with_units(data.assign_coords(x=1e3 * data.x), x="mm", t="s", u="m s-1")


@pytest.fixture(scope="module")
def run(waves, tmp_path_factory):
    sd.discover(waves, out=(folder := tmp_path_factory.mktemp("units") / "run"), **FIXED)
    return folder


def units_of(result):
    return {term.name: term.units for term in result.relations[0].terms}


def test_every_form_of_a_result_has_units(run):
    result = sd.load_result(run)
    assert laws(result)["dt u"] == pytest.approx({"dt u": 1, "u dx u": 1, "dx dx u": -0.1}, 1e-4)
    assert units_of(result) == {"dt u": "1", "u dx u": "1", "dx dx u": "m^2/s"}
    assert sd.regress(run).relations == result.relations
    saved = json.loads(sd.regress(run).to_json())
    assert (saved["units"]["x"], saved["converted_from"]) == ("m", {"x": "mm"})
    assert "m^2/s" in [term["units"] for term in saved["relations"][0]["terms"]]
    assert "x in m (converted from mm)" in str(result) and " m^2/s\n" in str(result)
    assert result.to_latex().count(r"\mathrm{m}^{2}\,\mathrm{s}^{-1}") == 3
    assert result.to_pandas().loc[(0, "dx dx u"), "units"] == "m^2/s"
    assert "<th>units</th>" in (page := result.to_html()) and "<mtext>m</mtext>" in page


def test_the_reynolds_number_is_that_of_the_datas_scales(run, waves):
    (group,) = sd.load_result(run).relations[0].groups
    u = burgers().u
    length = np.ptp(u.x.values)
    assert group.name == "Reynolds number"
    assert group.value == pytest.approx(float(abs(u).mean() * length / 0.1), rel=0.1)
    (noisy,) = sd.discover(waves, noise=0.1, **FIXED).relations[0].groups
    assert noisy.value == pytest.approx(group.value, rel=0.1)
    in_mm = sd.discover(with_units(waves.assign(u=1e3 * waves.u), u="mm/s"), **FIXED)
    assert units_of(in_mm)["dx dx u"] == "mm^2/s"
    assert laws(in_mm)["dt u"]["dx dx u"] == pytest.approx(-1e5, 1e-4)
    assert in_mm.relations[0].groups[0].value == pytest.approx(group.value, 1e-6)


def test_units_that_are_not_known_are_null(waves):
    partly = sd.discover(with_units(waves, u=None), **FIXED)
    assert units_of(partly) == {"dt u": "1", "u dx u": None, "dx dx u": "mm^2/s"}
    bare = sd.discover(burgers(), **FIXED)
    assert {*units_of(bare).values()} == {None} and "nits" not in str(bare)


def test_a_run_that_began_without_units_goes_on_without_them(waves, tmp_path, caplog):
    first = sd.discover(waves, out=tmp_path, units="none", **FIXED)
    for name in ("q.npz", "result.json"):
        (tmp_path / name).unlink()
    assert sd.discover(waves, out=tmp_path, **FIXED).relations == first.relations
    assert "begun without units" in caplog.text


def test_a_run_is_not_taken_for_one_in_other_units(run, waves):
    with pytest.raises(sd.SpiderError, match="other data"):
        sd.discover(with_units(waves, x="cm"), out=run, **FIXED)


def test_a_profile_has_units():
    data = with_units(heat(), x="cm", y="cm", t="s", c="degC")
    found = sd.profile(data, ["dt c", "lap c", "1"], "x", bins=2, subdomains=64)
    units = dict(zip(found.term.values, found["units"].values, strict=True))
    assert units == {"dt c": "1", "lap c": "cm^2/s", "1": "K/s"}


def test_a_carried_scalar_has_a_peclet_number_and_a_wall_its_temperature():
    data = heat(drift=0.5)
    data = with_units(
        data.assign(u=0 * data.c + 0.5, v=0 * data.c), x="m", y="m", t="s", u="m/s", v="m/s"
    )
    terms = ["dt c", "u.grad c", "lap c"]
    (law,) = sd.discover(data, library="none", terms=terms, given=["u"]).relations
    (group,) = law.groups
    assert (group.name, group.value) == ("Péclet number", pytest.approx(0.5 * 3 / 0.05, rel=0.1))
    warm = with_units(walled_heat(odd=True) + 20, x="m", y="m", t="s", c="degC")
    found = sd.discover(warm, walls=["y-min"], **FIXED).relations
    (wall,) = (each for each in found if each.wall and not each.derived)
    assert [term.units for term in wall.terms] == ["1", "degC"]


def test_functions_have_the_units_of_their_formulas():
    data = with_units(heat(), x="cm", y="cm", t="s", c="K")
    units = {"sin(c)": "K/s", "1/c": "K^2/s", "|grad c|^3": "cm^3/(K^2 s)", "1/(9 + c)": None}
    setup = setup_of(data, None, {"library": "none", "terms": ["dt c", *units]})
    found = TermUnits(setup.vocabulary, setup.layout.components, setup.layout.units)
    terms = {text: parse_term(text, setup.vocabulary) for text in ("dt c", *units)}
    assert {text: found.of(terms[text], terms["dt c"]) for text in units} == units


@pytest.mark.slow
def test_a_channel_of_water_in_millimetres(shared, tmp_path, client):
    files = sorted((shared / "channel").glob("edge_*.h5"))
    flow = xr.load_dataset(sd.ingest(files, tmp_path / "a.zarr", preset="jhtdb-channel"))
    height, speed, density = 0.02, 0.18, 1000
    scales = dict.fromkeys("xyz", 1e3 * height) | {"t": height / speed}
    water = (speed * flow[["u", "v", "w"]]).assign(p=density * speed**2 * flow.p).drop_attrs()
    water = water.assign_coords({axis: scale * flow[axis] for axis, scale in scales.items()})
    units = dict.fromkeys("xyz", "mm") | dict.fromkeys("uvw", "m s-1") | {"p": "Pa", "t": "s"}
    result = sd.discover(
        with_units(water, **units),
        grid_velocity={"x": 0.45 * scales["x"] / scales["t"]},
        mean_gradient={"p": {"x": -0.0025 * density * speed**2 / scales["x"]}},
        grow=False,
    )
    momentum = next(each for each in result.relations if "dt u" in each.coefficients)
    found = {term.units: term.coefficient for term in momentum.terms}
    assert found == pytest.approx({"1": 1, "m^3/kg": 1e-3, "m^2/s": -1e-6}, rel=1e-3)
    mean_speed = float(np.sqrt(water.u**2 + water.v**2 + water.w**2).mean())
    reynolds = mean_speed * height * np.ptp(flow.y.values) / 1e-6
    groups = {group.name: group.value for group in momentum.groups}
    assert groups["Reynolds number"] == pytest.approx(reynolds, rel=0.1)
