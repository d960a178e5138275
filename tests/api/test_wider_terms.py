"""Laws with functions of fields, given fields, coordinates and complex coefficients."""

import numpy as np
import pytest
import sympy
import xarray as xr

import spider_dask as sd
from tests import manufactured
from tests.manufactured import bumps, burgers, dataset, evolved, line, spectral, with_noise
from tests.support import laws, measured, physical, summary

pytestmark = pytest.mark.usefixtures("client")

BURGERS = {"dt u": 1, "u dx u": 1, "dx dx u": -0.1}


@pytest.fixture(scope="module")
def pendulums():
    return manufactured.pendulums()


def test_a_sine_is_found_without_bias_and_exported(pendulums, tmp_path):
    truth = {"dt dt u": 1, "dx dx u": -0.1, "sin(u)": 3}
    sd.discover(with_noise(pendulums, 0.1), terms="sin(u)", complexity=3, out=tmp_path / "run")
    result = sd.regress(tmp_path / "run")
    (law,) = result.relations
    assert law.coefficients.keys() == truth.keys()
    assert all(abs(t.coefficient - truth[t.name]) <= 3 * t.uncertainty for t in law.terms)
    # Left alone, the bias would make it 1.7 % too large.
    assert law.coefficients["sin(u)"] == pytest.approx(3, rel=0.005)
    assert r"\sin(u)" in result.to_latex() and result.to_sympy()[0][""].has(sympy.sin)


def test_a_function_beside_its_own_argument_has_no_bias(client, pendulums):
    settings = {"library": "none", "terms": ["u sin(u)", "|u| u^2"], "size": 64, "subdomains": 12}
    clean, noisy = (
        physical(measured(client, with_noise(pendulums, level), **settings), "scalar")[0]
        for level in (0, 0.25)
    )
    np.testing.assert_allclose(noisy.sum(axis=0), clean.sum(axis=0), rtol=0.015)


def test_a_function_that_the_data_does_not_allow(pendulums):
    with pytest.raises(sd.SpiderError, match=r"log\(u\) cannot be formed.*runs from -"):
        sd.discover(pendulums, terms="log(u)", complexity=2)


@pytest.mark.parametrize("axis", ["t", "x"])
def test_a_given_force_may_lack_axes_and_is_stored_so(axis, tmp_path):
    data = burgers(force=lambda t, x: np.sin(5 * t) if axis == "t" else np.exp(np.sin(x)) - 1)
    data["f"] = np.sin(5 * data.t) if axis == "t" else np.exp(np.sin(data.x)) - 1
    store = sd.ingest(data, tmp_path / "forced.zarr")
    assert xr.open_zarr(store).f.dims == (axis,)
    result = sd.discover(store, given="f", complexity=3)
    assert laws(result) == {"dt u": pytest.approx(BURGERS | {"f": -1}, rel=1e-5)}
    assert result.to_sympy()[0][""].has(sympy.Function("f")(sympy.Symbol(axis)))
    assert result.warnings == ()
    unused = f'f (along {axis}) is not used; to let it into the terms, say given=["f"].'
    assert unused in sd.discover(store, complexity=3).warnings


def test_a_number_in_each_frame_is_a_function_of_time(tmp_path):
    data = burgers(frames=16)
    for number, now in enumerate(data.t.values):
        np.savez(tmp_path / f"{number}.npz", t=now, x=data.x, u=data.u[number], f=now**2, nu=0.1)
    described = sd.describe(tmp_path)
    assert "f: along t" in described and "nu: a number" in described


@pytest.fixture(scope="module")
def trapped_wave():
    coords = line(points=96)
    t, x = coords.values()
    x -= np.pi

    def rate(_, wave):
        return (0.02 + 0.1j) * spectral(wave, 2) - 2j * x**2 * wave + 1j * abs(wave) ** 2 * wave

    start = np.exp(-2 * x**2) * (2 + 3 * bumps(x) + 3j * bumps(x, 1))
    return dataset(coords, A=evolved(rate, start, t))


def test_a_complex_field_in_a_potential(trapped_wave, tmp_path):
    store = sd.ingest(trapped_wave, tmp_path / "wave.zarr")
    result = sd.discover(store, terms="x^2 A", out=tmp_path / "run")
    truth = {"dt A": 1, "dx dx A": -0.02 - 0.1j, "x^2 A": 2j, "|A|^2 A": -1j}
    assert (
        laws(result)
        == laws(sd.regress(tmp_path / "run"))
        == {"dt A": pytest.approx(truth, rel=1e-3)}
    )
    saved = {term["name"]: term for term in summary(result)["relations"][0]["terms"]}
    assert (saved["x^2 A"]["coefficient"], round(saved["x^2 A"]["imaginary"], 2)) == (0, 2)
    assert "i) dx dx A" in str(result) and "imaginary" in result.to_pandas()
    assert result.to_sympy()[0][""].has(sympy.I, sympy.Symbol("x") ** 2)


def test_a_term_that_can_join_no_library_says_why():
    result = sd.discover(manufactured.heat(), symmetry="none", terms="grad c")
    assert "'grad c' can join no library, because it alone is vector" in result.warnings[0]
