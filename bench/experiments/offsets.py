"""More than 2^31 non-zeros, with the labels checked in plain float64. Takes about 25 GB of disk."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import fasc_gpu
from bench.archive import cache_folder
from bench.experiments import Settings
from bench.figures import Figure
from fasc_gpu.runtime.arrays import Array, csr_view

_WIDTH, _PEAKS, _TYPES, _TAU = 1024, 256, 8, 0.8
_BLOCK_ROWS = 4099  # a prime, so that an offset that wrapped round would land on another row


def run(settings: Settings) -> Iterator[Figure]:
    repeats = 2 if settings.quick else 2**31 // (_BLOCK_ROWS * _PEAKS) + 1
    # The last rows lie wholly beyond 2^31 and occur nowhere else.
    block, last = _rows(seed=1), _rows(seed=2)
    n_rows = (repeats + 1) * _BLOCK_ROWS
    with TemporaryDirectory(dir=cache_folder()) as folder:
        values, columns = (
            _repeated(Path(folder, name), block[part], repeats, last[part])
            for part, name in enumerate(("values", "columns"))
        )
        X = csr_view(values, columns, np.arange(n_rows + 1, dtype=np.int64) * _PEAKS, _WIDTH)
        start = perf_counter()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Stopped at max_iter")
            result = fasc_gpu.cluster(
                X,
                tau_intra=_TAU,
                rule="sf",
                max_clusters=_TYPES,
                max_iter=2,
                n_threads=settings.n_threads,
                memory_limit="4GB",
                progress=False,
            )
        seconds = perf_counter() - start

    yield Figure("non-zeros", len(values), target=(">=", 2**31 + 1), note=f"{n_rows:,} rows")
    yield Figure("whole fit", seconds, "s", note=f"{result.backend}, {result.n_iter} iterations")
    yield Figure("clusters", len(result.counts), target=(">=", _TYPES))
    labels, similarities = _expected(*last, result.centers)
    tail = slice(-_BLOCK_ROWS, None)
    note = f"of {_BLOCK_ROWS:,}, with {np.sum(labels < 0)} outliers"
    yield Figure(
        "wrong labels in the last rows", int(np.sum(result.labels[tail] != labels)), "", ("<=", 0), note
    )
    error = float(np.abs(result.similarities[tail] - similarities).max())
    yield Figure("their largest error in similarity", error, target=("<=", 1e-5))
    earlier = result.labels[:-_BLOCK_ROWS].reshape(repeats, -1) != _expected(*block, result.centers)[0]
    yield Figure("wrong labels in all others", int(earlier.sum()), target=("<=", 0))


def _rows(seed: int) -> tuple[Array, Array]:
    """Values and columns, both (rows, peaks). The types are the same for every seed; a tenth is junk."""

    def patterns(rng: np.random.Generator, n: int) -> Array:
        return np.sort(rng.random((n, _WIDTH)).argsort(axis=1)[:, :_PEAKS], axis=1).astype(np.int16)

    rng = np.random.default_rng(seed)
    columns = patterns(np.random.default_rng(0), _TYPES)[rng.integers(_TYPES, size=_BLOCK_ROWS)]
    junk = rng.random(_BLOCK_ROWS) < 0.1
    columns[junk] = patterns(rng, int(junk.sum()))
    return rng.integers(64, 256, columns.shape, dtype=np.uint8), columns


def _repeated(path: Path, block: Array, repeats: int, last: Array) -> Array:
    with open(path, "wb") as file:
        file.writelines(part.data for part in [block] * repeats + [last])
    return np.memmap(path, block.dtype, "r")


def _expected(values: Array, columns: Array, centers: Array) -> tuple[Array, Array]:
    rows, centers = np.zeros((len(values), _WIDTH)), centers.astype(np.float64)
    np.put_along_axis(rows, columns, values, axis=1)
    cosines = rows @ centers.T / np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(centers, axis=1))
    best = cosines.max(axis=1)
    return np.where(best >= _TAU, cosines.argmax(axis=1), -1), best
