"""The library grows by itself, says what it did, and resumes."""

import json
import shlex

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.growth import grow, scouted, trials
from spider_dask.growth.cost import cost
from spider_dask.selection.standing import Standing
from tests import manufactured
from tests.manufactured import burgers, heat, with_noise
from tests.support import conditions, laws, summary

pytestmark = pytest.mark.usefixtures("client")

DRIFT = {"dt c": pytest.approx({"dt c": 1, "dx c": 0.7, "lap c": -0.05}, rel=1e-4)}


@pytest.fixture
def integrations(monkeypatch):
    """The region of the first source, for each Q that growth asks for."""
    regions, integrate_q = [], grow.integrate_q

    def counted(client, setup, checkpoints, outlook):
        regions.append(outlook.regions[0])
        return integrate_q(client, setup, checkpoints, outlook)

    for module in (grow, trials):
        monkeypatch.setattr(module, "integrate_q", counted)
    return regions


def test_a_complete_model_is_integrated_once(integrations):
    result = sd.discover(heat())
    assert len(integrations) == 1 and result.search["lacking"] == [] and "Search" not in str(result)


def test_trials_read_little_and_the_printed_options_repeat_the_run(
    integrations, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(grow, "_SCOUTED_POINTS", 40**3)
    store = sd.ingest(heat(drift=0.7), tmp_path / "drift.zarr")
    result = sd.discover(store)
    assert laws(result) == DRIFT
    first, *tried, last = integrations
    assert first == last and tried and all(np.prod(np.diff(each)) <= 40**3 for each in tried)
    assert result._q.terms_tried == sum(t["terms"] for t in result.search["trials"][:-1]) > 50
    assert "breaks isotropy, by a preferred direction x" in str(result)
    assert 'add direction=["x"] `grow=False`' in str(result) and "<h2>Search" in result.to_html()
    options = shlex.split(result.search["options"])
    main(["discover", str(store), "--out", str(tmp_path / "run"), "--json", *options])
    again = json.loads(capsys.readouterr().out)
    assert again["relations"] == summary(result)["relations"] and not again["search"]["trials"]


def test_an_option_is_obeyed():
    result = sd.discover(heat(drift=0.7), complexity=3)
    assert result.relations == () and result.search["lacking"] == ["c"]
    assert "No equation that clearly holds was found for c" in str(result) and "grow=True" in str(
        result
    )


def test_an_interrupted_search_repeats_no_trial(integrations, monkeypatch, tmp_path):
    keep = scouted.Scouted.keep

    def interrupted(self, *trial):
        keep(self, *trial)
        if len(integrations) == 4:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scouted.Scouted, "keep", interrupted)
        sd.discover(heat(drift=0.7), out=tmp_path / "run")
    integrations.clear()
    result = sd.discover(heat(drift=0.7), out=tmp_path / "run")
    # Of the trials, the first library and the best are integrated whole; three were kept.
    assert laws(result) == DRIFT and len(integrations) == len(result.search["trials"]) + 1 - 3
    assert sd.regress(tmp_path / "run").search == sd.load_result(tmp_path / "run").search


def test_the_search_has_a_bound(monkeypatch):
    monkeypatch.setattr(grow, "MOST_TERMS_TRIED", 60)
    tried = sd.discover(heat(drift=0.7)).search["trials"]
    assert len(tried) > 1 and sum(each["terms"] for each in tried) <= 60


@pytest.mark.slow
@pytest.mark.parametrize("is_on_disk", [False, True])
def test_workers_try_libraries_side_by_side(integrations, is_on_disk, tmp_path):
    data = sd.ingest(heat(drift=0.7), tmp_path / "drift.zarr") if is_on_disk else heat(drift=0.7)
    alone = sd.discover(data)
    integrations.clear()
    together = sd.discover(data, cluster=sd.ClusterOptions(workers=2))
    assert laws(together) == DRIFT and together.search == alone.search
    # The driver itself asks only for the first library and the best, and for an odd last trial.
    assert len(integrations) <= 3 < len(alone.search["trials"])


def test_a_saved_number_gives_one_law_across_runs():
    runs = [burgers(nu, seed=seed).assign(nu=nu) for seed, nu in enumerate((0.08, 0.1, 0.2))]
    result = sd.discover(runs)
    assert laws(result) == {
        "dt u": pytest.approx({"dt u": 1, "u dx u": 1, "nu dx dx u": -1}, rel=1e-4)
    }
    assert result.search["options"] == "--given nu --no-grow"


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.1])
def test_functions_are_tried(noise):
    found = laws(sd.discover(with_noise(manufactured.pendulums(), noise)))
    assert found == {
        "dt dt u": pytest.approx({"dt dt u": 1, "dx dx u": -0.1, "sin(u)": 3}, rel=0.02)
    }


@pytest.mark.slow
def test_two_chemicals_called_u_and_v():
    data = xr.Dataset({"u": heat().c, "v": heat(diffusivity=0.02, seed=4).c})
    assert laws(sd.discover(data)) == {
        "dt u": pytest.approx({"dt u": 1, "lap u": -0.05}, rel=1e-4),
        "dt v": pytest.approx({"dt v": 1, "lap v": -0.02}, rel=1e-4),
    }


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_constant_face_is_tried_as_a_wall(noise):
    result = sd.discover(with_noise(manufactured.walled_heat(odd=True) + 2, noise))
    assert conditions(result) == {"y-min": {"c": pytest.approx({"c": 1, "1": -2}, rel=0.01)}}


def test_a_face_that_nothing_reaches_is_no_wall():
    t, x = np.linspace(1, 2, 64)[:, None], np.linspace(-6, 6, 200)
    data = manufactured.dataset({"t": t[:, 0], "x": x}, c=np.exp(-(x**2) / t) / np.sqrt(t))
    assert sd.discover(data, complexity=3, grow=True).search["options"] == "--no-grow"


def test_the_coordinate_of_a_line_is_tried():
    t, x = np.linspace(0, 0.5, 96), np.linspace(0.3, 1, 96)
    c = sum(j0(k * x) * np.exp(-0.1 * k * k * t[:, None]) for k in (2, 5, 9, 12, 16))
    found = laws(sd.discover(manufactured.dataset({"t": t, "x": x}, c=c)))
    assert found == {"x dt c": pytest.approx({"x dt c": 1, "x dx dx c": -0.1, "dx c": -0.1})}


STANDINGS = st.just(Standing()) | st.builds(
    Standing, st.booleans(), st.floats(-10, 15), st.booleans(), st.booleans()
)
MODELS = st.tuples(
    st.fixed_dictionaries(dict.fromkeys(range(3), STANDINGS)), st.sets(st.integers(0, 3))
)


@given(MODELS, MODELS, MODELS)
def test_the_comparison_of_models_is_an_ordering(first, second, third):
    def beats(new, old):
        return cost(*new) < cost(*old)

    assert not (beats(first, second) and beats(second, first))
    assert beats(first, third) or not (beats(first, second) and beats(second, third))


@given(MODELS, MODELS)
def test_no_closer_fit_makes_up_for_a_field_without_an_equation(first, second):
    lacking = [sum(each == Standing() for each in model.values()) for model, _ in (first, second)]
    assert lacking[0] >= lacking[1] or cost(*first) < cost(*second)
