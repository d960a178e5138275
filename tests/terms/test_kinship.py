import pytest

from spider_dask.terms.kinship import is_left_by_averaging
from tests.terms.vocabularies import FLUID, term


@pytest.mark.parametrize(
    ("text", "parent", "expected"),
    [
        ("grad p.grad p", "p^2", True),
        ("p grad p.grad p", "p^3", True),
        ("(d_k u_j)(d_k d_j u_i)", "(u.grad)u", True),
        ("p lap p", "p^2", False),
        ("lap p", "p", False),
        ("grad p.grad p", "p^3", False),
    ],
)
def test_averaging_differentiates_two_factors_once_each(text, parent, expected):
    assert is_left_by_averaging(term(text), term(parent), FLUID) is expected
