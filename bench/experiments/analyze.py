"""`analyze` on 12,371,204 spectra from a store under a limit of 4 GB, against the plain fit; then a query."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import fasc_gpu
from bench import archive
from bench.experiments import Settings
from bench.figures import Figure
from bench.machine import proc_field
from bench.process import watched
from bench.workload import fit_spectra
from fasc_gpu.datasets import make_spectra

_LIMIT = "4GB"
_QUERY = "rel(39) > 0.1 and rel(-62) + rel(-97) > 0.2"


def run(settings: Settings) -> Iterator[Figure]:
    if proc_field("self/status", "RssAnon") is None:
        yield Figure("peak anonymous memory", None, note="needs RssAnon in /proc/self/status (Linux)")
        return
    store = settings.archive or archive.store(settings.quick)
    with TemporaryDirectory(dir=archive.cache_folder()) as folder:
        plain, whole, query = (
            watched(__name__, step, str(store), str(Path(folder, "out")), json.dumps(settings))
            for step in ("fit", "analyze", "query")
        )
        n_bytes = sum(path.stat().st_size for path in Path(folder).rglob("*"))
    yield Figure("plain fit", plain["seconds"], "s", note=plain["note"])
    yield Figure("analyze, with tables and report", whole["seconds"], "s", note=whole["note"])
    yield Figure("analyze / plain fit", whole["seconds"] / plain["seconds"], target=("<=", 3))
    yield Figure("analyze: peak anonymous memory", whole["peak"] / 1e6, "MB", ("<=", 4000))
    yield Figure("the campaign's folder", n_bytes / 1e6, "MB", note="it points at the store")
    yield Figure("opening the campaign", query["opening"], "s", note="in a new process")
    yield Figure("its first query, of three ions", query["seconds"], "s", ("<", 2), query["note"])


def _outcome(result: fasc_gpu.Result) -> str:
    n_rows, clusters = len(result.labels), f"{len(result.counts)} clusters"
    return f"{n_rows:,} rows, {result.counts.sum() / n_rows:.1%} in {clusters}, {result.n_iter} iterations"


def _step(step: str, store: str, folder: str, settings: Settings) -> dict[str, Any]:
    backend = "numpy" if settings.quick else "numba"
    if step == "query":
        opener, start = fasc_gpu.Campaign.open, perf_counter()
        campaign, opened = opener(folder), perf_counter()
        found = campaign.select(_QUERY).sum()
        return {"opening": opened - start, "seconds": perf_counter() - opened, "note": f"{found:,} particles"}
    if not settings.quick:
        fit_spectra(make_spectra(2000)[0], settings.n_threads, backend=backend)  # loads the kernels
    start = perf_counter()
    if step == "fit":
        result = fit_spectra(store, settings.n_threads, backend=backend, memory_limit=_LIMIT)
        return {"seconds": perf_counter() - start, "note": _outcome(result)}
    options = {"n_threads": settings.n_threads, "backend": backend, "memory_limit": _LIMIT, "progress": False}
    campaign = fasc_gpu.analyze(store, folder, **options)
    seconds, result = perf_counter() - start, campaign.result
    found = f"{len(campaign.table('mixing').columns)} tags, {len(campaign.rare.counts):,} rare groups"
    return {
        "seconds": seconds,
        "note": f"{_outcome(result)} in {result.history['seconds'].sum():.0f} s, {found}",
    }


if __name__ == "__main__":
    print(json.dumps(_step(*sys.argv[1:4], Settings(*json.loads(sys.argv[4])))))
