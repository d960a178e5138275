from spider_dask.terms.deduce import Law
from spider_dask.terms.parse import parse_term
from spider_dask.terms.term import Symbol, Vocabulary

FLUID = Vocabulary((Symbol("p", 0, (0,)), Symbol("u", 1, (1, 2, 3))), ("x", "y", "z"))
PLANE = Vocabulary((Symbol("p", 0, (0,)), Symbol("u", 1, (1, 2))), ("x", "y"))


def term(text, vocabulary=FLUID):
    return parse_term(text, vocabulary)


def law(coefficients, axes="txyz", vocabulary=FLUID):
    terms = tuple(term(name, vocabulary) for name in coefficients)
    return Law(terms, tuple(coefficients.values()), tuple(axes))


CONTINUITY = law({"div u": 1})
MOMENTUM = law({"dt u": 1, "(u.grad)u": 1, "grad p": 1, "lap u": -0.25})
