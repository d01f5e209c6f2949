"""What this machine can do at best: multiply and add in registers, and read memory."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bench.machine import cpu_has
from bench.timing import fastest
from fasc_gpu.backends.numba.lanes import splat

# Twelve registers of independent sums hide an FMA's latency, and still fit AVX2's sixteen.
_REGISTERS, _WIDTH = 12, 16 if cpu_has("avx512f") else 8 if cpu_has("avx") else 4


@intrinsic
def _multiply_add(typing: Any, sums: Any, factor: Any, n_steps: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), _WIDTH)
        data = context.make_array(sums)(context, builder, args[0]).data
        memory, factors = builder.bitcast(data, vector.as_pointer()), splat(builder, args[1], _WIDTH)
        kind = ir.FunctionType(vector, [vector] * 3)
        fma = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{_WIDTH}f32")
        places = [cgutils.gep(builder, memory, index) for index in range(_REGISTERS)]
        held = [cgutils.alloca_once_value(builder, builder.load(place, align=4)) for place in places]
        with cgutils.for_range(builder, args[2]):
            for total in held:
                builder.store(builder.call(fma, [builder.load(total), factors, factors]), total)
        for total, place in zip(held, places, strict=True):
            builder.store(builder.load(total), place, align=4)
        return context.get_dummy_value()

    return numba.void(sums, numba.float32, numba.int64), generate


@numba.njit(nogil=True)
def _spin(sums: Any, factor: float, n_steps: int) -> None:
    _multiply_add(sums, factor, n_steps)


def fma_rate(n_threads: int, quick: bool) -> float:
    """Float32 multiply-adds a second."""
    n_steps = 2_000_000 if quick else 40_000_000

    def spin(steps: int) -> None:
        _spin(np.ones(_REGISTERS * _WIDTH, np.float32), 0.5, steps)

    spin(1)
    with ThreadPoolExecutor(n_threads) as pool:
        seconds, _ = fastest(lambda: list(pool.map(spin, [n_steps] * n_threads)), 3)
    return n_threads * n_steps * _REGISTERS * _WIDTH / seconds


def read_seconds(n_bytes: int) -> float:
    """For one thread to read this much, from whichever cache it fits."""
    return fastest(np.ones(n_bytes // 4, np.int32).max, 5)[0]
