"""Scores the relations of one run against the truth, whichever library they were found in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.suite.case import Equation
from spider_dask import Relation, Result
from spider_dask.integrals.setup import Setup
from spider_dask.terms.deduce import Law, implied
from spider_dask.terms.factors import identities
from spider_dask.terms.latent import without
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import Jet, substitute
from spider_dask.terms.term import Library, Term, Vocabulary

# A coefficient is wrong if it is off by more than both of these.
_SHARE = 0.1
_SIGMAS = 4

Products = set[frozenset[object]]


@dataclass(frozen=True)
class Score:
    # The laws that were wanted: said to hold, listed with a weaker verdict, and not listed.
    held: int
    hedged: int
    missed: int
    # Untrue relations: those said to hold, and those listed with a weaker verdict.
    false: list[str]
    untrue: list[str]
    # Whether the 95 % interval of each fitted coefficient of the laws found covers the truth.
    covered: list[bool]

    @property
    def outcome(self) -> str:
        """The worst that happened: "false", "untrue", "missed", "hedged", or else "right"."""
        faults = ("false", "untrue", "missed", "hedged")
        return next((name for name in faults if getattr(self, name)), "right")


def score(
    result: Result, laws: Sequence[Equation], also: Sequence[Equation], setup: Setup
) -> Score:
    """The truth is written in the vocabulary of `setup`."""
    vocabulary, q = setup.vocabulary, result._q
    names = [*setup.layout.components, *(f.name for f in setup.functions if f.slope is None)]
    numbers = {k: (names + list(q.variables)).index(name) for k, name in enumerate(q.variables)}
    truth = [_law(form, vocabulary) for e in (*laws, *also) for form in getattr(e, "forms", [e])]
    true, false, untrue = [], [], []
    for relation in (each for each in result.relations if each.kind == "bulk"):
        fitted, errors = _fitted(relation, q.vocabulary, numbers)
        holds = relation.verdict.startswith("holds")
        if (nearest := _nearest(fitted, errors, truth, vocabulary)) is None:
            (false if holds else untrue).append(relation.text)
        else:
            covers = abs(nearest - fitted.coefficients)[1:] <= 1.96 * errors[1:]
            true.append((_products(fitted), holds, covers.tolist()))
    held, found, covered = 0, 0, []
    for equation in laws:
        forms = [_products(_law(e, vocabulary)) for e in getattr(equation, "forms", [equation])]
        covered += [flag for own, _, flags in true for f in forms if own <= f for flag in flags]
        found += _is_among(forms, [own for own, _, _ in true])
        held += _is_among(forms, [own for own, holds, _ in true if holds])
    return Score(held, found - held, len(laws) - found, false, untrue, covered)


def _is_among(forms: Sequence[Products], relations: Sequence[Products]) -> bool:
    """Whether the relations give every component of some form of a law."""
    return any(set().union(*(own for own in relations if own <= form)) == form for form in forms)


def _products(law: Law) -> Products:
    """Those of each component, which are the same however the terms are spelt or grouped."""
    return {frozenset(component) for component in law.components}


def _law(equation: Equation, vocabulary: Vocabulary) -> Law:
    latent = getattr(equation, "latent", ())
    terms = tuple(without(parse_term(name, vocabulary), latent, vocabulary) for name in equation)
    return Law(terms, tuple(equation.values()), vocabulary.axes)


def _fitted(
    relation: Relation, vocabulary: Vocabulary, numbers: Mapping[int, int]
) -> tuple[Law, np.ndarray]:
    """The law in the truth's components, and the error of each of its real coefficients."""

    def renumbered(name: str) -> Term:
        term = without(parse_term(name, vocabulary), relation.latent, vocabulary)
        parts = {
            index: substitute(
                part, lambda jet: {(Jet(numbers.get(jet[0], jet[0]), jet.orders),): 1}
            )
            for index, part in term.components.items()
        }
        return replace(term, components=parts)

    columns = [
        (renumbered(prefix + term.name), value, error)
        for term in relation.terms
        for prefix, value, error in (
            ("", term.coefficient, term.uncertainty),
            ("i ", term.imaginary, term.imaginary_uncertainty),
        )
        if value
    ]
    terms, values, errors = zip(*columns, strict=True)
    return Law(terms, values, vocabulary.axes), np.array(errors)


def _nearest(
    fitted: Law, errors: np.ndarray, truth: Sequence[Law], vocabulary: Vocabulary
) -> np.ndarray | None:
    """True coefficients near the fitted ones, if the true laws imply a sum of these very terms."""
    library = Library("", fitted.terms, None, identities(vocabulary))
    zeros = implied(library, truth, lambda term: term.level).values()
    sums = np.array([[float(zero.get(k, 0)) for zero in zeros] for k in range(len(errors))])
    if not sums.size or not sums.any(axis=1).all():
        return None
    values = np.array(fitted.coefficients)
    allowed = np.maximum(_SHARE * abs(values), _SIGMAS * errors)
    nearest = sums @ np.linalg.lstsq(sums / allowed[:, None], values / allowed)[0]
    nearest /= nearest[0]
    return nearest if (abs(nearest - values) <= allowed).all() else None
