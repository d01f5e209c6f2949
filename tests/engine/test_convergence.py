import numpy as np
import pytest

from fasc_gpu.engine.convergence import Record, Step, Watch, size_stability
from fasc_gpu.engine.state import State
from tests.checks import fit
from tests.makers import angles_of, cos, fan
from tests.rigs import open_shard, params_of, prepared


def watch(sizes, *, names=None, sampled=(), monitors=(1.0, 1.0), **options):
    """Why and when a Watch over 1,000 rows stops, and the name of the state that it returns.

    Iteration i leaves one centre, at names[i - 1] degrees, that clusters sizes[i - 1] rows.
    """
    worker, _ = open_shard("numpy", np.eye(2))
    watcher, none = Watch(params_of(**options), worker, 1000), np.empty((0, 2), np.float32)
    before = State.of(none, np.empty(0, np.int64), none)
    for iteration, (size, name) in enumerate(zip(sizes, names or range(1, 99), strict=False), 1):
        after = State.of(prepared(worker.score, fan((name, 1))), np.array([size]), none)
        record = Record(iteration, 1, 1000 - size, 0, 0, 0, *monitors, 0.0)
        if stop := watcher.check(
            Step(before, int(before.supports.sum()), after, record, iteration in sampled)
        ):
            return stop.reason, iteration, round(angles_of(stop.state.centers)[0])
        before = after
    return None


def test_repeats():
    assert watch([5] * 4, names=[1, 2, 2, 2]) == ("fixed-point", 3, 2)
    assert watch([5] * 5, names=[1, 2, 3, 4, 2]) == ("limit-cycle", 5, 2)
    assert watch([5, 6, 7], names=[1, 1, 1]) is None


def test_a_repeat_does_not_count_across_a_sampled_promotion():
    assert watch([5] * 4, names=[1, 1, 1, 1], sampled={1, 2, 3, 4}) is None
    assert watch([5] * 3, names=[1, 2, 1], sampled={2}) is None


def test_a_plateau_returns_the_latest_of_the_fullest_states():
    # What a state clusters is known one iteration later. Gains below tol * N = 10 do not restart the wait.
    assert watch([0, 500, 505, 505, 490, 900, 900], tol=0.01, patience=3) == ("converged", 6, 4)
    assert watch([0, 500, 505, 520, 490, 490, 490, 490], tol=0.01, patience=3) == ("converged", 8, 4)


def test_a_state_with_a_far_new_cluster_beats_a_fuller_one():
    # 0.7 * tau_intra = 0.49 is the cosine of 60.7 degrees.
    sizes = [0, 500, 495, 490, 490]
    assert watch(sizes, names=[1, 2, 64, 65, 66], patience=2) == ("converged", 5, 64)
    assert watch(sizes, names=[1, 2, 60, 61, 62], patience=2) == ("converged", 5, 2)


@pytest.mark.parametrize(
    ("monitors", "reason"), [((0.99, 0.99), "converged"), ((0.98, 1), "plateau"), ((1, 0.98), "plateau")]
)
def test_converged_needs_both_monitors(monitors, reason):
    assert watch([500] * 9, monitors=monitors, tol=0.01, patience=2) == (reason, 5, 4)


def test_without_patience_there_is_no_plateau():
    assert watch([500] * 50, patience=None) is None


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ([4, 3], [8, 6], 1),
        ([4, 3], [7], 0.8),
        ([], [3], 0),
        ([], [], 1),
        ([4 * 10**12, 3 * 10**12], [1], 0.8),
    ],
)
def test_size_stability(before, after, expected):
    assert size_stability(np.array(before, np.int64), np.array(after, np.int64)) == pytest.approx(expected)


def test_centre_stability_is_the_cosine_of_the_move(backend):
    result = fit(fan((20, 4)), backend=backend, init=fan((0, 1)))
    assert result.history["center_stability"] == pytest.approx([cos(20), 1], abs=1e-6)
