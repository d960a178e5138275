"""The libraries of a run: generated, the paper's or the user's, in the bulk and on walls."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from spider_dask.errors import SpiderError
from spider_dask.geometry import Role
from spider_dask.terms.complex_parts import is_real, one_part, times_i
from spider_dask.terms.factors import identities
from spider_dask.terms.generate import (
    MAX_COMPLEXITY,
    REPRESENTATIONS,
    SCALAR,
    WALL_REPRESENTATIONS,
    WITH_TRACE,
    Grammar,
    Representation,
    generate,
    independent,
    too_many_terms,
)
from spider_dask.terms.latent import in_words, without
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import Monomial
from spider_dask.terms.span import Span
from spider_dask.terms.term import Library, Term, Vocabulary

_ALL_KINDS = (*REPRESENTATIONS, WITH_TRACE)

# L0' and L1 of Gurevich, Golden, Reinbold and Grigoriev (2024).
PAPER_TERMS = (
    *("1", "p", "div u", "dt p", "p^2", "u^2", "p^3", "u.grad p", "lap p", "p dt p", "dt dt p"),
    *("p div u", "p u^2", "u.dt u", "lap(u^2)", "div((u.grad)u)", "(div u)^2"),
    *("grad u:(grad u)^T", "grad u:grad u", "div(u^2 u)", "u^4"),
    *("u", "dt u", "grad p", "p u", "(u.grad)u", "lap u", "dt dt u", "u^2 u", "p^2 u"),
    *("dt grad p", "p grad p", "u div u", "(grad u).u", "grad div u", "p dt u", "u dt p"),
)


@dataclass(frozen=True)
class Recipe:
    """Where the terms come from. `source` is a choice of --library."""

    source: str
    grammar: Grammar
    ranks: tuple[int, ...]
    pseudo: bool = False
    added: tuple[str, ...] = ()
    excluded: tuple[str, ...] = ()
    # Without it, terms and pseudo-terms of one rank share a library.
    mirror: bool = True
    latent: tuple[str, ...] = ()


def bulk_libraries(vocabulary: Vocabulary, recipe: Recipe) -> tuple[Library, ...]:
    if recipe.grammar.galilean and vocabulary.velocity is None:
        raise SpiderError(
            "--galilean needs a velocity field called u; name it with --vector u=... or drop it."
        )
    groups = _groups(vocabulary, recipe)
    if any(symbol.is_complex for symbol in vocabulary.symbols):
        groups = {kind: list(_columns(terms, kind)) for kind, terms in groups.items()}
    libraries = {kind.name: independent(terms) for kind, terms in groups.items()}
    for text in recipe.excluded:
        libraries = _excluding(parse_term(text, vocabulary), libraries)
    for name, terms in libraries.items():
        if len(terms) > recipe.grammar.most_terms:
            raise too_many_terms(name)
    if not any(libraries.values()):
        raise SpiderError("The library has no terms; give some with --term or use --library auto.")
    if recipe.latent:
        libraries |= _latent_libraries(libraries, recipe.latent, vocabulary)
    known = identities(vocabulary)
    return tuple(Library(name, terms, None, known) for name, terms in libraries.items() if terms)


def _groups(vocabulary: Vocabulary, recipe: Recipe) -> dict[Representation, list[Term]]:
    groups: dict[Representation, list[Term]] = {kind: [] for kind in _ALL_KINDS}
    for term in _paper_terms(vocabulary) if recipe.source == "paper" else ():
        groups[_representation(term)].append(term)
    # The largest first, so that a refusal comes at once.
    generated = {
        kind: generate(vocabulary, kind, recipe.grammar)
        for kind in reversed(_generated_kinds(vocabulary, recipe))
    }
    if not recipe.mirror:
        for kind in [kind for kind in generated if kind.rank < 2]:
            generated[kind] += generate(vocabulary, replace(kind, pseudo=True), recipe.grammar)
    typed = [_user_term(text, vocabulary) for text in recipe.added]
    for term in typed:
        groups[_representation(term)].append(term)
    for kind, terms in reversed(generated.items()):
        groups.setdefault(kind, []).extend(terms)
    _join_typed_terms(typed, groups, generated.keys())
    return groups


def _join_typed_terms(
    typed: Sequence[Term],
    groups: dict[Representation, list[Term]],
    generated: Collection[Representation],
) -> None:
    """A typed term may break a symmetry, so it also joins the other libraries of its rank."""
    for term in typed:
        own = _representation(term)
        others = [
            kind
            for kind, terms in groups.items()
            if terms and kind.rank == own.rank
            if kind.projection == own.projection
            if kind != own and not kind.pseudo and not (own.pseudo and own in generated)
        ]
        for kind in others:
            groups[kind].insert(0, term)
        if others and groups[own] == [term]:
            groups[own] = []


def about_lone_terms(
    libraries: Sequence[Library], typed: Sequence[str], vocabulary: Vocabulary
) -> Iterator[str]:
    """Warnings for typed terms that have no other term to balance."""
    ranks = {each.rank for each in libraries if each.wall is None and len(each.terms) > 1}
    for term in (parse_term(text, vocabulary) for text in typed):
        if ranks and all(len(each.terms) == 1 for each in libraries if term in each.terms):
            kind = _representation(term).name
            yield (
                f"The term '{term.name}' can join no library, because it alone is {kind} (rank "
                f"{term.rank}), and terms must transform alike to be added; write one component "
                "of it, or give more terms of its kind with --term or --rank."
            )


def _columns(terms: Iterable[Term], kind: Representation) -> Iterator[Term]:
    """Two for a complex coefficient; in a real equation, one for each part of the term."""
    for term in terms:
        if not kind.neutral:
            yield from (term.over_i or term, times_i(term.over_i or term))
        elif is_real(term):
            yield term
        else:
            yield from (one_part(term, "re"), one_part(term, "im"))


def _latent_libraries(
    libraries: dict[str, tuple[Term, ...]], latent: tuple[str, ...], vocabulary: Vocabulary
) -> dict[str, tuple[Term, ...]]:
    ranks = (1,) if "gradient" in latent else (0, 1)
    found = {
        f"{name} {in_words(latent)}": independent(without(t, latent, vocabulary) for t in terms)
        for name, terms in libraries.items()
        if terms and terms[0].rank in ranks
    }
    if not any(found.values()):
        raise SpiderError(
            f"No library can hold a law {in_words(latent)}; --latent gradient needs vector terms, "
            "so name a vector with --vector, or drop it."
        )
    return found


def wall_libraries(
    vocabulary: Vocabulary, fields: Sequence[str], order: int, directions: str = ""
) -> tuple[Library, ...]:
    """Terms linear in `fields` with up to `order` gradients, on the wall of `vocabulary`."""
    symbols = tuple(symbol for symbol in vocabulary.symbols if symbol.name in fields)
    static = replace(vocabulary, symbols=symbols, has_time=False, isotropic=True)
    assert vocabulary.wall is not None
    geometry = vocabulary.geometry
    along = directions.replace(vocabulary.wall.axis, "")
    grammar = Grammar(complexity=order + 1, directions="n" + along, max_factors=1, phase=False)
    groups = {
        f"{geometry.face(vocabulary.wall)} {kind.name}": generate(static, kind, grammar)
        for kind in WALL_REPRESENTATIONS
    }
    # A curved wall can turn about its axis, and that of a pipe can slide along it.
    sliding = (
        [geometry.azimuthal, geometry.axis(Role.AXIAL)] if any(s.rank for s in symbols) else []
    )
    moving = (f"tang(e_{geometry.name(a)})" for a in sliding if a not in ("", vocabulary.wall.axis))
    name = list(groups)[-1]
    groups[name] = independent([*(parse_term(text, static) for text in moving), *groups[name]])
    if any(symbol.is_complex for symbol in symbols):
        groups = {name: independent(_columns(groups[name], SCALAR)) for name in list(groups)[:1]}
    return tuple(Library(name, terms, vocabulary.wall) for name, terms in groups.items() if terms)


def _generated_kinds(vocabulary: Vocabulary, recipe: Recipe) -> list[Representation]:
    if recipe.source not in ("auto", "conservative"):
        return []
    kinds = _tensor_kinds(vocabulary, recipe) if vocabulary.isotropic else [SCALAR]
    is_complex = [symbol.is_complex for symbol in vocabulary.unknowns]
    if not any(is_complex):
        return kinds
    # Complex fields are scalars, and real fields need real equations.
    real = [] if all(is_complex) else [kind for kind in kinds if kind.rank < 2]
    return [SCALAR, *(replace(kind, name=f"real {kind.name}", neutral=True) for kind in real)]


def _tensor_kinds(vocabulary: Vocabulary, recipe: Recipe) -> list[Representation]:
    has_pseudo = recipe.pseudo and recipe.mirror
    # Deduction builds on lower ranks, and on whether a rank-2 field is symmetric.
    highest = max(
        *recipe.ranks, recipe.pseudo, *(s.rank * (s.rank == 2) for s in vocabulary.unknowns)
    )
    return [
        kind
        for kind in REPRESENTATIONS
        if (has_pseudo and kind.rank in recipe.ranks if kind.pseudo else kind.rank <= highest)
    ]


def _paper_terms(vocabulary: Vocabulary) -> list[Term]:
    ranks = {symbol.name: symbol.rank for symbol in vocabulary.symbols}
    for name, rank, option in (("u", 1, "--vector u=U,V,W"), ("p", 0, "--scalar p=NAME")):
        if ranks.get(name) != rank:
            raise SpiderError(
                f"--library paper needs the field {name}, which the data lacks; "
                f"add its file, name it with {option}, or use --library auto."
            )
    terms = (parse_term(text, replace(vocabulary, has_time=True)) for text in PAPER_TERMS)
    return [term for term in terms if vocabulary.has_time or not term.time_order]


def _user_term(text: str, vocabulary: Vocabulary) -> Term:
    term = parse_term(text, vocabulary)
    if not term.components:
        raise SpiderError(f"The term '{term.name}' is identically zero here; leave it out.")
    if term.complexity > MAX_COMPLEXITY:
        raise SpiderError(
            f"The term '{term.name}' passes the complexity limit of {MAX_COMPLEXITY}; leave it out."
        )
    if term.rank == 2 and not term.projection:
        raise SpiderError(
            f"The term '{term.name}' has rank 2; write skew({term.name}) for its antisymmetric "
            f"part or dev({term.name}) for its symmetric trace-free part."
        )
    return term


def _excluding(
    unwanted: Term, libraries: dict[str, tuple[Term, ...]]
) -> dict[str, tuple[Term, ...]]:
    """Without any multiple of `unwanted`, however it is spelt."""
    span: Span[tuple[str, Monomial]] = Span()
    span.add(unwanted.vector)
    kept = {
        name: tuple(term for term in terms if span.reduce((term.over_i or term).vector)[0])
        for name, terms in libraries.items()
    }
    if kept == libraries:
        raise SpiderError(
            f"The excluded term '{unwanted.name}' is in no library; --dry-run lists the terms."
        )
    return kept


def _representation(term: Term) -> Representation:
    # Rank 2 has no pseudo libraries of its own.
    own = term.rank, term.projection, term.is_pseudo and term.rank < 2
    return next(kind for kind in _ALL_KINDS if (kind.rank, kind.projection, kind.pseudo) == own)
