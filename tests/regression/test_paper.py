import numpy as np
import pytest

from spider_dask import SpiderError, regress_matrix
from spider_dask.regression.greedy import pareto
from spider_dask.regression.problem import triangle

NAMES = ["dt a", "b", "c", "d", "e", "f"]


def planted(rows=400, noise=1e-3, seed=0):
    random = np.random.default_rng(seed)
    matrix = random.standard_normal((rows, 6))
    matrix[:, 0] = -2 * matrix[:, 2] + 0.1 * matrix[:, 4] + noise * random.standard_normal(rows)
    return matrix


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("clean", [0.9998809, 0.9998841, -5.001221e-5]),
        ("noise_1pct", [0.9997527, 0.9997518, -4.975114e-5]),
        ("noise_100pct", [0.996287, 0.994158]),
    ],
)
def test_the_authors_jhtdb_matrices(shared, name, expected):
    saved = np.load(shared / "jhtdb" / f"center_{name}.npz")
    found = regress_matrix(saved["Q"], saved["names"], saved["scales"], components=3)[
        0
    ].coefficients
    ratios = {term: value / found["grad p"] for term, value in found.items() if term != "grad p"}
    assert ratios == pytest.approx(
        dict(zip(["dt u", "div(u u)", "lap u"], expected, strict=False)), rel=1e-6
    )


def test_elimination_drops_the_term_that_trying_all_would():
    random = np.random.default_rng(1)
    matrix = (
        random.standard_normal((60, 9)) @ random.standard_normal((9, 9)) * np.logspace(0, -4, 9)
    )
    terms = tuple(range(9))
    for step in reversed(pareto(triangle(matrix))):
        assert step.terms == terms
        assert step.residual == pytest.approx(np.linalg.svd(matrix[:, terms], compute_uv=False)[-1])
        shorter = [terms[:k] + terms[k + 1 :] for k in range(len(terms))]
        terms = min(shorter, key=lambda kept: np.linalg.svd(matrix[:, kept])[1][-1] if kept else 0)


def test_coefficients_come_back_in_the_units_of_the_data():
    (found,) = regress_matrix(planted(), NAMES, [10, 1, 2, 1, 0.5, 1])
    assert found.coefficients == pytest.approx({"dt a": 1, "c": 10, "e": -2}, rel=2e-3)
    assert [term.magnitude for term in found.terms] == pytest.approx([1, 1, 0.05], rel=0.1)
    assert found.relative_residual == pytest.approx(5e-4, rel=0.1)
    assert found.pareto[2].residual == pytest.approx(found.residual)


def test_half_samples_are_drawn_by_subdomain():
    repeated = np.tile(planted(), (3, 1))
    by_subdomain, by_row = (
        regress_matrix(repeated, NAMES, components=c)[0].terms[1] for c in (3, 1)
    )
    assert by_subdomain.uncertainty == pytest.approx(1e-3 / 20, rel=0.25)
    assert by_row.uncertainty < 0.75 * by_subdomain.uncertainty


def test_single_terms_and_further_relations():
    matrix = planted()
    matrix[:, 5] *= 1e-6
    matrix[:, 1] = matrix[:, 3] + 1e-2 * np.random.default_rng(5).standard_normal(400)
    found = [set(relation.coefficients) for relation in regress_matrix(matrix, NAMES)]
    assert found == [{"f"}, {"dt a", "c", "e"}, {"b", "d"}]


def test_unrelated_columns_give_nothing():
    assert regress_matrix(planted(noise=5), NAMES) == ()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((planted(), NAMES[:5]), "5 distinct names"),
        ((planted() * np.nan, NAMES), "finite"),
        ((planted(rows=5), NAMES), "too few"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(SpiderError, match=cause):
        regress_matrix(*arguments)
