"""Short vectors of float64 for compiled code, which LLVM maps to whatever registers there are.

Rows of a plane are too short for the compiler's own vectorisation to pay, and it is slow to run.
Places are tuples of indices that are neither checked nor counted from the end.

Numba's cache sees changes to a compiled function's own file alone, so change kernel.py with this.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from spider_dask.weak.stencils import HALO

LANES = 16
# They allow fused and reordered sums, and leave NaN its meaning.
FLAGS = ("contract", "reassoc")

_INDEX = ir.IntType(32)
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.count))  # type: ignore[no-untyped-call]


def _address(context: Any, builder: Any, kinds: Any, values: Any, count: int) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    place = cgutils.unpack_tuple(builder, values[1])
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, place)
    vector = ir.VectorType(context.get_value_type(kinds[0].dtype), count)
    return builder.bitcast(first, vector.as_pointer())


def _shuffled(builder: Any, vector: Any, picks: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(picks))([*picks]))


def _repeated(builder: Any, value: Any, count: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    alone = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _INDEX(0))
    return _shuffled(builder, alone, [0] * count)


def _loader(count: int) -> Any:
    def load(typing: Any, array: Any, place: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            loaded = builder.load(
                _address(context, builder, signature.args, values, count), align=1
            )
            return builder.fpext(loaded, context.get_value_type(Lanes(count)))

        return Lanes(count)(array, place), emit

    return _intrinsic(load)


def _filler(count: int) -> Any:
    def filled(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _repeated(builder, values[0], count)

        return Lanes(count)(types.float64), emit

    return _intrinsic(filled)


# load(array, place) gives the values from there on along the last axis.
load, filled = _loader(LANES), _filler(LANES)
load_edge, filled_edge = _loader(HALO), _filler(HALO)


@_intrinsic
def store(typing: Any, array: Any, place: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature.args, values, lanes.count)
        builder.store(values[2], address, align=1)

    return types.none(array, place, lanes), emit


@_intrinsic
def item(typing: Any, array: Any, place: Any) -> Any:
    """array[place], without the test for negative indices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, signature.args, values, 1), align=1)
        return builder.extract_element(loaded, _INDEX(0))

    return array.dtype(array, place), emit


@_intrinsic
def first_of(typing: Any, lanes: Any, count: Any, other: Any) -> Any:
    """The first `count` of the lanes, and `other` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = ir.VectorType(_INDEX, LANES)([*range(LANES)])
        limit = _repeated(builder, builder.trunc(values[1], _INDEX), LANES)
        rest = _repeated(builder, values[2], LANES)
        return builder.select(builder.icmp_signed("<", numbers, limit), values[0], rest)

    return lanes(lanes, types.int64, types.float64), emit


@_intrinsic
def if_finite(typing: Any, tested: Any, lanes: Any) -> Any:
    """`lanes` where `tested` is finite, and else 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        nothing = builder.fsub(values[0], values[0])
        is_finite = builder.fcmp_ordered("ord", nothing, nothing)
        return builder.select(is_finite, values[1], values[1].type(None))

    return lanes(tested, lanes), emit


@_intrinsic
def if_negative(typing: Any, tested: Any, lanes: Any) -> Any:
    """`lanes` where `tested` is below 0, and else 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros = values[0].type(None)
        return builder.select(builder.fcmp_ordered("<", values[0], zeros), values[1], zeros)

    return lanes(tested, lanes), emit


@_intrinsic
def root(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        name = f"llvm.sqrt.v{lanes.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return lanes(lanes), emit


@_intrinsic
def summed(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = values
        while half := vector.type.count // 2:
            parts = (_shuffled(builder, vector, range(k, k + half)) for k in (0, half))
            vector = builder.fadd(*parts)
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(lanes), emit


def _addresses(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """For the arguments (array, starts, shift)."""
    array, starts, shift = values[:3]
    places = ([builder.add(each, shift)] for each in cgutils.unpack_tuple(builder, starts))
    return [
        _address(context, builder, kinds, (array, cgutils.pack_array(builder, place)), LANES)
        for place in places
    ]


@_intrinsic
def prefetch(typing: Any, array: Any, starts: Any, shift: Any) -> Any:
    """Ask for what lies at `starts` + `shift` of a flat array. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for each in _addresses(context, builder, signature.args, values):
            # To be read, into the second cache, as data.
            hints = map(_INDEX, (0, 2, 1))
            builder.call(function, [builder.bitcast(each, cgutils.voidptr_t), *hints])

    return types.none(array, starts, types.int64), emit


@_intrinsic
def difference(typing: Any, array: Any, starts: Any, shift: Any, factors: Any) -> Any:
    """A stencil whose `factors` sum to 0, on the lanes at `starts` + `shift` of a flat array.

    The middle tap is taken from the others first, so the array's own precision is enough.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places, total = _addresses(context, builder, signature.args, values), None
        taps = [builder.load(each, align=1) for each in places]
        pairs = list(zip(taps, cgutils.unpack_tuple(builder, values[3]), strict=True))
        middle, _ = pairs.pop(len(pairs) // 2)
        for tap, factor in pairs:
            own = context.cast(builder, factor, types.float64, array.dtype)
            term = builder.fmul(
                builder.fsub(tap, middle), _repeated(builder, own, LANES), flags=["contract"]
            )
            total = term if total is None else builder.fadd(total, term, flags=["contract"])
        return builder.fpext(total, context.get_value_type(Lanes(LANES)))

    return Lanes(LANES)(array, starts, types.int64, factors), emit


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """For lanes on the left, and lanes or one float64 on the right."""

    def typer(left, right):  # type: ignore[no-untyped-def]  # Numba rejects annotations here.
        return left if isinstance(left, Lanes) and right in (left, types.float64) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        right = _repeated(builder, values[1], signature.return_type.count)
        return getattr(builder, instruction)(values[0], right, flags=FLAGS)

    type_callable(operation)(lambda context: typer)
    for other in (Lanes, types.float64):
        lower_builtin(operation, Lanes, other)(emit)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")
