"""A fit on the GPU beside cuML's KMeans, with the memory that NVML sees each take."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from importlib.util import find_spec
from typing import Any

import fasc_gpu
from bench.experiments import Settings
from bench.figures import Figure
from bench.peers import CUML
from bench.timing import fastest
from fasc_gpu.backends.cuda import nvml

_MEMORY_NOTE = "NVML, the whole device, sampled"


def gpu_figures(
    fit: Callable[..., "fasc_gpu.Result"], X: Any, n_clusters: int, settings: Settings
) -> Iterator[Figure]:
    if "cuda" not in settings.backends:
        yield Figure("whole fit on a GPU", None, note=settings.no_gpu)
        return
    on_gpu = partial(fit, X, settings.n_threads, backend="cuda")
    # Polling takes time, so memory is watched in the warm-up.
    yield Figure("peak extra GPU memory", _peak_megabytes(on_gpu), "MB", note=_MEMORY_NOTE)
    seconds, result = fastest(on_gpu, 2)
    yield Figure("whole fit on a GPU", seconds, "s", note=f"{result.n_iter} iterations")
    if find_spec(CUML.module) is None:
        yield Figure("cuML, one iteration", None, note="not installed: pip install '.[rapids]'")
        return
    peer = partial(CUML.iteration_seconds, X, n_clusters, settings.n_threads)
    yield Figure("cuML, peak extra GPU memory", _peak_megabytes(partial(peer, 1)), "MB", note=_MEMORY_NOTE)
    step = peer(20, 2)
    yield Figure("cuML, one iteration", step, "s")
    yield Figure("whole fit on a GPU, in cuML iterations", step and seconds / step)


def _peak_megabytes(call: Callable[[], object]) -> float | None:
    def used() -> int | None:
        return next((gpu.used_bytes for gpu in nvml.survey().gpus if gpu.cuda_index == 0), None)

    readings = [used()]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(call)
        while wait([running], 0.01).not_done:
            readings.append(used())
        running.result()
    known = [reading for reading in readings if reading is not None]
    return (max(known) - known[0]) / 1e6 if len(known) > 1 else None
