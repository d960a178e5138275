"""Errors in variables, on rows that are overlapping weighted means of noisy series."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from spider_dask.regression.estimate import Estimate
from spider_dask.regression.overlap import Overlap
from spider_dask.regression.problem import Design, Problem
from spider_dask.regression.weighted import WeightedProblem

WEIGHT = (1 - np.linspace(-1, 1, 32) ** 2) ** 8
TRUTH = np.array([1.0, -2.0, 0.5])


@pytest.fixture(scope="module", params=["lattice", "random"])
def design(request):
    starts = 3 * np.arange(500)
    if request.param == "random":
        starts = np.sort(np.random.default_rng(0).choice(1500, 500, replace=False))
    corners = np.column_stack([starts, np.arange(500) % 3 * (request.param == "random")])
    shapes = [WEIGHT[None], np.ones((1, 200))]
    zeros = np.zeros(500, int)
    overlap = Overlap(corners, 0 * corners, zeros, shapes)
    return starts, Design(np.arange(500), np.ones(500), zeros[:, None], zeros, overlap)


def noisy_problem(design, seed):
    starts, rows = design
    random = np.random.default_rng(seed)
    series = random.standard_normal((1532, 3))
    series[:, 0] = -series[:, 1:] @ TRUTH[1:]
    windows = sliding_window_view(series + 0.6 * random.standard_normal(series.shape), 32, 0)[
        starts
    ]
    noise = sliding_window_view(0.6 * random.standard_normal(series.shape), 32, 0)[starts]
    return Problem(
        (windows @ WEIGHT)[None], rows, np.zeros(3), np.arange(3), (noise @ WEIGHT)[None]
    )


def fit_to(design, series):
    """Of all terms, to `series` (2, term, point): the data and its twin."""
    (starts, rows), order = design, np.arange(series.shape[1])
    matrix, twin = (sliding_window_view(series, 32, -1)[:, :, starts] @ WEIGHT).mT[:, None]
    problem = Problem(matrix, rows, np.zeros(len(order)), order, twin)
    return Estimate(WeightedProblem(problem), tuple(order.tolist()), anchor=0)


def test_modes_keep_sums_of_products(design):
    values = noisy_problem(design, 0).matrix
    modes = design[1].overlap.modes(values.transpose(2, 0, 1))
    np.testing.assert_allclose(modes @ modes.T, values[0].T @ values[0])
    assert 100 < design[1].overlap.independent < 200


def test_components_in_which_a_relation_is_empty_do_not_take_all_the_weight(design):
    problem = noisy_problem(design, 0)
    matrix, twin = (
        np.pad(each, [(0, 2), (0, 0), (0, 0)]) for each in (problem.matrix, problem.twin)
    )
    along_x = WeightedProblem(replace(problem, matrix=matrix, twin=twin))
    np.testing.assert_allclose(along_x.tuned((0,), np.ones(1), 0).weights, 1)


def test_coefficients_are_unbiased_and_intervals_cover_despite_overlap(design):
    problems = [noisy_problem(design, seed) for seed in range(100)]
    fits = [Estimate(WeightedProblem(problem), (0, 1, 2), anchor=0) for problem in problems]
    values, errors = np.array([fit.normalised(0) for fit in fits]).swapaxes(0, 1)
    plain = [np.linalg.lstsq(p.matrix[0, :, 1:], -p.matrix[0, :, 0])[0][0] for p in problems]
    assert np.mean(plain) > -1.6 and values[:, 1].mean() == pytest.approx(-2, abs=0.06)
    assert 0.88 < np.mean(abs(values - TRUTH)[:, 1:] < 1.96 * errors[:, 1:]) < 0.995
    assert np.mean([fit.least_excess == 0 for fit in fits]) > 0.95


def test_a_term_gains_no_significance_by_shrinking_the_relation(design):
    random = np.random.default_rng(0)
    rate, factor = random.standard_normal((2, 1532))

    def sigmas(seed):
        noise = 0.3 * np.random.default_rng(seed).standard_normal((2, 2, 1532))
        first, second = noise.swapaxes(0, 1) + np.array([rate, 0 * rate])
        series = np.stack([first, second, first * (1 + 0.05 * factor)], axis=1)
        return fit_to(design, series).significance()[2]

    assert max(sigmas(seed) for seed in range(1, 101)) < 3.9


@pytest.mark.parametrize("seed", range(8))
def test_a_relation_in_which_the_noise_cancels_is_significant(design, seed):
    """As when one recorded field was computed from two others."""
    parts = np.random.default_rng(seed).standard_normal((2, 2, 1532)) * [[[1]], [[0.3]]]
    series = np.concatenate([parts.sum(axis=1, keepdims=True), parts], axis=1)
    assert (fit_to(design, series).significance() > 10).all()


def test_errors_allow_for_noise_that_is_strongest_where_a_term_lives(design):
    burst = 1 + 5 * np.exp(-(np.linspace(-12, 12, 1532) ** 2))
    signal = np.random.default_rng(0).standard_normal(1532) * burst**2

    def error_in_sigmas(seed):
        noise = np.random.default_rng(seed).standard_normal((2, 1532)) * burst
        series = np.array([[2 * signal + noise[0], signal], [noise[1], 0 * signal]])
        values, errors = fit_to(design, series).normalised(0)
        return (values[1] + 2) / errors[1]

    # On the lattice, errors that take the noise to be even are three times too small.
    assert 0.7 < np.std([error_in_sigmas(seed) for seed in range(1, 101)]) < 1.5
