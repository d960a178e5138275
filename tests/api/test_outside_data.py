"""Data from other people's solvers, with known answers."""

import pytest

import spider_dask as sd
from tests.support import (
    NO_SLIP,
    PRESSURE_POISSON,
    conditions,
    derived,
    energy,
    laws,
    navier_stokes,
)

NU = 0.05 / 180
PDES = {
    "burgers": {"dt u": 1, "u dx u": 1, "dx dx u": -0.1},
    "kdv": {"dt u": 1, "u dx u": 6, "dx dx dx u": 1},
    "kuramoto_sivishinky": {"dt u": 1, "u dx u": 1, "dx dx u": 1, "dx dx dx dx u": 1},
    "allen_cahn": {"dt u": 1, "u": -5, "u^3": 5, "dx dx u": -1e-4},
}


def files(shared, place):
    return sorted((shared / "channel").glob(f"{place}_*.h5"))


@pytest.fixture(scope="module")
def stores(client, shared, tmp_path_factory):
    folder, preset = tmp_path_factory.mktemp("channel"), sd.DataOptions(preset="jhtdb-channel")
    return {
        place: sd.ingest(files(shared, place), folder / f"{place}.zarr", data_options=preset)
        for place in ("edge", "center")
    }


def assert_navier_stokes(result, place):
    found = laws(result)
    assert found.keys() == {"div u", "dt u"} and found["div u"] == {"div u": 1}
    assert found["dt u"] == pytest.approx(
        navier_stokes(NU), rel=5e-4 if place == "center" else 1e-4
    )
    assert [found["dt u"][name] for name in ("(u.grad)u", "grad p")] == pytest.approx(
        [1, 1], rel=1e-4
    )
    assert conditions(result) == ({"y-min": NO_SLIP} if place == "edge" else {})


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("place", ["edge", "center"])
def test_the_papers_library_gives_the_papers_four_relations(stores, place, method):
    result = sd.discover(stores[place], library="paper", method=method)
    assert_navier_stokes(result, place)
    assert derived(result) == {
        "lap p": pytest.approx(PRESSURE_POISSON, rel=1e-4),
        "u.dt u": pytest.approx(energy(NU), rel=0.02),
    }


@pytest.mark.parametrize("settings", [{}, {"complexity": 4}, {"subdomains": 1, "size": 32}])
@pytest.mark.parametrize("place", ["edge", "center"])
def test_generated_libraries_give_exactly_the_model(stores, place, settings):
    assert_navier_stokes(sd.discover(stores[place], **settings), place)


def test_the_vorticity_equation_is_fitted_and_derived(stores):
    result = sd.discover(stores["edge"], complexity=4, rank=1, pseudo=True, walls=())
    vorticity = {"dt curl u": 1, "(u.grad)curl u": 1, "(grad u).curl u": -1, "lap curl u": -NU}
    assert derived(result)["dt curl u"] == pytest.approx(vorticity, rel=5e-3)
    assert {relation.rank for relation in result.relations} == {1}


@pytest.mark.parametrize("hint", [{"direction": "x"}, {}])
def test_a_direction_finds_what_the_files_do_not_say(client, shared, hint):
    found = laws(sd.discover(files(shared, "edge"), dt=0.0065, **hint))
    assert found["dt u"] == pytest.approx(
        navier_stokes(NU) | {"dx u": -0.45, "e_x": -0.0025}, rel=1e-3
    )


def test_no_momentum_equation_is_made_up_without_that_direction(client, shared):
    assert laws(sd.discover(files(shared, "edge"), dt=0.0065, grow=False)).keys() == {"div u"}


def test_neither_near_constancy_nor_frozen_drift_is_a_law(stores):
    terms = ["1", "u^2", "u^4", "u^6", "dt p", "u.grad p", "u", "u^2 u", "u^4 u"]
    assert sd.discover(stores["center"], library="none", terms=terms).relations == ()


@pytest.mark.parametrize(("place", "noise", "tolerance"), [("edge", 1, 0.1), ("center", 0.5, 0.1)])
def test_navier_stokes_survives_noise(stores, place, noise, tolerance):
    result = sd.discover(stores[place], noise=noise)
    assert laws(result) == {
        "div u": {"div u": 1},
        "dt u": pytest.approx(navier_stokes(NU), rel=tolerance),
    }
    assert conditions(result) == ({"y-min": NO_SLIP} if place == "edge" else {})


@pytest.mark.parametrize("place", ["edge", "center"])
def test_the_pressure_equation_survives_three_times_the_signal(stores, place):
    result = sd.discover(stores[place], noise=3, library="paper", walls=())
    assert laws(result).keys() == {"div u", "dt u"}
    # The viscosity is far below the diffusion of upwinding, so it stays in the law.
    assert laws(result)["dt u"] == pytest.approx(navier_stokes(NU), rel=0.25)
    assert derived(result)["lap p"] == pytest.approx(PRESSURE_POISSON, rel=0.05)


@pytest.mark.parametrize("name", PDES)
def test_standard_benchmarks(client, shared, name):
    path, truth = shared / "pde" / f"{name}.mat", PDES[name]
    (clean,) = sd.discover(path).relations
    assert clean.coefficients == pytest.approx(truth, rel=5e-3)
    (noisy,) = sd.discover(path, noise=0.2).relations
    # Noise may hide a term that is a few per cent of the others, but not add or distort any.
    needed = {term.name for term in clean.terms if term.magnitude > 0.05}
    assert needed <= noisy.coefficients.keys() <= truth.keys()
    for term in noisy.terms:
        allowed = max(
            0.03 * abs(truth[term.name]), 0 if term.name in needed else 3 * term.uncertainty
        )
        assert abs(term.coefficient - truth[term.name]) <= allowed


def test_a_library_without_the_law_gives_none(client, shared):
    assert sd.discover(shared / "pde" / "kuramoto_sivishinky.mat", complexity=4).relations == ()
