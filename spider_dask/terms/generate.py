"""Every term that symmetry allows, each once."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice, product

from spider_dask.errors import SpiderError
from spider_dask.terms.notation import DUMMIES, EPSILON, FREE, UNIT, Factor, product_name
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


SCALAR = Representation("scalar", 0)
REPRESENTATIONS = (
    SCALAR,
    Representation("vector", 1),
    Representation("antisymmetric", 2, "skew"),
    Representation("symmetric", 2, "dev"),
    Representation("pseudoscalar", 0, pseudo=True),
    Representation("pseudovector", 1, pseudo=True),
)
WALL_REPRESENTATIONS = (Representation("normal", 0), Representation("tangential", 1, "tang"))


@dataclass(frozen=True)
class Grammar:
    """Which products are formed."""

    complexity: int
    # Letters of the constant unit vectors that may appear, any number of times.
    directions: str = ""
    galilean: bool = False
    max_factors: int = MAX_COMPLEXITY


# A field with so many time derivatives and so many gradients.
_Atom = tuple[Symbol, int, int]
# A place for an index: its factor, and its slot there or _DERIVATIVE.
_Port = tuple[int, int]
_DERIVATIVE = -1
_FREE_PORT, _EPSILON_PORT = -1, -2


def generate(vocabulary: Vocabulary, kind: Representation, grammar: Grammar) -> tuple[Term, ...]:
    """Simplest first; one that is a sum of earlier ones is left out."""
    dt = "Dt" if grammar.galilean else "dt"
    candidates = list(islice(_candidates(vocabulary, kind, grammar), _MAX_CANDIDATES))
    names = dict.fromkeys(product_name(each, dt) for each in candidates)
    if len(candidates) == _MAX_CANDIDATES or len(names) > 2 * MAX_TERMS:
        raise too_many_terms(kind.name)
    texts = (f"{kind.projection}({name})" if kind.projection else name for name in names)
    terms = (parse_term(text, vocabulary) for text in texts)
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
    for atoms in _products(_atoms(vocabulary, grammar), grammar.complexity, grammar.max_factors):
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


def _atoms(vocabulary: Vocabulary, grammar: Grammar) -> list[_Atom]:
    return [
        (symbol, time, gradients)
        for symbol in vocabulary.symbols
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
