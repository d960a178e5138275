"""Each kind of model, against a formula or against SciPy's integrator."""

from dataclasses import replace

import numpy as np
import pytest

import spider_dask as sd
from spider_dask.data.open import open_sources
from spider_dask.forecast.equations import Equation
from spider_dask.forecast.problem import pose
from spider_dask.forecast.skill import compared
from spider_dask.forecast.start import starts_of
from spider_dask.forecast.task import run_forecast
from tests.forecast.support import (
    BURGERS,
    MOMENTUM,
    burgers,
    error_of,
    forced_vortices,
    vortices,
    worst,
)
from tests.manufactured import bumps, dataset, evolved, line, mesh, pendulums, spectral

COORDS = line(frames=20, points=64)
T, X = COORDS.values()


def test_burgers_and_worse_models_of_it():
    assert error_of(burgers(), BURGERS) < 1e-5
    assert error_of(burgers(), "dt u + u dx u = 0.05 dx dx u") > 0.03
    assert error_of(burgers(), "dt u = 0.1 dx dx u") > 0.1


def test_the_error_falls_with_the_tolerance():
    data = burgers().isel(t=slice(None, None, 20))
    loose, tight = (error_of(data, BURGERS, tolerance=each) for each in (1e-3, 1e-9))
    assert tight < 1e-7 and 100 * tight < loose < 1e-2


def test_second_order_in_time_with_a_function():
    data = pendulums().isel(t=slice(40))
    prediction = sd.predict(data, "dt dt u = 0.1 dx dx u - 3 sin(u)", start=12)
    assert worst(prediction) < 1e-5
    assert "The starting rate of u comes from frames 4 to 12." in prediction.summary["notes"]


def test_stiff_terms_take_few_steps():
    t, x = mesh(coords := line(frames=17, points=1024, step=0.1))
    c = sum(np.exp((k**2 - 0.5 * k**4) * t) * np.sin(k * x + k**3 * t) for k in (1, 2, 3))
    model = "dt c + dx dx c + dx dx dx c + 0.5 dx dx dx dx c"
    prediction = sd.predict(dataset(coords, c=c), model)
    assert worst(prediction) < 1e-8 and prediction.summary["steps"] == 16


def test_a_complex_soliton_is_stepped_with_its_parts_coupled():
    coords = {"t": 0.1 * np.arange(17), "x": np.linspace(-20, 20, 1024, endpoint=False)}
    t, x = mesh(coords)
    soliton = np.exp(1j * (x + 0 * t)) / np.cosh(x - t)
    prediction = sd.predict(dataset(coords, A=soliton), "dt A = 0.5i dx dx A + 1i |A|^2 A")
    # Explicit steps would number over 1800.
    assert prediction.errors["A"][-1] < 1e-5 and prediction.summary["steps"] < 200


def test_a_rate_under_derivatives():
    def rate(_, u):
        k = np.fft.fftfreq(64, 1 / 64)
        return np.fft.ifft(np.fft.fft(-u * spectral(u, 1)) / (1 + 0.3 * k**2)).real

    data = dataset(COORDS, u=evolved(rate, bumps(X), T))
    assert error_of(data, "dt u - 0.3 dt dx dx u + u dx u") < 1e-6
    assert error_of(data.isel(x=slice(40)), "dt u - 0.3 dt dx dx u + u dx u") < 1e-4


def test_rates_that_are_mixed_or_multiplied():
    def rate(_, state):
        a, b = state
        return spectral(b, 1) / a, spectral(a, 1)

    a, b = evolved(rate, np.array([2 + bumps(X) / 2, bumps(X, 1)]), T).swapaxes(0, 1)
    assert error_of(dataset(COORDS, a=a, b=b), ["a dt a = dx b", "dt b = dx a"]) < 1e-5
    t, x = mesh(COORDS)
    waves = dataset(COORDS, a=np.sin(x - t) + np.sin(x + t), b=np.sin(x - t) - np.sin(x + t))
    assert error_of(waves, ["dt a + dt b + dx a + dx b", "dt a - dt b = dx a - dx b"]) < 1e-6


def test_fields_that_other_fields_give():
    coords = line(frames=17, step=0.002)

    def potential(c):
        k = np.fft.fftfreq(128, 1 / 128)
        return np.fft.ifft(np.fft.fft(c) / (1 + k**2)).real

    def flux(c):
        return c * spectral(potential(c), 1) - 0.1 * np.sqrt(c) * spectral(c, 1)

    c = evolved(lambda _, c: -spectral(flux(c), 1), 2 + bumps(coords["x"]), coords["t"])
    data = dataset(coords, c=c, q=flux(c), s=potential(c))
    model = ["dt c + dx q", "q = c dx s - 0.1 sqrt(c) dx c", "s - dx dx s = c"]
    prediction = sd.predict(data, model)
    assert prediction.summary["fields"] == {"c": "evolved", "q": "algebraic", "s": "algebraic"}
    assert prediction.errors.keys() == {"c", "q", "s"} and worst(prediction) < 1e-5


def test_fields_without_an_equation_come_from_the_data():
    t, x = mesh(COORDS)
    forced = burgers(force=lambda t, x: np.sin(x - 9 * t) + np.cos(x), frames=20, points=64)
    data = forced.assign(f=(("t", "x"), np.sin(x - 9 * t)), g=("x", np.cos(X)))
    prediction = sd.predict(data, BURGERS + " + f + g")
    assert prediction.summary["fields"] == {"u": "evolved", "f": "data", "g": "data"}
    assert worst(prediction) < 1e-5 and prediction.fields.g.dims == ("x",)
    assert error_of(data, BURGERS + " + f + cos(x)") < 1e-5


@pytest.mark.parametrize(
    ("force", "source"),
    [(lambda t, x: np.cos(x), "steady"), (lambda t, x: np.cos(5 * t), "uniform")],
)
def test_sources_that_nobody_measured(force, source):
    data = burgers(force=force, frames=50, points=64)
    assert error_of(data, f"{BURGERS}, up to a {source} source") < 1e-4 < error_of(data, BURGERS)


def test_a_measured_pressure_is_computed_and_not_read():
    data = forced_vortices()
    prediction = sd.predict(data, [MOMENTUM, "div u"])
    assert prediction.errors.keys() == {"u", "p"} and worst(prediction) < 1e-4
    blind = sd.predict(data.assign(p=0 * data.p), [MOMENTUM, "div u"]).fields
    np.testing.assert_allclose(blind.p, data.p[1:17], atol=1e-3)


@pytest.mark.parametrize(
    "momentum",
    [
        "dt u + (u.grad)u = 0.03 lap u + f, up to a gradient",
        "dt u + (u.grad)u = 0.03 lap u, up to a gradient and a steady source",
        "dt curl u + u.grad curl u = 0.03 lap curl u + curl f",
    ],
)
def test_flow_without_its_pressure(momentum):
    assert error_of(forced_vortices().drop_vars("p"), [momentum, "div u"], frames=8) < 1e-4


def test_a_pressure_under_a_varying_density():
    """A steady Euler flow stays steady if it is divided by the root of the density."""
    x = np.arange(32) * 2 * np.pi / 32
    t, y, x = mesh(coords := {"t": 0.1 * np.arange(5), "y": x, "x": x})
    rho = np.exp(0.5 * np.sin(x) * np.sin(y)) + 0 * t
    u, v = np.sin(x) * np.cos(y) / rho**0.5, -np.cos(x) * np.sin(y) / rho**0.5
    data = dataset(coords, rho=rho, u=u, v=v, p=(np.cos(2 * x) + np.cos(2 * y)) / 4 + 0 * t)
    model = ["rho dt u + rho ((u.grad)u) + grad p", "dt rho + u.grad rho", "div u"]
    assert error_of(data, model) < 1e-5


def test_a_tensor_from_its_trace_and_the_rest():
    x = np.arange(16) * 2 * np.pi / 16
    t, y, x = mesh(coords := {"t": 0.1 * np.arange(9), "y": x, "x": x})
    trace, rest = np.sin(x + y) * np.exp(-t), np.cos(x + 0 * y) * np.exp(-2 * t)
    data = dataset(coords, S_xx=trace + rest, S_yy=trace - rest, S_xy=rest / 2, S_yx=rest / 2)
    assert error_of(data, ["dt S_ii + S_ii", "dev(dt S) + 2 dev(S)", "skew(S)"]) < 1e-5


def test_a_moving_grid_and_a_mean_gradient():
    t, x = mesh(COORDS)
    data = dataset(COORDS, c=np.sin(x + 0.4 * t) - 0.3 * t, p=0 * (x + t))
    corrections = {"grid_velocity": {"x": 0.4}, "mean_gradient": {"p": {"x": 0.3}}}
    assert error_of(data, "dt c + dx p", **corrections) < 1e-8 < error_of(data, "dt c + dx p")


@pytest.mark.slow
def test_a_filtered_flow_runs_with_a_closure_for_its_stress(tmp_path, client):
    flow = vortices().isel(t=slice(10))
    store = sd.filter_fields(flow, tmp_path / "f.zarr", {"x": 3, "y": 3}, periodic=["x", "y"])
    filtered = ["dt u + (u.grad)u + grad p + div tau = 0.03 lap u + 0.9746 sin(2 y) e_x", "div u"]
    exact = sd.predict(store, filtered)
    closure = f"tau = {(3 * 2 * np.pi / 48) ** 2 / 12} (grad u)^T.grad u"
    closed = sd.predict(store, [*filtered, closure])
    unclosed = sd.predict(store, [*filtered, "tau = 0"])
    assert (exact.summary["fields"]["tau"], closed.summary["fields"]["tau"]) == (
        "data",
        "algebraic",
    )
    exact, closed, unclosed = (each.errors["u"][-1] for each in (exact, closed, unclosed))
    assert exact < closed < unclosed / 5


def test_an_extra_right_side_passes_through_the_pressure():
    (source,) = open_sources(vortices())
    terms = (("dt u", 1), ("(u.grad)u", 1), ("grad p", 1), ("lap u", -0.03))
    source, problem = pose(source, [Equation("", terms), Equation("", (("div u", 1),))])
    x, y = vortices().x.values, vortices().y.values[:, None]
    # The second part is a gradient, which changes only the pressure.
    force = {source.layout.components.index("u"): np.sin(2 * y) + np.cos(x)}
    (start,) = starts_of(source, problem.model, 0, 4)
    forced, free = (
        compared(run_forecast(each, start), problem.model).errors
        for each in (replace(problem, extra=lambda _: force), problem)
    )
    assert forced["u"].max() < 1e-5 and min(forced["p"].min(), free["u"].max()) > 0.1


def test_an_ill_posed_model_is_said_to_be():
    summary = sd.predict(burgers(), "dt u + u dx u + 0.1 dx dx u", frames=60).summary
    assert summary["ill_posed"] and summary["outcome"] == "blows up"
    assert "ill posed" in summary["verdict"] and len(summary["errors"]["u"]) < 60
    assert sd.predict(burgers(), "dt dt u + dx dx u", frames=2).summary["ill_posed"]
    assert not sd.predict(burgers(), "dt dt u + dx dx dx dx u", frames=2).summary["ill_posed"]


def test_blow_up_is_found_at_the_right_time():
    summary = sd.predict(burgers(), "dt u = 2 u^2", frames=90).summary
    assert summary["outcome"] == "blows up" and not summary["ill_posed"]
    assert summary["stopped_at"] == pytest.approx(0.5 / float(burgers().u[0].max()), rel=1e-3)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("dx u = u", "no equation with a time derivative"),
        ("(dt u)^2 = u", "cannot be solved for its highest time derivative"),
        ("u dt u = dx dx u", "passes through zero"),
        ("dt u = log(u)", "no finite value"),
        ("dt u = dx dx w", "'w' is not a field"),
        ("dt u = u, up to a gradient", "no constraint fixes it"),
        ("dt u = dt exp(u)", "time derivative of exp"),
    ],
)
def test_refusals_give_the_reason(model, reason):
    with pytest.raises(sd.SpiderError, match=reason):
        sd.predict(burgers(), model)
