"""Integration by parts, deduction, and the corrections for stored fields."""

from fractions import Fraction

import pytest

from spider_dask.grid import AXES
from spider_dask.terms.deduce import cheapest_forms, implied, stencil_parts
from spider_dask.terms.generate import REPRESENTATIONS, Grammar, generate
from spider_dask.terms.moving_frame import in_stored_fields
from spider_dask.terms.parts import by_parts
from spider_dask.terms.polynomial import combine, differentiate
from spider_dask.terms.term import Library
from tests.terms.vocabularies import CONTINUITY, FLUID, MOMENTUM, law, term


def library(*texts):
    return Library("test", tuple(map(term, texts)))


def in_order(each):
    return each.level


def test_parts_add_up_to_the_term():
    for each in generate(FLUID, REPRESENTATIONS[1], Grammar(5)):
        parts = []
        for (outer, inner), share in by_parts(each.components["y"]).items():
            expanded = {inner: 1}
            for axis in "".join(axis * order for axis, order in zip(AXES, outer, strict=True)):
                expanded = differentiate(expanded, axis)
            parts.append((share, expanded))
        assert combine(parts) == each.components["y"]


@pytest.mark.parametrize("text", ["div(u u)", "p grad p", "u.dt u", "div div(u u)", "lap(u^2)"])
def test_divergences_need_no_stencil(text):
    assert not stencil_parts(term(text))


def test_continuity_turns_advection_into_a_divergence():
    terms = library("(u.grad)u", "u div u", "grad p")
    zeros = implied(terms, [CONTINUITY], in_order)
    assert zeros == {1: {1: 1}} and stencil_parts(terms.terms[0])
    assert cheapest_forms(terms, list(zeros.values()))[0] == {0: 1, 1: 1}


def test_pressure_and_energy_equations_follow_from_both_laws_only():
    terms = library(
        "lap p",
        "grad u:(grad u)^T",
        "u.dt u",
        "div(u^2 u)",
        "u.grad p",
        "lap(u^2)",
        "grad u:grad u",
        "dt p",
    )
    assert not implied(terms, [MOMENTUM], in_order)
    pressure, energy = sorted(implied(terms, [CONTINUITY, MOMENTUM], in_order).values(), key=len)
    assert pressure == {0: 1, 1: 1}
    quarter = Fraction(1, 4)
    assert {k: v / energy[2] for k, v in energy.items()} == {
        2: 1,
        3: 0.5,
        4: 1,
        5: -quarter / 2,
        6: quarter,
    }


def test_a_wall_law_is_differentiated_only_along_the_wall():
    terms = library("dx u_x", "dy u_x", "dy u_y")
    no_slip = law({"u": 1}, axes="txz")
    assert set(implied(terms, [no_slip], in_order)) == {0}
    assert set(implied(terms, [no_slip, CONTINUITY], in_order)) == {0, 2}


def test_moving_grid_and_mean_gradient():
    def stored(text):
        return in_stored_fields(term(text).components[""], {"x": 0.5}, {0: {"x": -0.25}})

    assert stored("dt dt p") == term("dt dt p - dt dx p + dx dx p/4").components[""]
    assert stored("u.grad p") == term("u.grad p - u_x/4").components[""]
    assert stored("p^2 + lap p") == term("p^2 + lap p").components[""]
