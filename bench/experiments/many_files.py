"""An iteration over the same rows in one file, in many, in many on different m/z axes, and in a store."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bench.experiments import Settings
from bench.figures import Figure
from bench.workload import fit_spectra
from fasc_gpu.datasets import make_spectra
from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.joining import join_sources
from fasc_gpu.io.store import write_files
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import spans
from fasc_gpu.sources.axis import parse_axis

_ROWS_IN_A_FILE = 40


def run(settings: Settings) -> Iterator[Figure]:
    """Files are given as the chunks that a reader makes of them, since no iteration reads a file."""
    n_files, repeats = (25, 1) if settings.quick else (2_500, 3)
    X, mz = make_spectra(n_files * _ROWS_IN_A_FILE)[0], parse_axis("1:300,-1:-300")
    pieces = {f"file {span.start}": X[span] for span in spans(X.shape[0], _ROWS_IN_A_FILE)}
    files = [(name, Chunk(rows, mz)) for name, rows in pieces.items()]
    used = {name: np.unique(rows.indices) for name, rows in pieces.items()}
    on_own_axes = [(name, Chunk(rows[:, used[name]], mz[used[name]])) for name, rows in pieces.items()]
    with TemporaryDirectory() as folder:
        write_files(store := Path(folder, "store"), files, ReadOptions(), [])
        sources = {
            "one file": join_sources([("file", Chunk(X, mz))], 1.0),
            f"{n_files:,} files": join_sources(files, 1.0),
            f"{n_files:,} files on their own axes": join_sources(on_own_axes, 1.0),
            f"a store of {n_files:,} parts": as_source(store),
        }
        seconds: dict[str, list[list[float]]] = {name: [] for name in sources}
        for _ in range(repeats):
            for name, source in sources.items():
                result = fit_spectra(source, settings.n_threads, backend="numba")
                seconds[name].append(result.history["seconds"].tolist())
    # Every fit takes the same steps, so each step counts with its least time.
    means = {name: float(np.min(times, axis=0).mean()) for name, times in seconds.items()}
    one = means.pop("one file")
    yield Figure("an iteration, one file", one, "s", note=f"{X.shape[0]:,} rows")
    for name, mean in means.items():
        yield Figure(f"{name}, against one file", mean / one, "x", ("<=", 1.2))
