"""The libraries of a fit: the typed terms, and the generated ones that a relation could lack."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import sympy

from spider_dask.fitting.relations import TypedRelation, typed_relation
from spider_dask.fitting.syntax import Equation
from spider_dask.qmatrix import QMatrix
from spider_dask.selection.problems import Problems
from spider_dask.selection.reduction import ReducedLibrary, keep_first
from spider_dask.terms.complex_parts import is_real
from spider_dask.terms.deduce import Combination, Law, cheapest_forms, implied
from spider_dask.terms.factors import identities
from spider_dask.terms.generate import independent
from spider_dask.terms.latent import in_words, without
from spider_dask.terms.term import Library, Term, Vocabulary


def divergences(vocabulary: Vocabulary) -> list[TypedRelation]:
    """div u = 0 for each vector field. Where it holds, advection is integrated more accurately."""
    vectors = [s.name for s in vocabulary.unknowns if s.rank == 1 and len(vocabulary.space) > 1]
    return [
        typed_relation(Equation(f"div {name} = 0", {f"div {name}": sympy.Integer(1)}), vocabulary)
        for name in vectors
    ]


def libraries_for(
    relations: Sequence[TypedRelation], generated: Sequence[Library], vocabulary: Vocabulary
) -> tuple[Library, ...]:
    """One for each kind of relation: its typed terms, and then the rest of the `generated`."""
    typed: dict[str, list[Term]] = {}
    further: dict[str, list[Term]] = {}
    for relation in (*relations, *divergences(vocabulary)):
        name, latent = library_name(relation, vocabulary), relation.equation.latent
        typed.setdefault(name, []).extend(relation.terms)
        if relation in relations:
            terms = _most_alike(relation, generated)
            further.setdefault(name, []).extend(without(t, latent, vocabulary) for t in terms)
    libraries = []
    for name, own in typed.items():
        terms = tuple(dict.fromkeys([*own, *independent([*own, *further.get(name, ())])]))
        libraries.append(Library(name, terms, None, identities(vocabulary)))
    return tuple(libraries)


def library_name(relation: TypedRelation, vocabulary: Vocabulary) -> str:
    """Such as "vector" or "real scalar up to a steady source"."""
    lead, latent = relation.terms[0].written, relation.equation.latent
    name = ("scalar", "vector", "antisymmetric" if lead.projection == "skew" else "symmetric")
    is_pseudo = lead.rank < 2 and all(term.is_pseudo for term in relation.terms)
    is_neutral = any(s.is_complex for s in vocabulary.symbols) and not relation.is_complex
    kind = "real " * is_neutral + "pseudo" * is_pseudo + name[lead.rank]
    return f"{kind} {in_words(latent)}" if latent else kind


def _most_alike(relation: TypedRelation, generated: Iterable[Library]) -> tuple[Term, ...]:
    """The terms of the library that transforms as the relation does, if there is one."""
    lead, names = relation.terms[0].written, {term.name for term in relation.terms}
    is_pseudo = all(term.is_pseudo for term in relation.terms)
    alike = [
        library.terms
        for library in generated
        if (library.rank, library.terms[0].projection) == (lead.rank, lead.projection)
        if all(map(is_real, library.terms)) != relation.is_complex
        if is_pseudo or not library.is_pseudo
    ]
    return max(
        alike, key=lambda terms: (sum(t.name in names for t in terms), len(terms)), default=()
    )


def redundant(
    library: Library, typed: Sequence[Term], laws: Sequence[Law]
) -> dict[int, Combination]:
    """As `implied`, but of terms that depend on each other, the typed ones are kept first."""
    places = {term: place for place, term in enumerate(typed)}
    return implied(library, laws, lambda term: (places.get(term, len(typed)), keep_first(term)))


def reduced_around(
    q: QMatrix, problems: Problems, library: Library, typed: Sequence[Term], laws: Sequence[Law]
) -> ReducedLibrary:
    """The `typed` terms first, and then those of the rest that add something.

    `laws` are single terms that vanish. They are not used if they would make the first typed term
    vanish or equal the others, as div u = 0 would if that is the relation.
    """
    own = [library.terms.index(term) for term in typed]
    zeros = redundant(library, typed, laws)
    if any(own[0] in zeros[number] for number in own if number in zeros):
        laws, zeros = (), redundant(library, typed, ())
    constant = {*np.flatnonzero(q.spreads == 0).tolist(), *q.nearly_constant}
    kept = own + [
        number
        for number, term in enumerate(library.terms)
        if number not in (*own, *zeros) and constant.isdisjoint(j.component for j in term.jets)
    ]
    scales, cheapest = q.scales[library.name], cheapest_forms(library, list(zeros.values()))
    forms = np.array([[float(cheapest[k].get(n, 0)) for k in kept] for n in range(len(scales))])
    problem = problems.of(library, laws).combined(kept, forms * scales[:, None] / scales[kept])
    left = replace(library, terms=tuple(library.terms[number] for number in kept))
    return ReducedLibrary(left, problem, scales[kept], q, problems.jet_fluctuations)
