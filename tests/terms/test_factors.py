"""Functions, given fields, coordinates and complex fields, in the algebra and under noise."""

import numpy as np
import pytest

from spider_dask import SpiderError
from spider_dask.api.discovery import setup_of
from spider_dask.noise.functions import Function, evaluate_function
from spider_dask.terms.deduce import implied
from spider_dask.terms.parse import parse_term
from tests.manufactured import dataset, plane

GRID = plane(16, 16, 16)
ONES = np.ones((16, 16, 16))
DATA = dataset(GRID, c=ONES, u=ONES, v=ONES).assign(f=("t", np.arange(16.0)))
COMPLEX = dataset(GRID, A=ONES * (1 + 1j))


def setup(data=DATA, **settings):
    return setup_of(data, None, settings)


@pytest.mark.parametrize(
    ("data", "first", "second"),
    [
        (DATA, "grad c/c", "(1/c) grad c"),
        (DATA, "|u|^2", "u^2"),
        (DATA, "dx(x^2 c)", "2 x c + x^2 dx c"),
        (DATA, "grad(f c)", "f grad c"),
        (DATA, "sqrt(c)", "c^(1/2)"),
        (DATA, "1/c^1.4", "c^-1.4"),
        (DATA, "c^-2", "(1/c)^2"),
        (DATA, "sqrt(u.u)", "|u|"),
        (DATA, "u/u^2", "u |u|^-2"),
        (DATA, "sqrt(4) c/0.5", "4 c"),
        (DATA, "tr(grad u)^2", "(div u)^2"),
        (DATA, "|sym(grad u)|^2", "tr(sym(grad u).sym(grad u))"),
        (DATA, "|sym(grad u)| sym(grad u)", "sym(grad u) sqrt(sym(grad u):sym(grad u))"),
        (DATA, "|curl u| u", "u sqrt((curl u)^2)"),
        (COMPLEX, "|dx A|^0.5 A", "A ((dx A) conj(dx A))^0.25"),
        (COMPLEX, "|A|^2 A", "A^2 conj(A)"),
        (COMPLEX, "i i lap A", "-lap A"),
    ],
)
def test_two_spellings_of_one_term(data, first, second):
    vocabulary = setup(data, terms=[first, second]).vocabulary
    assert parse_term(first, vocabulary).vector == parse_term(second, vocabulary).vector != {}


@pytest.mark.parametrize(
    "terms",
    [
        ["dx sin(c)", "cos(c) dx c"],
        ["dt log(c)", "dt c/c"],
        ["dx exp(c)", "exp(c) dx c"],
        ["sin(c)^2", "cos(c)^2", "1"],
        ["c/c", "1"],
        ["sqrt(c)^2", "c"],
        ["c^1.4", "c c^0.4"],
        ["dx c^2.5", "c^1.5 dx c"],
        ["c dx c^2.5", "c^2.5 dx c"],
        ["dx exp(2 c)", "exp(2 c) dx c"],
        ["|u| |u|", "u^2"],
    ],
)
def test_identities_are_known_and_never_found(terms):
    (library,) = setup(library="none", terms=terms).libraries
    (zero,) = implied(library, [], lambda term: term.name).values()
    assert len(zero) == len(terms)


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (DATA, {"given": ["f", "y"], "functions": ["sin(c)", "1/c", "|u|"]}),
        (DATA, {"library": "conservative", "complexity": 4, "functions": "1/c"}),
        (DATA, {"symmetry": "rotations"}),
        (DATA, {"functions": ["c^1.4", "|grad u|", "1/(1 + c)"]}),
        (COMPLEX.assign(b=DATA.c), {"complexity": 4}),
    ],
)
def test_generated_names_parse_back(data, settings):
    made = setup(data, **settings)
    terms = [term for library in made.libraries for term in library.terms]
    assert len(terms) > 40
    assert all(parse_term(term.name, made.vocabulary).vector == term.vector for term in terms)


def test_phase_symmetry_thins_the_library():
    def names(**settings):
        (library,) = setup(COMPLEX, **settings).libraries
        return {term.name for term in library.terms if not term.over_i}

    assert names() == {"A", "dt A", "dt dt A", "lap A", "|A|^2 A"}
    assert names(phase=False) > names() | {"1", "conj(A)", "A^2"}


def test_a_typed_pseudo_term_joins_the_terms_that_it_could_balance():
    vector = next(each for each in setup(terms="eps_ij u_j").libraries if each.name == "vector")
    assert {"eps_ij u_j", "dt u"} <= {term.name for term in vector.terms}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"terms": "sin(u)"}, "needs a real scalar field"),
        ({"terms": "sqrt(grad c)"}, "needs a real scalar field"),
        ({"terms": "sqrt c"}, "needs parentheses"),
        ({"terms": "|dt c|"}, "no derivative in time"),
        ({"terms": "|grad c"}, "bar is not closed"),
        ({"terms": "c^c"}, "power must be a number"),
        ({"terms": "tr(u)"}, "must have rank 2"),
        ({"terms": "c/0"}, "no real number"),
        ({"terms": "sqrt(1 - 3) c"}, "no real number"),
        ({"terms": "z c"}, "no coordinate z"),
        ({"terms": "dx f"}, "identically zero"),
        ({"functions": "c^2"}, "give sin"),
        ({"given": "g"}, "no variable on the grid.*use c, u, f"),
        ({"given": ["c", "u"]}, "none needs an equation"),
        ({"latent": "gradient", "symmetry": "none"}, "needs vector terms"),
        ({"grow": True, "method": "paper"}, "needs method"),
    ],
)
def test_refusals(settings, cause):
    with pytest.raises(SpiderError, match=cause):
        setup(**settings)


@pytest.mark.parametrize(
    ("kind", "plain", "count"),
    [
        ("sin", np.sin, 1),
        ("cos", np.cos, 1),
        ("exp", np.exp, 1),
        ("log", np.log, 1),
        ("inverse", np.reciprocal, 1),
        ("abs", np.abs, 1),
        ("abs", lambda u: np.hypot(*u), 2),
    ],
)
def test_the_bias_of_a_function_is_removed(kind, plain, count):
    clean = np.linspace(-2 if (kind, count) == ("abs", 1) else 1, 2, 2000) * np.ones((count, 1))
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    shifts = np.array(np.meshgrid(*[nodes] * count)).reshape(count, 1, -1)
    chances = np.prod(np.meshgrid(*[weights / weights.sum()] * count), axis=0).ravel()
    noisy = clean[..., None] + 0.15 * shifts
    corrected = evaluate_function(Function("", kind, tuple(range(count))), noisy, [0.15**2] * count)
    truth = plain(clean).mean()
    assert (
        abs((corrected @ chances).mean() - truth)
        < abs((plain(noisy) @ chances).mean() - truth) / 10
    )
