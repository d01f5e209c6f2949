"""How far each kernel is from reading its input once, and from the FMA rate, on one thread.

Rates count the multiply-adds of the plain method, so 16-bit screening and skipping can pass 100%.
"""

from collections.abc import Iterator

from bench.experiments import Settings
from bench.figures import Figure
from bench.kernels import open_kernels
from bench.limits import fma_rate, read_seconds
from bench.timing import fastest


def run(settings: Settings) -> Iterator[Figure]:
    peak = fma_rate(1, settings.quick)
    yield Figure("FMA rate of one thread", peak / 1e9, "G/s", note="float32, in registers")
    with open_kernels(settings.quick) as kernels:
        for name, kernel in kernels.items():
            seconds, _ = fastest(kernel.call, 2 if settings.quick else 7)
            read = read_seconds(kernel.n_bytes)
            yield Figure(name, 1e3 * seconds, "ms", note=kernel.note)
            note = f"{kernel.n_bytes / 1e6:.3g} MB at {kernel.n_bytes / read / 1e9:.3g} GB/s"
            yield Figure(f"{name}, in reads of its input", seconds / read, note=note)
            yield Figure(f"{name}, share of the FMA rate", 100 * kernel.n_products / seconds / peak, "%")
