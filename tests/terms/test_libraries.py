from dataclasses import replace

import pytest

from spider_dask import SpiderError
from spider_dask.grid import Wall
from spider_dask.terms import notation
from spider_dask.terms.generate import REPRESENTATIONS, Grammar, generate, independent
from spider_dask.terms.libraries import Recipe, bulk_libraries, wall_libraries
from spider_dask.terms.polynomial import NO_DERIVATIVE, Jet, differentiate, raised, substitute
from spider_dask.terms.term import Symbol, Vocabulary
from tests.terms.vocabularies import FLUID, PLANE, term

SCALAR, VECTOR, SKEW, SYMMETRIC, _, PSEUDOVECTOR = REPRESENTATIONS


def names(terms):
    return [each.name for each in terms]


@pytest.mark.parametrize(
    ("kind", "counts"),
    [(SCALAR, (15, 44, 115)), (VECTOR, (16, 51, 170)), (SKEW, (5, 23)), (SYMMETRIC, (8, 38))],
)
def test_counts_for_pressure_and_velocity(kind, counts):
    found = [len(generate(FLUID, kind, Grammar(3 + k))) for k in range(len(counts))]
    assert tuple(found) == counts


def test_pseudovectors_are_as_many_as_antisymmetric_tensors():
    assert len(generate(FLUID, PSEUDOVECTOR, Grammar(4))) == 23


def test_terms_that_coincide_in_a_dimension_appear_once():
    line = Vocabulary((Symbol("u", 1, (0,)),), ("x",))
    assert len(generate(line, VECTOR, Grammar(3))) == len(
        ["u", "u_t", "u_tt", "u_xx", "uu_x", "uuu"]
    )
    assert len(generate(PLANE, SYMMETRIC, Grammar(4))) < 38


def test_rank_two_fields_are_contracted_in_every_way():
    words = Vocabulary((Symbol("S", 2, (0, 1, 2, 3)),), ("x", "y"), has_time=False)
    found = generate(words, SCALAR, Grammar(2))
    expected = [term(text, words) for text in ("1", "S_kk", "S_kk^2", "S:S", "S:S^T")]
    assert len(found) == len(independent([*found, *expected])) == 5


@pytest.mark.parametrize("kind", REPRESENTATIONS, ids=lambda kind: kind.name)
@pytest.mark.parametrize("words", [FLUID, PLANE], ids=["space", "plane"])
@pytest.mark.parametrize("grammar", [Grammar(4), Grammar(3, "y")], ids=["isotropic", "directed"])
def test_vector_notation_names_the_same_terms_as_index_notation(monkeypatch, kind, words, grammar):
    readable = generate(words, kind, grammar)
    monkeypatch.setattr(notation, "_vector_notation", lambda factors, dt: None if factors else "1")
    indexed = generate(words, kind, grammar)
    assert len(readable) == len(indexed) == len(independent([*readable, *indexed])) > 0


def test_galilean_terms_ignore_a_boost():
    def boosted(jet):
        if jet.orders[0]:
            still = {(Jet(jet.component, (0, *jet.orders[1:])),): -1}
            return {(jet,): 1} | differentiate(still, "x")
        return {(jet,): 1, (): 1} if jet == Jet(1) else {(jet,): 1}

    first_order = [
        t for t in generate(FLUID, VECTOR, Grammar(3, galilean=True)) if t.time_order < 2
    ]
    assert "Dt u" in names(first_order)
    for each in first_order:
        assert all(substitute(part, boosted) == part for part in each.components.values())
    assert substitute(term("dt u").components["x"], boosted) != term("dt u").components["x"]


def test_a_direction_adds_drift_and_forcing():
    assert {"e_x", "dx u"} <= set(names(generate(FLUID, VECTOR, Grammar(3, "x"))))


def test_no_symmetry_gives_every_product_of_jets():
    found = generate(replace(FLUID, isotropic=False), SCALAR, Grammar(2))
    assert len(found) == 1 + 4 + 10 + 16
    assert {(Jet(2, raised(NO_DERIVATIVE, "z")),): 1} in [each.components[""] for each in found]


def test_wall_libraries_are_the_papers():
    normal, tangential = wall_libraries(replace(FLUID, wall=Wall.Y_MIN), ["u"], 1)
    assert set(names(normal.terms)) == {"1", "u_n", "div u", "dn u_n"}
    assert set(names(tangential.terms)) == {"tang(u)", "tang(dn u)", "tang(grad u_n)"}


def test_terms_are_added_and_excluded_however_spelt():
    recipe = Recipe("auto", Grammar(3), (1,), added=("lap lap u",), excluded=("u_j d_j u_i",))
    vector = names(bulk_libraries(FLUID, recipe)[1].terms)
    assert "lap lap u" in vector and "(u.grad)u" not in vector and len(vector) == 16


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        (Recipe("auto", Grammar(3), (0,), excluded=("lap lap p",)), "in no library"),
        (Recipe("none", Grammar(3), (0,)), "no terms"),
        (Recipe("none", Grammar(3), (0,), added=("div curl u",)), "identically zero"),
        (Recipe("none", Grammar(3), (0,), added=("grad u",)), r"skew\(grad u\)"),
        (Recipe("auto", Grammar(8, "xyz"), (0, 1)), "limit of 2000 terms"),
    ],
)
def test_refusals(recipe, cause):
    with pytest.raises(SpiderError, match=cause):
        bulk_libraries(FLUID, recipe)


@pytest.mark.parametrize(
    ("text", "library"),
    [
        ("(curl u)^2", "scalar"),
        ("u.curl u", "pseudoscalar"),
        ("curl curl u", "vector"),
        ("curl u + p curl u", "pseudovector"),
        ("eps_ijk d_j u_k", "pseudovector"),
        ("curly", "scalar"),
        ("grad u - (grad u)^T", "antisymmetric"),
        ("p dev(grad u)", "symmetric"),
    ],
)
def test_a_term_joins_the_library_that_transforms_as_it_does(text, library):
    vocabulary = replace(FLUID, symbols=(*FLUID.symbols, Symbol("curly", 0, (4,))))
    (found,) = bulk_libraries(vocabulary, Recipe("none", Grammar(3), (0, 1), added=(text,)))
    assert (found.name, found.is_pseudo) == (library, library.startswith("pseudo"))
