import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.runtime import machine
from tests.checks import assert_same_bits, fit

PAIRS = sparse.csr_array(np.repeat(np.eye(200, 1000), 2, axis=0))  # 200 clusters
ALIKE = np.ones((400, 1000))  # one cluster


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(machine, "total_memory", lambda: 2_000_000)


@pytest.mark.parametrize("budget", [200, None])
def test_centres_over_the_limit_are_reported_once_and_change_nothing(budget, caplog):
    expected = fit(PAIRS, max_clusters=budget, backend="numpy", memory_limit="1GB")
    assert not caplog.messages
    assert_same_bits(fit(PAIRS, max_clusters=budget, backend="numpy", memory_limit="2MB"), expected)
    (message,) = caplog.messages
    assert message.startswith(
        "200 centres of 1,000 columns would need about 6.4 MB, but memory_limit is 2 MB"
    )


@pytest.mark.parametrize("options", [{"max_clusters": 200}, {"max_clusters": None}, {"init": PAIRS[::2]}])
def test_centres_that_cannot_fit_are_refused_before_an_iteration_ends(small_machine, options):
    records = []
    with pytest.raises(MemoryError, match=r"200 centres .* at least 3\.2 MB.* 2 MB.*bin_width.*max_clusters"):
        fit(PAIRS, **{"max_clusters": 300, "backend": "numpy"} | options, callback=records.append)
    assert records == []


def test_sparse_centres_need_only_the_room_of_the_result(monkeypatch):
    monkeypatch.setattr(machine, "total_memory", lambda: 1_700_000)
    assert len(fit(PAIRS, max_clusters=200, backend="numba").counts) == 200
    monkeypatch.setattr(machine, "total_memory", lambda: 1_500_000)
    with pytest.raises(MemoryError, match=r"200 centres .* at least 1\.6 MB"):
        fit(PAIRS, max_clusters=200, backend="numba")


def test_a_budget_that_does_not_fill_is_not_refused(small_machine, caplog):
    assert fit(ALIKE, max_clusters=10**6, backend="numpy").counts.tolist() == [400]
    assert "400 centres" in caplog.text
    assert "this machine has 2 MB" in caplog.text


def test_unused_columns_are_no_reason_to_refuse(small_machine):
    assert len(fit(sparse.csr_array(np.repeat(np.eye(20, 10_000), 2, axis=0))).counts) == 20


def test_a_result_that_cannot_fit_in_the_full_columns_is_refused_at_once(small_machine):
    records = []
    with pytest.raises(MemoryError, match=r"30 centres of 10,000 columns need at least 2\.4 MB"):
        fit(sparse.csr_array(np.repeat(np.eye(30, 10_000), 2, axis=0)), callback=records.append)
    assert records == []


@pytest.mark.parametrize(("saved", "expected"), [(False, "0.413 MB"), (True, "0.437 MB")])
def test_the_tile_and_a_checkpoint_count_towards_the_warning(saved, expected, caplog, tmp_path):
    fit(
        PAIRS,
        max_clusters=2,
        backend="numba",
        memory_limit=300_000,
        checkpoint=tmp_path / "c" if saved else None,
    )
    assert f"2 centres of 1,000 columns would need about {expected}" in caplog.text
