"""Whole fits with resident rows."""

import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu.backends.cuda import backend as cuda_backend
from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.probe import open_device
from fasc_gpu.backends.numpy import NumpyBackend, NumpyShard
from fasc_gpu.cli.comparison import differences, make_cases
from fasc_gpu.datasets import make_spectra
from fasc_gpu.runtime.arrays import to_dense
from tests.checks import assert_guarantees, assert_identical, assert_same_bits, fit
from tests.cuda.device.helpers import assert_same_fit, forms, real_spectra, scores, to_device
from tests.makers import blobs, junk, messy, random_case
from tests.rigs import run_python, score_of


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
def test_random_options(seed, monkeypatch):
    monkeypatch.setattr(cuda_backend, "HOST_PRODUCTS", 2**22 * (seed % 3 == 0))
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


def counted(machine, monkeypatch, X, **options):
    """For each iteration after the second: waits, bytes over the bus, and allocations."""
    totals, sizes, allocate = [], [], memory.allocate
    monkeypatch.setattr(memory, "allocate", lambda size: sizes.append(size) or allocate(size))

    def count(record):
        totals.append([machine.n_waits, machine.bus["to_host"] + machine.bus["to_device"], len(sizes)])

    fit(X, backend="cuda", callback=count, **options)
    return np.diff(totals[1:], axis=0).T


@forms
def test_waits_and_traffic_do_not_grow_with_the_rows_and_nothing_is_allocated(
    machine, pool, monkeypatch, form, fill
):
    # Copies leave the pool as it is, so all that could grow is what is done for each row or batch.
    monkeypatch.setattr(cuda_backend, "HOST_PRODUCTS", 2**22)
    distinct = np.vstack([blobs(0, 80, 16, fill=fill), junk(0, 20, 16, 3 if fill < 1 else 12)])
    options = {"tau_intra": 0.9, "max_clusters": [6, 6, 7, 8], "max_iter": 5, "batch_size": 100}
    few, many = (
        counted(machine, monkeypatch, form(np.tile(distinct, (n, 1))), min_support=2 * n, **options)
        for n in (2, 30)
    )
    assert few.shape == many.shape
    assert many[0].tolist() == few[0].tolist()
    assert many[0].max() <= 12
    assert (many[1] - few[1]).max() < 28 * len(distinct)  # less than a byte for each added row
    assert many[2, -1] == 0


def test_the_pool_stays_on_the_device(machine, pool, monkeypatch):
    X = sparse.csr_array(junk(0, 900, 200, 20))
    traffic = counted(
        machine, monkeypatch, X, tau_intra=0.9, max_clusters=[1, 2, 3, 4], min_support=1, max_iter=4
    )[1]
    assert traffic.max() < X.nnz


def test_a_state_s_centres_are_sent_once(machine, monkeypatch):
    sent, upload = [], Block.upload

    def spy(device, name, rows, dense):
        sent.append((to_dense(rows).tobytes(), dense))
        return upload(device, name, rows, dense)

    X = sparse.csr_array(messy(0, 150, fill=0.15))
    open_device(0, score_of(2))
    monkeypatch.setattr(Block, "upload", spy)
    fit(X, backend="cuda", tau_intra=0.9, max_iter=3)
    assert len(set(sent)) == len(sent) > 2


def test_analyze_and_find_rare_compare_rows_on_the_gpu(machine, tmp_path, monkeypatch):
    X = make_spectra(500)[0]
    options = {"similarity": "dual-cosine", "max_clusters": 4, "progress": False}
    expected = fasc_gpu.analyze(X, tmp_path / "cpu", backend="numpy", **options)
    open_device(0)
    monkeypatch.setattr(NumpyBackend, "nearest", None)
    monkeypatch.setattr(NumpyShard, "assign", None)
    campaign = fasc_gpu.analyze(X, tmp_path / "gpu", **options)
    machine.launches.clear()
    groups = fasc_gpu.find_rare(X, campaign.result)
    assert machine.launches["assign_sparse"] * machine.launches["link_sparse"] > 0
    assert_same_bits(campaign.result, expected.result)
    for found in (groups, campaign.rare):
        assert len(found.counts) > 0
        assert_identical(found.labels, expected.rare.labels)


def test_the_doctor_s_fits_that_stream_or_take_a_device_array():
    for case in make_cases():
        if case.on_gpu:
            small = case._replace(X=case.X[:120])
            assert differences(small.fit("cuda:all"), small.fit("numpy")) == []
