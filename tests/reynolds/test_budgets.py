"""Each term of a budget equals the textbook's expression, on fields that obey no equation."""

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from tests.reynolds.support import (
    assert_terms,
    d,
    lap,
    mean,
    prime,
    smooth,
    solenoidal,
    summary,
    terms_of,
)

U, P, C = solenoidal(0), smooth(1), smooth(2)
FLOW = xr.Dataset({"u": U["x"], "v": U["y"], "p": P, "c": C})
MOMENTUM = "dt u + (u.grad)u + grad p = 0.3 lap u"


def averaged(model, data=FLOW, **options):
    return sd.average(data, "x,t", model=model, periodic="x", **options)


def carried(fields, u=U, diffusivity=0.3, molecular="diffusive"):
    """The budget of half the variance of some fields that are advected and diffuse."""
    half = sum(prime(q) ** 2 for q in fields) / 2
    return {
        "change": mean(d(half, "t")),
        "production": -sum(mean(prime(q) * prime(u["y"])) * d(mean(q), "y") for q in fields),
        "turbulent_transport": -d(mean(half * prime(u["y"])), "y"),
        "advection": -d(mean(half) * mean(u["y"]), "y"),
        f"{molecular}_transport": diffusivity * lap(mean(half)),
        "dissipation": -diffusivity * sum(mean(d(prime(q), a) ** 2) for q in fields for a in "xy"),
    }


def doubled(terms):
    return {name: 2 * value for name, value in terms.items()}


def energy(**more):
    pressure = -d(mean(prime(P) * prime(U["y"])), "y")
    return carried(U.values(), molecular="viscous") | {"pressure_transport": pressure} | more


@pytest.mark.parametrize(
    "momentum",
    [
        MOMENTUM,
        "-2 dt u - 2 div(u u) - 2 grad p + 0.6 lap u",
    ],
)
def test_navier_stokes_however_it_is_written(momentum):
    found = averaged(["div u", momentum])
    assert_terms(found, "k", energy())
    along_y = {
        "change": mean(d(U["y"], "t")),
        "advection": -mean(U["y"]) * d(mean(U["y"]), "y"),
        "reynolds_stress": -d(mean(prime(U["y"]) ** 2), "y"),
        "pressure_gradient": -d(mean(P), "y"),
        "viscous": 0.3 * lap(mean(U["y"])),
    }
    assert_terms(found, "v", along_y)


def test_components_as_scalars_give_the_same_energy():
    equations = [
        f"dt {q} + u dx {q} + v dy {q} + d{a} p = 0.3 dx dx {q} + 0.3 dy dy {q}"
        for q, a in ("ux", "vy")
    ]
    assert_terms(averaged(["dx u + dy v", *equations]), "k", energy())


def test_buoyancy_and_drag():
    found = averaged(["div u", f"{MOMENTUM} + 2 c e_y - 0.1 u"])
    more = {"buoyancy": 2 * found.c_flux_y, "damping": -0.2 * found.k}
    assert_terms(found, "k", energy(**more))


def test_a_scalar_with_a_source_and_a_reaction():
    source = smooth(3)
    model = ["div u", "dt c + u.grad c = 0.3 lap c + s - 0.5 sin(c)"]
    found = averaged(model, FLOW.assign(s=source))
    more = {"source_from_s": source, "source_from_sin_c": -0.5 * np.sin(C)}
    expected = carried([C]) | {name: mean(prime(C) * each) for name, each in more.items()}
    assert_terms(found, "c_variance", doubled(expected))
    assert abs(found.c_turbulent_flux + d(found.c_flux_y, "y")).max() < 1e-3


def test_a_mean_gradient_produces_variance():
    found = averaged(["div u", "dt c + u.grad c = 0.3 lap c"], mean_gradient={"c": {"x": 0.7}})
    expected = carried([C])
    expected["production"] -= 0.7 * found.c_flux_x
    assert_terms(found, "c_variance", doubled(expected))


def test_a_flow_that_expands():
    u = {"x": smooth(4), "y": smooth(5)}
    found = averaged("dt c + div(c u) = 0.3 lap c", FLOW.assign(u=u["x"], v=u["y"]))
    divergence = d(u["x"], "x") + d(u["y"], "y")
    dilatation = mean((prime(C) ** 2 / 2 - prime(C) * C) * divergence)
    assert_terms(found, "c_variance", doubled(carried([C], u) | {"dilatation": dilatation}))
    assert abs(found.c_turbulent_flux + d(found.c_flux_y, "y")).max() < 1e-3


def test_magnetohydrodynamics():
    b = solenoidal(6)
    model = [
        "div u",
        "div B",
        f"{MOMENTUM} + (B.grad)B",
        "dt B + (u.grad)B - (B.grad)u = 0.3 lap B",
    ]
    found = averaged(model, FLOW.assign(Bx=b["x"], By=b["y"]))

    def work(of, on):
        return sum(mean(prime(on[i]) * b[j] * d(of[i], j)) for i in "xy" for j in "xy")

    assert_terms(found, "k", energy(lorentz_force=work(b, U)))
    assert_terms(found, "B_energy", carried(b.values()) | {"stretching": work(U, b)})


def test_an_eddy_viscosity_has_transport_and_dissipation():
    strain = {i + j: (d(U[i], j) + d(U[j], i)) / 2 for i in "xy" for j in "xy"}
    stress = {ij: np.exp(C) * each for ij, each in strain.items()}
    found = averaged(["div u", f"{MOMENTUM} + div(exp(c) sym(grad u))"])
    name = "div_exp_c_sym_grad_u"
    more = {
        f"transport_by_{name}": d(mean(sum(prime(U[i]) * stress[i + "y"] for i in "xy")), "y"),
        f"source_from_{name}": -sum(mean(s * d(prime(U[i]), j)) for (i, j), s in stress.items()),
    }
    assert_terms(found, "k", energy(**more), 1e-2)


@pytest.mark.slow
def test_a_subgrid_stress(tmp_path):
    store = sd.filter_fields(FLOW, tmp_path / "coarse.zarr", {"x": 6}, periodic=["x"])
    found = averaged(["div u", f"{MOMENTUM} - div tau"], store)
    data = xr.open_zarr(store, consolidated=False).load()
    u = {"x": prime(data.u), "y": prime(data.v)}
    tau = {i + j: data[f"tau_{min(i, j)}{max(i, j)}"] for i in "xy" for j in "xy"}
    drain = sum(mean(each * d(u[i], j)) for (i, j), each in tau.items())
    transport = -d(mean(sum(u[i] * tau[i + "y"] for i in "xy")), "y")
    assert abs(found.k_subgrid_dissipation - drain).max() < 2e-3 * abs(drain).max()
    assert abs(found.k_subgrid_transport - transport).max() < 2e-3 * abs(transport).max()
    assert "subgrid_stress" in terms_of(found, "u")


def test_on_a_moving_grid_the_change_is_that_of_the_average():
    found = sd.average(FLOW, "t", model="dt c = 0.3 lap c", grid_velocity={"x": 0.4})
    square = (C - C.mean("t")) ** 2
    assert abs(found.c_variance_change - d(square, "t").mean("t")).max() < 1e-4
    assert abs(found.c_variance_advection - 0.4 * d(square.mean("t"), "x")).max() < 1e-3
    assert "not at fixed x" in found.report


def test_what_has_no_budget_is_said():
    found = averaged(["dt dt c = lap c", "p dt u + grad c = 0"])
    assert [each["name"] for each in summary(found)["budgets"]] == ["u", "v"]
    assert "'dt dt c = lap c' has no budget" in found.report
    assert "turbulent kinetic energy has no budget" in found.report


def test_snapshots_have_budgets_without_a_change():
    frames = [FLOW.isel(t=k, drop=True) for k in range(FLOW.sizes["t"])]
    found, whole = averaged(["div u", MOMENTUM], frames), averaged(["div u", MOMENTUM])
    assert terms_of(found, "k") == terms_of(whole, "k") - {"change"}
    np.testing.assert_allclose(found.k_imbalance, whole.k_imbalance - whole.k_change, atol=1e-10)


def test_holes_take_out_only_the_points_that_they_reach():
    t, y, x = (FLOW[axis] for axis in "tyx")
    wave = np.exp(-0.3 * 5 * t) * np.sin(2 * x + y)
    data = xr.Dataset({"c": (wave + y).where(np.hypot(x - 3, y) > 0.3).transpose("t", "y", "x")})
    found = averaged("dt c = 0.3 lap c", data)
    assert found.budget_coverage.min() < found.coverage.min() < 1 == found.budget_coverage[0]
    assert abs(found.c_variance_imbalance).max() < 1e-3 * abs(found.c_variance_change).max()


@pytest.mark.slow
def test_the_budgets_of_the_built_in_flow_close(flow):
    momentum = "dt u + (u.grad)u + grad p = 0.0625 lap u"
    for over, periodic in (("x,z,t", ()), ("x,z", "x,z"), ("x,y,z", "x,z")):
        found = sd.average(flow, over, model=["div u", momentum], periodic=periodic)
        assert max(each["relative_imbalance"] for each in summary(found)["budgets"]) < 1e-2
        assert abs(found.k_imbalance).max() < 1e-3 * abs(found.k_change).max()
    assert float(found.u_pressure_gradient.mean()) == pytest.approx(0.5)
    wrong = sd.average(flow, "x,z,t", model=["div u", momentum.replace("0.0625", "0.07")])
    assert "kinetic energy has an imbalance" in wrong.report


@pytest.mark.slow
def test_the_channel_at_the_wall(shared):
    files = sorted((shared / "channel").glob("edge_*.h5"))
    model = ["div u", "dt u + (u.grad)u + grad p = 2.7778e-4 lap u"]
    found = sd.average(files, "x,z,t", model=model, preset="jhtdb-channel")
    (wall,) = summary(found)["walls"]
    assert wall["friction_velocity"] == pytest.approx(0.05, rel=0.05)
    peak = (float(found.k_production.idxmax()) + 1) / wall["viscous_length"]
    assert 9 < peak < 15
    assert float(found.k_viscous_transport[0] / found.k_dissipation[0]) == pytest.approx(-1)
    assert abs(found.k_imbalance).max() < 0.03 * found.k_production.max()
