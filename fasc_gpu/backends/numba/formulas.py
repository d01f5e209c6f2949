"""Scores as kernel arguments. A kernel is compiled for each score, with that score's formula inlined."""

from __future__ import annotations

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

from fasc_gpu.backends.numba.lanes import splat, typed_intrinsic
from fasc_gpu.similarity import SCORES
from fasc_gpu.similarity.arithmetic import Tracer
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.termwise import TermScore

WIDTH = 8  # terms evaluated at once
_REALS, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_WHOLE = 2.0**52  # from here on, a float's low bits are its integer part


class _ScoreType(types.Dummy):  # type: ignore[misc]
    """Carries the score's name and nothing at run time."""


register_model(_ScoreType)(models.OpaqueModel)
unbox(_ScoreType)(lambda kind, value, context: NativeValue(context.context.get_dummy_value()))
_score_type = functools.cache(_ScoreType)
typeof_impl.register(Score)(lambda score, _: _score_type("cosine" if score.dot else score.name))


def _constant(kind: Any, value: Any) -> Any:
    return lambda context, builder, signature, args: context.get_constant(kind, value)


@typed_intrinsic
def is_dot(typing: Any, score: Any) -> Any:
    return types.boolean(score), _constant(types.boolean, SCORES[score.name].dot)


@typed_intrinsic
def screen_of(typing: Any, score: Any) -> Any:
    """The score's `Screen` as a tuple of constants."""
    screen = SCORES[score.name].screen
    kind = types.Tuple([types.boolean, types.boolean, types.float64, types.float64, types.float64])
    return kind(score), lambda context, builder, signature, args: context.get_constant_generic(
        builder, kind, tuple(screen)
    )


@typed_intrinsic
def sum_terms(typing: Any, score: Any, left: Any, right: Any, count: Any) -> Any:
    """The sum of the score's terms over `count` pairs. Both float64 arrays have WIDTH places to spare."""
    definition = SCORES[score.name]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not issubclass(definition, TermScore):
            return ir.DoubleType()(0)  # in a branch that LLVM removes
        arrays = [context.make_array(signature.args[i])(context, builder, args[i]).data for i in (1, 2)]
        total, i64 = cgutils.alloca_once_value(builder, _reals(0)), ir.IntType(64)
        tracer = Tracer(lambda *operation: _emit(builder, *operation), _reals)
        with cgutils.for_range_slice(builder, i64(0), args[3], i64(WIDTH)) as (start, _):
            rest = splat(builder, builder.sub(args[3], start), WIDTH)
            inside = builder.icmp_signed("<", ir.Constant(_WORDS, list(range(WIDTH))), rest)
            places = (builder.bitcast(builder.gep(array, [start]), _REALS.as_pointer()) for array in arrays)
            a, b = (builder.select(inside, builder.load(place, align=8), _reals(1)) for place in places)
            terms = builder.select(inside, tracer.run(definition.rounded_term, a, b), _reals(0))
            builder.store(builder.fadd(builder.load(total), terms), total)
        zero = ir.DoubleType()(0)
        return _call(
            builder, "vector.reduce.fadd", zero.type, zero, builder.load(total), fastmath=["reassoc"]
        )

    return types.float64(score, left, right, types.int64), generate


def _reals(value: float) -> Any:
    return ir.Constant(_REALS, [float(value)] * WIDTH)


def _call(builder: Any, name: str, returns: Any, *operands: Any, **flags: Any) -> Any:
    shape = ir.FunctionType(returns, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, operands, **flags)


def _emit(builder: Any, operation: str, *operands: Any) -> Any:
    """One operation of `similarity.arithmetic`. No flags, so that LLVM may neither fuse nor reorder."""
    x, shift = operands[0], ir.Constant(_WORDS, [52] * WIDTH)
    match operation:
        case "+" | "-" | "*" | "/":
            return getattr(builder, {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}[operation])(
                *operands
            )
        case "<":
            return builder.fcmp_ordered("<", *operands)
        case "minimum" | "maximum":
            return builder.select(
                builder.fcmp_ordered("<" if operation == "minimum" else ">", *operands), *operands
            )
        case "where":
            return builder.select(*operands)
        case "sqrt" | "abs":
            return _call(builder, "sqrt" if operation == "sqrt" else "fabs", _REALS, x)
        case "exponent":
            biased = builder.or_(
                builder.lshr(builder.bitcast(x, _WORDS), shift), builder.bitcast(_reals(_WHOLE), _WORDS)
            )
            return builder.fsub(builder.bitcast(biased, _REALS), _reals(_WHOLE + 1023))
        case "power_of_two":
            biased = builder.bitcast(builder.fadd(x, _reals(_WHOLE + 1023)), _WORDS)
            return builder.bitcast(builder.shl(biased, shift), _REALS)
    raise ValueError(f"A formula cannot use {operation}.")
