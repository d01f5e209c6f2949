"""The fit of 12,371,204 spectra, and the command on a small file, against the released commit."""

import io
import json
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from scipy import sparse

from bench import archive
from bench.experiments import Settings
from bench.figures import Figure
from bench.timing import fastest
from fasc_gpu.datasets import make_spectra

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
    given = str(store), backend, str(settings.n_threads)
    # They take turns, and the quickest of each counts, as the machine's speed wanders.
    turns = [
        [_fit(root, *given) for root in (released, _CHECKOUT)] for _ in range(1 if settings.quick else 3)
    ]
    then, now = (min(fits, key=lambda facts: facts["step"]) for fits in zip(*turns, strict=True))
    for name, facts in ((COMMIT, then), ("now", now)):
        yield Figure(f"{name}: whole fit", facts["seconds"], "s", note=f"{facts['iterations']} iterations")
        yield Figure(f"{name}: an iteration", facts["step"], "s", note="for a million rows")
    yield Figure("times as fast as the released commit", then["step"] / now["step"], target=(">=", 1.5))
    yield Figure("the same bits", int(then["bits"] == now["bits"]), target=(">=", 1))
    if not settings.quick:
        yield _command(released, settings.n_threads)


def _command(released: Path, n_threads: int) -> Figure:
    """The two take turns, and the least time of each counts. The first turn fills the caches."""
    with TemporaryDirectory() as folder:
        sparse.save_npz(path := Path(folder, "spectra.npz"), make_spectra(5_922)[0])
        command = [
            sys.executable,
            "-m",
            "fasc_gpu",
            "cluster",
            str(path),
            "-o",
            f"{folder}/out",
            "--overwrite",
        ]
        run = partial(
            subprocess.run, [*command, "--n-threads", str(n_threads)], capture_output=True, check=True
        )
        turns = [[fastest(partial(run, cwd=root), 1)[0] for root in (released, _CHECKOUT)] for _ in range(5)]
    then, now = map(min, zip(*turns, strict=True))
    note = f"{now:.2f} s against {then:.2f} s"
    return Figure("the command on 5,922 particles, warm: times as long", now / then, "", ("<", 1), note)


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
