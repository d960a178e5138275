"""Checks, filters and reports of data with units."""

import json

import pytest
import xarray as xr

import spider_dask as sd
from tests.manufactured import burgers
from tests.units.labels import with_units


@pytest.fixture(scope="module")
def metres():
    return with_units(burgers(), x="m", t="s", u="m/s")


@pytest.fixture(scope="module")
def model(metres):
    return sd.discover(metres, complexity=3)


def in_centimetres(data):
    return with_units(data.assign(u=100 * data.u).assign_coords(x=100 * data.x), x="cm", u="cm/s")


def test_a_model_is_checked_in_its_own_units(metres, model, tmp_path):
    for _ in range(2):
        found = sd.check(in_centimetres(metres), model, out=tmp_path)
        assert found.holds and json.loads(found.summary)["converted_from"]["x"] == "cm"
    assert sd.check(in_centimetres(metres), model.relations[0]).holds
    # The same numbers in centimetres are those of another fluid.
    assert not sd.check(with_units(metres, x="cm", u="cm/s"), model).holds
    assert "taken to agree" in sd.check(burgers(), model).report


def test_a_model_that_cannot_be_converted_is_refused(metres, model):
    with pytest.raises(sd.SpiderError, match="u in m/s, and the Dataset has it in K"):
        sd.check(with_units(metres, u="K"), model)
    bare = sd.discover(burgers(), complexity=3)
    with pytest.raises(sd.SpiderError, match="The model states no units"):
        sd.check(with_units(metres, x="mm"), bare)
    assert sd.check(with_units(metres, x="mm"), bare, units="none").holds


def test_a_check_that_began_without_units_goes_on(metres, tmp_path):
    law = "dt u + u dx u = 0.1 dx dx u"
    sd.check(metres, law, out=tmp_path, units="none")
    assert sd.check(metres, law, out=tmp_path).holds


def test_filtered_fields_keep_units(metres, tmp_path, client):
    coarse = xr.open_zarr(sd.filter_fields(metres, tmp_path / "a.zarr", {"x": 4}))
    assert [coarse[n].units for n in ("x", "t", "u", "tau")] == ["m", "s", "m/s", "m^2/s^2"]
    earlier = sd.filter_fields(metres, tmp_path / "b.zarr", {"x": 4}, units="none")
    assert sd.filter_fields(metres, earlier, {"x": 4}) == earlier


def test_the_report_has_the_groups(model):
    assert "Reynolds number L M_u/c" in model.to_html()
