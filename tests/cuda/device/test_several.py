"""Several devices in one fit: by `cuda:all`, and as Dask's workers."""

import logging
import re

import cupy
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import sparse

from fasc_gpu.backends.cuda.probe import count_devices, open_device
from tests.checks import assert_same_bits, fit
from tests.cuda.device.helpers import assert_same_fit, forms, to_device
from tests.makers import messy
from tests.rigs import score_of


@forms
@pytest.mark.parametrize("place", [lambda X: X, to_device], ids=["host", "device"])
def test_all_devices_give_the_bits_of_the_cpu(form, fill, place):
    X = form(messy(0, 200, fill=fill))
    assert_same_fit(X, place(X), backend="cuda:all", tau_intra=0.9, batch_size=70)


def test_each_device_takes_a_share_by_its_free_memory(machine, caplog):
    caplog.set_level(logging.INFO, logger="fasc_gpu")
    machine.capacity = 2**24
    held = cupy.empty(2**23, np.uint8)
    assert_same_fit(messy(0, 240), backend="cuda:all", max_iter=3)
    shares = sorted(map(int, re.findall(r"(\d+) rows stay", caplog.text)[-2:]))
    assert np.allclose(shares, [80, 160], atol=8)
    assert (machine.devices_used, held.device.id, cupy.cuda.Device().id) == ({0, 1}, 0, 0)


def test_fewer_rows_than_devices_and_several_files(tmp_path):
    X = messy(0, 90)
    assert_same_fit(X[:1], backend="cuda:all", min_support=1)
    paths = [tmp_path / f"{number}.npz" for number in range(3)]
    for path, rows in zip(paths, np.split(X, [7, 60]), strict=True):
        sparse.save_npz(path, sparse.csr_array(rows))
    assert_same_fit(X, paths, backend="cuda:all")


def test_a_bad_value_is_named_by_its_row_in_the_whole():
    X = messy(0, 90)
    X[80, 3] = np.nan
    with pytest.raises(ValueError, match="NaN at row 80, column 3"):
        fit(X, backend="cuda:all")


@pytest.fixture
def two_workers():
    """Each has one thread, whose current device is its own if there are two."""
    for index in range(n_devices := min(count_devices(), 2)):
        open_device(index, score_of(2))
    private = {
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_port": 0,
    }
    size = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": 0}
    with LocalCluster(processes=False, **size, **private) as cluster, Client(cluster) as client:
        for index, address in enumerate(client.nthreads()):
            client.submit(
                lambda n: cupy.cuda.Device(n % n_devices).use().id, index, workers=[address]
            ).result()
        yield n_devices


@forms
def test_dask_streams_rows_of_three_times_the_devices_memory(pool, two_workers, caplog, form, fill):
    def limit(n_bytes):
        for index in range(two_workers):
            with cupy.cuda.Device(index):
                pool.free_all_blocks()
                pool.set_limit(size=n_bytes)

    X = messy(0, 2400, 128, fill=1, n_types=3) if fill == 1 else messy(0, 3000, 256, fill=0.4, n_types=3)
    options = {"init": X[:3], "max_clusters": 5, "max_iter": 2, "tau_intra": 0.7}
    given = da.from_array(X, chunks=(len(X) // 20, -1)).map_blocks(form, meta=form(X[:0]))
    caplog.set_level(logging.INFO, logger="fasc_gpu")
    caplog.clear()
    limit((X.size * 4 if fill == 1 else np.count_nonzero(X) * 6) // (3 * two_workers))
    try:
        result = fit(given, **options)
    finally:
        limit(0)
    assert_same_bits(result, fit(X, backend="numpy", **options))
    assert sum(map(int, re.findall(r"(\d+) are streamed", caplog.text))) > len(X) / 2


def test_a_dask_block_is_answered_on_the_device_that_holds_it(two_workers):
    def on_the_other_device(block):
        with cupy.cuda.Device((cupy.cuda.Device().id + 1) % two_workers):
            return cupy.asarray(block)

    X = messy(0, 120)
    given = da.from_array(X, chunks=(30, -1)).map_blocks(on_the_other_device, meta=X[:0])
    assert_same_bits(fit(given, max_iter=4), fit(X, backend="numpy", max_iter=4))
