"""The spectra of the paper's experiments: the user's archive if one was given, and else synthetic ones."""

import hashlib
import warnings
from pathlib import Path
from typing import Any

import fasc_gpu
from bench import archive
from bench.experiments import Settings
from bench.workload import BUDGET
from fasc_gpu.datasets import make_spectra
from fasc_gpu.io.chunks import Chunk
from fasc_gpu.run.inputs import as_source
from fasc_gpu.sources.base import SlicedSource, Source

# At the usual settings the data would leave most of a large budget unused.
FILLING = {"tau_intra": 0.9, "tau_inter": 2, "min_support": 1, "max_iter": 4}


def first_rows(settings: Settings, most: int | None = None) -> Source:
    """Still on disk. A quick run takes no more of the user's rows than it would of synthetic ones."""
    whole = as_source(
        _converted(Path(settings.archive)) if settings.archive else archive.store(settings.quick)
    )
    n_rows = min(whole.n_rows, most or whole.n_rows, archive.QUICK_ROWS if settings.quick else whole.n_rows)
    rows = SlicedSource(whole, slice(0, n_rows))
    rows.mz = whole.mz
    return rows


def origin(settings: Settings) -> str:
    return Path(settings.archive).name if settings.archive else "synthetic"


def polarity_of(source: Source) -> int:
    """The first column of the negative ions."""
    return source.n_columns // 2 if source.mz is None else int((source.mz > 0).sum())


def fit(X: Any, settings: Settings, backend: str, **options: Any) -> "fasc_gpu.Result":
    """The paper's run on its archive, but for `options`. A quick run stops after three iterations."""
    usual = {"similarity": "dual-cosine", "max_clusters": BUDGET, "n_threads": settings.n_threads}
    if settings.quick:
        options["max_iter"] = 3
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Stopped at max_iter|.* one empty polarity|No cluster formed")
        return fasc_gpu.cluster(X, backend=backend, progress=False, **usual | options)


def per_iteration(result: "fasc_gpu.Result") -> float:
    """The mean seconds, without the first, which only seeds."""
    seconds = result.history["seconds"]
    return float(seconds[1:].mean() if len(seconds) > 1 else seconds[0])


def warm_up(settings: Settings, backend: str) -> None:
    """Load the kernels for both the store's rows and those in memory, so that no clock sees it."""
    for X in (first_rows(settings, 2000), make_spectra(1000)[0]):
        fit(X, settings, backend, max_iter=4)


def _converted(path: Path) -> Path:
    """A store can be cut at any row, and spares every later fit the parsing."""
    from bench.inputs import write_store

    if path.suffix == ".fasc":
        return path
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    stamp = repr([(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files])
    store = archive.cache_folder() / f"archive-{hashlib.sha256(stamp.encode()).hexdigest()[:16]}.fasc"
    if not store.exists():
        source = as_source(path)
        write_store(store, (Chunk(source.read(span), source.mz) for span in source.split(2**23, None)))
    return store
