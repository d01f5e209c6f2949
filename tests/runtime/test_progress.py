import io
import sys

import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.runtime import progress

X = np.repeat(np.eye(2), 3, axis=0)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_bars_go_to_standard_error_on_request(backend, capsys):
    fasc_gpu.cluster(X, backend=backend, progress=True).predict(X, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    for words in ("Preparing: 100%", "Clustering: 3 iterations", "100.0% clustered", "Labelling: 100%"):
        assert words in err


@pytest.mark.parametrize(
    ("show", "place", "is_long", "shown"),
    [
        (None, "terminal", True, True),
        (None, "notebook", True, True),
        (None, "terminal", False, False),
        (None, "file", True, False),
        (False, "terminal", True, False),
    ],
)
def test_unasked_a_bar_needs_a_watcher_and_a_long_run(monkeypatch, show, place, is_long, shown):
    stream = Terminal() if place == "terminal" else io.StringIO()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0 if is_long else 1e6)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", object())
    fasc_gpu.cluster(X, progress=show)
    assert ("Clustering" in stream.getvalue()) == shown


def test_a_process_without_standard_error(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert fasc_gpu.cluster(X, progress=True).counts.tolist() == [3, 3]
