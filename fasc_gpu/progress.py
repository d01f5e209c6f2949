"""Progress bars on standard error."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE_SECONDS = 2.0  # unasked, a bar appears only once a stage has taken this long


@contextmanager
def stage(
    show: bool | None, title: str, unit: str, total: int | None = None
) -> Iterator[Callable[..., None]]:
    """Yields `advance(steps, note="")`, which any thread may call."""
    if show is False or sys.stderr is None or (show is None and not _watched()):
        yield lambda steps, note="": None
        return
    from tqdm import tqdm

    lock, delay = threading.Lock(), 0 if show else _PATIENCE_SECONDS
    with tqdm(
        desc=title, total=total, unit=f" {unit}", unit_scale=bool(total), delay=delay, leave=bool(show)
    ) as bar:

        def advance(steps: int, note: str = "") -> None:
            with lock:
                bar.set_postfix_str(note, refresh=False)
                bar.update(steps)

        yield advance


def _watched() -> bool:
    return "ipykernel" in sys.modules or sys.stderr.isatty()
