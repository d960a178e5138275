"""Discovery on the built-in flow and on manufactured fields."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, uniform_filter

import spider_dask as sd
from spider_dask.simulation import VISCOSITY
from tests import manufactured
from tests.manufactured import dataset, heat, with_noise
from tests.support import (
    NO_SLIP,
    PRESSURE_POISSON,
    conditions,
    derived,
    energy,
    laws,
    navier_stokes,
    summary,
)

pytestmark = pytest.mark.usefixtures("client")

HEAT = {"dt c": 1, "lap c": -0.05}


def test_the_built_in_flow(flow):
    result = sd.discover(flow, library="paper")
    assert laws(result) == {
        "div u": {"div u": 1},
        "dt u": pytest.approx(navier_stokes(VISCOSITY), rel=1e-5),
    }
    assert derived(result) == {
        "lap p": pytest.approx(PRESSURE_POISSON, rel=1e-5),
        "u.dt u": pytest.approx(energy(VISCOSITY), rel=1e-4),
    }
    assert conditions(result) == {"y-min": NO_SLIP, "y-max": NO_SLIP}


@pytest.mark.slow
def test_rank_two_holds_the_vorticity_equation(flow):
    found = derived(sd.discover(flow, rank=2, complexity=4, walls=()))["skew(dt grad u)"]
    vorticity = {"skew(dt grad u)": 1, "skew(u_k (d_i d_k u_j))": 1, "skew((grad u).grad u)": 1}
    assert found == pytest.approx(vorticity | {"skew(lap grad u)": -VISCOSITY}, rel=1e-3)


def test_galilean_terms(flow):
    found = laws(sd.discover(flow, galilean=True, walls=()))["Dt u"]
    assert found == pytest.approx({"Dt u": 1, "grad p": 1, "lap u": -VISCOSITY}, rel=1e-4)


def test_pressure_on_the_wall_follows_from_the_bulk(flow):
    result = sd.discover(flow, walls="y-min", wall_fields=["u", "p"], wall_order=2)
    assert conditions(result) == {"y-min": NO_SLIP}
    viscous = derived(result)["tang(grad p)"]
    assert viscous == pytest.approx({"tang(grad p)": 1, "tang(lap u)": -VISCOSITY}, rel=1e-2)


def test_one_snapshot_and_no_pressure(flow):
    for data in (flow.isel(t=[7]), flow[["u", "v", "w"]]):
        assert laws(sd.discover(data, walls=(), grow=False)) == {"div u": {"div u": 1}}


@pytest.mark.parametrize("slip", [0.003, 0.1, 2.0])
@pytest.mark.parametrize("wall", ["y-min", "y-max"])
def test_a_slip_wall_gives_its_slip_length(slip, wall):
    data = manufactured.slipping_flow(slip)
    if wall == "y-max":
        data = data.assign(v=-data.v).assign_coords(y=-data.y)
    result = sd.discover(data, walls=wall, grow=False)
    robin = pytest.approx({"tang(u)": 1, "tang(dn u)": -slip}, rel=1e-4)
    assert conditions(result) == {wall: {"u_n": {"u_n": 1}, "tang(u)": robin}}
    assert laws(result) == {"div u": {"div u": 1}} and len(result.relations) == 3


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 2e-3), (0.02, 0.05)])
def test_a_diffusivity_that_varies_gives_its_profile(noise, tolerance):
    data = manufactured.uneven_heat()
    found = sd.profile(data, ["lap c", "dt c"], "y", bins=12, degree=8, noise=noise, size=20)
    curve = -found.curve.sel(term="lap c")[8:-8]
    np.testing.assert_allclose(curve, manufactured.diffusivity_profile(curve.y), rtol=tolerance)
    binned = -found.coefficient.sel(term="lap c")
    np.testing.assert_allclose(binned, manufactured.diffusivity_profile(found.position), rtol=0.08)
    assert sd.discover(data, noise=noise, grow=False).relations == ()


def test_walls_with_a_given_value_or_flux():
    def on_wall(data, **settings):
        return conditions(sd.discover(data, walls="y-min", grow=False, **settings))["y-min"]

    cold, insulated = manufactured.walled_heat(odd=True), manufactured.walled_heat(odd=False)
    assert on_wall(cold + 2) == {"c": pytest.approx({"c": 1, "1": -2})}
    assert on_wall(insulated + insulated.y / 2) == {
        "dn c": pytest.approx({"dn c": 1, "1": -0.5}, rel=1e-4)
    }
    assert on_wall(cold + 2, noise=0.1) == {"c": pytest.approx({"c": 1, "1": -2}, rel=0.01)}
    assert on_wall(cold + cold.t + 1000 * cold.y**2).keys() == {"tang(grad c)"}


def test_a_sliding_wall_needs_a_direction():
    data = manufactured.slipping_flow(0)
    found = conditions(sd.discover(data.assign(u=data.u + 3), walls="y-min", direction="x"))[
        "y-min"
    ]
    assert found == {"u_n": {"u_n": 1}, "tang(u)": pytest.approx({"tang(u)": 1, "tang(e_x)": -3})}


def test_steady_data_keeps_its_governing_equation():
    found = laws(sd.discover(manufactured.kovasznay()))
    assert found.keys() == {"dt u", "dt p", "div u", "grad p"}
    assert found["grad p"] == pytest.approx({"grad p": 1, "(u.grad)u": 1, "lap u": -1 / 40})


def test_a_rank_two_field_has_a_law_for_each_part():
    parts = {f"S_{i}": heat(seed=seed).c for seed, i in enumerate(["xx", "xy", "yx", "yy"])}
    found = laws(sd.discover(xr.Dataset(parts)))
    assert found == {
        part.format("dt"): pytest.approx({part.format("dt"): 1, part.format("lap"): -0.05})
        for part in ("dev({} S)", "skew({} S)")
    } | {"(dt S_kk)": pytest.approx({"(dt S_kk)": 1, "(d_k d_k S_ll)": -0.05})}


def test_a_huge_mean_does_not_hide_a_field():
    result = sd.discover(heat() + 1e8)
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=1e-5)}
    assert "subtract the mean" in result.warnings[0]


def test_a_jittered_grid_is_not_taken_for_noise():
    random, t = np.random.default_rng(0), np.linspace(0, 1, 80)[:, None]
    x = np.linspace(0, 6, 300) + random.uniform(-0.005, 0.005, 300)
    c = sum(np.cos(k * x + k * k) * np.exp(-0.05 * k * k * t) for k in range(1, 9))
    data = dataset({"t": t[:, 0], "x": x}, c=c)
    for noise, kind in ((0, "none"), (0.05, "white")):
        result = sd.discover(data, noise=noise, complexity=3)
        assert summary(result)["noise"]["kind"] == kind
        assert laws(result) == {"dt c": pytest.approx({"dt c": 1, "dx dx c": -0.05}, rel=0.01)}


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_too_few_rows_prove_nothing(method):
    result = sd.discover(heat(), subdomains=2, legendre=0, method=method)
    assert result.relations == () and "only 2 rows" in result.warnings[0]


def test_an_obstacle_makes_the_subdomains_smaller():
    data = heat()
    data.c[:, 28:36, 28:36] = np.nan
    result = sd.discover(data)
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=1e-4)}
    assert summary(result)["sample"]["size"]["x"] == 16 and summary(result)["sample"]["dropped"]


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        (np.s_[:, :6, :6], -9999, "jumps from about .* to -9999 .*`missing`"),
        (np.s_[9, 5, 7], 1e20, "at index t=9, y=5, x=7"),
        (np.s_[35:38], 0, "drop to zero at index t=35"),
    ],
)
def test_fill_values_and_unwritten_frames_are_not_taken_for_physics(place, value, cause):
    data = heat()
    data.c[place] = value
    with pytest.raises(sd.SpiderError, match=cause):
        sd.discover(data)
    assert laws(sd.discover(data, damaged="skip")) == {"dt c": pytest.approx(HEAT, rel=1e-4)}


def test_drift_needs_a_direction_or_no_symmetry():
    data = heat(drift=0.7)
    result = sd.discover(data, grow=False)
    assert result.relations == () and "holds no relation" in str(result)
    assert laws(sd.discover(data, direction="x")) == {
        "dt c": pytest.approx(HEAT | {"dx c": 0.7}, rel=1e-5)
    }
    singly = {"dt c": 1, "dx c": 0.7, "dx dx c": -0.05, "dy dy c": -0.05}
    assert laws(sd.discover(data, symmetry="none")) == {"dt c": pytest.approx(singly, rel=1e-5)}


def test_a_pure_wave_and_a_steady_field():
    frozen = heat(diffusivity=0, drift=0.7)
    assert laws(sd.discover(frozen, direction="x")) == {
        "dt c": pytest.approx({"dt c": 1, "dx c": 0.7}, rel=1e-5)
    }
    assert laws(sd.discover(heat(diffusivity=0))) == {"dt c": {"dt c": 1}}


def test_coupled_fields_and_a_constant_one():
    first, second = heat(), heat(diffusivity=0.02, seed=4)
    data = xr.Dataset({"a": first.c, "b": second.c + 0.3 * first.c, "q": 0 * first.c + 2})
    result = sd.discover(data)
    assert laws(result) == {
        "dt a": pytest.approx({"dt a": 1, "lap a": -0.05}, rel=1e-5),
        "dt b": pytest.approx({"dt b": 1, "lap b": -0.02, "lap a": -0.009}, rel=1e-5),
    }
    assert any("q is constant" in warning for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-4), (0.1, 0.02)])
def test_coupled_equations_are_solved_for_one_time_derivative_each(noise, tolerance):
    first = {"dt a": 1, "a": -1, "a^3": 1, "a b^2": 1, "a^2 b": -1, "b^3": -1, "lap a": -0.02}
    second = {"dt b": 1, "b": -1, "a^3": 1, "a b^2": 1, "a^2 b": 1, "b^3": 1, "lap b": -0.02}
    assert laws(sd.discover(manufactured.spiral_reaction(), noise=noise)) == {
        "dt a": pytest.approx(first, rel=tolerance),
        "dt b": pytest.approx(second, rel=tolerance),
    }


def test_a_relation_that_noise_leaves_undecided_is_not_stated():
    result = sd.discover(heat(), noise=4, size=12, grow=False)
    assert result.relations == () and "too strong to accept or reject" in result.warnings[-1]
    assert "Closest" in str(result)


def test_a_known_law_times_a_nearly_constant_field_is_not_new():
    data = heat()
    ripple = gaussian_filter(np.random.default_rng(0).normal(size=data.c.shape), 3)
    assert laws(sd.discover(data.assign(q=(data.c.dims, 10 + ripple)), grow=False)) == {
        "dt c": pytest.approx(HEAT, rel=1e-5)
    }


def test_a_tiny_term_is_a_diagnostic_and_not_part_of_the_law():
    data = heat()
    (relation,) = sd.discover(data + 2e-5 * data.t).relations
    assert relation.coefficients == pytest.approx(HEAT, rel=1e-5)
    small = {term.name: term.coefficient for term in relation.small_terms}
    assert small["1"] == pytest.approx(-2e-5, rel=0.05)


def test_pooled_cutouts_share_one_q():
    result = sd.discover([heat(seed=1), heat(seed=2)])
    assert set(result.Q["scalar"].source.values) == {0, 1}
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=1e-5)}


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
@pytest.mark.parametrize("smoothing", [0, 1, 3])
def test_random_fields_give_no_relation(seed, smoothing):
    random = np.random.default_rng(seed)
    shape = (48, 56, 64)
    coords = {axis: np.arange(float(n)) for axis, n in zip("tyx", shape, strict=True)}
    fields = {
        name: gaussian_filter(random.standard_normal(shape), smoothing) + seed % 2 for name in "puv"
    }
    result = sd.discover(dataset(coords, **fields), walls="y-min", complexity=3 + seed // 2)
    assert result.relations == () and "No relation was found" in str(result)


@pytest.fixture(scope="module")
def corner(flow):
    return flow.isel(t=slice(32), z=slice(34), y=slice(36), x=slice(38)).drop_attrs()


@pytest.mark.slow
@settings(max_examples=5, deadline=None, derandomize=True, phases=[Phase.generate], database=None)
@given(
    order=st.permutations("xyz"),
    signs=st.tuples(*[st.sampled_from([-1, 1])] * 3),
    powers=st.tuples(*[st.integers(-6, 6)] * 3),
    noise=st.sampled_from([0, 0.1]),
)
def test_axes_and_units_change_no_relation(flow, corner, order, signs, powers, noise):
    length, time, mass = (10.0**power for power in powers)
    ramp = sd.simulation.MEAN_GRADIENT * corner.x
    fields = {"p": (corner.p + ramp) * mass * (length / time) ** 2}
    coords = {"t": corner.t * time}
    for old, new, sign in zip("xyz", order, signs, strict=True):
        fields["uvw"["xyz".index(new)]] = (
            corner["uvw"["xyz".index(old)]].astype(float) * sign * length / time
        )
        coords[old] = corner[old] * sign * length
    data = xr.Dataset(fields).assign_coords(coords).rename(dict(zip("xyz", order, strict=True)))
    wall = f"{order[1]}-{'min' if signs[1] > 0 else 'max'}"
    result = sd.discover(data, walls=wall, noise=noise)
    expected = navier_stokes(VISCOSITY * length**2 / time) | {"grad p": 1 / mass}
    momentum = pytest.approx(expected, rel=0.03 if noise else 1e-3, abs=0)
    assert laws(result) == {"div u": {"div u": 1}, "dt u": momentum}
    assert conditions(result) == {wall: NO_SLIP}


def test_gaussian_noise_in_the_data_is_measured_and_overcome(flow):
    result = sd.discover(with_noise(flow, 0.5), walls=())
    expected = {name: 0.5 * float(flow[name].std()) for name in "puvw"}
    assert summary(result)["noise"] == {
        "kind": "white",
        "levels": pytest.approx(expected, rel=0.01),
    }
    momentum = result.relations[1]
    assert momentum.verdict.startswith("holds within noise") and 0.005 < momentum.bound < 0.03
    assert momentum.noise_ratio == pytest.approx(1, abs=0.15)
    truth = navier_stokes(VISCOSITY)
    assert momentum.coefficients.keys() == truth.keys()
    assert all(
        abs(t.coefficient - truth[t.name]) <= 4 * t.uncertainty < 0.03 for t in momentum.terms
    )


@pytest.mark.parametrize("widths", [(1, 2, 2), (1, 5, 5), (3, 3, 3), (4, 1, 1)])
def test_correlated_noise_is_said_and_does_no_harm(widths):
    data = with_noise(heat(ny=128, nx=128), 0.01, smooth=lambda n: uniform_filter(n, widths))
    result = sd.discover(data, grow=False)
    assert summary(result)["noise"]["kind"] == "correlated"
    assert any("correlated along every axis" in each for each in result.warnings) == (
        1 not in widths
    )
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=0.01)}


def test_a_sweep_is_one_labelled_table():
    table = sd.sweep(heat(), noise=[0, 0.05], beta=[6, 8], size=24)
    diffusivity = -table.coefficient.sel(relation="dt c", term="lap c")
    assert diffusivity.dims == ("noise", "beta")
    np.testing.assert_allclose(diffusivity, 0.05, rtol=0.02)
    assert (table.residual.sel(noise=0) < table.residual.sel(noise=0.05) / 100).all()
