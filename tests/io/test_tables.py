import numpy as np
import pytest

from fasc_gpu.io.tables import write_centers, write_labels


def test_labels_keep_their_rows_across_chunks(tmp_path):
    rng = np.random.default_rng(0)
    labels, similarities = rng.integers(-1, 50, 40_001, dtype=np.int32), rng.uniform(-1, 1, 40_001)
    write_labels(tmp_path / "labels.csv", labels, similarities)
    assert (tmp_path / "labels.csv").read_bytes().startswith(b"row,label,similarity\n0,")
    table = np.loadtxt(tmp_path / "labels.csv", delimiter=",", skiprows=1)
    expected = np.column_stack([np.arange(len(labels)), labels, similarities])
    np.testing.assert_allclose(table, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("last", [0.0, 0.999999999, -123.5, 1e30, np.nan, -np.inf])
def test_labels_are_spelled_as_printf_would(tmp_path, last):
    labels, similarities = np.array([-1, 0, 10, 2**31 - 1], np.int32), np.array([0.05, 1, -0.25, last])
    write_labels(tmp_path / "labels.csv", labels, similarities)
    lines = (tmp_path / "labels.csv").read_text().split("\n")[1:]
    assert lines == ["0,-1,0.05000000", "1,0,1.00000000", "2,10,-0.25000000", f"3,2147483647,{last:.8f}", ""]


def test_centers_read_back_to_the_bit(tmp_path):
    centers = np.random.default_rng(0).random((2, 500), dtype=np.float32)
    write_centers(tmp_path / "centers.csv", centers, np.array([3_000_000_001, 2]))
    table = np.loadtxt(tmp_path / "centers.csv", delimiter=",", skiprows=1)
    assert table[:, :2].tolist() == [[0, 3_000_000_001], [1, 2]]
    np.testing.assert_array_equal(table[:, 2:].astype(np.float32), centers)


def test_no_clusters_leave_a_header(tmp_path):
    write_centers(tmp_path / "centers.csv", np.empty((0, 3)), np.empty(0, int))
    assert (tmp_path / "centers.csv").read_text() == "cluster,size,0,1,2\n"
