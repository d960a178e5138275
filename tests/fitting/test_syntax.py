"""The text of a relation, split into terms and coefficients."""

import pytest
import sympy

from spider_dask import SpiderError
from spider_dask.fitting.syntax import Names, read_equation, read_expression

RANKS = {"t": 0, "x": 0, "y": 0, "u": 1, "T": 0, "rho": 0, "A": 0}
NAMES = Names(RANKS, {"v": "u_y"}, is_complex=True)


def symbolic(text):
    symbols = {each.name: each for each in sympy.symbols("a b k nu Re T0 U delta n", real=True)}
    return sympy.sympify(text, symbols)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dt T = k lap T - a T + b", {"dt T": "1", "lap T": "-k", "T": "a", "1": "-b"}),
        ("dt u + (u.grad)u = 1/Re lap u", {"dt u": "1", "(u.grad)u": "1", "lap u": "-1/Re"}),
        ("lap u/Re - 2*nu*div sym(grad u) = 0", {"lap u": "1/Re", "div sym(grad u)": "-2*nu"}),
        ("dt T = -k (T - T0)", {"dt T": "1", "T": "k", "1": "-k*T0"}),
        ("a T (1 - T/k)", {"T": "a", "T T": "-a/k"}),
        ("(T - T0)^2", {"T T": "1", "T": "-2*T0", "1": "T0**2"}),
        ("div((a + b T) grad T)", {"div(grad T)": "a", "div(T grad T)": "b"}),
        ("lap(T - T0) + (u.grad)(T - T0)", {"lap(T)": "1", "(u.grad) T": "1"}),
        ("(u - U e_x).grad T", {"u.grad T": "1", "e_x.grad T": "-U"}),
        ("nu/rho lap u + grad T/(a rho)", {"1/rho lap u": "nu", "grad T/rho": "1/a"}),
        ("k (dx dx T + 0.5 dy dy T) + dx dx T", {"dx dx T": "k + 1", "dy dy T": "0.5*k"}),
        (
            "sqrt(a b) dx T + k**2 T + Re^-1 sin(T)",
            {"dx T": "sqrt(a*b)", "T": "k**2", "sin(T)": "1/Re"},
        ),
        ("i dt A + (1 - 2i a) |A|^2 A", {"dt A": "I", "|A|^2 A": "1 - 2*I*a"}),
        ("k div(|sym(grad u)| sym(grad u))", {"div(|sym(grad u)| sym(grad u))": "k"}),
        ("delta^2 T^-0.5 - 1e-3 n u_j d_j T", {"T^-0.5": "delta**2", "u_j d_j T": "-0.001*n"}),
        ("a grad u:(grad u)^T + 0 T", {"grad u:(grad u)^T": "a"}),
    ],
)
def test_terms_and_coefficients(text, expected):
    found = read_equation(text, NAMES).coefficients
    assert found.keys() == expected.keys()
    assert all(sympy.expand(found[term] - symbolic(c)).is_zero for term, c in expected.items())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dt T = T^a", "must multiply a term"),
        ("dt T = sin(k x)", "must multiply a term"),
        ("dt T = T/(k + T)", "must multiply a term"),
        ("dt T = |T - T0|", "must multiply a term"),
        ("dt T + v dy T", "write u_y"),
        ("T_t = k T_xx", "write dt T for T_t"),
        ("dt T = k lap T +", "missing"),
        ("dt T = ", "missing"),
        ("dt T = (k T", r"'\)' is missing"),
        ("dt T = k T)", "out of place"),
        ("dt T = k T = 0", "two equals signs"),
        ("dt T = conj(i A)", "take i out"),
        ("a = 2 b", "holds no field"),
        ("T = T", "holds no field"),
        ("dt u = lap u, up to a point", "can hold up to"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(SpiderError, match=message):
        read_equation(text, NAMES)


def test_a_quantity_holds_only_parameters():
    assert read_expression("2 pi/sqrt(a b)", ["a", "b"]) == symbolic("2*pi/sqrt(a*b)")
    for text in ("a/k", "lap a"):
        with pytest.raises(SpiderError, match="which are a, b"):
            read_expression(text, ["a", "b"])
