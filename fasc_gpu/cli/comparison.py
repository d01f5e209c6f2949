"""The full check of `doctor`: whole small fits, whose results must have the same bits on every backend."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

import fasc_gpu
from fasc_gpu.api import default_options, run_to_result
from fasc_gpu.datasets import make_spectra
from fasc_gpu.engine.loop import Engine
from fasc_gpu.run.job import Job

_FIELDS = ("labels", "similarities", "centers", "counts", "objective", "stop_reason", "n_iter")


class Case(NamedTuple):
    name: str
    X: Any
    options: dict[str, Any]
    on_gpu: str = ""  # "streamed" or "device array": where a GPU is to find the rows

    def fit(self, backend: str) -> fasc_gpu.Result:
        if not (self.on_gpu and backend.startswith("cuda")):
            return fasc_gpu.cluster(self.X, **self.options, backend=backend, progress=False)
        from fasc_gpu.backends.cuda import selfcheck

        if self.on_gpu == "streamed":
            job = Job(self.X, **default_options() | self.options | {"backend": backend, "progress": False})
            with job.open() as opened:
                shard = job.load(opened)
                selfcheck.stream_all(opened)
                return run_to_result(job, Engine(shard, opened, job.params))
        index = backend.partition(":")[2]
        X = selfcheck.to_device(self.X, int(index) if index.isdecimal() else 0)
        return fasc_gpu.cluster(X, **self.options, backend=backend, progress=False)


def make_cases() -> list[Case]:
    """Sizes are no multiple of a tile, and there are several batches and more than one tile of centres."""
    peaks, _ = make_spectra(1237)
    # Without zeros, or these rows would take the sparse path too.
    full = peaks[:531].toarray()[:, 1:-1].reshape(531, -1, 13).sum(axis=2) + np.float32(1)
    dual = {"similarity": "dual-cosine", "missing_polarity": "match"}
    many = {"rule": "sf", "max_clusters": 70, "min_support": 1, "batch_size": 200}
    return [
        Case("sparse, dual-cosine, DASS", peaks, dual),
        Case("sparse, cosine, SF, log1p", peaks, {**many, "transform": "log1p", "tau_intra": 0.8}),
        Case("dense, dual-cosine, DASS", full, {**dual, "tau_intra": 0.9}),
        Case("dense, cosine, SF, sqrt", full, {**many, "transform": "sqrt", "tau_intra": 0.95}),
        Case("sparse, on a GPU streamed", peaks[:531], dual, "streamed"),
        Case("dense, on a GPU streamed", full, {**many, "tau_intra": 0.95}, "streamed"),
        Case("dense, on a GPU as a device array", full, {**dual, "tau_intra": 0.9}, "device array"),
    ]


def differences(found: fasc_gpu.Result, expected: fasc_gpu.Result) -> list[str]:
    """The fields whose bits differ."""

    def bits(result: fasc_gpu.Result, field: str) -> object:
        value = np.asarray(getattr(result, field))
        return value.dtype, value.shape, value.tobytes()

    return [field for field in _FIELDS if bits(found, field) != bits(expected, field)]
