"""The kernels under pytest-benchmark: `pytest bench`. FASC_BENCH_QUICK=1 makes their inputs small."""

import os
from collections.abc import Iterator
from typing import Any

import pytest

from bench.kernels import NAMES, Kernel, open_kernels


@pytest.fixture(scope="module")
def kernels() -> Iterator[dict[str, Kernel]]:
    with open_kernels(quick=os.environ.get("FASC_BENCH_QUICK") == "1") as opened:
        yield opened


@pytest.mark.parametrize("name", NAMES)
def test_kernel(benchmark: Any, kernels: dict[str, Kernel], name: str) -> None:
    kernel = kernels[name]
    benchmark.extra_info.update(n_bytes=kernel.n_bytes, n_products=kernel.n_products, note=kernel.note)
    benchmark.pedantic(kernel.call, rounds=10, warmup_rounds=1)
