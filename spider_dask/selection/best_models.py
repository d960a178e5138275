"""What best explains a term when nothing does so exactly. These are candidates, never laws."""

from collections.abc import Iterator, Sequence

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.regression.explain import best_models
from spider_dask.selection.findings import Finding, Findings
from spider_dask.terms.parse import parse_term
from spider_dask.terms.term import Term

_LONGEST_ASKED, _LONGEST_UNASKED = 8, 3


def models_asked_for(findings: Findings, text: str) -> list[Finding]:
    found = list(_models(findings, parse_term(text, findings.q.vocabulary), _LONGEST_ASKED))
    if not found and findings.q.settings.library == "none":
        raise SpiderError(f"No other term could explain '{text}'; give some with --term.")
    return found


def models_of_rates(findings: Findings, fields: Sequence[str]) -> list[Finding]:
    """Of the first and second time derivative of each field, or else of its components."""
    vocabulary = findings.q.vocabulary
    symbols = [each for each in vocabulary.unknowns if each.name in fields]
    rates = (
        term
        for library in findings.q.libraries
        for term in (library.terms if not (library.wall or library.latent) else ())
        if term.is_rate and term.time_order <= 2 and term.is_linear and not term.directions
        if not term.over_i and not term.is_pseudo
        if any(term.evolving <= set(symbol.components) for symbol in symbols)
    )
    return [each for rate in rates for each in _models(findings, rate, _LONGEST_UNASKED)]


def _models(findings: Findings, subject: Term, longest: int) -> Iterator[Finding]:
    """In the library with the most latent parts that holds it, since that can only help."""
    holding = [
        (library, term)
        for library in findings.q.libraries
        for term in library.terms
        if term.written.vector == subject.vector and library.wall is None
    ]
    for library, term in sorted(holding, key=lambda each: -len(each[0].latent))[:1]:
        constraints = [law for law in findings.laws(library) if len(law.terms) == 1]
        reduced = findings.reduced(library, constraints)
        if reduced is None or term not in reduced.library.terms:
            return
        terms, number = reduced.library.terms, reduced.library.terms.index(term)
        allowed = np.array([_may_explain(each, term) for each in terms])
        fits = list(best_models(reduced.weighted, number, allowed, longest))
        in_space = np.array([any(any(jet.orders[1:]) for jet in t.unknown_jets) for t in terms])
        # Any signal of one frequency is explained by its own oscillation, whatever its physics.
        if term.time_order and fits and not in_space[list(fits[0].terms)].any():
            further = best_models(reduced.weighted, number, allowed & in_space, longest)
            fits += [each for each in further if all(each.terms != f.terms for f in fits)]
        yield from (Finding(fit, reduced) for fit in fits)


def _may_explain(term: Term, subject: Term) -> bool:
    """Not if it holds the subject again: as many time derivatives, or a lone field itself."""
    if subject.time_order:
        # A constant would explain the mean of any rate, and say nothing.
        return term.time_order < subject.time_order and bool(term.jets)
    if subject.written.complexity == 1:
        own = {jet.component for jet in subject.written.jets}
        return own.isdisjoint(jet.component for jet in term.unknown_jets | term.written.jets)
    return subject not in (term, term.over_i) and not term.time_order
