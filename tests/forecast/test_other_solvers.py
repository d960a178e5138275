"""Forecasts against py-pde's, and models handed to other solvers."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spider_dask as sd
from tests.forecast.support import burgers, error_of, forced_vortices
from tests.manufactured import dataset, heat, pendulums, spectral, walled_heat


def by_py_pde(points, periodic):
    """A reaction with drift, on a line between two walls or on a periodic plane."""
    pde = pytest.importorskip("pde")
    grid = pde.CartesianGrid([(0, 2 * np.pi)] * (1 + periodic), points, periodic=periodic)
    start = "sin(x) * cos(y) + cos(2 * x) / 2" if periodic else "0.5 + sin(x / 4) + sin(5 * x / 4)"
    walls = "periodic" if periodic else {"x-": {"value": 0.5}, "x+": {"derivative": 0}}
    equation = pde.PDE({"c": "0.2 * laplace(c) - (c - 0.5) * d_dx(c) + 0.125 - c**3"}, bc=walls)
    field, frames = pde.ScalarField.from_expression(grid, start), pde.MemoryStorage()
    how = {"solver": "scipy", "backend": "numpy", "rtol": 1e-6, "atol": 1e-8}
    equation.solve(field, t_range=0.5, tracker=frames.tracker(0.1), **how)
    coords = {"t": np.array(frames.times)} | dict(zip("xy", grid.axes_coords, strict=False))
    return dataset(coords, c=np.array(frames.data))


@pytest.mark.slow
@pytest.mark.parametrize("periodic", [False, True])
def test_py_pde_converges_to_the_forecast(periodic, monkeypatch):
    # On these grids, compiling its operators takes far longer than running them.
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    model = ["dt c = 0.2 lap c - c dx c + 0.5 dx c + 0.125 - c^3"]
    model += [] if periodic else ["c = 0.5 on x-min", "dn c = 0 on x-max"]
    coarse, fine = (error_of(by_py_pde(points, periodic), model) for points in (40, 80))
    # What is left is py-pde's own error, which is of second order.
    assert fine < 2e-3 and coarse / fine == pytest.approx(4, rel=0.1)


def found(data, *terms, **keywords):
    return sd.discover(data, library="none", terms=terms, **{"walls": []} | keywords)


def test_scipy_integrates_the_right_hand_side():
    data = burgers()
    rhs = found(data, "dt u", "u dx u", "dx dx u").to_rhs(data, start=3)
    u = data.u.values[3]
    np.testing.assert_allclose(rhs.y0, u, atol=1e-12)
    np.testing.assert_allclose(rhs(0, u), 0.1 * spectral(u, 2) - u * spectral(u, 1), atol=1e-4)
    end = solve_ivp(rhs, (rhs.t0, float(data.t[60])), rhs.y0, "BDF", rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(rhs.fields(end.t[-1], end.y[:, -1]).u, data.u[60], atol=1e-4)


def test_the_right_hand_side_of_a_cutout_needs_its_edges():
    data = heat()
    rhs = found(data, "dt c", "lap c").to_rhs(data, frames=5)
    end = solve_ivp(rhs, (0, float(data.t[5])), rhs.y0, rtol=1e-7)
    np.testing.assert_allclose(rhs.fields(end.t[-1], end.y[:, -1]).c, data.c[5], atol=1e-3)
    with pytest.raises(sd.SpiderError, match="takes its edges from frames"):
        rhs(1.0, rhs.y0)


def rounded(equations):
    return [re.sub(r"\d\.\d+", lambda n: f"{float(n[0]):.3g}", each) for each in equations]


def test_equations_for_dedalus():
    waves = found(pendulums(), "dt dt u", "dx dx u", "sin(u)")
    assert rounded(waves.to_dedalus()) == [
        "dt(u) - u_t = 0",
        "dt(u_t) - 0.1*dx(dx(u)) = -3*np.sin(u)",
    ]
    walled = found(walled_heat(odd=False), "dt c", "lap c", walls=["y-min"])
    assert walled.to_dedalus()[-1] == "dy(c)(y='left') = 0"
    terms = ("div u", "u div u", "dt u", "(u.grad)u", "grad p", "lap u", "f")
    first, _, *constraints = rounded(found(forced_vortices(), *terms, given=["f"]).to_dedalus())
    left, right = first.split(" = ")
    assert left == "dt(u) - 0.03*dx(dx(u)) - 0.03*dy(dy(u)) + 1*dx(p)" and "f_x" in right
    assert constraints == ["dx(u) + dy(v) + tau_p = 0", "integ(p) = 0"]
