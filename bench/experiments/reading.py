"""Time and peak memory to read a 1 GB CSV, against pyarrow's bare parse."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from bench.experiments import Settings
from bench.figures import Figure
from bench.machine import proc_field
from bench.process import run_python


def run(settings: Settings) -> Iterator[Figure]:
    repeats = 1 if settings.quick else 3
    with TemporaryDirectory() as folder:
        path = Path(folder, "spectra.csv")
        n_rows = write_csv(path, 10**7 if settings.quick else 10**9)
        yield Figure(
            "file", path.stat().st_size / 1e6, "MB", note=f"{n_rows:,} rows, 600 peaks and 3 of metadata"
        )
        # In turns, so that a busy spell of the machine hits both.
        runs = [
            [run_python("-m", __name__, who, str(path)) for who in ("bare", "ours")] for _ in range(repeats)
        ]
    bare, ours = (min(measured, key=lambda one: one["seconds"]) for measured in zip(*runs, strict=True))
    if not bare["rows"] == ours["rows"] == n_rows:
        raise RuntimeError(f"Of {n_rows} rows, pyarrow read {bare['rows']} and fasc_gpu {ours['rows']}.")
    yield Figure("pyarrow's bare parse", bare["seconds"], "s", note=f"best of {repeats}, all cores")
    yield Figure("fasc_gpu.read", ours["seconds"], "s", note=f"best of {repeats}, all cores")
    yield Figure("ratio", ours["seconds"] / bare["seconds"], "", ("<=", 1.5))
    yield Figure("peak memory", ours["megabytes"], "MB", ("<", 1000), "the whole process; needs Linux")


def write_csv(path: Path, n_bytes: int) -> int:
    import pyarrow as pa
    from pyarrow import csv

    from fasc_gpu.datasets import make_spectra

    names = ["id", "time", "diameter_um", *map(str, [*range(1, 301), *range(-1, -301, -1)])]
    random, n_rows = np.random.default_rng(0), 0
    with path.open("wb") as file:
        for X, _ in make_spectra(n_bytes // 1000, chunk_size=5000):
            rows = np.arange(n_rows, n_rows + X.shape[0])
            facts = [
                rows + 1,
                np.datetime64("2024-01-02T03:04:05") + rows,
                random.uniform(0.2, 3, len(rows)).round(3),
            ]
            table = pa.table([*facts, *X.toarray(order="F").T], names)
            csv.write_csv(table, file, csv.WriteOptions(include_header=not n_rows))
            n_rows += len(rows)
            if file.tell() >= n_bytes:
                break
    return n_rows


def _measure(who: str, path: str) -> dict[str, float | None]:
    from pyarrow import csv

    if who == "bare":
        start = perf_counter()
        n_rows = len(csv.read_csv(path))
    else:
        from fasc_gpu import read

        _warm_up(path)
        start = perf_counter()
        n_rows = read(path).spectra.shape[0]
    seconds = perf_counter() - start
    peak = proc_field("self/status", "VmHWM")
    megabytes = None if peak is None else 1024 * int(peak.removesuffix("kB")) / 1e6
    return {"seconds": seconds, "rows": n_rows, "megabytes": megabytes}


def _warm_up(path: str) -> None:
    """Read two rows, so that the clock sees no imports, on this side as on the other."""
    from fasc_gpu import read

    with TemporaryDirectory() as folder, open(path, "rb") as file:
        small = Path(folder, "small.csv")
        small.write_bytes(b"".join(file.readline() for _ in range(3)))
        read(small)


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1], sys.argv[2])))
