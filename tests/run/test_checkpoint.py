import functools
import math
import shutil
import signal

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu import FASC, Similarity
from fasc_gpu.io.archive import read_archive, write_archive
from tests.checks import assert_same_bits, fit
from tests.makers import messy, minus_distance, random_case
from tests.rigs import ROOT, run_python

X = messy(0, 120)
OPTIONS = {"tau_intra": 0.9, "max_clusters": [2, 4, 8]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def saved(path):
    fit(X, checkpoint=path, max_iter=2, **OPTIONS)
    return path


def resume(path, rows=X, **options):
    """The result, and the iterations that this call ran."""
    seen = []
    result = fit(rows, checkpoint=path, callback=lambda record: seen.append(record["iteration"]), **options)
    return result, seen


def test_resumed_after_kill_9_at_every_iteration(tmp_path):
    expected = fit(X, **OPTIONS)
    assert expected.n_iter > 3
    np.save(tmp_path / "X.npy", X)
    # Forked, to import only once. Each run dies as iteration `last + 1` is about to replace the file.
    code = f"""
        import os, signal, numpy, fasc_gpu.api
        for last in range({expected.n_iter}):
            if os.fork() == 0:
                replace, saves = os.replace, iter(range(last))
                def replace_or_die(*names):
                    if next(saves, None) is None:
                        os.kill(os.getpid(), signal.SIGKILL)
                    replace(*names)
                os.replace = replace_or_die
                fasc_gpu.cluster(numpy.load("X.npy"), checkpoint=f"{{last}}.npz", **{OPTIONS})
                os._exit(0)
            print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert run_python(code, cwd=tmp_path).split() == [str(-signal.SIGKILL)] * expected.n_iter
    for last in range(expected.n_iter):
        result, seen = resume(tmp_path / f"{last}.npz", **OPTIONS)
        assert_same_bits(result, expected)
        assert seen == list(range(last + 1, expected.n_iter + 1))


SEEDS = {"fixed-point": 1, "limit-cycle": 10, "converged": 29, "max-iter": 33, "plateau": 45}


@pytest.mark.parametrize("reason", SEEDS)
def test_resumed_at_every_iteration_for_each_stop_reason(tmp_path, path, reason):
    rows, options = random_case(SEEDS[reason])
    options.pop("callback", None)
    expected = fit(rows, **options)
    assert expected.stop_reason == reason

    def copy(record):
        shutil.copy(path, tmp_path / str(record["iteration"]))

    assert_same_bits(fit(rows, checkpoint=path, callback=copy, **options), expected)
    for last in range(1, expected.n_iter + 1):
        result, seen = resume(tmp_path / str(last), rows, **options)
        assert_same_bits(result, expected)
        assert seen == list(range(last + 1, expected.n_iter + 1))


def test_a_run_that_a_callback_stopped_goes_on(path):
    stopped = fit(X, checkpoint=path, callback=lambda record: record["iteration"] == 2, **OPTIONS)
    result, seen = resume(path, **OPTIONS)
    assert (stopped.stop_reason, seen[0]) == ("stopped", 3)
    assert_same_bits(result, fit(X, **OPTIONS))


def test_order_storage_and_execution_may_change(saved):
    result, seen = resume(saved, sparse.csr_array(X[::-1]), memory_limit=1, n_threads=1, **OPTIONS)
    assert_same_bits(result, fit(X, **OPTIONS), slice(None, None, -1))
    assert seen[0] == 3


def test_format_1_stays_readable(path):
    shutil.copy(ROOT / "tests/data/checkpoint_format_1.npz", path)
    result, seen = resume(path, **OPTIONS)
    assert_same_bits(result, fit(X, **OPTIONS))
    assert seen[0] == 3


def test_the_estimator_resumes(saved):
    seen = []
    FASC(checkpoint=saved, memory_limit="1GB", callback=seen.append, **OPTIONS).fit(X)
    assert seen[0]["iteration"] == 3


CHANGES = {
    "tau_intra": 0.8, "max_clusters": 8, "similarity": "entropy", "transform": "sqrt", "random_state": 1,
    "init": X[:1] + 1, "density_function": math.sqrt, "patience": 3, "max_iter": 1,
}  # fmt: skip


@pytest.mark.parametrize("name", CHANGES)
def test_other_options_are_refused(saved, name):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match=f"run.npz is from a run with other options.*{name}"):
        fit(X, checkpoint=saved, **OPTIONS | {name: CHANGES[name]})
    assert saved.read_bytes() == before


def test_other_data_is_refused(saved):
    edited = X.copy()
    edited[77, 3] += 1
    for rows, name in ((X[1:], "rows"), (X[:, 1:], "columns"), (edited, "content")):
        with pytest.raises(ValueError, match=f"run.npz is from a run with other data: {name}"):
            fit(rows, checkpoint=saved, **OPTIONS)


def test_a_custom_score_is_known_by_its_values(path):
    def options(scale=1, representative=np.median):
        function = lambda left, right: scale * minus_distance(left, right)  # noqa: E731
        return {
            "similarity": Similarity(function, functools.partial(representative, axis=0)),
            "tau_intra": -50,
        }

    fit(X, checkpoint=path, max_iter=2, **options())
    for other in (options(scale=2), options(representative=np.mean)):
        with pytest.raises(ValueError, match="same name but gives other values"):
            fit(X, checkpoint=path, **other)
    assert_same_bits(fit(X, checkpoint=path, **options()), fit(X, **options()))


def test_a_truncated_or_damaged_file_is_refused(saved):
    whole = saved.read_bytes()
    at = whole.index(read_archive(saved, "checkpoint", 1)[1]["state_centers"].tobytes())
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for content in (flipped, *(whole[:length] for length in range(0, len(whole), 301))):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match=r"run.npz is (truncated or damaged|not a fasc_gpu checkpoint)"):
            fit(X, checkpoint=saved, **OPTIONS)


def test_a_state_that_does_not_fit_is_refused(saved):
    facts, arrays = read_archive(saved, "checkpoint", 1)
    write_archive(saved, "checkpoint", 1, facts, arrays | {"state_centers": arrays["state_centers"][:, 1:]})
    with pytest.raises(ValueError, match=r"run.npz is truncated or damaged.*does not fit"):
        fit(X, checkpoint=saved, **OPTIONS)


def test_a_later_format_and_a_result_are_refused(path):
    write_archive(path, "checkpoint", 2, {}, {})
    with pytest.raises(ValueError, match=r"run.npz is a checkpoint in format 2.*Upgrade"):
        fit(X, checkpoint=path)
    fit(X).save(path)
    with pytest.raises(ValueError, match=r"run.npz is not a fasc_gpu checkpoint"):
        fit(X, checkpoint=path)


def test_an_unfit_path_fails_before_the_rows_are_read(tmp_path):
    with pytest.raises(FileNotFoundError, match="missing"):
        fit(X * np.nan, checkpoint=tmp_path / "missing" / "run.npz")
    with pytest.raises(TypeError, match="checkpoint must be a path"):
        fit(X, checkpoint=True)
