"""Progress bars on standard error, and printing that cannot end a run."""

from __future__ import annotations

import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar
from typing import Any, NamedTuple, TextIO

_PATIENCE_SECONDS = 2.0  # unasked, a bar appears only once a stage has taken this long
_SHOWN: ContextVar[bool | None] = ContextVar("progress", default=None)
# Off outside `shown`, so that a Dask worker, which does not know the user's choice, is quiet.
_ANNOUNCING = ContextVar("announcing", default=False)
_announced: set[str] = set()
_WATCHER: ContextVar[Callable[[Progress], object] | None] = ContextVar("watcher", default=None)


class Progress(NamedTuple):
    title: str
    unit: str
    done: int = 0
    total: int | None = None
    note: str = ""


class SafeStream:
    """A text stream that escapes what it cannot encode, and records a failed write instead of raising."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        try:
            try:
                self._stream.write(text)
            except UnicodeEncodeError:
                encoding = self._stream.encoding
                self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        except OSError as error:
            self.failure = error
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self.failure = error

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def shown(show: bool | None) -> Iterator[None]:
    """Pass the user's choice to stages that are not given one, such as a reader's."""
    token = _SHOWN.set(_SHOWN.get() if show is None else show)
    announcing = _ANNOUNCING.set(_SHOWN.get() is not False)
    try:
        yield
    finally:
        _ANNOUNCING.reset(announcing)
        _SHOWN.reset(token)


@contextmanager
def reported_to(watcher: Callable[[Progress], object]) -> Iterator[None]:
    """Stages tell `watcher` of each step, and draw no bar. By raising, it stops the work."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def for_new_thread() -> Context:
    """A context in which another thread announces as this one does, and inherits nothing else."""
    context = Context()
    context.run(_ANNOUNCING.set, _ANNOUNCING.get())
    return context


def announce_once(line: str) -> None:
    """Tell whoever is watching why nothing seems to happen."""
    if _ANNOUNCING.get() and line not in _announced and sys.stderr is not None and _watched():
        _announced.add(line)
        padded = f"fasc-gpu: {line}".ljust(shutil.get_terminal_size().columns - 1)  # to cover a bar
        print(f"\r{padded}", file=SafeStream(sys.stderr), flush=True)


@contextmanager
def stage(
    show: bool | None, title: str, unit: str, total: int | None = None
) -> Iterator[Callable[..., None]]:
    """Yields `advance(steps, note="")`, which any thread may call."""
    if (watcher := _WATCHER.get()) is not None:
        yield _reporter(watcher, Progress(title, unit, total=total))
        return
    show = _SHOWN.get() if show is None else show
    if show is False or sys.stderr is None or (show is None and not _watched()):
        yield lambda steps, note="": None
        return
    from tqdm import tqdm

    lock, delay = threading.Lock(), 0 if show else _PATIENCE_SECONDS
    with tqdm(
        desc=title,
        total=total,
        unit=f" {unit}",
        unit_scale=bool(total),
        delay=delay,
        leave=bool(show),
        file=SafeStream(sys.stderr),
        dynamic_ncols=True,
    ) as bar:

        def advance(steps: int, note: str = "") -> None:
            with lock:
                bar.set_postfix_str(note, refresh=False)
                bar.update(steps)

        yield advance


def _reporter(watcher: Callable[[Progress], object], progress: Progress) -> Callable[..., None]:
    lock = threading.Lock()

    def advance(steps: int, note: str = "") -> None:
        nonlocal progress
        with lock:
            watcher(progress := progress._replace(done=progress.done + steps, note=note))

    advance(0)
    return advance


def _watched() -> bool:
    return "ipykernel" in sys.modules or sys.stderr.isatty()
