import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.cli import main
from fasc_gpu.cli.demo import compare
from fasc_gpu.datasets import make_spectra


def test_a_comparison_worked_out_on_paper():
    # Cluster 0 is 3/4 type 0 and cluster 1 is 2/3 type 1, so 5 of the 7 clustered rows are pure.
    labels = np.array([0, 0, 0, 0, 1, 1, 1, -1, -1, -1])
    types = np.array([0, 0, 0, 2, 1, 1, -1, 1, 0, -1])
    assert compare(labels, types, (1, 2, 3)).splitlines() == [
        "Against the true types: coverage 70.00%, purity 71.43%",
        "  tracer 1 (3 rows, 30.000%): cluster 1 holds 2 of them among its 3 rows",
        "  tracer 2 (1 rows, 10.000%): no cluster of its own",
        "  tracer 3 (0 rows, 0.000%): absent from so small a sample",
    ]


def test_no_clusters_have_no_purity():
    assert "coverage 0.00%, purity undefined" in compare(np.array([-1]), np.array([0]), (0,))


def test_the_demo_reports_its_own_run_and_writes_only_when_asked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    expected = fasc_gpu.cluster(make_spectra(1500)[0], similarity="dual-cosine", missing_polarity="match")
    demo = ["demo", "--rows", "1500", "--missing-polarity", "match"]
    assert main(demo) == 0
    assert f"coverage {np.mean(expected.labels >= 0):.2%}" in capsys.readouterr().out
    assert list(tmp_path.iterdir()) == []
    assert main([*demo, "-o", "out"]) == 0
    result = fasc_gpu.load("out/result.npz")
    np.testing.assert_array_equal(result.labels, expected.labels)
    assert result.mz[[0, 299, 300, 599]].tolist() == [1, 300, -1, -300]
    assert "Synthetic spectra" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(("rows", "cause"), [(0, "must be at least 1"), (10**14, "will not fit")])
def test_an_impossible_size_is_refused_before_generating(rows, cause, monkeypatch, capsys):
    monkeypatch.setattr("fasc_gpu.datasets.make_spectra", lambda _: pytest.fail("generation started"))
    assert main(["demo", "--rows", str(rows)]) == 2
    assert cause in capsys.readouterr().err
