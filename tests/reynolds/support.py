"""Smooth random fields on (t, y, x), periodic in x, and the textbook's operators on them."""

import json

import numpy as np
import xarray as xr

COORDS = {
    "t": np.linspace(0, 0.5, 18),
    "y": np.tanh(np.linspace(-1, 1, 41)),
    "x": np.arange(48) * 2 * np.pi / 48,
}


def smooth(seed):
    t, y, x = np.ix_(*COORDS.values())
    rng = np.random.default_rng(seed)
    waves = [
        rng.normal() * np.cos(k * x + rng.normal() * y + rng.normal() * t + 6 * rng.random())
        for k in (0, 1, 1, 2)
    ]
    return xr.DataArray(sum(waves) / 2, COORDS)


def d(field, axis):
    """Exact along x, and by a polynomial of high degree along y and t."""
    if axis not in field.dims:
        return 0 * field
    place, points = field.get_axis_num(axis), field[axis].values
    lines = np.moveaxis(field.values, place, 0)
    flat = lines.reshape(len(points), -1)
    if axis == "x":
        slopes = np.fft.irfft(1j * np.arange(25)[:, None] * np.fft.rfft(flat, axis=0), axis=0)
    else:
        cheb, scale = np.polynomial.chebyshev, 2 / np.ptp(points)
        unit = (points - points[0]) * scale - 1
        slopes = cheb.chebval(unit, cheb.chebder(cheb.chebfit(unit, flat, 11))).T * scale
    return field.copy(data=np.moveaxis(slopes.reshape(lines.shape), 0, place))


def lap(field):
    return d(d(field, "x"), "x") + d(d(field, "y"), "y")


def solenoidal(seed):
    stream = smooth(seed)
    return {"x": d(stream, "y"), "y": -d(stream, "x")}


def mean(field):
    return field.mean(["t", "x"])


def prime(field):
    return field - mean(field)


def summary(found):
    return json.loads(found.attrs["summary"])


def terms_of(found, budget):
    (own,) = (each for each in summary(found)["budgets"] if each["name"] == budget)
    return {each["name"].removeprefix(f"{budget}_") for each in own["terms"]}


def assert_terms(found, budget, expected, tolerance=2e-3):
    """The budget has just these terms, and its imbalance is what they leave."""
    rest = sum(value for name, value in expected.items() if name != "change")
    expected = {**expected, "imbalance": expected["change"] - rest}
    assert terms_of(found, budget) == set(expected)
    for name, value in expected.items():
        error = float(abs(found[f"{budget}_{name}"] - value).max())
        assert error < tolerance * max(float(abs(value).max()), 0.05), name
