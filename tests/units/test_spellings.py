"""Units as files spell them, their products, and the systems that they form."""

import subprocess
import sys

import pytest

from spider_dask.units.algebra import product, unit_latex
from spider_dask.units.registry import conversion, read_unit
from spider_dask.units.systems import are_consistent, simplest

SPELLINGS = {
    "m/s": ["m s-1", "m.s-1", "m s^-1", "m s**-1", "m s^{-1}", "meters per second", "M/S", "[m/s]"],
    "m^2/s^2": ["m2 s-2", "m²/s²", "m**2/s**2", "(m/s)^2", "m^2/s^2"],
    "mm": ["MM", "millimetre", "Millimeters"],
    "µm": ["um", "µm", "μm", "micrometer"],
    "degC": ["°C", "degC", "deg C", "degrees_Celsius", "degree_C", "Celsius"],
    "K/m": ["degC/m", "K m-1"],
    "kg/(m s)": ["kg m-1 s-1", "kg/(m*s)"],
    "1/s": ["s-1", "/s", "1/sec"],
    "mbar": ["mb", "millibar"],
    "px/frame": ["pixel/frame", "px/frame"],
    "degrees_north": ["degrees_north", "degree_N"],
    "1": ["1", "-", "dimensionless", "m/m"],
    None: ["", "a.u.", "N/A", "simulation time", "x,t", "PVU", "m/", "10 m", "9**9**9**9", "(("],
}


@pytest.mark.parametrize("unit", SPELLINGS)
def test_spellings(unit):
    assert {text: read_unit(text) for text in SPELLINGS[unit]} == dict.fromkeys(
        SPELLINGS[unit], unit
    )
    assert unit is None or read_unit(unit) == unit


def test_conversions():
    assert conversion("km/h", "m/s") == pytest.approx((1 / 3.6, 0))
    assert conversion("degF", "degC") == pytest.approx((5 / 9, -160 / 9))
    assert conversion("mm/ms", "m/s") == (1, 0)
    assert conversion("px", "m") is conversion("Pa", "m^2/s^2") is None


def test_consistent_units():
    assert are_consistent(["mm", "s", "mm/s", "Pa", "degC", "g/kg"])
    assert are_consistent(["cm", "s", "cm/s", "dyn/cm^2", "g/cm^3"])
    assert not are_consistent(["mm", "s", "m/s"])
    assert not are_consistent(["m", "s", "hPa", "kg/m^3"])


def test_products_are_spelt_briefly_and_keep_their_size():
    assert product(("degC", 1), ("s", -1)) == "K/s"
    assert simplest("m^2/(Pa s^2)") == "m^3/kg"
    assert simplest("cm^4/(dyn s^2)", ["cm", "s"]) == "cm^3/g"
    assert simplest("m^2/(hPa s^2)", ["m", "s"]) == "m^2/(hPa s^2)"
    assert simplest("mm s/(m ms)") == "1"
    assert unit_latex("µm^2/s") == r"\mathrm{\mu m}^{2}\,\mathrm{s}^{-1}"


@pytest.mark.slow
def test_pint_is_imported_only_for_units_and_keeps_the_users_registry():
    script = """
import sys, spider_dask as sd
from tests.manufactured import heat
data = heat()
sd.describe(data)
assert "cf_xarray" not in sys.modules
import pint
pint.set_application_registry(own := pint.UnitRegistry())
data.x.attrs["units"] = "mm"
assert "x, y in mm" in sd.describe(data) and pint.get_application_registry().get() is own
"""
    subprocess.run([sys.executable, "-c", script], check=True)
