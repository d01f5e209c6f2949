"""Compiling the kernels, and the one checked way to launch them."""

from __future__ import annotations

import functools
import itertools
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import cupy
import numpy as np

from fasc_gpu.backends.common.segments import column_type
from fasc_gpu.backends.cuda.formulas import definitions
from fasc_gpu.similarity import grid
from fasc_gpu.similarity.score import Score

WARP, BLOCK, TILE = 32, 256, 64  # as in the kernels
WARPS = BLOCK // WARP
SCALE = 2**48  # similarities on the device are integers in these parts of 1

OPTIONS = ("--fmad=false",)  # the norm and log1p must round step by step, as on the CPU

_FILES = (
    "common.cuh", "score.cuh", "similarity.cuh", "heads.cuh", "tensor.cuh",
    "arrange.cu", "prepare.cu", "tiles.cu", "assign.cu", "sums.cu", "pool.cu", "graph.cu", "screen.cu",
)  # fmt: skip
_KERNEL = re.compile(r'extern "C" __global__ void __launch_bounds__\([^)]*\)\s+(\w+)\(([^)]*)\)')
_TYPES = {
    "short": np.int16,
    "int": np.int32,
    "unsigned": np.uint32,
    "i64": np.int64,
    "u64": np.uint64,
    "unsigned short": np.uint16,
    "float": np.float32,
    "double": np.float64,
}
_GRID_LIMITS = (2**31 - 1, 65_535)


def source_text(score: Score) -> str:
    """All kernels as one text, so that CuPy's cache sees a change in any file."""
    column = "unsigned short" if column_type(score.layout) is np.uint16 else "unsigned"
    lines = [f"typedef {column} Column;"]
    lines.append(f"constexpr long long BOUND_SCALE = {int(grid.SCALE)}, ALWAYS = {grid.ALWAYS};")
    for name in ("GRID", "SAFE_LOW", "SAFE_HIGH", "RESCUE"):
        lines.append(f"constexpr double {name} = {getattr(grid, name).hex()};")
    for name in ("MIX_A", "MIX_B", "ALL_ZERO", "HALF_EMPTY", "FIRST_HASH"):
        lines.append(f"constexpr unsigned long long {name} = {getattr(grid, name)}ull;")
    return "\n".join([*lines, *definitions(score), *map(_read, _FILES)])


@functools.cache
def _read(name: str) -> str:
    package = Path(__file__).parents[2]
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    return f'#line 1 "{name}"\n' + (folder / name).read_text(encoding="utf-8")


class _Parameter(NamedTuple):
    name: str
    pointer: bool
    dtype: Any  # None for a void pointer, whose kernel is told the type and the strides


@functools.cache
def _compile(text: str, column: type) -> tuple[Any, dict[str, list[_Parameter]]]:
    types = {**_TYPES, "Column": column, "void": None}
    signatures: dict[str, list[_Parameter]] = {}
    for kernel, parameters in _KERNEL.findall(text):
        signatures[kernel] = []
        for declaration in parameters.split(","):
            *kind, name = (w for w in re.findall(r"\w+", declaration) if w not in ("const", "__restrict__"))
            signatures[kernel].append(_Parameter(name, "*" in declaration, types[" ".join(kind)]))
    return cupy.RawModule(code=text, options=OPTIONS), signatures


def to_fixed(bound: float) -> int:
    """The integer that is reached by exactly the similarities that reach `bound`."""
    return math.ceil(min(max(bound, -16.0), 16.0) * SCALE)


def blocks_for(n_items: int, per_block: int) -> int:
    return -(-n_items // per_block)


class Kernels:
    def __init__(self, score: Score) -> None:
        self.module, self.signatures = _compile(source_text(score), column_type(score.layout))
        self.function = functools.cache(self.module.get_function)

    def launch(self, name: str, grid: int | tuple[int, int], block: int, *arguments: Any) -> None:
        """Run a kernel on the current stream, after holding each argument to its declaration.

        CuPy checks nothing: it cuts integers, ignores strides, and runs one block for an empty grid.
        """
        parameters, shape = self.signatures[name], grid if isinstance(grid, tuple) else (grid,)
        if len(arguments) != len(parameters):
            raise TypeError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}.")
        packed = tuple(map(_checked, itertools.repeat(name), parameters, arguments))
        if not all(0 <= size <= limit for size, limit in zip(shape, _GRID_LIMITS, strict=False)):
            raise ValueError(f"{name}: the grid {shape} is beyond CUDA's limits.")
        if 0 not in shape:
            self.function(name)(shape, (block,), packed)

    def per_row(self, name: str, n_rows: int, *arguments: Any) -> None:
        """Launch a kernel in which a warp owns a row."""
        self.launch(name, blocks_for(n_rows, WARPS), BLOCK, *arguments)

    def per_item(self, name: str, n_items: int, *arguments: Any) -> None:
        """Launch a kernel in which a thread owns an item."""
        self.launch(name, blocks_for(n_items, BLOCK), BLOCK, *arguments)


_limits = functools.cache(lambda dtype: (int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)))


def _checked(kernel: str, parameter: _Parameter, value: Any) -> Any:
    name, pointer, dtype = parameter
    if not pointer:
        if not isinstance(value, (int, np.integer)):
            raise TypeError(f"{kernel}: {name} must be an integer, not {type(value).__name__}.")
        lowest, highest = _limits(dtype)
        if not lowest <= int(value) <= highest:
            raise ValueError(f"{kernel}: {name} = {value} does not fit {np.dtype(dtype)}.")
        return dtype(value)
    if value is None:
        return np.uint64(0)
    if not isinstance(value, cupy.ndarray):
        raise TypeError(f"{kernel}: {name} must be on the device, not {type(value).__name__}.")
    if dtype is not None:
        if value.dtype != dtype:
            raise TypeError(f"{kernel}: {name} must be {np.dtype(dtype)}, not {value.dtype}.")
        if not value.flags.c_contiguous:
            raise ValueError(f"{kernel}: {name} must be C-contiguous.")
    return value
