"""`fit`: parameters, verdicts, rivals and the run folder."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import spider_dask as sd
from benchmarks import coverage
from benchmarks.suite.replay import CASES
from spider_dask.cli.main import main
from tests import manufactured
from tests.api.test_formats import in_memory
from tests.manufactured import dataset, line, mesh, with_noise
from tests.results.test_page import opened  # noqa: F401
from tests.support import summary

SAMPLES = Path(__file__).parents[1] / "samples"
COOLING = "dt T = kappa lap T - rate (T - T0)"
TRUTH = {"kappa": 0.1, "rate": 0.5, "T0": 3.0}
NAVIER_STOKES = "dt u + (u.grad)u + grad p = nu lap u"
EULER = "dt u + (u.grad)u + grad p = 0"


@pytest.fixture(scope="module")
def cooling():
    return coverage.cooling()


@pytest.fixture(scope="module")
def noisy(cooling):
    return with_noise(cooling, 0.02)


def values(result):
    return {name: each.value for name, each in result.parameters.items()}


def statuses(result):
    """Of the first relation of each model, best first."""
    return {each["name"]: each["relations"][0]["status"] for each in result.models}


def assert_covers(result, truth, precision):
    for name, value in truth.items():
        found = result.quantity(name)
        assert abs(found.value - value) < 4 * found.uncertainty < 4 * precision * abs(value)


@pytest.mark.parametrize(
    ("relation", "truth"),
    [
        (COOLING, TRUTH),
        ("dt T = 1/Pe lap T + (T0 - T)/tau", {"Pe": 10, "T0": 3, "tau": 2}),
        ("tau dt T + T = L^2 lap T + 3", {"tau": 2, "L": 0.2**0.5}),
        ("dt T = k (lap T - 5 T + 15)", {"k": 0.1}),
        ("dt T = -a lap T + b T - a/b^2 - c", {"a": -0.1, "b": -0.5, "c": -1.1}),
        ("dt T = exp(-E) lap T - (T - 3)/(1 + s)", {"E": np.log(10), "s": 1}),
        ("dt T = 0.1 lap T - 0.5 T + 1.5 + zero T^2", {"zero": 0}),
    ],
)
def test_parameters_of_clean_data(cooling, relation, truth):
    result = sd.fit(cooling, relation)
    assert values(result) == pytest.approx(truth, rel=1e-7, abs=1e-9)
    assert result.relations[0].status == "holds" and not result.warnings


def test_the_covariance_gives_a_ratio_the_error_bar_that_it_has_as_a_parameter(noisy):
    apart = sd.fit(noisy, "dt T = kappa lap T - rate T + source", quantities="T0 = source/rate")
    direct, ratio = sd.fit(noisy, COOLING), apart.quantity("source/rate")
    assert_covers(direct, TRUTH, 0.01)
    assert ratio.uncertainty == pytest.approx(direct.parameters["T0"].uncertainty, rel=1e-3)
    assert summary(apart)["quantities"]["T0"]["value"] == ratio.value
    rate = apart.parameters["rate"]
    assert apart.covariance.loc["rate", "rate"] == pytest.approx(rate.uncertainty**2)
    errors = {term.name: term.uncertainty for term in apart.relations[0].terms}
    assert errors["T"] == pytest.approx(rate.uncertainty) and errors["dt T"] == 0
    # Without the correlation, the ratio would seem far less certain.
    assert ratio.uncertainty / 3 < 0.5 * rate.uncertainty / 0.5


@pytest.mark.parametrize("level", [0, 0.02])
def test_true_numbers_hold_and_wrong_ones_or_missing_terms_do_not(level):
    rivals = {
        "fixed": "dt u + u dx u = 0.1 dx dx u",
        "tied": "dt u + 10 nu u dx u = nu dx dx u",
        "wrong": "dt u + u dx u = 0.11 dx dx u",
        "wrongly tied": "dt u + 11 nu u dx u = nu dx dx u",
        "inviscid": "dt u + a u dx u = 0",
        "linear": "dt u = nu dx dx u",
    }
    data = with_noise(manufactured.burgers(), level)
    result = sd.fit(data, "dt u + a u dx u = nu dx dx u", rivals=rivals)
    found = statuses(result)
    assert list(found)[:3] == ["fixed", "tied", "model"]
    assert [status == "holds" for status in found.values()] == [True] * 3 + [False] * 4
    verdicts = {each["name"]: each["relations"][0]["verdict"] for each in result.models}
    assert "gives dx dx u the coefficient -0." in verdicts["wrong"]
    assert [each["evidence"] for each in result.models[3:]] == ["very strong"] * 4


def test_a_missing_term_is_named(noisy):
    (relation,) = sd.fit((noisy - 3) * np.exp(0.4 * noisy.t), "dt T = kappa lap T").relations
    assert relation.status == "approximate" and relation.verdict.endswith("fits better with T")


def test_a_solvers_error_is_allowed_for_and_hides_no_wrong_number():
    case = CASES["heat_by_forward_euler"]
    (rate, _), (diffusion, coefficient) = case.laws[0].items()
    true = -coefficient
    rivals = {name: f"{rate} = {k * true} {diffusion}" for name, k in (("true", 1), ("off", 1.1))}
    result = sd.fit(case.make(), f"{rate} = kappa {diffusion}", rivals=rivals)
    assert statuses(result) == {"true": "holds", "model": "holds", "off": "approximate"}
    assert "solver" in result.relations[0].verdict
    assert_covers(result, {"kappa": true}, 0.02)


def test_a_number_that_wide_errors_cannot_refute_does_not_hold_either():
    data = with_noise(CASES["shocks_by_limited_slopes"].make(), 0.05, seed=1)
    result = sd.fit(data, "dt u + u dx u = 0", rivals={"off": "dt u + 1.25 u dx u = 0"})
    assert statuses(result)["model"] == "holds" != statuses(result)["off"]


def test_relations_share_parameters_and_a_rival_replaces_one_of_them():
    case = coverage.CASES["exchange"]
    data = with_noise(case.make(), 0.02)
    result = sd.fit(data, case.relations, rivals="dt b = D lap b + k (a - b)")
    assert_covers(result, case.truth, 0.01)
    assert [each.status for each in result.relations] == ["holds", "holds"]
    best, rival = result.models
    assert best["name"] == "model" and rival["typed"][0] == best["typed"][0]
    assert "approximate" in [each["status"] for each in rival["relations"]]
    alone = sd.fit(data, case.relations.partition(";")[0])
    assert result.parameters["k"].uncertainty < alone.parameters["k"].uncertainty


def test_bounds(noisy):
    result = sd.fit(noisy, COOLING, bounds={"kappa": (0, 0.08), "rate": (0, None)})
    assert result.parameters["kappa"].value == 0.08 and "on its bound" in result.warnings[0]
    assert result.relations[0].status == "approximate"
    assert result.parameters["kappa"].uncertainty > 0.01
    assert summary(result)["parameters"]["rate"]["bounds"] == [0, None]
    negative = sd.fit(noisy, "dt T = c^2 lap T - 0.5 (T - 3)", bounds={"c": (None, 0)})
    assert values(negative) == pytest.approx({"c": -(0.1**0.5)}, rel=0.01) and not negative.warnings


def test_parameters_that_only_count_as_a_product(noisy):
    result = sd.fit(noisy, "dt T = a b lap T - rate (T - 3)")
    assert [n for n, each in result.parameters.items() if each.uncertainty is None] == ["a", "b"]
    assert "does not determine a, b" in result.warnings[0]
    assert_covers(result, {"a b": 0.1, "rate": 0.5}, 0.01)
    assert result.quantity("a/b").uncertainty is None


@pytest.mark.parametrize("level", [0, 0.02])
def test_terms_that_one_mode_cannot_tell_apart(level):
    t, x = mesh(coords := line())
    data = with_noise(dataset(coords, c=np.exp(-0.9 * t) * np.sin(3 * x - 1.5 * t)), level)
    result = sd.fit(data, "dt c + U dx c = kappa lap c - rate c")
    assert [n for n, each in result.parameters.items() if each.uncertainty is not None] == ["U"]
    found = values(result)
    assert (found["U"], 9 * found["kappa"] + found["rate"]) == pytest.approx((0.5, 0.9), rel=0.01)
    assert result.relations[0].status == "undecided"


def test_noise_that_swamps_every_term_refutes_nothing(cooling):
    result = sd.fit(cooling, COOLING, noise=100)
    assert result.relations[0].status == "undecided"
    assert result.parameters["kappa"].uncertainty is None


def test_a_rate_plays_no_part_in_steady_data():
    result = sd.fit(manufactured.kovasznay(), NAVIER_STOKES + " + bulk grad div u", rivals=EULER)
    assert statuses(result) == {"model": "holds", "rival 1": None}
    assert values(result) == pytest.approx({"nu": 1 / 40, "bulk": 0})
    assert result.parameters["bulk"].uncertainty is None
    assert result.parameters["nu"].uncertainty < 1e-9


def test_a_complex_relation():
    t, x = mesh(coords := line())
    rates = {k: 0.3 - (0.05 + 0.1j) * k**2 for k in range(-3, 5)}
    data = dataset(coords, A=sum(np.exp(r * t + 1j * (k * x + k**3)) for k, r in rates.items()))
    result = sd.fit(data, "i dt A = i mu A + (b + i a) lap A", rivals="dt A = mu A + a lap A")
    assert values(result) == pytest.approx({"mu": 0.3, "b": -0.1, "a": 0.05}, rel=1e-6)
    coefficients = {"dt A": 1, "A": -0.3, "lap A": -0.05 - 0.1j}
    assert result.relations[0].coefficients == pytest.approx(coefficients, rel=1e-6)
    assert statuses(result) == {"model": "holds", "rival 1": None}


def test_a_vector_relation_with_a_given_force_and_no_pressure():
    data = manufactured.vortices().drop_vars("p")
    data["f"] = np.sin(2 * data.y)
    result = sd.fit(data, "dt u + (u.grad)u = nu lap u + F f e_x, up to a gradient; div u = 0")
    assert values(result) == pytest.approx({"nu": 0.03, "F": 1}, rel=1e-3)
    assert [(each.status, each.latent) for each in result.relations] == [
        ("holds", ("gradient",)),
        ("holds", ()),
    ]


def test_a_function_of_a_field_and_a_second_order_in_time():
    result = sd.fit(manufactured.pendulums(), "dt dt u + damping dt u = c^2 lap u - g sin(u)")
    assert values(result) == pytest.approx({"damping": 0, "c": 0.1**0.5, "g": 3}, abs=1e-3)
    assert result.relations[0].terms[0].name == "dt dt u" and result.relations[0].status == "holds"


def test_units(cooling):
    units = {"T": "degC", "x": "m", "t": "s"}
    result = sd.fit(cooling, COOLING, units=units)
    found = {name: each.units for name, each in result.parameters.items()}
    assert found == {"kappa": "m^2/s", "rate": "1/s", "T0": "degC"}
    assert result.quantity("sqrt(kappa/rate)").units == "m"
    assert r"\mathrm{m}^{2}" in result.to_latex().rpartition(r"\kappa")[2]
    tied = sd.fit(cooling, "dt T = k lap T - 5 k T + 9.81 s", units=units)
    assert [each.units for each in tied.parameters.values()] == [None, None]
    assert "1/s in one term and m^2/s in another" in tied.warnings[0]


@pytest.mark.parametrize(
    ("relation", "keywords", "message"),
    [
        ("dt T = k grad T", {}, "different ranks"),
        ("dt T = k lap", {}, "Cannot read the term 'lap'"),
        ("dt T = k dt(T)", {}, "whatever the data"),
        ("dt T = lap T/0", {}, "lies outside"),
        ("dt T = k lap T, up to a gradient", {}, "between vectors"),
        ("dt T = k lap T + s, up to a uniform source", {}, "says nothing"),
        ("", {}, "A model cannot be"),
        (COOLING, {"bounds": {"nu": (0, 1)}}, "no parameter"),
        (COOLING, {"bounds": {"rate": (1, 0)}}, "lower and a higher"),
        (COOLING, {"bounds": {"rate": 1}}, "lower and a higher"),
        (COOLING, {"quantities": "nu/kappa"}, "kappa, rate, T0"),
        (COOLING, {"rivals": "dt T = 0; T = 1"}, "more relations"),
        (COOLING, {"method": "paper"}, "not of `fit`"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    cooling, tmp_path, relation, keywords, message
):
    with pytest.raises(sd.SpiderError, match=message):
        sd.fit(cooling, relation, out=tmp_path / "run", **keywords)
    assert not (tmp_path / "run").exists()


def test_the_command_keeps_a_folder_that_resumes_and_that_check_takes(noisy, tmp_path, capsys):
    data, run = str(tmp_path / "cooling.nc"), tmp_path / "run"
    noisy.to_netcdf(data)
    command = ["fit", data, "--relation", COOLING, "--out", str(run), "--bound", "kappa=0:"]
    command += ["--rival", "dt T = kappa lap T", "--quantity", "L=sqrt(kappa/rate)"]
    assert main([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads((run / "result.json").read_text())
    assert values(sd.load_result(run)) == pytest.approx(TRUTH, rel=0.01)
    assert sd.check(data, run).holds

    (run / "result.json").unlink()
    with pytest.raises(sd.SpiderError, match="repeat its `fit` command"):
        sd.load_result(run)
    assert main(command) == 0
    text = capsys.readouterr().out
    assert "L = sqrt(kappa/rate)" in text and "against it is very strong" in text
    assert summary(sd.load_result(run))["parameters"] == printed["parameters"]

    for other in (lambda: sd.fit(data, COOLING, out=run), lambda: sd.discover(data, out=run)):
        with pytest.raises(sd.SpiderError, match="holds a fit of other"):
            other()
    with pytest.raises(sd.SpiderError, match="holds a fit"):
        sd.regress(run)


def test_the_sample_of_a_fit_opens_and_resumes(tmp_path):
    run = shutil.copytree(SAMPLES / "fit-v1", tmp_path / "run")
    saved = sd.load_result(run)
    assert [each["name"] for each in saved.models] == ["model", "rival 1"]
    data, small = in_memory("line-v1.npz"), {"subdomains": 32, "library": "none"}
    asked = json.loads((run / "run.json").read_text())["fit"]["models"]
    again = sd.fit(data, asked["model"], rivals=[asked["rival 1"]], out=run, **small)
    assert values(again) == pytest.approx(values(saved), rel=1e-4) and values(saved)


def test_the_report_shows_parameters_and_rivals(noisy, opened):  # noqa: F811
    result = sd.fit(noisy, COOLING, rivals={"<b>plain</b>": "dt T = kappa lap T"})
    with opened(result.to_html() + result._repr_html_()) as page:
        assert "±" in page.locator("#parameters").first.inner_text()
        assert page.locator("#models strong").all_inner_texts()[:2] == ["model", "<b>plain</b>"]
        assert "\\" not in page.inner_text("body")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["burgers", "sound"])
def test_error_bars_match_the_scatter(name):
    deviations, _ = coverage.deviations(coverage.CASES[name], draws=30, noise=0.1)
    assert 0.6 < np.sqrt(np.mean(deviations**2)) < 1.3


@pytest.mark.slow
def test_a_viscosity_that_noise_barely_shows_is_not_put_down_to_a_solver():
    result = sd.fit(coverage.CASES["flow"].make(), NAVIER_STOKES, rivals={"Euler": EULER}, noise=1)
    assert list(statuses(result).items()) == [("model", "holds"), ("Euler", "approximate")]


@pytest.mark.parametrize(("cutout", "noise"), [("edge", 0), ("center", 0.5)])
def test_navier_stokes_beats_euler_in_the_channel(shared, cutout, noise):
    data = [shared / "channel" / f"{cutout}_{name}.h5" for name in ("velocity", "pressure")]
    rivals = {"Euler": EULER, "true": NAVIER_STOKES.replace("nu", "2.7778e-4")}
    result = sd.fit(data, NAVIER_STOKES, rivals=rivals, preset="jhtdb-channel", noise=noise)
    assert statuses(result) == {"true": "holds", "model": "holds", "Euler": "approximate"}
    assert result.models[-1]["name"] == "Euler"
    assert_covers(result, {"nu": 0.05 / 180}, 0.1)
