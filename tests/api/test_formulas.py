"""Real powers, lengths of derivatives and other functions of expressions."""

from functools import partial

import numpy as np
import pytest
import sympy

import spider_dask as sd
from spider_dask.api.discovery import setup_of
from spider_dask.integrals import plan
from spider_dask.terms.parse import parse_term
from spider_dask.weak.pointwise import Pointwise, term_values
from tests.manufactured import dataset, with_noise
from tests.support import assert_same_q, measured, physical

pytestmark = pytest.mark.usefixtures("client")

LINE = np.arange(96) * 2 * np.pi / 96
GRID = {"t": np.linspace(0, 1, 24), "y": LINE, "x": LINE}
T, Y, X = np.meshgrid(*GRID.values(), indexing="ij")
C = 2 + np.sin(X + T) * np.cos(2 * Y - T) + 0.5 * np.cos(3 * X - Y + 2 * T)
# The strain vanishes nowhere, so its length is smooth.
U, V = 3 * Y + np.sin(X - T) * np.cos(Y), np.cos(X + 2 * T) * np.sin(2 * Y) / 2
FORCE = "div(|sym(grad u)| sym(grad u))"


def spectral(values, orders):
    for axis, order in enumerate(orders[2:], 1):
        k = np.fft.fftfreq(96, 1 / 96).reshape(-1, *[1] * (2 - axis))
        values = np.fft.ifft((1j * k) ** order * np.fft.fft(values, axis=axis), axis=axis).real
    return values


def dx(values):
    return spectral(values, (0, 0, 0, 1))


def dy(values):
    return spectral(values, (0, 0, 1, 0))


def force():
    xx, yy, xy = dx(U), dy(V), (3 + dy(U - 3 * Y) + dx(V)) / 2
    length = np.sqrt(xx**2 + yy**2 + 2 * xy**2)
    return dx(length * xx) + dy(length * xy), dx(length * xy) + dy(length * yy)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("lap(c^2.5)", lambda: dx(dx(C**2.5)) + dy(dy(C**2.5))),
        ("|grad c| c", lambda: np.hypot(dx(C), dy(C)) * C),
        ("exp(-1/c)/sqrt(1 + (dx c)^2)", lambda: np.exp(-1 / C) / np.sqrt(1 + dx(C) ** 2)),
        ("(dx sqrt(c))^2 |dy c|^1.5", lambda: dx(C) ** 2 / 4 / C * abs(dy(C)) ** 1.5),
    ],
)
def test_values_at_every_point(text, truth):
    vocabulary = setup_of(dataset(GRID, c=C), None, {"terms": text}).vocabulary
    term = parse_term(text, vocabulary)
    np.testing.assert_allclose(term_values(term, vocabulary, [C], spectral)[""], truth(), atol=1e-7)
    whole = Pointwise.of(vocabulary, [C], spectral).conservative(term.components[""])
    np.testing.assert_allclose(whole, truth(), atol=1e-7)


def test_smagorinskys_force_is_found_stored_and_exported(tmp_path):
    data = dataset(GRID, u=U, v=V, f_x=0.3 * force()[0], f_y=0.3 * force()[1])
    terms = ["f", FORCE, "lap u", "u"]
    sd.discover(data, library="none", terms=terms, out=tmp_path / "run")
    result = sd.regress(tmp_path / "run")
    (law,) = result.relations
    assert law.coefficients == pytest.approx({"f": 1, FORCE: -0.3}, rel=1e-5)
    assert r"|\mathrm{sym}(\nabla \mathbf{u})|" in result.to_latex()
    assert any(each.exp == sympy.S.Half for each in result.to_sympy()[0]["x"].atoms(sympy.Pow))
    assert not result.warnings


def test_a_real_power_is_checked():
    data = dataset(GRID, c=C, p=2 * C**-1.4 + np.hypot(dx(C) - 9, 1))
    relations = [f"p = 2 c^-{power} + sqrt(1 + |dx c - 9|^2)" for power in (1.4, 1.5)]
    assert [sd.check(data, each).holds for each in relations] == [True, False]


@pytest.mark.parametrize(
    ("text", "level"), [("c^2.5", 0.3), ("c c^-0.4", 0.3), ("|grad c|^3 (dx c)^2", 0.03)]
)
def test_the_bias_is_removed(client, text, level):
    data = dataset(GRID, c=C + 1)
    noisy = with_noise(data, level)
    settings = {"library": "none", "terms": [text], "size": 24, "subdomains": 64, "legendre": 0}

    def bias(method):
        tables = (measured(client, each, method=method, **settings) for each in (noisy, data))
        return np.subtract(*(physical(each, "scalar").mean() for each in tables))

    # The paper's method removes no bias.
    assert abs(bias("auto")) < abs(bias("paper")) / 4


def test_q_does_not_depend_on_where_the_data_is_cut(client, monkeypatch):
    data = with_noise(dataset(GRID, c=C), 0.002)
    settings = {"library": "none", "terms": ["|grad c| lap c", "(dx |grad(|grad c|^3)|) dy c"]}
    whole = measured(client, data, **settings)
    monkeypatch.setattr(plan, "_Grain", partial(plan._Grain, plane_points=2**10))
    assert_same_q(whole, measured(client, data, **settings))


def test_a_function_of_noisy_derivatives_is_warned_of_or_refused():
    data = with_noise(dataset(GRID, c=C), 0.05)
    result = sd.discover(data, library="none", terms=["|grad c|", "sqrt(c)"])
    (warning,) = (each for each in result.warnings if "function of derivatives" in each)
    assert warning.startswith("|grad c|")
    with pytest.raises(sd.SpiderError, match=r"grad c\| cannot be measured.*noise makes up"):
        sd.discover(with_noise(data, 0.3), library="none", terms=["|grad c|", "c"])


def test_a_quantity_that_is_not_positive():
    with pytest.raises(sd.SpiderError, match=r"c\^1.4 cannot be formed.*from -.*must be positive"):
        sd.discover(dataset(GRID, c=C - 1), terms="c^1.4")
