import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.sources.base import DenseSource
from tests.checks import assert_same_bits, fit
from tests.makers import messy
from tests.rigs import run_python

TIMEOUT = 120  # seconds; only a hang comes near it


@pytest.mark.parametrize("short", [False, True])
def test_tasks_run_at_once_and_answer_in_order(short):
    together = threading.Barrier(3, timeout=TIMEOUT)

    def work(task):
        together.wait()
        return task * task

    assert run_tasks(work, range(9), 3, short) == [task * task for task in range(9)]
    assert run_tasks(work, [], 3, short) == []


@pytest.mark.parametrize("short", [False, True])
def test_the_earliest_task_s_error_is_raised_even_if_it_comes_last(short):
    second_failed = threading.Event()

    def work(task):
        if task == 0:
            second_failed.wait(TIMEOUT)
        second_failed.set()
        raise ValueError(f"task {task}")

    with pytest.raises(ValueError, match="task 0"):
        run_tasks(work, range(5), 2, short)


def test_fits_side_by_side_keep_their_bits_and_restore_blas(backend):
    tables = [messy(seed, fill=(0.2, 1)[seed % 2]) for seed in range(4)]
    together = threading.Barrier(len(tables), timeout=TIMEOUT)

    def meet(record):
        if record["iteration"] == 1:
            together.wait()

    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=2), ThreadPoolExecutor(len(tables)) as pool:
        before = blas.info()
        results = list(pool.map(lambda X: fit(X, backend=backend, batch_size=50, callback=meet), tables))
        assert blas.info() == before
    for X, result in zip(tables, results, strict=True):
        assert_same_bits(result, fit(X, backend="numpy"))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fit_after_a_fork_even_in_the_middle_of_another(backend):
    code = f"""
        import os, signal, threading
        from tests.checks import assert_same_bits, fit
        from tests.makers import messy

        X, options = messy(), dict(backend={backend!r}, n_threads=2, batch_size=50)
        expected = fit(X, **options)

        def fork_and_fit():
            if (child := os.fork()) == 0:
                signal.alarm({TIMEOUT})
                try:
                    assert_same_bits(fit(X, **options), expected)
                    os._exit(0)
                finally:
                    os._exit(1)
            print(os.waitpid(child, 0)[1])

        fork_and_fit()
        inside, forked = threading.Event(), threading.Event()
        options_of_other = dict(options, callback=lambda record: (inside.set(), forked.wait()))
        threading.Thread(target=fit, args=[X], kwargs=options_of_other).start()
        inside.wait()
        fork_and_fit()
        forked.set()
    """
    assert run_python(code).split() == ["0", "0"]


class InterruptedSource(DenseSource):
    """Slow to read, and presses Ctrl-C at its third batch."""

    def __init__(self, X):
        super().__init__(X, "X")
        self.readers = []

    def read(self, rows):
        self.readers.append(threading.current_thread())
        if rows.start == 2:
            signal.raise_signal(signal.SIGINT)
        time.sleep(0.01)
        return super().read(rows)


def test_ctrl_c_stops_the_workers_and_the_next_fit_works(backend):
    X = np.ones((5000, 2))
    source = InterruptedSource(X)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore SIGINT
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(source, backend=backend, n_threads=2, batch_size=1)
    finally:
        signal.signal(signal.SIGINT, handler)
    for thread in set(source.readers):
        thread.join(TIMEOUT)
        assert not thread.is_alive()
    assert len(source.readers) < len(X)
    assert fit(X, backend=backend).counts.tolist() == [len(X)]


def test_a_fork_waits_for_a_compilation_in_another_thread():
    code = """
    import os, signal, threading, time
    import fasc_gpu.backends.numba
    from numba.core.compiler_lock import global_compiler_lock
    held = threading.Event()
    def compile_slowly():
        with global_compiler_lock:
            held.set()
            time.sleep(0.3)
    threading.Thread(target=compile_slowly).start()
    held.wait()
    if os.fork() == 0:
        signal.alarm(20)
        with global_compiler_lock:
            os._exit(0)
    print(os.wait()[1])
    """
    assert run_python(code) == "0"
