"""Averages on curved grids."""

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from tests.reynolds.support import summary

COORDS = {
    "t": np.linspace(0, 1, 12),
    "theta": np.arange(32) * np.pi / 16,
    "r": 1.5 - np.cos(np.linspace(0, np.pi, 24)) / 2,
}
T, THETA, R = xr.broadcast(
    *(xr.DataArray(points, {axis: points}) for axis, points in COORDS.items())
)
# Couette flow inside a cylinder at rest, and a wave with the stream function f sin(2 theta - t).
SWIRL, F, SLOPE = 4 / R - R, (R - 1) ** 2 * (R - 2) ** 2, 2 * (R - 1) * (R - 2) * (2 * R - 3)
PHASE = 2 * THETA - T
ANNULUS = xr.Dataset(
    {
        "u_r": 2 * F / R * np.cos(PHASE),
        "u_theta": SWIRL - SLOPE * np.sin(PHASE) + F * np.cos(PHASE),
        "p": 0 * R,
    }
)
MODEL = ["div u", "dt u + (u.grad)u + grad p = 0.01 lap u"]


def test_production_and_wall_shear_allow_for_curvature():
    found = sd.average(ANNULUS, "theta,t", model=MODEL, geometry="cylindrical")
    shear = -8 / found.r**2
    assert abs(found.R_rtheta).max() > 1e-3
    np.testing.assert_allclose(found.k_production, -found.R_rtheta * shear, atol=1e-7)
    walls = {each["wall"]: each["shear_rate"] for each in summary(found)["walls"]}
    assert walls == pytest.approx({"r-min": 8, "r-max": 2}, rel=1e-4)


def test_a_mean_over_the_radius_is_weighted_by_area_and_has_no_budget():
    found = sd.average(ANNULUS.assign(p=R), "r,theta,t", geometry="cylindrical")
    assert float(found.p) == pytest.approx(14 / 9, rel=1e-3)
    with pytest.raises(sd.SpiderError, match="drop r from"):
        sd.average(ANNULUS, "r,t", model=MODEL, geometry="cylindrical")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "over", "model"),
    [
        ("annulus.nc", "theta,t", [*MODEL, "dt c + u.grad c = 0.016 lap c"]),
        (
            "sphere.nc",
            "lon,t",
            [
                "dt h + div(h u)",
                "dt u + (u.grad)u + 9.81 grad h - 1.4584e-4 sin(lat) eps_ij u_j"
                " + 2e-6 u = 6e5 lap u",
            ],
        ),
    ],
)
def test_the_budgets_of_outside_data_close(shared, name, over, model, tmp_path):
    found = sd.average(shared / "curved" / name, over, model=model, out=tmp_path)
    assert max(each["relative_imbalance"] for each in summary(found)["budgets"]) < 1e-2
