from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spider_dask import SpiderError
from spider_dask.grid import Wall
from tests.terms.vocabularies import FLUID, term


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("(u.grad)u", "u_j d_j u_i"),
        ("u.grad u", "div(u u) - u div u"),
        ("(grad u).u", "grad(u^2)/2"),
        ("grad u:(grad u)^T", "d_i u_j d_j u_i"),
        ("curl curl u", "grad div u - lap u"),
        ("lap(u^2)", "2 u.lap u + 2*grad u:grad u"),
        ("Dt p", "dt p + u_x dx p + u_y dy p + u_z dz p"),
        ("curl u", "eps_ijk d_j u_k"),
        ("skew(grad u) + dev(grad u) + (div u) (e_x e_x + e_y e_y + e_z e_z)/3", "grad u"),
        ("u^4", "(u.u)^2"),
    ],
)
def test_identities_of_vector_calculus(left, right):
    assert term(left).vector and term(left).vector == term(right).vector


def test_the_normal_points_into_the_data():
    lower, upper = (replace(FLUID, wall=Wall(wall)) for wall in ("y-min", "y-max"))
    assert term("tang(dn u)", lower).vector == term("dy u - e_y dy u_y").vector
    assert term("u_n", upper).vector == term("-u_y").vector


def test_latex():
    assert term("dt dt u").latex == r"\partial_t^{2} \mathbf{u}"
    assert term("(u.grad)p").latex == r"(\mathbf{u}\cdot\nabla)p"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("grad T", "'T' is not a field"),
        ("div p", "no divergence"),
        ("u + p", "different ranks"),
        ("(u", "not closed"),
        ("u^3", "even for a vector"),
        ("dn u", "no direction n"),
        ("", "ends too soon"),
        ("u " * 30, "rank"),
        ("(((u^12)^12)^12)^12", "complexity"),
        ("lap " * 40 + "p", "complexity"),
    ],
)
def test_bad_terms_name_the_cause(text, cause):
    with pytest.raises(SpiderError, match=cause):
        term(text)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from([*"up().:^+-/2T", "grad", "div", "curl", "u_i", "d_i", "skew"]), max_size=7
    )
)
def test_any_text_is_a_term_or_a_clear_error(tokens):
    try:
        assert term(" ".join(tokens)).rank <= 2
    except SpiderError as error:
        assert "Cannot read the term" in str(error)
