"""Run tasks on threads without holding up Ctrl-C.

Threads live for one call only. No pool outlives a fit, so fits can run side by side and after a fork.
"""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from fasc_gpu.runtime.progress import for_new_thread

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def run_tasks(
    work: Callable[[Task], Answer], tasks: Iterable[Task], n_threads: int, short: bool = False
) -> list[Answer]:
    """`[work(task) for task in tasks]`. If tasks fail, the earliest one's exception is raised.

    If they are `short`, Ctrl-C can wait for one to end, so the calling thread is one of those that work.
    """
    numbered = list(enumerate(tasks))
    queue, lock = iter(numbered), threading.Lock()
    answers: dict[int, Answer] = {}
    errors: dict[int, BaseException] = {}
    halt = threading.Event()

    def serve(done: threading.Event, caught: type[BaseException] = BaseException) -> None:
        while not halt.is_set():
            with lock:
                item = next(queue, None)
            if item is None:
                break
            try:
                answers[item[0]] = work(item[1])
            except caught as error:
                errors[item[0]] = error
                halt.set()
        done.set()

    # Events, because a Thread.join that Ctrl-C interrupts can take a running thread for ended.
    events = [threading.Event() for _ in range(min(n_threads, len(numbered)) - short)]
    try:
        for done in events:
            threading.Thread(
                target=for_new_thread().run, args=(serve, done), name="fasc_gpu", daemon=True
            ).start()
        if short:
            for_new_thread().run(serve, threading.Event(), Exception)
        for done in events:
            while not done.wait(0.1):
                pass
    except BaseException:
        halt.set()
        for done in events:
            done.wait(0.5 / len(events))  # tasks are short; only a compilation outlasts this
        raise
    if errors:
        raise errors[min(errors)]
    return [answers[index] for index in range(len(numbered))]


def interruptibly(work: Callable[[], Answer]) -> Answer:
    """Make one long call that releases the GIL, without holding up Ctrl-C."""
    return run_tasks(lambda _: work(), [None], 1)[0]


class _SerialBlas:
    """Keeps BLAS to one thread a call while any fit runs, since our own threads share out the work.

    The setting is process-wide, so the first fit sets it and the last one restores it.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users: list[int] = []
        self.limits: Any = None

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.limits = _blas().limit(limits=1)
            self.users.append(threading.get_ident())
        try:
            yield
        finally:
            with self.lock:
                self.users.remove(threading.get_ident())
                if not self.users:
                    self.limits.restore_original_limits()

    def after_fork(self) -> None:
        self.lock = threading.Lock()
        self.users = [user for user in self.users if user == threading.get_ident()]


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.after_fork)
