"""Tensor algebra on components that are differential polynomials."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, permutations

from spider_dask.terms.frame import Frame
from spider_dask.terms.polynomial import (
    ONE,
    Number,
    Polynomial,
    combine,
    complexity,
    multiply,
)

UNNAMED = "?"
# On the way to a term, whose own limits are lower.
_MOST_RANK = 7
_MOST_COMPLEXITY = 16
# Products in one step of the algebra.
_MOST_PRODUCTS = 50_000
# Of a coefficient, and of its numerator and denominator. Its square must still be a float.
LARGEST = 1e150


@dataclass(frozen=True)
class Tensor:
    """`slots` has a letter for each index, or UNNAMED. Keys of `entries` are strings of axes."""

    slots: str
    entries: Mapping[str, Polynomial]

    @property
    def rank(self) -> int:
        return len(self.slots)


def summed(slots: str, parts: Iterable[tuple[str, Number, Polynomial]]) -> Tensor:
    groups: dict[str, list[tuple[Number, Polynomial]]] = {}
    for index, factor, polynomial in parts:
        groups.setdefault(index, []).append((factor, polynomial))
    return Tensor(slots, {i: total for i, group in groups.items() if (total := combine(group))})


def bounded(tensor: Tensor) -> Tensor:
    """The same, unless its numbers are such that powers of them would never end."""
    numbers = (c for entry in tensor.entries.values() for c in entry.values())
    if any(max(abs(c.numerator), c.denominator) > LARGEST for c in numbers):
        raise ValueError("a number in it is too large or too small")
    return tensor


def add(parts: Sequence[tuple[Number, Tensor]]) -> Tensor:
    ordered = [(factor, in_order(tensor)) for factor, tensor in parts]
    if len({tensor.rank for _, tensor in ordered}) > 1:
        raise ValueError("it adds tensors of different ranks")
    return summed(
        ordered[0][1].slots,
        ((i, factor, p) for factor, tensor in ordered for i, p in tensor.entries.items()),
    )


def in_order(tensor: Tensor) -> Tensor:
    """With its named indices in alphabetical order."""
    return _permuted(tensor, sorted(range(tensor.rank), key=lambda slot: tensor.slots[slot]))


def transpose(tensor: Tensor) -> Tensor:
    _require_rank(tensor, "^T, skew and dev", 2)
    return _permuted(tensor, (1, 0))


def product(left: Tensor, right: Tensor, joined: Sequence[tuple[int, int]] = ()) -> Tensor:
    """The outer product, summed over repeated letters and the `joined` pairs of slots."""
    pairs = [(a, left.rank + b) for a, b in joined] + _repeats(left.slots + right.slots)
    _require_small(left.rank + right.rank - 2 * len(pairs), _highest(left) + _highest(right))
    _require_few(_count(left) * _count(right) // max(len(left.entries), 1) ** bool(pairs))
    return summed(
        _without(left.slots + right.slots, pairs),
        (
            (_without(i + j, pairs), 1, multiply(p, q))
            for i, p in left.entries.items()
            for j, q in right.entries.items()
            if all((i + j)[a] == (i + j)[b] for a, b in pairs)
        ),
    )


def dot(left: Tensor, right: Tensor, depth: int = 1) -> Tensor:
    """a.b joins the nearest indices; A:B is A_ij B_ij."""
    if min(left.rank, right.rank) < depth:
        raise ValueError("a dot product has too few indices to sum over")
    return product(left, right, [(left.rank - depth + k, k) for k in range(depth)])


def contract(tensor: Tensor, pairs: Sequence[tuple[int, int]] = ()) -> Tensor:
    pairs = [*pairs, *_repeats(tensor.slots)]
    return summed(
        _without(tensor.slots, pairs),
        (
            (_without(index, pairs), 1, polynomial)
            for index, polynomial in tensor.entries.items()
            if all(index[a] == index[b] for a, b in pairs)
        ),
    )


def partial(tensor: Tensor, axis: str, frame: Frame) -> Tensor:
    """The derivative in time, or the covariant one along a direction of the frame."""
    _require_small(tensor.rank, _highest(tensor) + 1)
    _require_few(_count(tensor) * _highest(tensor))
    return Tensor(tensor.slots, frame.covariant(tensor.entries, axis))


def along(tensor: Tensor, direction: Tensor, frame: Frame) -> Tensor:
    """The derivative along a vector."""
    parts = (
        (index, 1, multiply(share, entry))
        for axis, share in direction.entries.items()
        for index, entry in partial(tensor, axis, frame).entries.items()
    )
    return summed(tensor.slots, parts)


def component(tensor: Tensor, slot: int, direction: Tensor) -> Tensor:
    """With one index contracted with a vector."""
    parts = (
        (index[:slot] + index[slot + 1 :], 1, multiply(direction.entries[index[slot]], entry))
        for index, entry in tensor.entries.items()
        if index[slot] in direction.entries
    )
    return summed(tensor.slots[:slot] + tensor.slots[slot + 1 :], parts)


def gradient(tensor: Tensor, frame: Frame, slot: str = UNNAMED) -> Tensor:
    """The new index comes first: (grad u)_ij = d_i u_j."""
    entries = {a + i: p for a in frame.space for i, p in partial(tensor, a, frame).entries.items()}
    return contract(Tensor(slot + tensor.slots, entries))


def divergence(tensor: Tensor, frame: Frame) -> Tensor:
    if tensor.rank == 0:
        raise ValueError("a scalar has no divergence")
    return contract(gradient(tensor, frame), [(0, 1)])


def curl(tensor: Tensor, frame: Frame) -> Tensor:
    _require_rank(tensor, "curl", 1)
    return dot(levi_civita(frame.space), gradient(tensor, frame), 2)


def levi_civita(space: Sequence[str]) -> Tensor:
    def sign(order: Sequence[str]) -> int:
        return -1 if sum(a > b for a, b in combinations(order, 2)) % 2 else 1

    entries = (("".join(order), sign(order), ONE) for order in permutations(space))
    return summed(UNNAMED * len(space), entries)


def skew_part(tensor: Tensor) -> Tensor:
    plain = Tensor(UNNAMED * tensor.rank, in_order(tensor).entries)
    return add([(Fraction(1, 2), plain), (Fraction(-1, 2), transpose(plain))])


def symmetric_part(tensor: Tensor) -> Tensor:
    plain = Tensor(UNNAMED * tensor.rank, in_order(tensor).entries)
    return add([(1, plain), (-1, skew_part(plain))])


def trace(tensor: Tensor) -> Tensor:
    _require_rank(tensor, "tr", 2)
    return contract(tensor, [(0, 1)])


def identity(space: Sequence[str]) -> Tensor:
    return Tensor(UNNAMED * 2, {axis * 2: ONE for axis in space})


def deviator(tensor: Tensor, space: Sequence[str]) -> Tensor:
    """The symmetric trace-free part."""
    symmetric = symmetric_part(tensor)
    isotropic = product(contract(symmetric, [(0, 1)]), identity(space))
    return add([(1, symmetric), (Fraction(-1, len(space)), isotropic)])


def tangential(tensor: Tensor, normal: str) -> Tensor:
    _require_rank(tensor, "tang", 1)
    return Tensor(UNNAMED, {i: p for i, p in tensor.entries.items() if i != normal})


def _permuted(tensor: Tensor, order: Sequence[int]) -> Tensor:
    def moved(letters: str) -> str:
        return "".join(letters[slot] for slot in order)

    return Tensor(moved(tensor.slots), {moved(i): p for i, p in tensor.entries.items()})


def _repeats(slots: str) -> list[tuple[int, int]]:
    return [
        (a, b) for a, b in combinations(range(len(slots)), 2) if slots[a] == slots[b] != UNNAMED
    ]


def _without(letters: str, pairs: Sequence[tuple[int, int]]) -> str:
    gone = {slot for pair in pairs for slot in pair}
    return "".join(letter for slot, letter in enumerate(letters) if slot not in gone)


def _highest(tensor: Tensor) -> int:
    return max((complexity(m) for entry in tensor.entries.values() for m in entry), default=0)


def _require_small(rank: int, highest: int) -> None:
    """Before the work, which grows as a power of both."""
    if rank > _MOST_RANK or highest > _MOST_COMPLEXITY:
        raise ValueError("its rank or complexity is far above the limit")


def _count(tensor: Tensor) -> int:
    return sum(map(len, tensor.entries.values()))


def _require_few(products: int) -> None:
    if products > _MOST_PRODUCTS:
        raise ValueError("it expands into too many products")


def _require_rank(tensor: Tensor, operation: str, rank: int) -> None:
    if tensor.rank != rank:
        raise ValueError(f"the argument of {operation} must have rank {rank}")
