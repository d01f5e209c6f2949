"""Synthetic rows for the timed experiments."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasc_gpu import datasets


def cache_folder() -> Path:
    folder = Path(os.environ.get("FASC_BENCH_CACHE") or Path(__file__).parent / "results" / "cache")
    folder.mkdir(parents=True, exist_ok=True)
    return folder.resolve()


def spectra_file(n_samples: int) -> Path:
    """`make_spectra(n_samples)` on disk. It is made again only when the generator changes."""
    version = hashlib.sha256(Path(datasets.__file__).read_bytes()).hexdigest()[:8]
    path = cache_folder() / f"spectra-{n_samples}-{version}.npz"
    if not path.exists():
        # An interrupted run must not leave half a file under the real name.
        draft = path.with_suffix(f".{os.getpid()}.npz")
        sparse.save_npz(draft, datasets.make_spectra(n_samples)[0], compressed=False)
        draft.replace(path)
    return path


def spectra(n_samples: int) -> "sparse.csr_array":
    return sparse.csr_array(sparse.load_npz(spectra_file(n_samples)))


def embeddings(n_samples: int, n_features: int, n_clusters: int) -> NDArray[np.float32]:
    """Unit rows in clusters of uneven size and spread, among 5% junk.

    As in text embeddings, all rows lean one way, and the clusters of one topic are closer still.
    """
    rng = np.random.default_rng(0)

    def directions(count: int) -> NDArray[np.float32]:
        return _unit(rng.standard_normal((count, n_features), np.float32))

    common, topics = directions(1), directions(max(n_clusters // 20, 1))
    centers = _unit(0.4 * common + 0.5 * rng.choice(topics, n_clusters) + 0.77 * directions(n_clusters))
    sizes, spreads = rng.lognormal(0, 1, n_clusters), rng.uniform(0.4, 0.85, n_clusters)
    rows = directions(n_samples)
    for part in np.array_split(rows, n_samples // 4096 + 1):
        kinds = rng.choice(n_clusters, len(part), p=sizes / sizes.sum())
        junk = rng.random((len(part), 1)) < 0.05
        noise = (spreads[kinds] * rng.lognormal(0, 0.2, len(part)))[:, None].astype(np.float32)
        part[:] = _unit(np.where(junk, 0.4 * common + part, centers[kinds] + noise * part))
    return rows


def _unit(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows


def write_store(path: Any, chunks: Iterable[Any], append: bool = False, overwrite: bool = False) -> Any:
    from fasc_gpu.io.chunks import ReadOptions
    from fasc_gpu.io.store import write_files

    return write_files(
        path, (("X", chunk) for chunk in chunks), ReadOptions(), [], append=append, overwrite=overwrite
    )
