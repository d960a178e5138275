"""Every term that symmetry allows, each once."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations_with_replacement, islice, product

from spider_dask.errors import SpiderError
from spider_dask.terms.notation import (
    DUMMIES,
    EPSILON,
    FREE,
    UNIT,
    Factor,
    in_names_of,
    product_name,
)
from spider_dask.terms.parse import parse_term
from spider_dask.terms.polynomial import Monomial
from spider_dask.terms.span import Span
from spider_dask.terms.term import Symbol, Term, Vocabulary

MAX_COMPLEXITY = 8
MAX_TERMS = 2000
_MAX_CANDIDATES = 20_000


@dataclass(frozen=True)
class Representation:
    """How the terms of a library transform."""

    name: str
    rank: int
    projection: str = ""
    pseudo: bool = False
    # It leaves the phase of complex fields out. Otherwise it turns with that phase, as they do.
    neutral: bool = False


SCALAR = Representation("scalar", 0)
REPRESENTATIONS = (
    SCALAR,
    Representation("vector", 1),
    Representation("antisymmetric", 2, "skew"),
    Representation("symmetric", 2, "dev"),
    Representation("pseudoscalar", 0, pseudo=True),
    Representation("pseudovector", 1, pseudo=True),
)
# Never generated, since its terms are sums of a trace-free one and a scalar.
WITH_TRACE = Representation("symmetric with trace", 2, "sym")
WALL_REPRESENTATIONS = (Representation("normal", 0), Representation("tangential", 1, "tang"))


@dataclass(frozen=True)
class Grammar:
    """Which products are formed."""

    complexity: int
    # Letters of the constant unit vectors that may appear, any number of times.
    directions: str = ""
    galilean: bool = False
    max_factors: int = MAX_COMPLEXITY
    # The names of those functions and given fields that may appear, one in a term.
    extras: tuple[str, ...] = ()
    # Whether a common phase of the complex fields is a symmetry.
    phase: bool = True
    most_terms: int = MAX_TERMS
    # Derivatives act only on whole products of scalar fields, as in lap (u^2).
    conservative: bool = False


# A field with so many time derivatives and so many gradients.
_Atom = tuple[Symbol, int, int]
# A place for an index: its factor, and its slot there or _DERIVATIVE.
_Port = tuple[int, int]
_DERIVATIVE = -1
_FREE_PORT, _EPSILON_PORT = -1, -2


@lru_cache(maxsize=256)
def generate(vocabulary: Vocabulary, kind: Representation, grammar: Grammar) -> tuple[Term, ...]:
    """Simplest first; one that is a sum of earlier ones is left out."""
    dt = "Dt" if grammar.galilean else "dt"
    candidates = list(islice(_candidates(vocabulary, kind, grammar), _MAX_CANDIDATES))
    names = dict.fromkeys(product_name(_with_moduli(each), dt) for each in candidates)
    if len(candidates) == _MAX_CANDIDATES or len(names) > 2 * grammar.most_terms:
        raise too_many_terms(kind.name)
    texts = (f"{kind.projection}({name})" if kind.projection else name for name in names)
    tensors = [symbol.name for symbol in vocabulary.symbols if symbol.rank]
    terms = (parse_term(in_names_of(vocabulary.geometry, t, tensors), vocabulary) for t in texts)
    return independent(
        sorted(terms, key=lambda t: (t.complexity + t.directions, t.uses_epsilon, len(t.name)))
    )


def independent(terms: Iterable[Term]) -> tuple[Term, ...]:
    span: Span[tuple[str, Monomial]] = Span()
    return tuple(term for term in terms if span.add(term.vector))


def too_many_terms(library: str) -> SpiderError:
    return SpiderError(
        f"The {library} library would pass the limit of {MAX_TERMS} terms; "
        "lower --complexity or use fewer fields or directions."
    )


def _candidates(
    vocabulary: Vocabulary, kind: Representation, grammar: Grammar
) -> Iterator[list[Factor]]:
    has_phase = grammar.phase and any(symbol.is_complex for symbol in vocabulary.unknowns)
    for atoms in _products_with_extras(vocabulary, grammar):
        if has_phase and sum(_charge(symbol) for symbol, *_ in atoms) != (not kind.neutral):
            continue
        if not vocabulary.isotropic:
            yield from map(list, product(*(_components(atom, vocabulary.space) for atom in atoms)))
            continue
        ports = [(_FREE_PORT, slot) for slot in range(kind.rank)]
        ports += [(_EPSILON_PORT, 0)] * (len(vocabulary.space) * kind.pseudo)
        for number, (symbol, _, gradients) in enumerate(atoms):
            ports += [(number, _DERIVATIVE)] * gradients
            ports += [(number, slot) for slot in range(symbol.rank)]
        if grammar.directions or len(ports) % 2 == 0:
            for pairs in _pairings(ports, grammar.directions):
                yield _factors(atoms, pairs)


def _products_with_extras(vocabulary: Vocabulary, grammar: Grammar) -> Iterator[tuple[_Atom, ...]]:
    """A given field costs only its derivatives, so that it can be the coefficient of any term."""
    if grammar.conservative:
        yield from _derivatives_of_products(vocabulary, grammar)
        return
    atoms = _atoms(vocabulary.unknowns, vocabulary, grammar)
    yield from _products(atoms, grammar.complexity, grammar.max_factors)
    for symbol in (each for each in vocabulary.symbols if not each.is_unknown):
        if symbol.name not in grammar.extras:
            continue
        if symbol.function:
            # A field beside its own function would only make another function of it. A length
            # has no sign, so drag needs both.
            apart = symbol.function != "abs"
            own = [a for a in atoms if not (apart and _is_bare(a, symbol.argument))]
            others = _products(own, grammar.complexity - 1, grammar.max_factors)
            yield from (((_as_factor(symbol), 0, 0), *rest) for rest in others)
            continue
        for atom in _atoms([symbol], vocabulary, replace(grammar, complexity=2)):
            budget = grammar.complexity - atom[1] - atom[2]
            yield from ((atom, *rest) for rest in _products(atoms, budget, grammar.max_factors))


def _derivatives_of_products(
    vocabulary: Vocabulary, grammar: Grammar
) -> Iterator[tuple[_Atom, ...]]:
    yield ()
    usable = [_as_factor(s) for s in vocabulary.symbols if s.is_unknown or s.name in grammar.extras]
    yield from ((atom,) for atom in _atoms(usable, vocabulary, grammar))
    scalars = [Factor(symbol.name) for symbol in usable if len(symbol.components) == 1]
    for count in range(2, grammar.complexity + 1):
        rest = replace(grammar, complexity=grammar.complexity + 1 - count)
        for factors in combinations_with_replacement(scalars, count):
            whole = Symbol(f"({product_name(factors)})", 0, ())
            yield from ((atom,) for atom in _atoms([whole], vocabulary, rest))


def _as_factor(symbol: Symbol) -> Symbol:
    return replace(symbol, name=f"({symbol.name})") if "/" in symbol.name else symbol


def _is_bare(atom: _Atom, components: tuple[int, ...]) -> bool:
    return atom[0].components == components and atom[1:] == (0, 0)


def _conjugate(symbol: Symbol) -> Symbol:
    return replace(symbol, name=f"conj({symbol.name})", components=symbol.components[::-1])


def _charge(symbol: Symbol) -> int:
    """How fast it turns with the phase; a conjugate lists its components backwards."""
    return symbol.components[1] - symbol.components[0] if symbol.is_complex else 0


def _with_moduli(factors: Sequence[Factor]) -> list[Factor]:
    """With each bare A conj(A) as |A|^2."""
    left = list(factors)
    for factor in factors:
        partner = Factor(f"conj({factor.name})")
        if factor == Factor(factor.name) and partner in left:
            left.remove(partner)
            left[left.index(factor)] = Factor(f"|{factor.name}|^2")
    return left


def _atoms(symbols: Sequence[Symbol], vocabulary: Vocabulary, grammar: Grammar) -> list[_Atom]:
    return [
        (symbol, time, gradients)
        for symbol in (*symbols, *(_conjugate(each) for each in symbols if each.is_complex))
        for time in range(grammar.complexity if vocabulary.has_time else 1)
        for gradients in range(grammar.complexity - time if vocabulary.space else 1)
        if not (grammar.galilean and symbol == vocabulary.velocity and time + gradients == 0)
    ]


def _products(atoms: Sequence[_Atom], budget: int, most: int) -> Iterator[tuple[_Atom, ...]]:
    yield ()
    for first, atom in enumerate(atoms if most else ()):
        if (left := budget - 1 - atom[1] - atom[2]) >= 0:
            yield from ((atom, *rest) for rest in _products(atoms[first:], left, most - 1))


def _components(atom: _Atom, space: Sequence[str]) -> list[Factor]:
    symbol, time, gradients = atom
    return [
        Factor(symbol.name, time, "".join(derivatives), "".join(indices))
        for derivatives in combinations_with_replacement(space, gradients)
        for indices in product(space, repeat=symbol.rank)
    ]


def _pairings(ports: list[_Port], directions: str) -> Iterator[list[tuple[_Port, _Port | str]]]:
    """Every way to join each port to another or to a direction."""
    if not ports:
        yield []
        return
    first, *others = ports
    for partner in dict.fromkeys(others):
        if first[0] < 0 and first[0] == partner[0]:
            continue
        rest = others.copy()
        rest.remove(partner)
        yield from ([(first, partner), *pairs] for pairs in _pairings(rest, directions))
    for direction in directions:
        yield from ([(first, direction), *pairs] for pairs in _pairings(others, directions))


def _factors(atoms: Sequence[_Atom], pairs: list[tuple[_Port, _Port | str]]) -> list[Factor]:
    letters: dict[_Port, str] = {}
    units = []
    dummies = iter(DUMMIES)
    for first, second in pairs:
        if isinstance(second, str):
            letter, ends = second, [first]
            if first[0] == _FREE_PORT:
                units.append(Factor(UNIT, indices=second + FREE[first[1]]))
        else:
            letter = FREE[first[1]] if first[0] == _FREE_PORT else next(dummies)
            ends = [first, second]
        for port in ends:
            letters[port] = letters.get(port, "") + letter
    fields = [
        Factor(
            symbol.name,
            time,
            letters.get((number, _DERIVATIVE), ""),
            "".join(letters[number, slot] for slot in range(symbol.rank)),
        )
        for number, (symbol, time, _) in enumerate(atoms)
    ]
    epsilon = letters.get((_EPSILON_PORT, 0))
    return units + fields + ([Factor(EPSILON, indices=epsilon)] if epsilon else [])
