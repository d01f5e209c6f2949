"""Peak extra memory of a fit of 1,000,000 spectra, in a fresh process."""

import json
import sys
from collections.abc import Iterator

from scipy import sparse

from bench.experiments import Settings
from bench.figures import Figure
from bench.inputs import spectra_file
from bench.machine import proc_field
from bench.process import run_python
from bench.workload import BUDGET, fit_spectra
from fasc_gpu.datasets import make_spectra


def run(settings: Settings) -> Iterator[Figure]:
    if proc_field("self/status", "VmHWM") is None:
        yield Figure("peak extra memory", None, note="needs VmHWM in /proc/self/status (Linux)")
        return
    # Generating the rows in the measured process would set a high-water mark of its own.
    path = spectra_file(10_000 if settings.quick else 1_000_000)
    X = sparse.load_npz(path)
    n_samples, n_features = X.shape
    given = (X.data.nbytes + X.indices.nbytes + X.indptr.nbytes) / 1e6
    del X
    extra = run_python("-m", __name__, str(path), str(settings.n_threads)) / 1e6

    dense, scores = 4 * n_samples * n_features / 1e6, 4 * n_samples * BUDGET / 1e6
    yield Figure("rows", n_samples)
    yield Figure("sparse input", given, "MB")
    yield Figure("peak extra memory", extra, "MB", ("<", dense), "target: a dense float32 copy")
    note = "target: a float32 N x K matrix"
    yield Figure("of which beyond the input's size", max(extra - given, 0), "MB", ("<", scores), note)


def _status_bytes(name: str) -> int:
    return 1024 * int(str(proc_field("self/status", name)).removesuffix("kB"))


def _extra_bytes(path: str, n_threads: int) -> int:
    """An upper bound: a peak from before the fit would count too."""
    # The compiler's memory does not grow with the data, so it is spent first.
    fit_spectra(make_spectra(2000)[0], n_threads, backend="numba")
    X = sparse.load_npz(path)
    before = _status_bytes("VmRSS")
    fit_spectra(X, n_threads, backend="numba")
    return _status_bytes("VmHWM") - before


if __name__ == "__main__":
    print(json.dumps(_extra_bytes(sys.argv[1], int(sys.argv[2]))))
