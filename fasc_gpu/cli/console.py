"""How the command talks to a terminal: one-line messages, exit statuses and Ctrl-C."""

import errno
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fasc_gpu.runtime.progress import SafeStream

FAILURE = 1
MISTAKE = 2
INTERRUPTED = 130  # A shell's 128 + signal number, as is the next.
BROKEN_PIPE = 141


class Failure(RuntimeError):
    """A command's bad news, which is neither the user's mistake nor worth a traceback."""


def say(message: str) -> None:
    # Messages quote files, whose control characters a terminal would obey.
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(message.splitlines()))
    print("fasc-gpu:", line, file=sys.stderr)


def describe(problem: Exception | str) -> str:
    """Word an error or a warning for someone who typed flags rather than Python."""
    from fasc_gpu.cli.wording import as_flags  # which loads the library

    if isinstance(problem, OSError) and problem.filename is not None:
        return f"{problem.filename}: {problem.strerror}"
    return as_flags(str(problem))


@contextmanager
def safe_streams() -> Iterator[None]:
    """Keep a failure to print from ending a command, or from making finished work look like a failure."""
    with _safe("stderr"), _safe("stdout"):
        yield


@contextmanager
def _safe(name: str) -> Iterator[None]:
    if (original := getattr(sys, name)) is None:  # A program without a console has no streams.
        yield
        return
    setattr(sys, name, stream := SafeStream(original))
    try:
        yield
    finally:
        stream.flush()
        setattr(sys, name, original)
        if stream.failure:
            # Python would try the unwritten text again at shutdown, and then exit with 120.
            with suppress(OSError), open(os.devnull, "wb") as sink:
                os.dup2(sink.fileno(), original.fileno())


def output_status(*, wrote_files: bool) -> int:
    """The status of a command that has done its work. Lost output counts only if it was all of that work."""
    if not isinstance(stream := sys.stdout, SafeStream):
        return 0
    stream.flush()
    if stream.failure is None:
        return 0
    closed = stream.failure.errno in (errno.EPIPE, errno.EINVAL)  # Windows reports a closed pipe as EINVAL.
    if not closed:
        say(f"{'warning' if wrote_files else 'error'}: cannot write to standard output ({stream.failure})")
    return 0 if wrote_files else BROKEN_PIPE if closed else MISTAKE


@contextmanager
def plain_messages(*, verbose: bool) -> Iterator[None]:
    """Show each warning as one line, and with `verbose` the library's log too."""

    def show_warning(message: Warning | str, *_location: object, **_where_to: object) -> None:
        say(f"warning: {describe(message)}")

    logger, handler = logging.getLogger("fasc_gpu"), logging.StreamHandler()
    level = logger.level
    if verbose:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show_warning
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the process on the spot, around work that leaves nothing to clean up.

    A KeyboardInterrupt would wait for worker threads, and is lost if it lands in a callback of the compiler.
    """

    def leave(*_: object) -> None:
        with suppress(OSError):
            os.write(2, b"\nfasc-gpu: interrupted\n")
        os._exit(INTERRUPTED)

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # The signal is someone else's, or is ignored as in a background job.
        return
    signal.signal(signal.SIGINT, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
