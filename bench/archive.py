"""Synthetic spectra as many as the paper's archive, made once and kept in the folder FASC_BENCH_CACHE."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fasc_gpu.datasets import make_spectra
from fasc_gpu.io.chunks import Chunk
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import Csr, stack
from fasc_gpu.sources.base import SlicedSource, Source

N_ROWS, QUICK_ROWS = 12_371_204, 4_000


def cache_folder() -> Path:
    folder = Path(os.environ.get("FASC_BENCH_CACHE") or Path(__file__).parent / "results" / "cache")
    folder.mkdir(parents=True, exist_ok=True)
    return folder.resolve()


def store(quick: bool = False) -> Path:
    """Delete the cache after a change to `make_spectra`."""
    from bench.inputs import write_store

    n_rows = QUICK_ROWS if quick else N_ROWS
    path = cache_folder() / f"spectra-{n_rows}.fasc"
    if not path.exists():
        write_store(path, _chunks(n_rows))
    return path


def first_rows(n_rows: int, quick: bool = False) -> Source:
    """The start of the store, still on disk. `cluster` takes it, and Dask's workers open it themselves."""
    whole = as_source(store(quick))
    if n_rows > whole.n_rows:
        raise ValueError(f"The store has {whole.n_rows:,} rows, not {n_rows:,}.")
    return SlicedSource(whole, slice(0, n_rows))


def in_memory(source: Source) -> Csr:
    return stack([source.read(span).copy() for span in source.split(2**24, None)])


def _chunks(n_rows: int) -> Iterator[Chunk]:
    """The next piece is drawn while this one is written."""
    pieces = make_spectra(n_rows, chunk_size=2**17)
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, pieces, None)
        while (piece := coming.result()) is not None:
            coming = pool.submit(next, pieces, None)
            yield Chunk(piece[0])
