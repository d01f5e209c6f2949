"""Time a call on a machine that may be busy."""

from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")


def fastest(call: Callable[[], T], repeats: int) -> tuple[float, T]:
    """The least seconds that it took, since noise only adds, and what it returned."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        value = call()
        times.append(perf_counter() - start)
    return min(times), value
