import numpy as np

from fasc_gpu.run.rare import outliers


def test_the_far_outliers_are_searched_and_at_least_the_farthest_few(monkeypatch):
    monkeypatch.setattr(outliers, "FEWEST_SEARCHED", 10)
    monkeypatch.setattr(outliers, "_SLICE_ROWS", 7)
    similarities = np.random.default_rng(0).permutation(100) / 100
    labels = np.where(similarities < 0.05, 0, -1)
    assert outliers.search_limit(labels, similarities, far=0.1) == 0.14
    assert outliers.search_limit(labels, similarities, far=0.5) == 0.5
