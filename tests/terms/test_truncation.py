import pytest

from spider_dask.terms.polynomial import Jet
from spider_dask.terms.truncation import part_name, truncations

U, DX_U, DXX_U = Jet(0), Jet(0, (0, 0, 0, 1)), Jet(0, (0, 0, 0, 2))


def named(monomial, axes):
    return {part_name(each.part, ["u"]): each for each in truncations(monomial, axes)}


@pytest.mark.parametrize(
    ("monomial", "axes", "expected"),
    [
        ((U,), ("t", "x"), {"dt u": 1, "dt dt u": 2, "dt dt dt u": 3, "dx dx u": 2}),
        ((DXX_U,), ("x",), {"dx dx dx dx u": 2}),
        (
            (U, DX_U),
            ("x",),
            {"u dx dx u": 1, "(dx u) dx u": 1, "u dx dx dx u": 2, "(dx dx u) dx u": 2}
            | {"dx dx dx (u dx u)": 3},
        ),
        ((), ("t", "x"), {}),
    ],
)
def test_the_error_terms_of_a_product_and_their_orders(monomial, axes, expected):
    assert {name: each.order for name, each in named(monomial, axes).items()} == expected


def test_averaging_leaves_one_more_derivative_on_each_of_two_factors():
    mixed = {n: e.multiplicity for n, e in named((U, DX_U), ("x",)).items() if e.is_mixed}
    assert mixed == {"(dx dx u) dx u": 3}
