"""A Numba type for 64 int16 values held in vector registers, one for each centre of a tile.

LLVM splits the vector to fit AVX-512, AVX2 or NEON. Numba's own vectoriser keeps such sums in memory.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 64
_I16, _I32 = ir.IntType(16), ir.IntType(32)
_VECTOR = ir.VectorType(_I16, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_lanes = _LanesType()


def typed_intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(definition))


def splat(builder: Any, value: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), None)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, count), None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@typed_intrinsic
def spread(typing: Any, value: Any) -> Any:
    """The same value in every lane."""
    return _lanes(types.int16), lambda context, builder, signature, args: splat(builder, args[0], LANES)


@typed_intrinsic
def load(typing: Any, table: Any, index: Any) -> Any:
    """`table.reshape(-1, LANES)[index]` of a C-ordered int16 array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=2)

    return _lanes(table, types.int64), generate


@typed_intrinsic
def store(typing: Any, table: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=2)
        return context.get_dummy_value()

    return types.void(table, types.int64, _lanes), generate


@typed_intrinsic
def scale(typing: Any, a: Any, twice: Any) -> Any:
    """floor(a * factor / 2**16). `twice` holds the factor in both halves, which makes spreading it a load."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.VectorType(_I32, LANES)
        factor = builder.bitcast(splat(builder, args[1], LANES // 2), _VECTOR)
        product = builder.mul(builder.sext(args[0], wide), builder.sext(factor, wide))
        return builder.trunc(builder.lshr(product, ir.Constant(wide, [16] * LANES)), _VECTOR)

    return _lanes(_lanes, types.uint32), generate


@typed_intrinsic
def add_where_both(typing: Any, a: Any, twice: Any) -> Any:
    """a + value, or 0 where either is. `twice` is as for `scale`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, zero = (
            builder.bitcast(splat(builder, args[1], LANES // 2), _VECTOR),
            ir.Constant(_VECTOR, None),
        )
        both = builder.and_(builder.icmp_signed("!=", args[0], zero), builder.icmp_signed("!=", value, zero))
        return builder.select(both, builder.add(args[0], value), zero)

    return _lanes(_lanes, types.uint32), generate


@typed_intrinsic
def add(typing: Any, a: Any, b: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, args: builder.add(*args)


@typed_intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_signed("<", *args), *args)

    return _lanes(_lanes, _lanes), generate


@typed_intrinsic
def at_least(typing: Any, a: Any, bound: Any) -> Any:
    """An int64 whose bit i says whether lane i reaches the bound."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(
            builder.icmp_signed(">=", args[0], splat(builder, args[1], LANES)), ir.IntType(LANES)
        )
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_lanes, types.int16), generate


@typed_intrinsic
def highest(typing: Any, a: Any, count: Any) -> Any:
    """Of the first `count` lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wanted = builder.icmp_signed(
            "<", ir.Constant(_VECTOR, list(range(LANES))), splat(builder, args[1], LANES)
        )
        kept = builder.select(wanted, args[0], ir.Constant(_VECTOR, [-(2**15)] * LANES))
        name, shape = f"llvm.vector.reduce.smax.v{LANES}i16", ir.FunctionType(_I16, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [kept])

    return types.int16(_lanes, types.int16), generate


@typed_intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching an element into the cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        place = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [place, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@typed_intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@typed_intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(args[0])
