import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends import Execution
from fasc_gpu.backends.numpy import NumpyBackend
from fasc_gpu.run.inputs import as_source
from fasc_gpu.run.rare import outliers, pairs, sketches
from tests.makers import junk, messy
from tests.rigs import prepared, score_of


def read_all(X, score):
    labels, execution = np.full(len(X), -1), Execution("numpy", 2, None)
    found = outliers.read_outliers(as_source(X), score, labels, np.zeros(len(X)), 0, execution, int)
    return found, np.arange(len(found.places)), execution


@pytest.mark.parametrize("similarity", ["cosine", "dual-cosine", "entropy"])
def test_partners_equal_the_plain_computation(similarity, monkeypatch):
    monkeypatch.setattr(pairs, "_TILE_ROWS", 17)
    monkeypatch.setattr(outliers, "_BATCH_ENTRIES", 200)
    score = score_of(24, similarity)
    found, rows, execution = read_all(messy(0, 80), score)
    table = found.take(rows)
    square = score.compare(table, table.toarray())
    np.fill_diagonal(square, -np.inf)
    partners, best = pairs.closest_partners(found, rows, NumpyBackend(score, 2, None, execution.scratch))
    assert np.array_equal(partners, square.argmax(axis=1))
    assert np.array_equal(best, square.max(axis=1))
    assert np.array_equal(pairs.paired_similarity(table, table[partners], score), best)


def test_sketches_agree_as_often_as_squared_values_overlap():
    score, n_pairs = score_of(900), 300
    X = np.kron(np.eye(n_pairs), [[2, 1, 0], [2, 0, 1]])  # The shared peak wins in both 4 times in 6.
    noise = sketches.draw_noise(900)
    found = sketches.sketch(sparse.csr_array(prepared(score, X)), score.layout, noise)
    assert np.mean(found[::2] == found[1::2]) == pytest.approx(4 / 6, abs=0.03)
    opposite = sketches.sketch(sparse.csr_array(prepared(score, -X)), score.layout, noise)
    assert np.mean(found == opposite) < 0.02


def test_hashing_finds_twins_whatever_the_slices(monkeypatch):
    X, score = junk(0, 300, 200, 20), score_of(200, "dual-cosine")
    X = np.vstack([X, X * np.random.default_rng(1).lognormal(0, 0.3, X.shape)])
    found, rows, execution = read_all(X, score)
    partners = sketches.likely_partners(found, rows, score.layout, execution)
    origins = found.origins[found.places]
    assert np.mean(np.abs(origins - origins[partners]) == 300) > 0.99
    monkeypatch.setattr(sketches, "_SLICE_ROWS", 101)
    assert np.array_equal(sketches.likely_partners(found, rows, score.layout, execution), partners)
