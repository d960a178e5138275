"""`check` gives a relation the status that `discover` would, and allows for a solver's error."""

import json

import pytest

import spider_dask as sd
from benchmarks.suite.schemes import burgers_by_central_differences, sound_on_a_staggered_grid
from tests.manufactured import heat

pytestmark = pytest.mark.usefixtures("client")

LAW = "dt u + u dx u - 0.04 dx dx u"


def relations(data, model, **options):
    return json.loads(sd.check(data, model, **options).summary)["relations"]


def test_what_holds_in_discover_holds_in_check():
    data = sound_on_a_staggered_grid().isel(t=slice(48), y=slice(48), x=slice(48))
    found = relations(data, sd.discover(data, grow=False))
    assert [(each["status"], each["holds"]) for each in found] == [("holds", True)] * 2
    assert all(each["relative_residual"] > 0.01 and "solver" in each["verdict"] for each in found)


@pytest.mark.parametrize(
    ("model", "holds"),
    [(LAW, True), (LAW.replace("0.04", "0.05"), False), ("dt u + u dx u", False)],
)
def test_a_solvers_error_excuses_no_wrong_model(model, holds):
    (found,) = relations(burgers_by_central_differences(), model)
    assert found["holds"] == (found["status"] == "holds") == holds


def test_a_solvers_error_excuses_no_bad_frame():
    data = burgers_by_central_differences()
    data.u[90] *= 1.2
    (found,) = relations(data, LAW)
    assert not found["holds"] and found["status"] != "holds"
    assert found["worst"][0]["t"] == pytest.approx(float(data.t[90]), abs=0.05)


def test_a_relation_within_the_tolerance_may_be_approximate():
    (found,) = relations(heat(), "dt c - 0.0501 lap c")
    assert found["holds"] and found["status"] == "approximate"
    assert "a free fit gives lap c" in found["sample_verdict"]
