import os
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import fasc_gpu
from fasc_gpu.analysis import embedding, embedding_libraries
from tests.needs import needs_umap


def spectra(sizes=(400, 300, 4), n_outliers=3):
    """Each kind has two columns of its own, and each outlier one."""
    kinds, rng = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(0)
    members = np.repeat(np.eye(len(sizes))[kinds], 2, axis=1) * rng.uniform(
        1, 2, (len(kinds), 2 * len(sizes))
    )
    return sparse.block_diag([members, np.eye(n_outliers)]).toarray()


X = spectra()
RESULT = fasc_gpu.cluster(X, backend="numpy")


def islands_are_pure(found):
    gaps = cdist(found.points, found.points) + np.diag(np.full(len(found.points), np.inf))
    return (found.labels[gaps.argmin(axis=1)] == found.labels)[found.labels >= 0].mean() > 0.9


@pytest.fixture
def graphs(monkeypatch):
    """What the library would have been given."""
    calls = []

    def record(indices, gaps, seed):
        calls.append((indices, gaps))
        return np.zeros((len(indices), 2))

    monkeypatch.setattr(embedding_libraries, "_tsne", record)
    return calls


def test_tsne_shows_rare_clusters_whatever_the_order_and_storage():
    found = fasc_gpu.embed(X, RESULT, n_samples=60)
    assert (found.points.shape, found.method) == ((60, 2), "tsne")
    assert [(found.labels == label).sum() for label in (2, -1)] == [4, 3]
    assert islands_are_pure(found)
    assert found.labels[cdist(found.centers, found.points).argmin(axis=1)].tolist() == [0, 1, 2]

    order = np.random.default_rng(1).permutation(len(X))
    shuffled = sparse.csr_array(X[order])
    again = fasc_gpu.embed(shuffled, fasc_gpu.cluster(shuffled, backend="numpy"), n_samples=60)
    np.testing.assert_array_equal(order[again.rows], found.rows)
    np.testing.assert_array_equal(again.points, found.points)


def test_labels_move_no_point(graphs):
    fasc_gpu.embed(X, RESULT)
    fasc_gpu.embed(X, replace(RESULT, labels=RESULT.labels[::-1]))
    np.testing.assert_array_equal(graphs[0], graphs[1])


@pytest.mark.parametrize(("similarity", "highest"), [("entropy", 1), ("maximum", 0.5)])
def test_the_graph_is_of_the_runs_own_dissimilarity(similarity, highest, graphs, monkeypatch):
    monkeypatch.setattr(embedding, "_BATCH", 2000)
    options = {"similarity": similarity, "transform": "sqrt"}
    found = fasc_gpu.embed(X, fasc_gpu.cluster(X, tau_intra=0.4, backend="numpy", **options), n_samples=120)
    [(indices, gaps)] = graphs
    expected = highest - fasc_gpu.pairwise_similarity(X[found.rows], **options)
    np.testing.assert_array_equal(gaps, np.sort(expected)[:, :92])
    np.testing.assert_array_equal(gaps, np.take_along_axis(expected, indices, axis=1))


def test_rows_that_lack_a_polarity_keep_to_themselves(graphs):
    rows = np.random.default_rng(0).uniform(1, 2, (300, 4))
    rows[:100, 2:] = 0
    with pytest.warns(UserWarning, match="empty polarity"):
        found = fasc_gpu.embed(rows, fasc_gpu.cluster(rows, similarity="dual-cosine", backend="numpy"))
    lacking = found.rows < 100
    assert lacking.sum() == 100
    assert (lacking[graphs[0][0]] == lacking[:, None]).all()


@pytest.mark.slow
@needs_umap
def test_umap_learn():
    # Interpreted, since compiling umap-learn takes far longer than running it on 40 points.
    code = "from tests.analysis.test_embedding import *\n"
    code += "options = embedding_libraries._umap_options\n"
    code += "embedding_libraries._umap_options = lambda *given: options(*given) | {'n_epochs': 80}\n"
    code += "assert islands_are_pure(fasc_gpu.embed(X, RESULT, 'umap', n_samples=40))"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=Path(__file__).parents[2], check=True)


@pytest.mark.parametrize("method", ["tsne", "umap"])
def test_cuml_gets_the_graph_it_demands_and_its_failure_is_survived(method, monkeypatch):
    given = {}

    def model(**options):
        given.update(options)
        return SimpleNamespace(fit_transform=lambda rows: np.full((len(rows), 2), 7.0))

    cupy, library = SimpleNamespace(cuda=SimpleNamespace(Device=nullcontext)), SimpleNamespace()
    setattr(library, method.upper(), model)
    setattr(library, "UMAP" if method == "tsne" else "TSNE", None)
    monkeypatch.setitem(sys.modules, "cuml.manifold", library)
    monkeypatch.setattr(embedding_libraries, "find_spec", lambda _: True)
    monkeypatch.setattr(embedding_libraries, "import_cupy", lambda: cupy)
    monkeypatch.setattr(embedding_libraries, "open_device", lambda _: 0)
    monkeypatch.setattr(embedding_libraries, f"_{method}", lambda indices, *_: np.ones((len(indices), 2)))
    assert (fasc_gpu.embed(X, RESULT, method, n_samples=50).points == 7).all()
    indices, gaps = given["precomputed_knn"]
    assert indices[:, 0].tolist() == list(range(50))
    assert given["n_neighbors"] <= indices.shape[1] == gaps.shape[1]

    assert (fasc_gpu.embed(X, RESULT, method, n_samples=50, backend="numpy").points == 1).all()
    setattr(library, method.upper(), None)
    with pytest.warns(RuntimeWarning, match="made on the CPU"):
        assert (fasc_gpu.embed(X, RESULT, method, n_samples=50).points == 1).all()


def test_mistakes():
    with pytest.raises(ValueError, match="data that was clustered"):
        fasc_gpu.embed(X[1:], RESULT)
    with pytest.raises(ValueError, match="method must be"):
        fasc_gpu.embed(X, RESULT, "pca")
    with pytest.raises(ValueError, match="different spectra"):
        fasc_gpu.embed(np.ones((9, 2)), fasc_gpu.cluster(np.ones((9, 2))))
