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
def overlap(typing: Any, a: Any, twice: Any) -> Any:
    """|a| + |value| - |a - value|. `twice` is as for `scale`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def size(x: Any) -> Any:
            return builder.select(builder.icmp_signed("<", x, ir.Constant(_VECTOR, None)), builder.neg(x), x)

        value = builder.bitcast(splat(builder, args[1], LANES // 2), _VECTOR)
        return builder.sub(builder.add(size(args[0]), size(value)), size(builder.sub(args[0], value)))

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
def maximum(typing: Any, a: Any) -> Any:
    """Of all lanes."""
    return types.int16(_lanes), lambda context, builder, signature, args: _reduce_max(builder, args[0])


def _reduce_max(builder: Any, vector: Any) -> Any:
    name, shape = f"llvm.vector.reduce.smax.v{LANES}i16", ir.FunctionType(_I16, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [vector])


@typed_intrinsic
def highest(typing: Any, a: Any, count: Any) -> Any:
    """Of the first `count` lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wanted = builder.icmp_signed(
            "<", ir.Constant(_VECTOR, list(range(LANES))), splat(builder, args[1], LANES)
        )
        kept = builder.select(wanted, args[0], ir.Constant(_VECTOR, [-(2**15)] * LANES))
        return _reduce_max(builder, kept)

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


@typed_intrinsic
def same_bits(typing: Any, value: Any) -> Any:
    """A float32 as an int32, or the other way round."""
    given, wanted = (types.float32, types.int32) if value == types.float32 else (types.int32, types.float32)
    return wanted(given), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(wanted)
    )


N_LARGEST, PLACE_BITS = 16, 20


@typed_intrinsic
def largest(typing: Any, values: Any, start: Any, count: Any, keys: Any) -> Any:
    """Fill the N_LARGEST `keys` for about the largest of `count` float32 values, falling, and then with -1.

    A key's low PLACE_BITS are the value's place from `start`. Each is inserted without a branch.
    """
    kind = ir.VectorType(_I32, N_LARGEST)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, out = (context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 3))
        data = builder.bitcast(builder.gep(data, [args[1]]), _I32.as_pointer())
        kept = cgutils.alloca_once_value(builder, ir.Constant(kind, [-1] * N_LARGEST))
        ceiling, down = ir.Constant(kind, [2**31 - 1] * N_LARGEST), [N_LARGEST, *range(N_LARGEST - 1)]
        with cgutils.for_range(builder, args[2]) as loop:
            size = builder.and_(builder.load(builder.gep(data, [loop.index])), _I32(2**31 - 2**PLACE_BITS))
            key = splat(builder, builder.or_(size, builder.trunc(loop.index, _I32)), N_LARGEST)
            old = builder.load(kept)
            moved = builder.shuffle_vector(old, ceiling, ir.Constant(kind, down))
            moved = builder.select(builder.icmp_signed("<", moved, key), moved, key)
            builder.store(builder.select(builder.icmp_signed(">", moved, old), moved, old), kept)
        builder.store(builder.load(kept), builder.bitcast(out, kind.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(values, types.int64, types.int64, keys), generate


DOT_STEP = 32


@typed_intrinsic
def wide_dot(typing: Any, a: Any, a_start: Any, b: Any, b_start: Any, count: Any) -> Any:
    """In float64, of a multiple of DOT_STEP values from two C-ordered float32 arrays, by flat position.

    The order of the sum is free, as it is exact on the grid. Numba's own loop uses half-width vectors.
    """
    narrow, wide = (ir.VectorType(kind, DOT_STEP) for kind in (ir.FloatType(), ir.DoubleType()))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = [context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 2)]
        starts = [builder.gep(array, [start]) for array, start in zip(arrays, args[1::2], strict=True)]
        total, i64 = cgutils.alloca_once_value(builder, ir.Constant(wide, None)), ir.IntType(64)
        with cgutils.for_range_slice(builder, i64(0), args[4], i64(DOT_STEP)) as (index, _):
            places = (builder.bitcast(builder.gep(start, [index]), narrow.as_pointer()) for start in starts)
            product = builder.fmul(
                *(builder.fpext(builder.load(p, align=4), wide) for p in places), flags=["contract"]
            )
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        zero = ir.DoubleType()(0)
        shape, name = ir.FunctionType(zero.type, [zero.type, wide]), f"llvm.vector.reduce.fadd.v{DOT_STEP}f64"
        reduce = cgutils.get_or_insert_function(builder.module, shape, name)
        return builder.call(reduce, [zero, builder.load(total)], fastmath=["reassoc"])

    return types.float64(a, types.int64, b, types.int64, types.int64), generate
