"""The fit of 12,371,204 spectra, against the same by the released commit."""

import io
import json
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench import archive
from bench.experiments import Settings
from bench.figures import Figure

COMMIT = "c698d25"
_CHECKOUT = Path(__file__).parents[2]

# It uses the public interface alone, so that either version runs it.
_FIT = """
import hashlib, json, sys, time
import fasc_gpu
from fasc_gpu.datasets import make_spectra

store, backend, n_threads = sys.argv[1:]
options = dict(similarity="dual-cosine", max_clusters=50, backend=backend, n_threads=int(n_threads))
if backend == "numba":
    fasc_gpu.cluster(make_spectra(20_000)[0], progress=False, **options)
start = time.perf_counter()
result = fasc_gpu.cluster(store, progress=False, **options)
seconds, steps = time.perf_counter() - start, result.history["seconds"]
bits = hashlib.sha256(b"".join(a.tobytes() for a in (result.labels, result.similarities, result.centers)))
step = 1e6 * steps[1:].mean() / len(result.labels)
print(json.dumps(dict(seconds=seconds, step=step, iterations=len(steps), bits=bits.hexdigest())))
"""


def run(settings: Settings) -> Iterator[Figure]:
    if (released := _released_copy()) is None:
        yield Figure("times as fast as the released commit", None, note=f"needs git, and commit {COMMIT}")
        return
    store, backend = settings.archive or archive.store(settings.quick), "numpy" if settings.quick else "numba"
    then, now = (_fit(root, str(store), backend, str(settings.n_threads)) for root in (released, _CHECKOUT))
    for name, facts in ((COMMIT, then), ("now", now)):
        yield Figure(f"{name}: whole fit", facts["seconds"], "s", note=f"{facts['iterations']} iterations")
        yield Figure(f"{name}: an iteration", facts["step"], "s", note="for a million rows")
    yield Figure("times as fast as the released commit", then["step"] / now["step"], target=(">=", 1.5))
    yield Figure("the same bits", int(then["bits"] == now["bits"]), target=(">=", 1))


def _fit(root: Path, *arguments: str) -> Any:
    """Python imports from its working folder first."""
    return json.loads(subprocess.check_output([sys.executable, "-c", _FIT, *arguments], cwd=root))


def _released_copy() -> Path | None:
    folder = archive.cache_folder() / COMMIT
    if not folder.exists():
        try:
            command = ["git", "archive", COMMIT, "fasc_gpu"]
            files = subprocess.check_output(command, cwd=_CHECKOUT, stderr=subprocess.DEVNULL)
        except (OSError, subprocess.CalledProcessError):
            return None
        with tarfile.open(fileobj=io.BytesIO(files)) as packed:
            packed.extractall(draft := folder.with_suffix(".draft"), filter="data")
        draft.rename(folder)
    return folder
