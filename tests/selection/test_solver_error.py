"""A solver's error is measured, shown apart and removed, and excuses nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import spider_dask as sd
from benchmarks.suite import replay
from benchmarks.suite.schemes import (
    Grid,
    drift_by_crank_and_nicolson,
    euler,
    rotating_sea_on_a_c_grid,
    runge_kutta,
)
from benchmarks.suite.textbook import dam_break_by_rusanov, light_on_a_yee_grid, upwinded
from spider_dask.selection.findings import Findings
from spider_dask.selection.search import _may_imply
from tests.manufactured import burgers, dataset, with_noise
from tests.selection.test_verdicts import candidate
from tests.support import laws, measured

pytestmark = pytest.mark.usefixtures("client")

GRID = Grid(1, 160, 8)
START = [GRID.random(0, 14)]


def solved(rate, dt=0.01, every=1, scheme=runge_kutta):
    return GRID.march("u", START, scheme(rate, dt), dt, every, 96)


def only_law(data, **options):
    (law,) = (each for each in sd.discover(data, grow=False, **options).relations)
    return law


def test_the_error_of_central_differences_is_shown_apart_and_removed():
    law = only_law(solved(lambda u: 0.05 * GRID.second(u) - 0.3 * u * GRID.central(u)))
    assert law.coefficients == pytest.approx({"dt u": 1, "u dx u": 0.3, "dx dx u": -0.05}, rel=1e-3)
    assert law.status == "holds" and "second order in space and second in time" in law.verdict
    error = next(term for term in law.small_terms if term.name == "u dx dx dx u")
    assert abs(error.coefficient - 0.3 * GRID.h**2 / 6) < 2 * error.uncertainty < error.coefficient


@pytest.mark.parametrize("noise", [0, 0.01])
def test_error_bars_cover_what_euler_and_upwinding_leave_in_doubt(noise):
    data = solved(lambda u: -GRID.backwards((u + 4) ** 2 / 2), dt=0.003, scheme=euler) + 4
    law = only_law(with_noise(data, noise))
    assert law.coefficients.keys() == {"dt u", "u dx u"}
    assert law.status == "holds" and "first order in space" in law.verdict
    assert abs(law.terms[1].coefficient - 1) < 3 * law.terms[1].uncertainty < 0.02


@pytest.mark.parametrize("every", [1, 8])
def test_diffusion_beyond_that_of_upwinding_stays_in_the_law(every):
    data = solved(lambda u: 0.05 * GRID.second(u) - GRID.central(u), 0.004, every, euler)
    assert only_law(data).coefficients == pytest.approx(
        {"dt u": 1, "dx u": 1, "dx dx u": -0.05}, rel=0.1
    )


def test_under_noise_the_diffusion_of_upwinding_cannot_be_told_from_that_of_nature():
    law = only_law(with_noise(solved(lambda u: -GRID.backwards(u), scheme=euler), 0.2))
    assert law.status == "undecided" and law.coefficients.keys() == {"dt u", "dx u"}
    assert "dx dx u could be either real diffusion or" in law.verdict


def test_exact_data_is_not_said_to_come_from_a_solver():
    t, x = np.linspace(0, 1, 96), np.linspace(0, 6, 128)
    u = sum(np.exp((2 - 0.02 * k * k) * t[:, None]) * np.sin(k * x + k * k) for k in range(1, 7))
    law = only_law(dataset({"t": t, "x": x}, u=u))
    assert law.verdict.startswith("holds to the accuracy of the data")
    assert law.coefficients == pytest.approx({"dt u": 1, "u": -2, "dx dx u": -0.02}, rel=1e-7)


def test_the_error_terms_do_not_rescue_a_law_with_a_term_missing():
    data = solved(lambda u: 0.05 * GRID.second(u) - 0.03 * u * GRID.central(u))
    result = sd.discover(data, complexity=3, exclude=["u dx u"])
    assert [each.status for each in result.relations] == ["approximate"]


def test_the_further_passes_do_not_need_to_be_repeated(tmp_path):
    first = sd.discover(solved(lambda u: 0.05 * GRID.second(u)), out=tmp_path / "run")
    assert sd.regress(tmp_path / "run").relations == first.relations
    assert "accuracy of a solver" in first.relations[0].verdict


def test_frames_that_are_too_far_apart_are_named():
    result = sd.discover(solved(lambda u: -GRID.central(u), every=120), grow=False)
    assert result.relations == () and "too coarse along t" in " ".join(result.warnings)


def test_five_sensors_vouch_for_nothing():
    result = sd.discover(burgers().isel(x=slice(10, 60, 10)), grow=False)
    assert result.relations == () and "too coarse along x" in " ".join(result.warnings)


def test_a_law_is_examined_before_its_rotation(client):
    data = rotating_sea_on_a_c_grid().isel(t=slice(48), y=slice(48), x=slice(48))
    q = measured(client, data, symmetry="rotations")
    reduced = Findings(q, "auto").reduced(next(each for each in q.libraries if each.rank == 1))
    law, turned = (
        candidate(reduced, names)
        for names in (
            ["dt u", "grad h", "eps_ik u_k"],
            ["eps_ik (dt u_k)", "eps_ik (d_k h)", "u"],
        )
    )
    assert len(turned.terms) == 3 and _may_imply(law, turned) and not _may_imply(turned, law)


def test_a_large_mean_leaves_the_plain_law():
    truth = {"dt u": 1, "u dx u": 1, "dx u": -1e5, "dx dx u": -0.1}
    assert only_law(burgers() + 1e5).coefficients == pytest.approx(truth, rel=1e-4)


@pytest.mark.slow
def test_many_fields_get_their_linear_laws_first():
    fields = {f"c{letter}": k + 1 for k, letter in enumerate("abcdefghijkl")}
    t, x = np.linspace(0, 1, 48)[:, None], np.linspace(0, 8, 128)

    def diffusing(k):
        modes = np.random.default_rng(k).uniform((1, 0), (6, 6), (8, 2))
        return sum(np.cos(m * x + phase) * np.exp(-0.01 * k * m * m * t) for m, phase in modes)

    data = dataset({"t": t[:, 0], "x": x}, **{n: diffusing(k) for n, k in fields.items()})
    assert laws(sd.discover(data)) == {
        f"dt {n}": pytest.approx({f"dt {n}": 1, f"dx dx {n}": -0.01 * k}, rel=1e-4)
        for n, k in fields.items()
    }


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(
    names=st.permutations(["a", "c", "p", "T"]),
    is_reversed=st.booleans(),
    powers=st.tuples(*[st.integers(-6, 6)] * 4),
)
def test_names_units_and_order_change_nothing(names, is_reversed, powers):
    heat = with_noise(solved(lambda u: 0.05 * GRID.second(u)), 0.01).u
    other = heat.copy(data=gaussian_filter(np.random.default_rng(1).normal(size=heat.shape), 6))
    field, bystander, time, length = 10.0 ** np.array(powers)
    fields = [(names[0], field * heat), (names[1], bystander * (2 + other))]
    data = heat.to_dataset().drop_vars("u").assign(dict(fields[:: -1 if is_reversed else 1]))
    law = only_law(data.assign_coords(t=data.t * time, x=data.x * length), complexity=3)
    assert law.status == "holds"
    assert law.coefficients == pytest.approx(
        {f"dt {names[0]}": 1, f"dx dx {names[0]}": -0.05 * length**2 / time}, rel=0.01, abs=0
    )


def test_upwinding_that_turns_with_the_flow_is_not_taken_for_viscosity():
    law = only_law(solved(lambda u: 0.02 * GRID.second(u) - upwinded(GRID, 0.3 * u, u)))
    assert law.coefficients == pytest.approx({"dt u": 1, "u dx u": 0.3, "dx dx u": -0.02}, rel=0.03)
    assert law.status == "holds" and "first order in space" in law.verdict
    assert "|u|" in law.small_terms[0].name


@pytest.mark.parametrize("courant", [0.3, 0.8, 0.95])
def test_upwinded_drift_has_no_diffusion_at_any_time_step(courant):
    law = only_law(solved(lambda u: -GRID.backwards(u), dt=courant * GRID.h, scheme=euler))
    assert law.coefficients == pytest.approx({"dt u": 1, "dx u": 1}, rel=1e-3)


def test_the_diffusion_of_a_riemann_solver_is_no_part_of_the_laws():
    found = laws(sd.discover(dam_break_by_rusanov(), grow=False))
    assert found["dt h"].keys() == {"dt h", "h dx u", "u dx h"}
    assert found["dt u"].keys() == {"dt u", "dx h", "u dx u"}


def test_a_mixed_error_term_does_not_cost_a_drift_its_diffusion():
    data = replay.with_noise(drift_by_crank_and_nicolson(), 0.05, seed=1)
    law = only_law(data, seed=1)
    assert law.coefficients["dx dx c"] == pytest.approx(-0.05, rel=0.1)


def test_laws_of_first_order_go_before_the_one_of_second_order_that_follows():
    data = replay.with_noise(light_on_a_yee_grid(), 0.05, seed=2)
    found = laws(sd.discover(data, grow=False, seed=2))
    assert found["dt E"] == pytest.approx({"dt E": 1, "dx H": 0.5, "E": 0.1}, rel=0.02)
