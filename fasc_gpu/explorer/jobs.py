"""Long work on a thread of its own, with progress and a way to cancel it."""

from __future__ import annotations

import itertools
import logging
import threading
from collections.abc import Callable
from typing import Any

from fasc_gpu.runtime.progress import Progress, reported_to

MISTAKES = (ValueError, TypeError, OSError, OverflowError)  # whose own words tell the user what is wrong

_NUMBERS = itertools.count(1)


class Cancelled(BaseException):
    """Like Ctrl-C, it passes every handler of errors, and unfinished files are taken away."""


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MISTAKES):
        return getattr(error, "headline", None) or str(error)
    logging.getLogger("fasc_gpu").error("The explorer met an error.", exc_info=error)
    return f"{type(error).__name__}: {error} The terminal has the details."


class Job:
    """`state` is "running", and then "done", "cancelled" or "failed"."""

    def __init__(self, kind: str, work: Callable[[Job], Any]) -> None:
        self.kind, self.number, self.state = kind, next(_NUMBERS), "running"
        self.progress, self.outcome = Progress("Starting", ""), None
        self.problem = ""
        self._cancelled = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(work,), name="fasc_gpu job", daemon=True)
        self._thread.start()

    def go_on(self) -> None:
        if self._cancelled.is_set():
            raise Cancelled

    def cancel(self) -> None:
        self._cancelled.set()

    def wait(self) -> None:
        self._thread.join()

    def facts(self) -> dict[str, Any]:
        state = "cancelling" if self.state == "running" and self._cancelled.is_set() else self.state
        own = {"kind": self.kind, "number": self.number, "problem": self.problem, "outcome": self.outcome}
        return {"state": state, **own, **self.progress._asdict()}

    def _report(self, progress: Progress) -> None:
        self.progress = progress
        self.go_on()

    def _run(self, work: Callable[[Job], Any]) -> None:
        try:
            with reported_to(self._report):
                self.outcome = work(self)
            self.state = "done"
        except Cancelled:
            self.state = "cancelled"
        except Exception as error:
            self.problem, self.state = explain(error), "failed"
