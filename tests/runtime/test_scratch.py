import errno
import logging
import os

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.runtime import machine, scratch
from fasc_gpu.runtime.scratch import Scratch, parse_size
from tests.checks import assert_identical, assert_same_bits, fit
from tests.makers import messy, minus_distance
from tests.rigs import run_python

SIZES = {
    None: None, 5: 5, 2e9: 2 * 10**9, np.int64(7): 7, "100": 100, "2GB": 2 * 10**9, " 1.5 gib ": 3 * 2**29,
    "300M": 3 * 10**8, "4kB": 4000, "1TB": 10**12, "2e9": 2 * 10**9,
}  # fmt: skip


@pytest.mark.parametrize(("given", "expected"), SIZES.items())
def test_sizes(given, expected):
    assert parse_size(given) == expected


@pytest.mark.parametrize(
    "given", [0, -1, 0.5, np.nan, np.inf, "", "GB", "0GB", "-1GB", "2,5GB", "50%", True, [1]]
)
def test_what_is_no_size(given):
    with pytest.raises(
        TypeError if isinstance(given, bool | list) else ValueError, match="memory_limit must"
    ):
        fit(np.ones((2, 2)), memory_limit=given)


SCORES = {
    "cosine": {"tau_intra": 0.9},
    "dual": {"similarity": "dual-cosine", "missing_polarity": "match"},
    "median": {"similarity": "manhattan"},
    "custom": {"similarity": minus_distance, "tau_intra": -70},
}


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize(
    ("form", "fill"), [(sparse.csr_array, 0.15), (np.asarray, 1.0)], ids=["sparse", "dense"]
)
def test_streamed_under_any_limit(backend, score, form, fill, monkeypatch, caplog):
    X, options = form(messy(0, 200, fill=fill)), {"backend": backend, "max_iter": 3, **SCORES[score]}
    expected = fit(X, **options)
    assert len(expected.counts) > 0
    monkeypatch.setattr(machine, "anonymous_memory", lambda: 0)
    monkeypatch.setattr(scratch, "_RESERVE", 0)
    monkeypatch.setattr(scratch, "_WORKING_LIMITS", (1, 1))
    monkeypatch.setattr(scratch, "_FIRST_FILE", 2048)  # so that there are several
    caplog.set_level(logging.INFO, "fasc_gpu")
    for limit in (1, 3000, 7000):  # room for nothing, for some of the labels, and for some of the rows
        caplog.clear()
        assert_same_bits(fit(X, memory_limit=limit, batch_size=23, **options), expected)
        assert "streamed from disk" in caplog.text
    assert_identical(expected.predict(X, backend=backend, memory_limit=1), expected.labels)


def test_only_what_does_not_fit_goes_to_disk():
    room = Scratch(1)
    room.left = 100
    small, large = [np.arange(10)], [np.arange(6.0).reshape(2, 3).T, np.empty(0, np.int16), np.ones(3, bool)]
    assert room.keep(small) is small
    copies = room.keep(large)
    room.release(copies)
    for copy, array in zip(copies, large, strict=True):
        assert_identical(copy, array)
    assert (room.left, room.spilled) == (20, 51)


def test_the_default_follows_free_memory(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 10**9)
    assert Scratch().claim(5 * 10**8)
    assert not Scratch().claim(9 * 10**8)


@pytest.mark.parametrize("n_bytes", [100, 100_000], ids=["for labels", "for rows"])
def test_a_full_disk_is_explained_and_leaves_nothing(tmp_path, n_bytes):
    code = f"""
        import resource, numpy, fasc_gpu.api
        resource.setrlimit(resource.RLIMIT_FSIZE, ({n_bytes}, {n_bytes}))
        try:
            fasc_gpu.cluster(numpy.ones((1000, 100)), memory_limit=1)
        except OSError as error:
            print(error)
    """
    message = run_python(code, FASC_SCRATCH=tmp_path, PYTHONDONTWRITEBYTECODE=1)
    assert all(part in message for part in (os.strerror(errno.EFBIG), "FASC_SCRATCH", str(tmp_path)))
    assert not list(tmp_path.iterdir())


def test_scratch_files_have_no_name_even_during_a_run(tmp_path, monkeypatch):
    monkeypatch.setenv("FASC_SCRATCH", str(tmp_path))
    seen = []
    fit(messy(), memory_limit=1, callback=lambda record: seen.append(os.listdir(tmp_path)))
    assert seen[0] == []
    monkeypatch.setenv("FASC_SCRATCH", str(tmp_path / "missing"))
    with pytest.raises(FileNotFoundError, match=r"Cannot write scratch files.*missing"):
        fit(messy(), memory_limit=1)
