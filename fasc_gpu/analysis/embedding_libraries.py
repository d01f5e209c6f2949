"""The calls to scikit-learn, umap-learn and cuML. Each is given the neighbour graph and nothing else."""

from __future__ import annotations

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.backends import Execution
from fasc_gpu.backends.cuda.probe import import_cupy, open_device
from fasc_gpu.runtime.arrays import Array

_PERPLEXITY = 30
# Counting the row itself. scikit-learn's t-SNE insists on 3 * perplexity + 1 others.
NEIGHBOURS = {"tsne": 3 * _PERPLEXITY + 2, "umap": 15}


def require(method: str) -> None:
    """Fail before any work if no library could do it."""
    if method == "umap" and not (find_spec("umap") or find_spec("cuml")):
        raise ValueError('UMAP needs umap-learn. Run pip install ".[umap]" in the fasc_gpu folder.')


def lay_out(method: str, indices: Array, gaps: Array, seed: int, execution: Execution) -> Array:
    """float32 (n, 2), from each row's neighbours and its dissimilarities to them."""
    if execution.backend in ("auto", "cuda") and find_spec("cuml"):
        try:
            device = open_device(execution.device)
            with import_cupy().cuda.Device(device):
                return np.asarray(_cuml(method, indices, gaps, seed), np.float32)
        except Exception as error:  # a broken RAPIDS raises all kinds, and the CPU can do the same job
            if method == "umap" and not find_spec("umap"):
                raise ValueError(f"cuML failed ({error}), and umap-learn is not installed.") from error
            warnings.warn(f"cuML failed ({error}). The map is made on the CPU.", RuntimeWarning, stacklevel=3)
    return np.asarray((_tsne if method == "tsne" else _umap)(indices, gaps, seed), np.float32)


def _perplexity(n_rows: int) -> float:
    return min(_PERPLEXITY, (n_rows - 1) / 3)


def _tsne(indices: Array, gaps: Array, seed: int) -> Any:
    from sklearn.manifold import TSNE
    from threadpoolctl import threadpool_limits

    n_rows, most = indices.shape
    # It squares what it is given, and 1 - cosine is a squared distance already.
    arrays = np.sqrt(gaps).ravel(), indices.ravel(), np.arange(n_rows + 1) * most
    model = TSNE(perplexity=_perplexity(n_rows), metric="precomputed", init="random", random_state=seed)
    # Its threads meet several times a step, so on a busy machine two are many times slower than one.
    with threadpool_limits(1, user_api="openmp"):
        return model.fit_transform(sparse.csr_array(arrays, shape=(n_rows, n_rows)))


def _umap(indices: Array, gaps: Array, seed: int) -> Any:
    with warnings.catch_warnings():
        # All about features that are not used here: TensorFlow models, transform() and a newer layout.
        warnings.simplefilter("ignore", ImportWarning)
        warnings.filterwarnings("ignore", r"precomputed_knn\[2\]")
        warnings.filterwarnings("ignore", "compatibility_layout")
        from umap import UMAP

        model = UMAP(**_umap_options(indices, gaps, seed), n_jobs=1)
        return model.fit_transform(_placeholder(len(indices)))


def _umap_options(indices: Array, gaps: Array, seed: int) -> dict[str, Any]:
    # The default spectral start places separate islands by Euclidean distances in the data.
    return {
        "n_neighbors": min(indices.shape[1], len(indices) - 1),
        "precomputed_knn": (indices, gaps.astype(np.float32)),
        "init": "random",
        "random_state": seed,
    }


def _cuml(method: str, indices: Array, gaps: Array, seed: int) -> Any:
    from cuml.manifold import TSNE, UMAP

    if method == "umap":
        model = UMAP(**_umap_options(indices, gaps, seed), output_type="numpy")
    else:
        model = TSNE(
            perplexity=_perplexity(len(indices)),
            n_neighbors=indices.shape[1],
            precomputed_knn=(indices, gaps.astype(np.float32)),
            square_distances=False,
            learning_rate_method="none",  # "adaptive" can ask for more neighbours than it was given
            learning_rate=max(len(indices) / 12, 50.0),
            init="random",
            random_state=seed,
            output_type="numpy",
        )
    return model.fit_transform(_placeholder(len(indices)))


def _placeholder(n_rows: int) -> Array:
    """Given a graph and a random start, the libraries take only the number of rows from their data."""
    return np.zeros((n_rows, 2), np.float32)
