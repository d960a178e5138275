"""Laws, walls, checks and stores in cylindrical and spherical coordinates."""

import json
import logging
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import sympy
import xarray as xr
from matplotlib.figure import Figure
from scipy import special

import spider_dask as sd
from benchmarks.suite import curved
from benchmarks.suite.systems import momentum, transport
from spider_dask.api.discovery import setup_of
from spider_dask.integrals import plan
from tests.manufactured import dataset, mesh, with_noise
from tests.support import assert_same_q, laws, measured, physical, summary

pytestmark = pytest.mark.usefixtures("client")

SAMPLES = Path(__file__).parents[1] / "samples"
HEAT = {"dt c": 1, "lap c": -0.05}
WAVES = {"dt u": 1, "grad p": 1, "eps_ijz u_j": -2, "lap u": -0.02}


def heat_in_a_disc(radii=40, angles=64, frames=32):
    """Held at 1 on the rim."""
    grid = {"t": np.linspace(0, 1, frames), "theta": curved.circle(angles)}
    grid["r"] = np.linspace(0, 2, radii)
    t, theta, r = mesh(grid)
    modes = ((m, k / 2) for m in range(4) for k in special.jn_zeros(m, 3))
    c = sum(
        np.exp(-0.05 * k * k * t) * special.jv(m, k * r) * np.cos(m * theta + k) for m, k in modes
    )
    return dataset(grid, c=1 + c)


@pytest.fixture(scope="module")
def disc():
    return heat_in_a_disc()


@pytest.fixture(scope="module")
def waves():
    return curved.axisymmetric_inertial_waves()


def test_a_disc_gives_its_law_its_wall_and_its_sympy(disc, tmp_path, caplog):
    with caplog.at_level(logging.INFO):
        sd.discover(sd.ingest(disc, tmp_path / "disc.zarr"), out=tmp_path / "run")
    assert "axes t, theta, r (32 x 64 x 40); polar coordinates" in caplog.text
    result = sd.regress(tmp_path / "run")
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=1e-6)}
    (rim,) = (each for each in result.relations if each.wall and not each.derived)
    assert (rim.wall, rim.coefficients) == ("r-max", pytest.approx({"c": 1, "1": -1}))
    assert summary(result)["geometry"]["kind"] == "cylindrical"
    assert result.plot_subdomains(ax=Figure().add_subplot()).get_xlabel() == "r cos(theta)"
    r, theta, t = sympy.symbols("r theta t")
    solution = {sympy.Function("c")(r, theta, t): r**3 * sympy.cos(3 * theta) + r**2 + 0.2 * t}
    left = result.to_sympy()[0][""].lhs.subs(solution).doit()
    assert abs(left.subs({r: 1.3, theta: 0.4})) < 1e-6


def test_growth_finds_the_axis_of_rotation_in_an_axisymmetric_flow(waves):
    result = sd.discover(waves)
    assert laws(result) == {"div u": {"div u": 1}, "dt u": pytest.approx(WAVES, rel=1e-6)}
    assert summary(result)["search"]["options"] == "--term 'eps_ijz u_j' --no-grow"
    assert result.to_sympy()[1].keys() == {"r", "theta", "z"}


def test_growth_finds_a_radial_force():
    assert laws(sd.discover(curved.internal_waves_in_an_annulus(), walls=[])) == {
        "div u": {"div u": 1},
        "dt T": pytest.approx({"dt T": 1, "u_r": 2}, rel=1e-4),
        "dt u": pytest.approx({"dt u": 1, "grad p": 1, "r T e_r": -1}, rel=1e-4),
    }


def test_a_field_that_depends_on_the_radius_alone():
    t, r = mesh(grid := {"t": np.linspace(0, 1, 80), "r": np.linspace(0, 3, 100)})
    c = sum(np.exp(-0.05 * k * k * t) * np.sinc(k * r / np.pi) * np.cos(k) for k in range(1, 9))
    result = sd.discover(dataset(grid, c=c), geometry="spherical")
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=1e-6)}


def test_subdomains_cross_the_seam_and_keep_clear_of_the_axis(client, disc):
    settings = {"library": "none", "terms": ["c"], "size": 20, "subdomains": 300}
    q = measured(client, disc, **settings)
    rows = q.rows[None]
    assert rows.lower[:, 3].min() > 0.1 and rows.upper[:, 2].max() > 2 * np.pi + 1
    for row in (rows.upper[:, 2].argmax(), 0):
        places = (np.arange(20) + corner for corner in rows.corners[row, [0, 2, 3]])
        part = disc.c[tuple(each % n for each, n in zip(places, disc.c.shape, strict=True))]
        bump = (1 - np.linspace(-1, 1, 20) ** 2) ** 8
        weight = np.einsum("i,j,k", bump, bump, bump * part.r.values)
        mean = (weight * part.values).sum() / weight.sum()
        assert physical(q, "scalar")[0, row, 0] == pytest.approx(mean, rel=1e-5)


def test_q_does_not_depend_on_chunks_pieces_or_a_repeated_end(client, disc, tmp_path, monkeypatch):
    settings = {"terms": "(grad c)^2", "complexity": 2, "noise": 0.1, "size": 24, "subdomains": 99}
    whole = measured(client, disc, **settings)
    monkeypatch.setattr(plan, "_Grain", partial(plan._Grain, plane_points=2**8))
    assert_same_q(whole, measured(client, sd.ingest(disc, tmp_path / "disc.zarr"), **settings))
    closed = xr.concat([disc, disc.isel(theta=[0]).assign_coords(theta=[2 * np.pi])], "theta")
    clean = settings | {"noise": 0}
    assert_same_q(measured(client, disc, **clean), measured(client, closed, **clean))


def test_noise_and_gaps(disc):
    noisy = with_noise(disc, 0.05)
    noisy.c[10:14, :3, 20:22] = noisy.c[:, 40, 30] = np.nan
    (law,) = sd.discover(noisy, walls=[]).relations
    assert law.status == "holds" and law.coefficients == pytest.approx(HEAT, rel=0.02)


def test_the_bias_of_noise_is_removed_with_the_metric(client, disc):
    settings = {"library": "none", "terms": ["(grad c)^2", "c |grad c|^3"], "subdomains": 64}

    def means(data, **more):
        return physical(measured(client, data, size=20, **settings, **more), "scalar")[0].mean(
            axis=0
        )

    noisy = with_noise(disc, 0.02)
    left_alone = means(noisy, method="paper") - means(disc, method="paper")
    assert (abs(means(noisy) - means(disc)) < abs(left_alone) / 5).all()


def test_check_places_a_fault_on_the_seam(disc):
    assert sd.check(disc, "dt c = 0.05 lap c").holds
    assert sd.check(disc, "dt c = 0.05 (dr(r dr c)/r + (dtheta dtheta c)/r^2)").holds
    assert not sd.check(disc, "dt c = 0.05 (dr dr c + (dtheta dtheta c)/r^2)").holds
    faulty = disc.copy(deep=True)
    faulty.c[16:, 0, 20:24] += 0.3
    found = sd.check(faulty, "dt c = 0.05 lap c")
    worst = json.loads(found.summary)["relations"][0]["worst"][0]
    assert np.cos(worst["theta"]) > 0.9 and 0 <= worst["theta"] < 7 and abs(worst["r"] - 1.1) < 0.3
    assert found.residual.dims == ("relation", "t", "theta", "r")


def test_a_pressure_that_nobody_measured_is_recovered(waves):
    without = waves.drop_vars("p")
    result = sd.discover(without, terms="eps_ijz u_j", latent="gradient")
    (law,) = (each for each in result.relations if each.latent)
    assert law.coefficients == pytest.approx(
        {"dt u": 1, "eps_ijz u_j": -2, "lap u": -0.02}, rel=1e-5
    )
    found = sd.recover(without, law).pressure
    error = found - waves.p.sel(r=found.r)
    assert error.std(["r", "z"]).max() < 0.03 * waves.p.std()


def test_fit_tells_curved_words_from_parameters(waves):
    relations = [
        "dt u + grad p = 2 Omega eps_ijz u_j + nu lap u + push r e_theta",
        "dr(r (u_r - u0))/r + a dz u_z = 0",
    ]
    found = {name: each.value for name, each in sd.fit(waves, relations).parameters.items()}
    assert found == pytest.approx({"Omega": 1, "nu": 0.02, "push": 0, "u0": 0, "a": 1}, abs=1e-6)


def test_a_budget_closes_everywhere_but_on_the_axis(disc):
    found = sd.average(disc, ["theta", "t"], model="dt c = 0.05 lap c")
    assert np.isnan(found.c_variance_imbalance[0])
    assert abs(found.c_variance_imbalance).max() < 0.01 * abs(found.c_variance_change).max()


def test_a_profile_along_the_radius(disc):
    found = sd.profile(disc, list(HEAT), "r", bins=3, subdomains=200)
    np.testing.assert_allclose(found.curve.sel(term="lap c"), -0.05, rtol=1e-3)
    assert "r" in found.curve.dims


def test_a_pipe_may_omit_its_mean_pressure_gradient(waves):
    relation = "dt u + grad p - 2 eps_ijz u_j - 0.02 lap u = 0.7 e_z"
    assert sd.check(waves, relation, mean_gradient={"p": {"z": 0.7}}).holds
    assert not sd.check(waves, relation).holds


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"walls": "r-min"}, "at the axis or a pole"),
        ({"walls": "lat-min"}, "no face lat-min.*t, theta, r"),
        ({"symmetry": "none"}, r'direction=\["r", "theta"\]'),
        ({"direction": "x"}, "use r, theta"),
        ({"region": {"lat": (0, 9)}}, "use t, theta, r"),
        ({"size": {"r": 99}}, "38 along r"),
    ],
)
def test_options_name_the_curved_axes(disc, settings, cause):
    with pytest.raises(sd.SpiderError, match=cause):
        setup_of(disc, None, settings)


def test_what_needs_a_box_refuses(disc, tmp_path):
    with pytest.raises(sd.SpiderError, match="`filter` needs a Cartesian grid, because"):
        sd.filter_fields(disc, tmp_path / "coarse.zarr", {"x": 4})
    with pytest.raises(sd.SpiderError, match="`predict` needs a Cartesian grid, because"):
        sd.predict(disc, "dt c = 0.05 lap c")


def test_the_stored_samples_open():
    assert "polar coordinates" in sd.describe(SAMPLES / "curved-store-v3")
    assert laws(sd.regress(SAMPLES / "curved-run-v2")) == {"dt c": pytest.approx(HEAT, rel=1e-2)}


@pytest.mark.slow
def test_a_flow_in_a_box_has_the_same_equations_in_a_cylinder_and_a_shell():
    flow = curved.stirred_box()
    truth = {"div u": {"div u": 1}, "dt u": momentum(0.06), "dt c": transport("c", 0.09)}
    for data in (curved.in_a_cylinder(flow), curved.in_a_shell(flow)):
        found = laws(sd.discover(data))
        assert found == {name: pytest.approx(law, rel=1e-4) for name, law in truth.items()}


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-4), (0.1, 0.02)])
def test_the_annulus_of_an_outside_solver(shared, noise, tolerance):
    result = sd.discover(with_noise(xr.load_dataset(shared / "curved" / "annulus.nc"), noise))
    truth = {"div u": {"div u": 1}, "dt u": momentum(0.01), "dt c": transport("c", 0.016)}
    assert laws(result) == {name: pytest.approx(law, rel=tolerance) for name, law in truth.items()}
    turning = {"tang(u)": 1, "tang(e_theta)": -0.5}
    for wall, conditions in (
        ("r-min", [{"u_n": 1}, turning, {"c": 1, "1": -1}]),
        ("r-max", [{"u_n": 1}, {"tang(u)": 1}, {"c": 1}]),
    ):
        found = [e.coefficients for e in result.relations if e.wall == wall and not e.derived]
        assert len(found) == 3 and all(pytest.approx(e, rel=tolerance) in found for e in conditions)


def test_the_sphere_of_an_outside_solver(shared):
    result = sd.discover(shared / "curved" / "sphere.nc")
    forces = {"grad h": 9.81, curved.CORIOLIS: -1.4584e-4, "u": 2e-6, "lap u": -6e5}
    assert laws(result) == {
        "dt h": pytest.approx({"dt h": 1, "h div u": 1, "u.grad h": 1}, rel=1e-4),
        "dt u": pytest.approx({"dt u": 1, "(u.grad)u": 1, **forces}, rel=1e-4),
    }
    assert "taken to be the Earth" in str(result)
    assert {term.name: term.units for term in result.relations[1].terms}["lap u"] == "m^2/s"
