"""Scores the relations of one run against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.suite.case import Equation
from spider_dask import Relation
from spider_dask.terms.deduce import Law, implied
from spider_dask.terms.parse import parse_term
from spider_dask.terms.term import Library, Vocabulary

# A coefficient is wrong if it is off by more than both of these.
_SHARE = 0.1
_SIGMAS = 4


@dataclass(frozen=True)
class Score:
    # "exact", "partial", "nothing" or "false". A trap that gives no false law is "exact".
    outcome: str
    found: int
    wanted: int
    # Untrue relations: those said to hold, and those shown with a weaker verdict.
    false: list[str]
    hedged: list[str]
    # Whether the 95 % interval of each fitted coefficient of the laws found covers the truth.
    covered: list[bool]


def score(
    relations: Sequence[Relation],
    laws: Sequence[Equation],
    also: Sequence[Equation],
    vocabulary: Vocabulary,
) -> Score:
    bulk = [each for each in relations if each.kind == "bulk"]
    truth = [_law(each, vocabulary) for each in (*laws, *also)]
    untrue = [each for each in bulk if not _follows(each, truth, vocabulary)]
    false = [each.text for each in untrue if each.verdict.startswith("holds")]
    hedged = [each.text for each in untrue if not each.verdict.startswith("holds")]
    found, covered = 0, []

    def meaning(name: str) -> frozenset[object]:
        """The same however the term is spelt."""
        return frozenset(parse_term(name, vocabulary).vector.items())

    for equation in laws:
        law = {meaning(name): value for name, value in equation.items()}
        same = [r for r in bulk if r not in untrue and {*map(meaning, r.coefficients)} == {*law}]
        found += bool(same)
        for leader, *others in (relation.terms for relation in same):
            for term in others:
                true = law[meaning(term.name)] / law[meaning(leader.name)]
                covered.append(abs(term.coefficient - true) <= 1.96 * term.uncertainty)
    outcome = "exact" if found == len(laws) else "partial" if found or hedged else "nothing"
    return Score("false" if false else outcome, found, len(laws), false, hedged, covered)


def _law(equation: Equation, vocabulary: Vocabulary) -> Law:
    terms = tuple(parse_term(name, vocabulary) for name in equation)
    return Law(terms, tuple(equation.values()), vocabulary.axes)


def _follows(relation: Relation, truth: Sequence[Law], vocabulary: Vocabulary) -> bool:
    """Whether the true laws imply a sum of these very terms, with these coefficients."""
    terms = _law(relation.coefficients, vocabulary).terms
    zeros = implied(Library("", terms), truth, lambda term: term.level).values()
    sums = np.array([[float(zero.get(k, 0)) for zero in zeros] for k in range(len(terms))])
    if not sums.size or not sums.any(axis=1).all():
        return False
    fitted, errors = np.array([(t.coefficient, t.uncertainty) for t in relation.terms]).T
    allowed = np.maximum(_SHARE * abs(fitted), _SIGMAS * errors)
    nearest = sums @ np.linalg.lstsq(sums / allowed[:, None], fitted / allowed)[0]
    return bool((abs(nearest / nearest[0] - fitted) <= allowed).all())
