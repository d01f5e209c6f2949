from collections import defaultdict

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends import workload
from fasc_gpu.backends.workload import Work, choose
from fasc_gpu.run.inputs import as_source
from fasc_gpu.similarity import make_score
from tests.checks import fit
from tests.rigs import run_python


@pytest.fixture(autouse=True)
def _as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(workload, "_seconds_asked", defaultdict(float))


def takes_numpy(n_rows, budget=50, width=600, similarity="cosine", compiled=False):
    source = as_source(sparse.csr_array((n_rows, width)))
    source.n_entries = 40 * n_rows
    work, score = Work.of_fits(n_rows, budget), make_score(width, similarity)
    return list(choose(work, source, score, lambda _: compiled))[-1] == "numpy"


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        ({"n_rows": 500, "compiled": True}, True),
        ({"n_rows": 10_000, "budget": 300}, True),
        ({"n_rows": 10_000, "budget": 300, "compiled": True}, False),
        ({"n_rows": 10_000, "budget": None}, False),
        ({"n_rows": 10_000, "similarity": "entropy"}, False),
        ({"n_rows": 1_000_000}, False),
        ({"n_rows": 600, "width": 200_000}, False),
    ],
)
def test_the_choice_follows_the_work_and_the_cache(job, expected):
    assert takes_numpy(**job) == expected


def test_a_loop_of_small_jobs_moves_to_numba_but_tiny_ones_never_do():
    choices = [takes_numpy(5_000) for _ in range(50)]
    assert choices[0]
    assert not choices[-1]
    assert takes_numpy(100)


def test_a_fit_tells_the_backend_its_budget(monkeypatch):
    monkeypatch.setattr(workload, "_COMPILING_SECONDS", 0)
    X = np.ones((20_000, 2))
    assert [fit(X, max_clusters=budget).backend for budget in (2, [2, 2_000])] == ["numpy", "numba"]


def test_a_small_job_does_not_import_numba():
    code = """
        import sys, numpy, fasc_gpu
        X = numpy.ones((3_000, 2))
        fasc_gpu.cluster(X).predict(X)
        print("numba" in sys.modules)
    """
    assert run_python(code) == "False"
