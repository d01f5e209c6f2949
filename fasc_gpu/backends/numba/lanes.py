"""A Numba type for 16 float64 values held in vector registers, one for each centre of a tile.

LLVM splits the vector to fit AVX-512, AVX2 or NEON. Numba's own vectoriser keeps such sums in memory.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_I32 = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_lanes = _LanesType()


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(definition))


def _spread(builder: Any, value: Any) -> Any:
    empty = ir.Constant(_VECTOR, None)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, LANES), None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@_intrinsic
def spread(typing: Any, value: Any) -> Any:
    """The same value in every lane."""
    return _lanes(types.float64), lambda context, builder, signature, args: _spread(builder, args[0])


@_intrinsic
def load(typing: Any, table: Any, index: Any) -> Any:
    """`table.reshape(-1, LANES)[index]` of a C-ordered float64 array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(table, types.int64), generate


@_intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c. On the grid nothing rounds, so it does not matter whether the processor fuses them."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(builder.fmul(args[0], args[1], flags=["contract"]), args[2], flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), generate


@_intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _lanes(_lanes, _lanes), generate


@_intrinsic
def at_least(typing: Any, a: Any, threshold: Any) -> Any:
    """An integer whose bit i says whether lane i reaches the threshold."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        passed = builder.fcmp_ordered(">=", args[0], _spread(builder, args[1]))
        return builder.zext(builder.bitcast(passed, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_lanes, types.float64), generate


@_intrinsic
def highest(typing: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(ir.DoubleType(), [_VECTOR])
        name = f"llvm.vector.reduce.fmax.v{LANES}f64"
        reduce = cgutils.get_or_insert_function(builder.module, shape, name)
        return builder.call(reduce, args, fastmath=["nnan"])

    return types.float64(_lanes), generate


@_intrinsic
def lane(typing: Any, a: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(_lanes, types.int64), generate


@_intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate
