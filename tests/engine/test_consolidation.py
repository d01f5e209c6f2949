import numpy as np
import pytest

from fasc_gpu.runtime.arrays import spans
from tests.checks import assert_same_bits, fit
from tests.makers import angles_of, cos, fan


@pytest.mark.parametrize(
    ("groups", "angles", "counts"),
    [
        # Anchor 0 absorbs 20, which is then visited and cannot bring 40 along. The merged centre is at
        # atan(4 sin 20 / (5 + 4 cos 20)) = 8.88, which is 31 from 40.
        ([(0, 5), (20, 4), (40, 3)], [8.88, 40], [9, 3]),
        # The same first round, but 8.88 is only 23 from 32, so a second round merges these too:
        # atan((4 sin 20 + 3 sin 32) / (5 + 4 cos 20 + 3 cos 32)) = 14.66.
        ([(0, 5), (20, 4), (32, 3)], [14.66], [12]),
        # The largest is the anchor. From the middle it reaches both ends at once.
        ([(0, 3), (20, 5), (40, 3)], [20], [11]),
        # Equal supports go by content, largest first column first: 0 is the anchor, not 40.
        ([(40, 3), (20, 3), (0, 3)], [10, 40], [6, 3]),
        # Merging comes before dissolving, so two lone rows make one cluster.
        ([(0, 1), (20, 1)], [10], [2]),
    ],
)
def test_a_merge_chain_on_paper(backend, groups, angles, counts):
    # Centres merge within 25 degrees. Each group starts on a centre of its own.
    init = fan(*((angle, 1) for angle, _ in groups))
    options = {"rule": "sf", "tau_intra": cos(22), "tau_inter": cos(25), "max_iter": 1}
    result = fit(fan(*groups), backend=backend, init=init, **options)
    assert angles_of(result.centers) == pytest.approx(angles, abs=0.01)
    assert result.counts.tolist() == counts
    assert result.history["merged"].tolist() == [len(groups) - len(counts)]


def test_a_falling_schedule_on_paper(backend):
    # Orthogonal groups of 3, 5 and 4 rows. Iteration 1 seeds all three and 2 fills them. The state
    # repeats at 3 and 4, which cannot count while the schedule has yet to fall. Iteration 5 drops the
    # group of 3, and 6 the group of 4. No slot is free for them to come back, so 7 repeats 6.
    X = np.repeat(np.eye(3), [3, 5, 4], axis=0)
    result = fit(X, backend=backend, max_clusters=[3, 3, 3, 3, 2, 1], patience=2)
    assert result.history["clusters"].tolist() == [0, 3, 3, 3, 2, 1, 1]
    assert result.history["dissolved"].tolist() == [0, 0, 0, 0, 1, 1, 0]
    assert result.history["outliers"].tolist() == [12, 0, 0, 0, 3, 7, 7]
    assert result.stop_reason == "fixed-point"
    assert result.labels.tolist() == [-1] * 3 + [0] * 5 + [-1] * 4


def test_a_rising_schedule_is_followed_to_its_end(backend):
    X = np.repeat(np.eye(3), [3, 5, 4], axis=0)
    result = fit(X, backend=backend, max_clusters=[1, 1, 1, 1, 3], patience=2)
    assert result.history["clusters"][:6].tolist() == [0, 1, 1, 1, 1, 3]
    assert result.counts.tolist() == [5, 4, 3]


def test_centres_formed_one_at_a_time_are_the_same(monkeypatch, backend):
    options = {
        "tau_intra": 0.95,
        "tau_inter": 0.8,
        "min_support": 1,
        "max_clusters": None,
        "backend": backend,
    }
    X = np.random.default_rng(0).lognormal(0, 1, (200, 12))
    expected = fit(X, max_iter=4, **options)
    assert expected.history["merged"].sum() > 50
    monkeypatch.setattr("fasc_gpu.engine.consolidation.spans", lambda n_rows, step: spans(n_rows, 1))
    for module in ("model", "engine.state", "backends.common.skipping"):
        monkeypatch.setattr(f"fasc_gpu.{module}.row_spans", lambda n_rows, width: spans(n_rows, 1))
    assert_same_bits(fit(X, max_iter=4, **options), expected)
