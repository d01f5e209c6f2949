import pytest

from tests.cuda import report
from tests.needs import needs_compiler, needs_cupy

CUML = """
from sklearn.cluster import KMeans
"""


@pytest.mark.slow
@needs_cupy
@needs_compiler
def test_the_report_end_to_end_on_the_emulator_with_scikit_learn_for_cuml(tmp_path, monkeypatch):
    (tmp_path / "cuml").mkdir()
    (tmp_path / "cuml" / "cluster.py").write_text(CUML)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("FASC_BENCH_CACHE", str(tmp_path))
    status = report.main(["--emulated", "-k", "test_launch", "-o", str(path := tmp_path / "report.txt")])
    text = path.read_text()
    assert status == 0, text
    for line in (
        "EMULATOR",
        "Same bits as numpy on: numba, cuda",
        "Race against cuML: passed",
        '"machine"',
        "dense: cuML, one iteration",
    ):
        assert line in text


def test_a_real_run_takes_the_sanitizer_if_it_is_there_and_a_failure_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(report.shutil, "which", lambda name: f"/bin/{name}")
    commands = dict(report.steps(False, None, "folder"))
    assert commands["Device tests, under compute-sanitizer"][0] == "/bin/compute-sanitizer"
    failing = [report.sys.executable, "-c", "raise SystemExit('the driver crashed')"]
    monkeypatch.setattr(report, "steps", lambda *options: [("First", failing), ("Second", "there is none")])
    assert report.main(["-o", str(path := tmp_path / "report.txt")]) == 1
    for line in ("the driver crashed", "First: FAILED with status 1", "Second: left out, as there is none"):
        assert line in path.read_text()
