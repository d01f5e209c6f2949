"""Time per iteration and peak memory against the rows, and time against clusters, columns and threads."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.archive import in_memory
from bench.experiments import Settings
from bench.figures import Figure, Point
from bench.machine import proc_field
from bench.spectra import FILLING, first_rows, fit, origin, per_iteration, polarity_of, warm_up
from fasc_gpu.backends.cuda import nvml

_ROWS, _QUICK_ROWS = (100_000, 300_000, 1_000_000, 3_000_000, 6_000_000, 10_000_000), (400, 2000)
_ITERATIONS = 8
_MEASURES = {"time per iteration": "s", "peak memory": "MB", "GPU memory": "MB"}


def run(settings: Settings) -> Iterator[Figure]:
    total = first_rows(settings).n_rows
    sizes = [size for size in (_QUICK_ROWS if settings.quick else _ROWS) if size < total]
    if len(sizes) < 2:  # a small archive
        sizes = [max(total // 10, 1), max(total // 3, 1)]
    note = f"{origin(settings)}; mean of up to {_ITERATIONS} iterations, without the first, which only seeds"
    yield Figure("rows", total, note=note)
    for backend in settings.backends:
        warm_up(settings, backend)
        yield from _in_rows(settings, backend, [*sizes, total])
        yield from _in_clusters(settings, backend)
        yield from _in_columns(settings, backend)
    if "numba" in settings.backends:
        yield from _in_threads(settings)
    if "cuda" not in settings.backends:
        yield Figure("cuda: time per iteration and GPU memory", None, note=settings.no_gpu)


def linear_fit(x: Sequence[float], y: Sequence[float]) -> tuple[float, float, float]:
    """Slope, intercept and R^2."""
    slope, intercept = np.polyfit(x, y, 1)
    residual = np.var(np.subtract(y, np.multiply(slope, x)))
    return float(slope), float(intercept), float(1 - residual / np.var(y)) if np.var(y) else 0.0


def tenfold_pair(sizes: Sequence[int]) -> tuple[int, int]:
    """The two sizes nearest to a factor of ten apart, and of equals the largest."""
    pairs = [(small, large) for small in sizes for large in sizes if small < large]
    return min(pairs, key=lambda pair: (round(abs(np.log10(pair[1] / pair[0]) - 1), 3), -pair[1]))


def _in_rows(settings: Settings, backend: str, sizes: list[int]) -> Iterator[Figure]:
    found: dict[str, dict[int, float]] = {}
    # A fresh process has no peak from earlier work, and as the sizes rise each sets a new one.
    command = [sys.executable, "-m", __name__, json.dumps([settings, backend, sizes])]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE) as process:
        for size, line in zip(sizes, process.stdout or (), strict=False):
            for measure, (value, note) in json.loads(line).items():
                point = Point(f"{measure} against rows", backend, size, "rows")
                name = f"{backend}: {measure}, {size:,} rows"
                yield Figure(name, value, _MEASURES[measure], note=note, point=point)
                if value is not None:
                    found.setdefault(measure, {})[size] = value
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)

    for measure, values in found.items():
        if len(values) < 3:
            continue
        slope, intercept, r2 = linear_fit(list(values), list(values.values()))
        unit = _MEASURES[measure]
        note = f"{1e6 * slope:.4g} {unit} a million rows {intercept:+.3g} {unit}"
        yield Figure(f"{backend}: {measure}, R^2 of the linear fit", r2, "", (">", 0.99), note)
        small, large = tenfold_pair(list(values))
        ratio = values[large] / values[small] * 10 * small / large if values[small] > 0 else None
        note = f"{small:,} to {large:,} rows" + ("" if large == 10 * small else ", scaled to tenfold")
        yield Figure(f"{backend}: {measure}, ten times the rows", ratio, "", ("<=", 11), note)


def _in_clusters(settings: Settings, backend: str) -> Iterator[Figure]:
    X = first_rows(settings, 1000 if settings.quick else 100_000)
    for budget in (50, 150) if settings.quick else (50, 150, 500, 1500, 5000):
        result = fit(X, settings, backend, max_clusters=budget, **FILLING)
        note = f"{X.n_rows:,} rows, {len(result.counts):,} unmerged at 0.9, {result.n_iter} iterations"
        point = Point("time per iteration against K", backend, budget, "budget K", "log-log")
        name = f"{backend}: time per iteration, K = {budget:,}"
        yield Figure(name, per_iteration(result), "s", note=note, point=point)


def _in_columns(settings: Settings, backend: str) -> Iterator[Figure]:
    """Repeating every column leaves the cosines, and so the course of the run, as they were."""
    source = first_rows(settings, 1000 if settings.quick else 100_000)
    X = in_memory(source)
    for copies in (1, 2) if settings.quick else (1, 2, 4, 8):
        wide = X[:, np.repeat(np.arange(X.shape[1]), copies)]
        wide.sort_indices()
        result = fit(wide, settings, backend, polarity=copies * polarity_of(source), max_iter=_ITERATIONS)
        n_rows, width = wide.shape
        point = Point("time per iteration against D", backend, width, "columns D")
        note = f"{n_rows:,} rows, {wide.nnz / n_rows:.0f} peaks a row"
        name = f"{backend}: time per iteration, D = {width:,}"
        yield Figure(name, per_iteration(result), "s", note=note, point=point)


def _in_threads(settings: Settings) -> Iterator[Figure]:
    X, most, times = first_rows(settings, 1_000_000), settings.n_threads, []
    for n_threads in sorted({most, *(2**power for power in range(most.bit_length()))}):
        times.append(per_iteration(fit(X, settings, "numba", n_threads=n_threads, max_iter=_ITERATIONS)))
        point = Point("time per iteration against threads", "numba", n_threads, "threads", "log-x")
        note = f"{X.n_rows:,} rows, {times[0] / times[-1]:.2f} times the speed of one"
        yield Figure(
            f"numba: time per iteration, threads = {n_threads}", times[-1], "s", note=note, point=point
        )


def _resident(field: str) -> float | None:
    text = proc_field("self/status", field)
    return None if text is None else 1024 * int(text.removesuffix("kB")) / 1e6


def _on_gpu() -> float | None:
    used = [gpu.used_bytes for gpu in nvml.survey().gpus if gpu.cuda_index == 0]
    return used[0] / 1e6 if used and used[0] is not None else None


def _growth(after: float | None, before: float | None) -> float | None:
    return None if after is None or before is None else after - before


def _measure(settings: Settings, backend: str, sizes: list[int]) -> Iterator[dict[str, Any]]:
    warm_up(settings, backend)
    on_gpu = backend == "cuda"
    resident, idle = _resident("VmRSS"), _on_gpu() if on_gpu else None
    used: list[float | None] = []
    for size in sizes:
        used.clear()
        watch = (lambda _: used.append(_on_gpu())) if on_gpu else None
        result = fit(first_rows(settings, size), settings, backend, max_iter=_ITERATIONS, callback=watch)
        peak = _growth(_resident("VmHWM"), resident)
        facts = {
            "time per iteration": (per_iteration(result), f"{len(result.counts)} clusters"),
            "peak memory": (peak, "needs Linux" if peak is None else "growth in RSS, mapped input included"),
        }
        if on_gpu:
            most = max(filter(None, used), default=None)
            facts["GPU memory"] = _growth(most, idle), "from NVML after each iteration; needs nvidia-ml-py"
        del result
        yield facts


if __name__ == "__main__":
    fields, *arguments = json.loads(sys.argv[1])
    for measured in _measure(Settings(*fields), *arguments):
        print(json.dumps(measured), flush=True)
