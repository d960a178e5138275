"""The yardstick of benchmarks/trust.py: its scoring, and a few of its cases."""

import pytest

import spider_dask as sd
from benchmarks.suite.score import score
from benchmarks.suite.systems import SYSTEMS
from benchmarks.suite.traps import TRAPS
from benchmarks.trust import run
from spider_dask.api.discovery import setup_of
from tests.manufactured import heat

pytestmark = pytest.mark.usefixtures("client")


def test_a_wrong_or_missing_term_scores_as_false():
    result = sd.discover(heat())

    def outcome(*laws):
        return score(result, laws, (), setup_of(heat(), None, {})).outcome

    law = {"dt c": 1, "lap c": -0.05}
    assert outcome(law) == "exact"
    assert outcome(law | {"c": 1}) == outcome(law | {"lap c": -0.1}) == outcome() == "false"


@pytest.mark.slow
@pytest.mark.parametrize("case", [SYSTEMS[0], TRAPS[0]], ids=lambda case: case.name)
def test_a_system_and_a_trap(case):
    data = case.make()
    assert [run(case, data, level, seed=0).outcome for level in (0, 0.1)] == ["exact"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["compressible_gas", "vorticity"])
def test_strong_correlated_noise_with_no_options(name):
    (case,) = (each for each in SYSTEMS if each.name == name)
    assert run(case, case.make(), 0.2, seed=0, hints=False, blur=1).outcome == "exact"
