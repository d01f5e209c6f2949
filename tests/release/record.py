"""Record what a release does. Run it once, with that release's package first on the path:

    mkdir /tmp/release && git archive COMMIT fasc_gpu | tar -x -C /tmp/release
    PYTHONPATH=/tmp/release:. python -P -m tests.release.record tests/data/release_COMMIT

Use the lowest allowed versions of the libraries, since only newer ones open the pickles of older ones.
"""

import contextlib
import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import fasc_gpu
from fasc_gpu.backends.cuda.probe import GpuError, MismatchError
from tests.release import calls, surface


def rows():
    return calls.spectra(11, 60, 12, n_types=3, fill=0.5)


def objects():
    """One of everything that a user can have pickled."""
    X, minutes = rows(), np.arange(60)
    own = fasc_gpu.Similarity(calls.minus_distance, calls.mean)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        calls.write_inputs(folder)
        result = fasc_gpu.cluster(X, similarity="dual-cosine", missing_polarity="match")
        embedding = fasc_gpu.embed(X, result)
        metadata = {"times": minutes.astype("M8[m]"), "sizes": minutes + 1.0, "embedding": embedding}
        scores = {"cosine": 0.7, **calls.TERM_THRESHOLDS}
        return {
            "results": {
                "dual-cosine": result,
                "own": fasc_gpu.cluster(X, similarity=own, tau_intra=-100),
                **{name: fasc_gpu.cluster(X, similarity=name, tau_intra=tau) for name, tau in scores.items()},
            },
            "estimator": fasc_gpu.FASC(tau_intra=0.8, value_transform="sqrt").fit(X),
            "spectra": fasc_gpu.read(Path(folder, "wide.csv")),
            "sweep": fasc_gpu.sweep(X, [0.6, 0.9]),
            "embedding": embedding,
            "details": fasc_gpu.plot.collect(result, X, **metadata),
            "errors": [GpuError("none"), MismatchError("wrong")],
        }


if __name__ == "__main__":
    stem = Path(sys.argv[1]).resolve()
    print("Recording", fasc_gpu.__file__)
    record = {"calls": {name: calls.make(name, "numpy") for name in calls.CALLS}}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        record["files"] = calls.run_commands()
    record |= {"signatures": surface.signatures(), "read": surface.read_options(), "flags": surface.flags()}
    sections = (
        f"{json.dumps(title)}: {{\n" + ",\n".join(json.dumps({k: v})[1:-1] for k, v in part.items()) + "\n}"
        for title, part in record.items()
    )
    stem.with_suffix(".json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
    stem.with_suffix(".pickle").write_bytes(pickle.dumps(objects(), protocol=4))
