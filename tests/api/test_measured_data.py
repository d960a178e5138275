"""Correlated and uneven noise, gaps, few frames, latent quantities, and inexact models."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import spider_dask as sd
from tests import manufactured
from tests.manufactured import burgers, dataset, heat, mesh, with_noise
from tests.support import laws, measured, physical, summary

pytestmark = pytest.mark.usefixtures("client")

HEAT = {"dt c": 1, "lap c": -0.05}


def blurred(noise):
    return gaussian_filter(noise, (0, 1, 1), mode="wrap")


def holding(data, **settings):
    result = sd.discover(data, grow=False, **settings)
    assert all(each.verdict.startswith("holds") for each in result.relations)
    return result


@pytest.fixture(scope="module")
def vortices():
    return manufactured.vortices()


@pytest.mark.parametrize("level", [0.05, 0.001])
def test_noise_that_is_correlated_in_space_is_measured(level):
    data = heat()
    result = holding(with_noise(data, level, smooth=blurred))
    assert summary(result)["noise"] == {
        "kind": "correlated",
        "levels": {"c": pytest.approx(level * float(data.c.std()), rel=0.05)},
        "correlations": pytest.approx({"t": 0, "y": 0.78, "x": 0.78}, abs=0.03),
    }
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=0.01)} and not result.warnings


@pytest.mark.parametrize("kind", ["blurred", "multiplicative"])
def test_products_have_no_bias(client, kind):
    data = heat(frames=96)
    noise = with_noise(data, 0.3, smooth=blurred if kind == "blurred" else None) - data
    noise *= data / data.std() if kind == "multiplicative" else 1
    settings = {"library": "none", "terms": ["c^2", "(dx c)^2"], "size": 48, "subdomains": 8}
    clean, noisy = (
        physical(measured(client, each, legendre=0, **settings), "scalar")[0]
        for each in (data, data + noise)
    )
    bias = [float((noise.c**2).mean()), float((noise.c.differentiate("x") ** 2).mean())]
    assert (abs(noisy - clean).mean(axis=0) < np.multiply(bias, 0.25)).all()


def test_the_twin_holds_all_the_noise_of_a_product(client):
    clean = heat(frames=96)
    settings = {"library": "none", "terms": ["(dx c)^2"], "size": 24, "subdomains": 256}
    exact, noisy = (
        measured(client, each, **settings) for each in (clean, with_noise(clean, 1, smooth=blurred))
    )
    twin = noisy.tables["scalar"].twin * noisy.scales["scalar"]
    error = physical(noisy, "scalar") - physical(exact, "scalar")
    np.testing.assert_allclose(error.std(axis=1), twin.std(axis=1), rtol=0.2)


def test_a_signal_that_is_fast_for_every_second_frame_is_not_taken_for_noise(client):
    data = heat(frames=64)
    data = data.assign(c=data.c * 0 + np.sin(0.7 * np.arange(64))[:, None, None])
    result = sd.discover(with_noise(data, 0.1, smooth=blurred), grow=False)
    assert summary(result)["noise"]["levels"]["c"] == pytest.approx(0.1 * 0.5**0.5, rel=0.05)


def test_a_field_that_is_nearly_all_noise_does_not_hide_the_independent_axis():
    data = with_noise(heat(), 0.05, smooth=blurred)
    data["b"] = with_noise(heat(0.02, seed=3), 10, smooth=blurred).c
    result = sd.discover(data, grow=False)
    assert summary(result)["noise"]["levels"].keys() == {"b", "c"}
    assert laws(result)["dt c"] == pytest.approx(HEAT, rel=0.02)


def test_an_exact_field_beside_a_noisy_one():
    data = with_noise(heat(), 0.05, smooth=blurred).assign(b=heat(0.02, seed=3).c)
    result = holding(data)
    assert laws(result)["dt b"] == pytest.approx({"dt b": 1, "lap b": -0.02}, rel=1e-5)
    assert laws(result)["dt c"] == pytest.approx(HEAT, rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_frames_that_share_an_image(sign):
    def shared(noise):
        return blurred(noise + sign * np.roll(noise, 1, axis=0))

    result = holding(with_noise(heat(frames=80), 0.05, smooth=shared))
    assert "only every second frame" in result.warnings[0]
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=0.01)}


def lingering(noise):
    return lfilter([1], [1, -0.8], noise, axis=0)


def test_noise_that_lingers_for_many_frames_is_measured_along_space():
    result = holding(with_noise(heat(frames=80), 0.05, smooth=lingering))
    correlations = summary(result)["noise"]["correlations"]
    assert correlations == pytest.approx({"t": 0.8, "y": 0, "x": 0}, abs=0.05)
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=0.01)} and not result.warnings


def test_noise_that_lingers_is_not_taken_for_independent():
    data = with_noise(heat(frames=80), 0.05, smooth=lambda noise: blurred(lingering(noise)))
    result = sd.discover(data, grow=False)
    assert any("correlated along every axis" in each for each in result.warnings)


def test_noise_that_is_smooth_along_every_axis_is_named_as_a_possible_cause():
    smoothed = with_noise(burgers(), 0.3, smooth=lambda noise: gaussian_filter(noise, 2))
    result = sd.discover(smoothed, grow=False)
    assert result.relations == () and "use the raw record" in str(result)


def test_what_a_window_adds_to_a_product_is_no_part_of_the_law():
    def window(values):
        return gaussian_filter(values, (0, 1.5), mode="wrap")

    data = burgers(frames=200, step=0.01)
    (law,) = holding(with_noise(data.map(window), 0.0005, smooth=window)).relations
    assert law.coefficients == pytest.approx({"dt u": 1, "u dx u": 1, "dx dx u": -0.1}, rel=0.02)
    small = {term.name: term.coefficient for term in law.small_terms}
    assert small == pytest.approx({"(dx dx u) dx u": (1.5 * float(data.x[1])) ** 2}, rel=0.2)


def test_scattered_holes_are_bridged_and_counted():
    data = heat()
    lost = np.random.default_rng(0).random(data.c.shape) < 0.05
    result = holding(data.where(~lost))
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=1e-4)}
    count = int(result.warnings[0].split()[0])
    assert "holes (5 %" in result.warnings[0] and 0.99 * lost.sum() < count <= lost.sum()


def test_wild_values_are_holes():
    data, random = with_noise(heat(), 0.01), np.random.default_rng(1)
    wild = random.random(data.c.shape) < 0.005
    data["c"] += wild * random.choice([-1, 1], wild.shape) * random.uniform(1, 10, wild.shape)
    result = holding(data)
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=0.003)}
    assert int(result.warnings[0].split()[0]) == pytest.approx(wild.sum(), rel=0.15)


def test_a_front_is_neither_wild_nor_noise():
    t, y, x = mesh(coords := manufactured.plane())
    data = dataset(coords, c=np.maximum(1 + t - (x - 2) ** 2 - (y - 1.5) ** 2, 0) + (x > 3 + t / 2))
    result = sd.discover(data, complexity=1)
    assert summary(result)["noise"]["kind"] == "none"
    assert not any("wild" in each for each in result.warnings)


def test_a_saturated_region_is_named():
    result = sd.discover(heat().clip(max=2), grow=False)
    assert any("c is exactly 2 in" in w and "saturated" in w for w in result.warnings)


def test_zeros_that_end_a_record_are_left_out():
    data = heat()
    data.c[33:] = 0
    result = holding(data)
    assert laws(result) == {"dt c": pytest.approx(HEAT, rel=1e-4)}
    assert "The last 7 frame(s)" in result.warnings[0]


@pytest.mark.parametrize(("frames", "runs"), [(5, 1), (8, 1), (4, 6)])
def test_few_frames(frames, runs):
    data = [burgers(frames=frames, seed=seed, step=0.01) for seed in range(runs)]
    truth = {"dt u": 1, "u dx u": 1, "dx dx u": -0.1}
    assert laws(sd.discover(data, size=24)) == {"dt u": pytest.approx(truth, rel=1e-3)}


def test_too_few_frames():
    with pytest.raises(sd.SpiderError, match=r"2 point\(s\) along t, and a derivative needs 3"):
        sd.discover(burgers(frames=2))
    with pytest.raises(sd.SpiderError, match="more derivatives along t than so few points"):
        sd.discover(burgers(frames=4), terms="dt dt u")


def test_a_pressure_and_a_force_that_nobody_measured(vortices, tmp_path):
    velocity = vortices.drop_vars("p")
    sd.discover(velocity, latent=["gradient", "steady"], out=tmp_path / "run")
    result = sd.regress(tmp_path / "run")
    _, law = result.relations
    assert law.coefficients == pytest.approx({"dt u": 1, "(u.grad)u": 1, "lap u": -0.03}, rel=1e-3)
    assert law.text.endswith("= 0, up to a gradient and a steady source")
    assert summary(result)["relations"][1]["latent"] == ["gradient", "steady"]
    assert "Derivative(potential(x, y, t), x)" in str(result.to_sympy()[1]["x"])
    fields = sd.recover(velocity, law)
    assert float((fields.pressure - vortices.p).std() / vortices.p.std()) < 0.05
    assert float(abs(fields.force.sel(component="x") - np.sin(2 * fields.y)).max()) < 0.1
    with pytest.raises(sd.SpiderError, match="Nothing is left to recover"):
        sd.recover(velocity, result.relations[0])


def test_a_uniform_source():
    data = heat()
    data = data + np.sin(5 * data.t)
    (law,) = sd.discover(data, latent="uniform").relations
    assert law.latent == ("uniform",) and law.coefficients == pytest.approx(HEAT, rel=1e-4)
    np.testing.assert_allclose(sd.recover(data, law).force, 5 * np.cos(5 * data.t), atol=1e-2)


@pytest.mark.slow
def test_the_search_finds_what_is_latent(vortices):
    assert sd.discover(vortices.drop_vars("p")).relations[1].latent == ("gradient", "steady")


def test_a_component_against_its_axis_gets_a_hint(vortices):
    assert "The sign of v may run against the axis y" in sd.describe(vortices.assign(v=-vortices.v))
    assert "sign" not in sd.describe(vortices)


@pytest.fixture(scope="module")
def beam():
    """dt dt w + 0.01 dx^4 w = 0 in a narrow band, with a tenth of something else."""
    t, x = mesh(coords := {"t": np.linspace(0, 60, 400), "x": np.linspace(0, 20, 200)})
    waves = sum(np.cos(k * x + 9 * k) * np.cos(0.1 * k * k * t + k) for k in (2.9, 3.0, 3.1))
    return dataset(coords, w=waves + 0.45 * np.sin(1.2 * x + 0.9 * t + np.sin(t / 5)))


def test_the_best_models_of_a_term_are_candidates(beam):
    result = sd.discover(beam, explain="dt dt w", grow=False)
    best = [each for each in result.candidates if each.explained is not None]
    assert result.candidates[: len(best)] == tuple(best)
    assert all(
        each.terms[0].name == "dt dt w" and each.verdict == "not a relation" for each in best
    )
    pairs = {each.terms[1].name: each for each in best if len(each.terms) == 2}
    assert pairs["w"].explained > 0.95 and pairs["w"].terms[1].variation < 0.05
    # The oscillation does not hide what involves space.
    (spatial,) = (each for name, each in pairs.items() if "dx" in name)
    assert 0.7 < spatial.explained < pairs["w"].explained and "not fitted to" in str(result)


def test_a_field_without_an_equation_gets_its_best_models():
    result = sd.discover(heat(drift=0.05), grow=False)
    best = next(each for each in result.candidates if each.explained is not None)
    assert best.coefficients == pytest.approx(HEAT, rel=0.1) and 0.8 < best.explained < 0.999
    assert [each.status for each in result.relations] == ["approximate"]
    assert "not fitted to" in result.to_html()
