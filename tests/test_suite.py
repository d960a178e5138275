"""The yardstick of benchmarks/trust.py: its scoring, and a part of its cases."""

from dataclasses import replace

import pytest

import spider_dask as sd
from benchmarks.suite.replay import Run, replay
from benchmarks.suite.score import score
from spider_dask.api.discovery import setup_of
from spider_dask.results.relation import Model
from tests.manufactured import heat

pytestmark = pytest.mark.usefixtures("client")

LAW = {"dt c": 1, "lap c": -0.05}


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPIDER_SUITE_CACHE", str(tmp_path_factory.mktemp("suite")))
        yield


def outcome(result, *laws):
    return score(result, laws, (), setup_of(heat(), None, {})).outcome


def test_a_wrong_or_missing_term_scores_as_false():
    result = sd.discover(heat())
    assert outcome(result, LAW) == "right"
    assert outcome(result, LAW | {"c": 1}) == outcome(result, LAW | {"lap c": -0.1}) == "false"


def test_a_hedge_is_charged_for():
    result = sd.discover(heat())
    hedged = tuple(replace(each, verdict="approximate") for each in result.relations)
    result, empty = (sd.Result(Model(e, (), (), ()), {}, result._q) for e in (hedged, ()))
    assert (outcome(result, LAW), outcome(result)) == ("hedged", "untrue")
    assert (outcome(empty, LAW), outcome(empty)) == ("missed", "right")


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    "name",
    [
        "burgers",
        "heat_by_forward_euler",
        "membrane_by_leapfrog",
        "sound_on_a_staggered_grid",
        "navier_stokes_by_projection",
        "diffusion_by_lattice_boltzmann",
        "allen_cahn_by_split_steps",
        "shocks_by_upwinding",
        "gray_scott_by_forward_euler",
        "vortices_by_upwinding",
        "waves_by_lax_and_wendroff",
        "random_line",
        "population_at_six_sensors",
    ],
)
def test_a_part_of_the_suite(name, noise):
    assert replay(Run(name, noise)).score.outcome == "right"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["compressible_gas", "vorticity"])
def test_strong_correlated_noise_with_no_options(name):
    assert replay(Run(name, 0.2, blur=1)).score.outcome in ("right", "hedged")
