"""The libraries of a run: generated, the paper's or the user's, in the bulk and on walls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from spider_dask.errors import SpiderError
from spider_dask.terms.generate import (
    MAX_COMPLEXITY,
    MAX_TERMS,
    REPRESENTATIONS,
    SCALAR,
    WALL_REPRESENTATIONS,
    Grammar,
    Representation,
    generate,
    independent,
    too_many_terms,
)
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import Monomial
from spider_dask.terms.span import Span
from spider_dask.terms.term import Library, Term, Vocabulary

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
    """Where the terms come from. `source` is "auto", "paper" or "none"."""

    source: str
    grammar: Grammar
    ranks: tuple[int, ...]
    pseudo: bool = False
    added: tuple[str, ...] = ()
    excluded: tuple[str, ...] = ()


def bulk_libraries(vocabulary: Vocabulary, recipe: Recipe) -> tuple[Library, ...]:
    if recipe.grammar.galilean and vocabulary.velocity is None:
        raise SpiderError(
            "--galilean needs a velocity field called u; name it with --vector u=... or drop it."
        )
    groups: dict[Representation, list[Term]] = {kind: [] for kind in REPRESENTATIONS}
    for term in _paper_terms(vocabulary) if recipe.source == "paper" else ():
        groups[_representation(term)].append(term)
    for term in (_user_term(text, vocabulary) for text in recipe.added):
        groups[_representation(term)].append(term)
    # The largest first, so that a refusal comes at once.
    for kind in reversed(_generated_kinds(vocabulary, recipe)):
        groups[kind] += generate(vocabulary, kind, recipe.grammar)
    libraries = {kind.name: independent(terms) for kind, terms in groups.items()}
    for text in recipe.excluded:
        libraries = _excluding(parse_term(text, vocabulary), libraries)
    for name, terms in libraries.items():
        if len(terms) > MAX_TERMS:
            raise too_many_terms(name)
    if not any(libraries.values()):
        raise SpiderError("The library has no terms; give some with --term or use --library auto.")
    return tuple(Library(name, terms) for name, terms in libraries.items() if terms)


def wall_libraries(
    vocabulary: Vocabulary, fields: Sequence[str], order: int, directions: str = ""
) -> tuple[Library, ...]:
    """Terms linear in `fields` with up to `order` gradients, on the wall of `vocabulary`."""
    symbols = tuple(symbol for symbol in vocabulary.symbols if symbol.name in fields)
    static = replace(vocabulary, symbols=symbols, has_time=False, isotropic=True)
    assert vocabulary.wall is not None
    along = directions.replace(vocabulary.wall.axis, "")
    grammar = Grammar(complexity=order + 1, directions="n" + along, max_factors=1)
    groups = {
        f"{vocabulary.wall} {kind.name}": generate(static, kind, grammar)
        for kind in WALL_REPRESENTATIONS
    }
    return tuple(Library(name, terms, vocabulary.wall) for name, terms in groups.items() if terms)


def _generated_kinds(vocabulary: Vocabulary, recipe: Recipe) -> list[Representation]:
    if recipe.source != "auto":
        return []
    if not vocabulary.isotropic:
        return [SCALAR]
    # Deduction builds on lower ranks, and on whether a rank-2 field is symmetric.
    highest = max(
        *recipe.ranks, recipe.pseudo, *(s.rank * (s.rank == 2) for s in vocabulary.symbols)
    )
    return [
        kind
        for kind in REPRESENTATIONS
        if (recipe.pseudo and kind.rank in recipe.ranks if kind.pseudo else kind.rank <= highest)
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
        name: tuple(term for term in terms if span.reduce(term.vector)[0])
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
    return next(
        kind for kind in REPRESENTATIONS if (kind.rank, kind.projection, kind.pseudo) == own
    )
