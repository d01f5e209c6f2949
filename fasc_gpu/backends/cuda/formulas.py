"""A score's definition as CUDA C, which kernels/score.cuh calls."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from fasc_gpu.similarity.arithmetic import Tracer, log1p
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.termwise import TermScore

_CODE = {
    **{sign: f"{{0}} {sign} {{1}}" for sign in "+-*/<"},
    "sqrt": "sqrt({0})",
    "abs": "fabs({0})",
    "minimum": "{0} < {1} ? {0} : {1}",
    "maximum": "{0} > {1} ? {0} : {1}",
    "where": "{0} ? {1} : {2}",
    "exponent": "(double)((int)(__double_as_longlong({0}) >> 52) - 1023)",
    "power_of_two": "__longlong_as_double(((long long){0} + 1023) << 52)",
}


def definitions(score: Score) -> Iterator[str]:
    """Cosine and dual-cosine give the same text, and so share a module."""
    term = score.rounded_term if isinstance(score, TermScore) else None
    statistic = reweigh = None
    if isinstance(score, TermScore) and (reweigh := type(score).reweigh):
        statistic = score.rounded_statistic
    yield f"constexpr bool TERMWISE = {int(not score.dot)}, SUMS_ROOTS = {int(score.sums_roots)};"
    yield f"constexpr long long BEST_SCORE = {round(score.highest * 2**48)}ll;"
    screen = score.screen
    yield f"constexpr bool SCREEN_ROOTS = {int(screen.roots)};"
    for name in ("slope", "share", "overlap"):
        yield f"constexpr float SCREEN_{name.upper()} = {float(getattr(screen, name))}f;"
    yield _function("score_term", term, "a", "b")
    yield _function("score_statistic", statistic, "share")
    yield _function("score_reweigh", reweigh, "share", "statistic")
    yield _function("portable_log1p", log1p, "x")


def _function(name: str, formula: Callable[..., Any] | None, *arguments: str) -> str:
    lines: list[str] = []

    def emit(operation: str, *operands: str) -> str:
        lines.append(f"  const auto t{len(lines)} = {_CODE[operation].format(*operands)};\n")
        return f"t{len(lines) - 1}"

    result = Tracer(emit, lambda number: f"({number.hex()})").run(formula, *arguments) if formula else "0.0"
    parameters = ", ".join(f"double {argument}" for argument in arguments)
    return (
        f"__device__ __forceinline__ double {name}({parameters}) {{\n{''.join(lines)}  return {result};\n}}"
    )
