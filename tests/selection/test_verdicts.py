"""Each status and each reason, on a small Q of fields that are made to deserve it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import spider_dask as sd
from spider_dask.regression.estimate import anchored
from spider_dask.regression.fit import Reason, Status
from spider_dask.regression.validation import between_halves
from spider_dask.selection.candidates import Candidate, examined
from spider_dask.selection.findings import Finding, Findings
from spider_dask.selection.search import (
    _mark_derived,
    _no_surer_than_its_premises,
    _unless_surplus,
)
from spider_dask.selection.select import _split_off_coincidences
from spider_dask.selection.verdict import judged
from tests.manufactured import dataset, mesh, with_noise
from tests.support import laws, measured, summary

pytestmark = pytest.mark.usefixtures("client")

GRID = {"t": np.linspace(0, 2, 160), "x": np.linspace(0, 8, 256)}
T, X = mesh(GRID)


def smooth(seed):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(160, 256)), 10)
    return (field - field.mean()) / field.std()


A, B, HIDDEN = smooth(1), smooth(2), smooth(3)


def diffusing(diffusivity=0.05, growth=0.0):
    rates = {k: growth - diffusivity * k * k for k in range(1, 7)}
    return sum(np.cos(k * X + k * k) * np.exp(rate * T) for k, rate in rates.items())


def findings_of(client, terms, fields, noise=0.0, **settings):
    data = with_noise(dataset(GRID, **fields), noise)
    scalars = {name: name for name in fields}
    settings = {"size": 16, "library": "none", "terms": terms, "scalars": scalars} | settings
    q = measured(client, data, **settings)
    findings = Findings(q, "auto")
    return findings, findings.reduced(q.libraries[0])


def candidate(reduced, names=None):
    terms = reduced.library.terms
    chosen = tuple(k for k, term in enumerate(terms) if names is None or term.name in names)
    estimate, allowed = anchored(reduced.weighted, chosen), np.ones(len(terms), bool)
    return Candidate(judged(reduced, estimate, allowed), estimate, allowed, reduced)


def said(fit):
    return fit.status, fit.objection and fit.objection.reason


HOLDS, APPROXIMATE = (Status.HOLDS, None), (Status.APPROXIMATE, None)
SUM = ["f", "a", "b"], {"f": A + B, "a": A, "b": B}
DECAYING = A[:1] * np.exp(-T - 0.02 * np.sin(3 * T))
CASES = {
    "exact": (HOLDS, *SUM),
    "noisy": (HOLDS, *SUM, 0.1),
    "loose": ((Status.UNDECIDED, Reason.NOISY), ["dt f", "dx dx f"], {"f": diffusing()}, 0.4),
    "two powers": (
        (Status.UNDECIDED, Reason.SERIES),
        ["f", "a", "a^3"],
        {"f": np.sin(0.3 * A), "a": A},
        0.03,
    ),
    "three powers": (
        (None, Reason.SERIES),
        ["f", "a", "a^3", "a^5"],
        {"f": np.sin(0.7 * A), "a": A},
        0.001,
    ),
    "a small term is missing": (APPROXIMATE, SUM[0], SUM[1] | {"f": A + B + 0.02 * HIDDEN}),
    "a balance": (APPROXIMATE, ["f", "a"], {"f": A + 0.2 * HIDDEN, "a": A}),
    "a large term is missing": ((None, Reason.UNEXPLAINED), ["f", "a"], {"f": A + HIDDEN, "a": A}),
    "drowned": ((None, Reason.NOISY), ["f", "a"], {"f": A, "a": A}, 2.0),
    "too long for its fit": (
        (None, Reason.UNEXPLAINED),
        ["f", "a", "b", "a b", "a^2", "b^2"],
        {"f": A + B + A * B + A**2 + B**2 + 0.25 * HIDDEN, "a": A, "b": B},
    ),
    "no gap": ((None, Reason.NO_GAP), SUM[0], SUM[1] | {"f": A + 0.02 * (B + 2 * HIDDEN)}),
    "a changing coefficient": (
        (None, Reason.DRIFT),
        ["f", "a"],
        {"f": A * (1 + 0.15 * (T - 1)), "a": A},
    ),
    "an identity": ((None, Reason.NOT_SIMPLEST), ["|a|", "a"], {"a": 9 + A}),
    "a multiple": (
        (None, Reason.NOT_SIMPLEST),
        ["a f", "a b"],
        {"f": B + 0.02 * HIDDEN, "a": A, "b": B},
    ),
    "a law": (APPROXIMATE, ["dt f", "f"], {"f": DECAYING}),
    "its square": ((None, Reason.NOT_SIMPLEST), ["(dt f)^2", "f dt f", "f^2"], {"f": DECAYING}),
    "one wavelength": (
        (None, Reason.SPECTRUM),
        ["f", "dx dx f"],
        {"f": np.cos(5 * X + T**2) + 0.3 * np.cos(5.2 * X - T)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_what_is_said_of_a_set_of_terms(client, name):
    expected, *case = CASES[name]
    assert said(candidate(findings_of(client, *case)[1]).fit) == expected


@pytest.mark.parametrize(("noise", "expected"), [(0, HOLDS), (0.03, (None, Reason.SERIES))])
def test_a_function_beside_a_power_of_its_argument_needs_exact_data(client, noise, expected):
    fields = {"f": 0.3 * A + np.sin(2 * A), "a": 2 * A}
    _, reduced = findings_of(client, ["f", "a", "sin(a)"], fields, noise)
    assert said(candidate(reduced).fit) == expected


@pytest.mark.parametrize(("share", "expected"), [(0, HOLDS), (0.02, (None, Reason.BEATEN))])
def test_a_factor_beyond_the_library_is_fitted(client, share, expected):
    fields = {"f": B * (1 + share * A), "a": 1 + 0.02 * A, "b": B}
    _, reduced = findings_of(client, [], fields, 0.01, library="auto", complexity=1)
    assert said(examined(candidate(reduced, ["f", "b"])).fit) == expected


@pytest.mark.parametrize(("mean", "expected"), [(3, HOLDS), (1e3, Reason.HIDDEN_FACTOR)])
def test_a_field_of_the_relation_may_be_a_factor_that_noise_hides(client, mean, expected):
    fields = {"f": A + 0.5 * B, "a": mean + A, "b": B}
    _, reduced = findings_of(client, [], fields, 0.05, library="auto", complexity=1)
    status, reason = said(examined(candidate(reduced)).fit)
    assert (reason or (status, reason)) == expected


def test_a_value_that_is_merely_small_on_a_wall_is_no_condition():
    data = dataset(GRID, f=np.sin(X) * A + 0.02 * B)
    result = sd.discover(data, walls="x-min", complexity=2)
    assert result.relations == ()
    assert any(each.reason.startswith("f is small, but off by") for each in result.candidates)


def test_four_rows_are_too_few(client):
    _, reduced = findings_of(client, *SUM, subdomains=4, legendre=0)
    assert candidate(reduced).fit.objection.reason is Reason.FEW_ROWS


def test_an_approximation_is_surplus_once_its_fields_have_their_equations(client):
    fields = {"f": np.cos(X - T), "a": np.cos(X - T) + 0.01 * np.cos(2 * (X - T))}
    findings, reduced = findings_of(client, ["dt f", "dx f", "dt a", "dx a", "f", "a"], fields)
    balance = candidate(reduced, ["f", "a"])
    assert said(_unless_surplus(findings, balance).fit) == APPROXIMATE
    for names in (["dt f", "dx f"], ["dt a", "dx a"]):
        findings.found.append(Finding(candidate(reduced, names).fit, reduced))
    assert said(_unless_surplus(findings, balance).fit) == (None, Reason.SURPLUS)


def test_one_mode_gets_the_simplest_law_and_its_alternatives():
    result = sd.discover(dataset(GRID, u=np.sin(2 * X) * np.exp(-0.4 * T)), complexity=3)
    (relation,) = result.relations
    assert relation.coefficients == pytest.approx({"dt u": 1, "u": 0.4})
    assert relation.status == "undecided" and "other terms fit as well as u" in relation.verdict
    assert "dx dx u" in str(relation.alternatives) and "dx dx u" in str(result)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_runs_that_disagree_are_fitted_one_by_one(noise):
    runs = [dataset(GRID, u=diffusing(diffusivity)) for diffusivity in (0.05, 0.06)]
    result = sd.discover(runs, complexity=3, noise=noise)
    assert [each.coefficients for each in result.relations] == [
        pytest.approx({"dt u": 1, "dx dx u": -diffusivity}, rel=0.01)
        for diffusivity in (0.05, 0.06)
    ]
    assert all(each.run for each in result.relations) and "runs disagree" in result.warnings[-1]


def test_a_parameter_that_is_given_as_a_field_pools_the_runs():
    runs = [dataset(GRID, u=diffusing(nu), nu=nu + 0 * A) for nu in (0.03, 0.05, 0.08)]
    result = sd.discover(runs, complexity=4)
    found = laws(result)
    assert found.keys() == {"dt nu", "dx nu", "dt u"}
    assert found["dt u"] == pytest.approx({"dt u": 1, "nu dx dx u": -1})
    assert max(each.relative_residual for each in result.relations) < 1e-6


def test_a_rejection_gives_its_reason_in_the_text_the_report_and_the_json():
    result = sd.discover(dataset(GRID, f=A * (1 + 0.15 * (T - 1)), a=A), complexity=1, size=16)
    (rejected,) = result.candidates
    assert result.relations == () and "changes by" in rejected.reason
    assert rejected.reason in str(result) and rejected.reason in result.to_html()
    assert summary(result)["candidates"][0]["reason"] == rejected.reason


def test_the_bound_covers_a_term_that_noise_hides(client):
    _, reduced = findings_of(client, ["f", "a"], {"f": A + 0.004 * HIDDEN, "a": A}, 0.1)
    fit = candidate(reduced).fit
    assert fit.holds and fit.is_within_noise and 0.004 < fit.bound < 0.05


def test_the_error_of_integration_is_measured(client):
    def errors(step):
        coarse = {"t": GRID["t"][::2], "x": GRID["x"][::step]}
        t, x = mesh(coarse)
        wave = sum(np.cos(k * (x - k * k * t / 20) + k * k) for k in (3, 5, 7, 8))
        terms = ["dt u", "dx dx dx u"]
        q = measured(client, dataset(coarse, u=wave), library="none", terms=terms, size=16)
        estimate = candidate(Findings(q, "auto").reduced(q.libraries[0])).estimate
        return np.array([estimate.likely_excess, estimate.integration_error]) / estimate.yardstick

    (_, fine_estimate), (actual, coarse_estimate) = errors(2), errors(6)
    assert actual < 3 * coarse_estimate and fine_estimate < coarse_estimate


def test_noise_is_white_beside_a_shock():
    ramp = (X - 1) / (1 + T)
    shock = dataset(GRID, u=np.where((X > 1) & (1 + 3 * np.sqrt(1 + T) > X), ramp, 0))
    result = sd.discover(shock, complexity=3, noise=0.1)
    assert summary(result)["noise"]["kind"] == "white"
    assert laws(result) == {"dt u": pytest.approx({"dt u": 1, "u dx u": 1}, rel=0.02)}


def test_a_consequence_with_a_further_term_is_no_law(client):
    terms = ["dt f", "dx dx f", "f dt f", "f dx dx f", "f^2"]
    findings, reduced = findings_of(client, terms, {"f": diffusing()})
    for names in (terms[2:], terms[2:4], terms[:2]):
        findings.found.append(Finding(candidate(reduced, names).fit, reduced))
    _mark_derived(findings, wall=None)
    assert [(len(each.law.terms), each.derived) for each in findings.found] == [
        (2, True),
        (2, False),
    ]
    assert [each.fit.objection.reason for each in findings.rejected] == [Reason.NOT_SIMPLEST]


@pytest.mark.parametrize("doubtful", [0, 1])
def test_a_consequence_is_no_surer_than_the_laws_that_it_needs(client, doubtful):
    terms = ["dt f", "dx dx f", "f dt f", "f dx dx f", "a", "b"]
    findings, reduced = findings_of(client, terms, {"f": diffusing(), "a": A, "b": 2 * A})
    fits = [candidate(reduced, names).fit for names in (terms[:2], terms[4:], terms[2:4])]
    fits = [replace(fit, status=Status.HOLDS) for fit in fits]
    fits[doubtful] = replace(fits[doubtful], status=Status.APPROXIMATE)
    *findings.found, consequence = (Finding(fit, reduced) for fit in fits)
    assert _no_surer_than_its_premises(findings, consequence).fit.status is fits[0].status


@pytest.mark.slow
def test_noise_alone_does_not_make_coefficients_drift(client):
    """Halves of overlapping rows need wider errors than their modes suggest."""
    gaps = []
    for seed in range(12):
        data = with_noise(dataset(GRID, f=A, a=A), 0.3, seed)
        q = measured(client, data, library="none", terms=["f", "a"], size=24)
        estimate = candidate(Findings(q, "auto").reduced(q.libraries[0])).estimate
        for half in estimate.weighted.problem.design.halves.values():
            changes, noise, _ = between_halves(estimate, half)
            gaps.append(changes.sum() / noise.sum())
    assert 0.6 < np.sqrt(np.mean(np.square(gaps))) < 1.2


def test_what_follows_from_a_coincidence_is_one_too(client):
    terms = ["dt f", "dx f", "f", "dx dx f", "dx dx dx f"]
    findings, reduced = findings_of(client, terms, {"f": np.cos(X - T)})
    drift, shape, its_slope = (
        Finding(candidate(reduced, names).fit, reduced, derived="dx dx dx f" in names)
        for names in (terms[:2], terms[2:4], terms[1::3])
    )
    split = _split_off_coincidences([drift, shape, its_slope], findings.q.vocabulary)
    assert split == ([drift], [shape, its_slope])
