"""Whole fits with resident rows."""

import numpy as np
import pytest
from scipy import sparse

from tests.checks import assert_guarantees, fit
from tests.cuda.device.helpers import assert_same_fit, forms, real_spectra, scores, to_device
from tests.makers import blobs, junk, messy, random_case
from tests.rigs import run_python


@scores
@forms
def test_a_fit_equals_the_cpu_s(backend, score, form, fill):
    X = form(messy(0, 150, fill=fill))
    assert_guarantees(X, assert_same_fit(X, backend=backend, tau_intra=0.9, batch_size=70, **score))


@pytest.mark.parametrize("options", [{}, {"similarity": "dual-cosine", "missing_polarity": "match"}])
def test_rows_in_few_of_many_columns_are_hashed_as_on_the_cpu(options):
    rows = sparse.csr_array(messy(0, 150))
    step = 4000 // rows.shape[1]
    X = sparse.csr_array((rows.data, rows.indices * step + 1, rows.indptr), shape=(rows.shape[0], 4000))
    assert_same_fit(X, tau_intra=0.9, max_clusters=5, **options)


@pytest.mark.parametrize("seed", range(40))
def test_random_options(seed):
    X, options = random_case(seed)
    X = sparse.csr_array(X) if seed % 2 else X
    assert_same_fit(X, to_device(X) if seed % 4 < 2 else X, **options)


@pytest.mark.parametrize("form", ["sparse", "dense"])
@pytest.mark.parametrize("name", ["atofms_milwaukee", "fates_demo"])
def test_real_spectra(real_data, name, form):
    X, options = real_spectra(name, form)
    assert len(assert_same_fit(X, **options).counts) > 1


def test_a_result_from_the_gpu_predicts_without_cupy(tmp_path):
    X = messy()
    result = fit(X, backend="cuda", similarity="dual-cosine")
    result.save(tmp_path / "result.npz")
    np.save(tmp_path / "X.npy", X)
    code = """
        import sys
        sys.modules["cupy"] = None
        import fasc_gpu
        print(fasc_gpu.load("result.npz").predict("X.npy").tolist())
    """
    assert run_python(code, cwd=tmp_path) == str(result.labels.tolist())


def test_traffic_in_an_iteration_does_not_grow_with_the_rows(machine):
    # Copies leave the pool as it is, so all that could grow is what is sent for each row.
    distinct = np.vstack([blobs(0, 80, 16), junk(0, 20, 16, 3)])

    def traffic(n_copies):
        totals = []
        fit(
            sparse.csr_array(np.tile(distinct, (n_copies, 1))),
            backend="cuda",
            tau_intra=0.9,
            max_clusters=[2, 4, 6, 8],
            min_support=2 * n_copies,
            max_iter=5,
            callback=lambda record: totals.append(machine.bus["to_host"] + machine.bus["to_device"]),
        )
        return np.diff(totals)

    few, many = traffic(2), traffic(30)
    assert len(few) == len(many) > 2
    assert (many - few).max() < 28 * len(distinct)  # less than a byte for each added row
