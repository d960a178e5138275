"""What the user knows: terms that an equation must have, and parts of it with their numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.regression.fit import Balance, Fit
from spider_dask.regression.problem import Terms
from spider_dask.selection.findings import Finding
from spider_dask.selection.problems import lead_order
from spider_dask.selection.reduction import KnownPart, ReducedLibrary
from spider_dask.settings import Settings
from spider_dask.terms.claims import typed_claim
from spider_dask.terms.kinship import evolving_in
from spider_dask.terms.parse import parse_term
from spider_dask.terms.term import Library, Term, Vocabulary


def require_searchable(
    settings: Settings, libraries: Sequence[Library], vocabulary: Vocabulary
) -> None:
    """Raises a SpiderError unless some library holds each required term and each known part."""
    for flag, texts in (("--require", settings.require), ("--known", settings.known)):
        for text in texts:
            if not any(_columns(text, each, vocabulary) for each in libraries if not each.wall):
                raise SpiderError(
                    f"No library holds all of {flag} '{text}'; give terms of one rank, of which "
                    "none is excluded or equals another."
                )
    subjects = [evolving_in(_terms(text, vocabulary)) for text in settings.known]
    if any(subjects.count(each) > 1 for each in subjects if each):
        raise SpiderError("Two of --known are parts of the same equation; write them as one sum.")


def with_known_parts(reduced: ReducedLibrary) -> Iterator[ReducedLibrary]:
    """For each known part in the library, one in which its leading column holds the whole part."""
    terms, problem = reduced.library.terms, reduced.problem
    for text in reduced.q.settings.known:
        if values := _columns(text, reduced.library, reduced.vocabulary):
            lead = min(values, key=lambda number: lead_order(terms[number]))
            unit = values[lead] * reduced.scales[lead]
            others = {k: c * reduced.scales[k] / unit for k, c in values.items() if k != lead}
            forms = np.eye(problem.width)
            forms[list(others), lead] = list(others.values())
            led = replace(
                problem, lead=np.where(np.arange(problem.width) == lead, -1, problem.lead)
            )
            part = KnownPart(lead, others, replace(reduced, problem=led))
            # The part is as large as its terms are, however well they cancel.
            varying = reduced.weighted.variation @ forms**2 * (led.lead < 0)
            whole = replace(led.combined(range(problem.width), forms), least_variations=varying)
            yield replace(reduced, problem=whole, known=part)


def is_superseded(reduced: ReducedLibrary, terms: Sequence[Term]) -> bool:
    """Whether `terms` make the equation that some known part, not yet accounted for, belongs to."""
    return any(
        evolving_in(own) == evolving_in(terms) if evolving_in(own) else own[0] in terms
        for text in reduced.q.settings.known
        if not reduced.known and (values := _columns(text, reduced.library, reduced.vocabulary))
        for own in [[reduced.library.terms[number] for number in values]]
    )


def required_beside(reduced: ReducedLibrary, terms: Terms) -> Terms:
    """The required terms that belong in an equation with these.

    A term belongs in the equation of each field that it holds. If the library has none of those,
    as for a constant or a force, it belongs in each of the library's equations.
    """
    library, vocabulary = reduced.library, reduced.vocabulary
    evolving = evolving_in(library.terms[number] for number in terms)
    if library.wall or not reduced.q.settings.require or (vocabulary.has_time and not evolving):
        return ()
    with_rates = evolving_in(each for each in library.terms if each.is_rate)
    return tuple(
        number
        for text in reduced.q.settings.require
        for number in _columns(text, library, vocabulary)
        for own in [{jet.component for jet in library.terms[number].unknown_jets} & with_rates]
        if not own or own & evolving
    )


def insisted_on(reduced: ReducedLibrary, terms: Terms) -> Terms:
    """Those of `terms` that are required, or stand for a known part."""
    lead = (reduced.known.lead,) if reduced.known else ()
    return tuple(each for each in (*lead, *required_beside(reduced, terms)) if each in terms)


def spelt_out(fit: Fit, reduced: ReducedLibrary) -> Finding:
    """The finding of a fit, with the terms of any known part listed one by one."""
    if not (part := reduced.known):
        return Finding(fit, reduced)
    # A known term that was fitted as well is corrected by that much.
    values = dict(zip(fit.terms, fit.coefficients.tolist(), strict=True))
    errors = dict(zip(fit.terms, fit.uncertainties.tolist(), strict=True))
    terms = tuple(sorted({*fit.terms, *part.others}))
    coefficients = np.array([values.get(k, 0) + part.others.get(k, 0) for k in terms])
    uncertainties = np.array([errors.get(k, 0.0) for k in terms])
    whole = replace(fit, terms=terms, coefficients=coefficients, uncertainties=uncertainties)
    if fit.bound:
        largest = Balance.of(fit, reduced.problem).largest
        bound = fit.bound * largest / Balance.of(whole, part.plain.problem).largest
        whole = replace(whole, bound=bound)
    return Finding(whole, part.plain)


def about_known_parts(found: Sequence[Finding], settings: Settings) -> Iterator[str]:
    """A warning for each known part that no relation has, or that the data would have otherwise."""
    for text in settings.known:
        holding = [
            (each, values)
            for each in found
            if (values := _columns(text, each.library, each.reduced.vocabulary))
            if set(values) <= set(each.fit.terms)
        ]
        if not holding:
            yield f"No relation was found that holds the known part '{text}'."
        for each, values in holding[:1]:
            errors = dict(zip(each.fit.terms, each.fit.uncertainties, strict=True))
            if changed := [each.library.terms[k].name for k in values if errors[k]]:
                yield (
                    f"The data disagrees with the known part '{text}', so the coefficient of "
                    f"{' and '.join(changed)} was fitted instead."
                )


def _terms(text: str, vocabulary: Vocabulary) -> dict[Term, float]:
    """The real columns of a sum, each with its coefficient."""
    values: dict[Term, float] = {}
    for name, value, _ in typed_claim(text).summands:
        for prefix, share in (("", value.real), ("i ", value.imag)):
            if share:
                term = parse_term(prefix + name, vocabulary)
                values[term] = values.get(term, 0) + share
    return values


def _columns(text: str, library: Library, vocabulary: Vocabulary) -> Mapping[int, float]:
    """By term of the library, its coefficient in a sum; empty unless the library holds them all."""
    places = {frozenset(t.written.vector.items()): k for k, t in enumerate(library.terms)}
    wanted = {frozenset(t.vector.items()): c for t, c in _terms(text, vocabulary).items() if c}
    return {places[key]: c for key, c in wanted.items()} if wanted.keys() <= places.keys() else {}
