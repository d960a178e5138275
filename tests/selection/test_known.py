"""`discover` keeps the terms that it is told to, and completes a known part of an equation."""

import pytest

import spider_dask as sd
from benchmarks.suite.schemes import burgers_by_central_differences
from benchmarks.suite.textbook import predators_and_prey
from spider_dask.cli.main import main
from tests.manufactured import burgers, heat, with_noise
from tests.support import laws

pytestmark = pytest.mark.usefixtures("client")


def only_law(data, **options):
    (law,) = sd.discover(data, grow=False, **options).relations
    return law


def errors(law):
    return {term.name: term.uncertainty for term in law.terms}


@pytest.mark.parametrize("term", ["c", "c^3", "dx c"])
def test_a_required_term_stays_although_the_data_has_none_of_it(term):
    law = only_law(with_noise(heat(), 0.05), require=[term])
    assert law.status == "holds" and law.coefficients.keys() == {"dt c", "lap c", term}
    assert abs(law.coefficients[term]) < 3 * errors(law)[term]


def test_a_required_term_goes_into_the_equation_of_its_own_field():
    found = laws(sd.discover(predators_and_prey(), require="dx b", grow=False))
    assert "dx b" in found["dt b"] and "dx b" not in found["dt a"]


@pytest.mark.parametrize("noise", [0, 0.03])
def test_the_rest_of_a_known_part_is_found_and_its_numbers_stay(noise):
    data = with_noise(burgers(), noise)
    free, law = only_law(data), only_law(data, known=["2 dt u = -2 u dx u"])
    assert law.status == "holds" and law.coefficients.keys() == free.coefficients.keys()
    assert law.coefficients["u dx u"] == pytest.approx(1, rel=1e-12) and not errors(law)["u dx u"]
    assert law.coefficients["dx dx u"] == pytest.approx(free.coefficients["dx dx u"], rel=0.05)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_known_part_may_be_the_whole_law_of_a_solver(noise):
    data = with_noise(burgers_by_central_differences(), noise)
    law = only_law(data, known="dt u + u dx u - 0.04 dx dx u")
    assert law.status == "holds" and not any(errors(law).values()) and len(law.terms) == 3


def test_a_wrong_number_is_corrected_with_a_warning():
    result = sd.discover(heat(), known="dt c - 0.02 lap c")
    assert laws(result) == {"dt c": pytest.approx({"dt c": 1, "lap c": -0.05}, rel=1e-4)}
    assert any("disagrees" in text and "lap c" in text for text in result.warnings)


def test_the_library_grows_for_the_rest(tmp_path, capsys):
    store, run = sd.ingest(heat(drift=0.7), tmp_path / "drift.zarr"), tmp_path / "run"
    assert main(["discover", str(store), "--out", str(run), "--known", "dt c - 0.05 lap c"]) == 0
    wanted = {"dt c": pytest.approx({"dt c": 1, "dx c": 0.7, "lap c": -0.05}, rel=1e-4)}
    assert laws(sd.load_result(run)) == laws(sd.regress(run)) == wanted


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": "dt c + grad c"}, "No library holds"),
        ({"require": "lap c", "exclude": "lap c"}, "No library holds"),
        ({"known": ["dt c + c", "dt c + lap c"]}, "same equation"),
        ({"known": "dt c +"}, "term is missing"),
        ({"require": "lap c", "method": "paper"}, "need"),
        ({"require": [3]}, "cannot be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sd.SpiderError, match=message):
        sd.discover(heat(), **options)
