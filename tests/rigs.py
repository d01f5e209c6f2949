"""The package's inner parts, put together for tests that go below `cluster`."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from fasc_gpu.api import default_options
from fasc_gpu.backends import Execution
from fasc_gpu.backends.protocol import Query
from fasc_gpu.run.inputs import as_source
from fasc_gpu.run.options import check_params
from fasc_gpu.similarity import make_score

ROOT = Path(__file__).parents[1]


def params_of(**options):
    return check_params(default_options() | options)


def score_of(n_columns, similarity="cosine", polarity=None, missing_polarity="outlier", transform=None):
    return make_score(n_columns, similarity, polarity, missing_polarity, transform)


def open_shard(backend, X, n_threads=2, batch_size=None, **score_options):
    """A backend, and its shard of these rows."""
    source = as_source(X)
    score = score_of(source.n_columns, **score_options)
    with Execution(backend, n_threads, batch_size).open(source, score) as worker:
        return worker, worker.load(source, lambda n_rows: None)


def prepared(score, X):
    return score.prepare(sparse.csr_array(X).astype(np.float64)).toarray()


def plain_query(centers, threshold):
    return Query(centers, np.zeros(len(centers)), threshold)


def examples(page, heading):
    """The Python blocks under a heading of a page in docs/, as one program."""
    section = (ROOT / "docs" / page).read_text("utf-8").split(f"# {heading}\n")[1].split("\n## ")[0]
    return "\n".join(re.findall(r"```python\n(.*?)```", section, re.DOTALL))


def run_python(code, cwd=ROOT, **environment):
    """What a fresh interpreter prints. It imports from `cwd` first, then from the checkout."""
    environment = {**os.environ, "PYTHONPATH": ROOT, **environment}
    process = subprocess.run(
        [sys.executable, "-c", inspect.cleandoc(code)],
        cwd=cwd,
        env={name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert process.returncode == 0, process.stderr
    return process.stdout.strip()
