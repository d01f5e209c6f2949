import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import rankdata

from fasc_gpu.run.rare.bunching import bunch_in_time
from fasc_gpu.runtime.scratch import Scratch


def test_bunching_equals_its_definition():
    rng = np.random.default_rng(0)
    times, labels = rng.integers(-20, 20, 200).astype("M8[s]"), rng.integers(-1, 12, 200)
    times[::9] = "NaT"
    first, last, bunching = bunch_in_time(times, labels, 12, Scratch())
    labels, times = labels[~np.isnat(times)], times[~np.isnat(times)]
    ranks = rankdata(times.astype(np.int64))[:, None]
    for group in range(12):
        own = labels == group
        assert (first[group], last[group]) == (times[own].min(), times[own].max())
        assert bunching[group] == pytest.approx(1 - pdist(ranks[own]).mean() / pdist(ranks).mean())


def test_a_gap_in_sampling_is_no_bunching():
    labels, even = np.arange(90) % 3, np.arange(90)
    gapped = even + 10**6 * (even == 89)
    expected, found = (bunch_in_time(t.astype("M8[s]"), labels, 3, Scratch())[2] for t in (even, gapped))
    assert np.array_equal(expected, found)
    assert np.abs(found).max() < 0.05


def test_too_few_times_give_nan():
    times, labels = np.array([1, "NaT", "NaT", 2, 2], "M8[s]"), np.array([0, 0, 1, 2, 2])
    first, _, bunching = bunch_in_time(times, labels, 3, Scratch())
    assert np.isnat(first).tolist() == [False, True, False]
    assert np.array_equal(bunching, [np.nan, np.nan, 1], equal_nan=True)
    assert np.isnan(bunch_in_time(np.zeros(5, "M8[s]"), labels, 3, Scratch())[2]).all()
