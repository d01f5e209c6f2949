"""The explorer in Chromium, on 10,000,000 particles in 1,000 clusters: from input to painted frame."""

import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
import pyarrow as pa

import fasc_gpu
from bench import archive
from bench.browser import Explorer, find_chromium
from bench.experiments import Settings
from bench.figures import Figure
from bench.inputs import write_store
from bench.machine import proc_field
from bench.process import SAMPLE_SECONDS
from fasc_gpu.campaign.steps import run_analysis
from fasc_gpu.datasets import make_spectra
from fasc_gpu.io.chunks import Chunk
from fasc_gpu.sources.axis import parse_axis

_ROWS, _CLUSTERS, _DAYS = 10_000_000, 1000, 42
_QUERY = "rel(39) > {} and rel(-62) + rel(-97) > 0.2"


def run(settings: Settings) -> Iterator[Figure]:
    chromium = find_chromium()
    if not (
        chromium and find_spec("playwright") and find_spec("plotly") and proc_field("self/status", "RssAnon")
    ):
        yield Figure("a selection", None, note="needs Linux, Chromium and '.[explore,test-slow]'")
        return
    from playwright.sync_api import sync_playwright

    folder, start = _campaign(settings), perf_counter()
    counts = fasc_gpu.load(folder).counts
    with _server(folder) as (address, peak), sync_playwright() as playwright:
        yield Figure("starting the server", perf_counter() - start, "s", note=f"{len(counts):,} clusters")
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_viewport_size({"width": 1440, "height": 800})
        explorer = Explorer(page, address)
        yield from _looking(explorer, 2 if settings.quick else 12)
        yield Figure("the server's anonymous memory so far", peak[0] / 1e6, "MB", ("<", 2000), "peak")
        if not settings.quick:
            yield from _slow_work(explorer)
            yield Figure("the same after all of this", peak[0] / 1e6, "MB", ("<", 2000), "peak")
        assert not explorer.complaints, explorer.complaints


def _looking(explorer: Explorer, n: int) -> Iterator[Figure]:
    page, rng = explorer.page, np.random.default_rng(0)

    def timed(name: str, seconds: list[float], limit: float = 200) -> Figure:
        note = f"median of {len(seconds)}; the slowest took {1e3 * max(seconds):.0f} ms"
        return Figure(name, 1e3 * median(seconds), "ms", ("<=", limit), note)

    def brushes() -> list[float]:
        ends = zip(rng.uniform(0.05, 0.4, n), rng.uniform(0.6, 0.95, n), strict=True)
        return [explorer.brush(("time", "hour", "size")[turn % 3], *own) for turn, own in enumerate(ends)]

    for tab, name in (("Rare", "a rare group"), ("Clusters", "a cluster"), ("Types", "a type")):
        page.click(f"#tabs >> text={tab}")
        yield timed(f"selecting {name}", [explorer.press("j") for _ in range(n)])
    explorer.pick("all:")
    yield timed("a brush, over all particles", brushes())
    explorer.press("Escape")
    queries, exact = [], []
    for turn in range(n // 2):
        queries.append(explorer.query(_QUERY.format(0.05 + turn / 100)))
        page.wait_for_selector("#spectrum-note >> text=Drag to zoom")
        exact.append(page.evaluate("performance.now() - clock.input") / 1000)
    yield timed("a query of three ions", queries, 2000)
    yield timed("the same, until its spectrum is of every particle", exact)._replace(target=None)
    yield timed("a brush, within a query", brushes())
    explorer.press("Escape")
    explorer.press("c")
    yield timed("merging a candidate, and showing the next", [explorer.press("m") for _ in range(n)])
    merges, undone = [], []
    for _ in range(n // 2):
        for place, modifiers in ((2, ()), (3, ("Control",))):
            explorer.pick(page.locator("#rows .row").nth(place).get_attribute("data-key"), *modifiers)
        merges.append(explorer.press("m"))
        undone.append(explorer.press("u"))
    yield timed("merging the two largest types", merges)
    yield timed("undoing that", undone)


def _slow_work(explorer: Explorer) -> Iterator[Figure]:
    page = explorer.page
    explorer.pick("all:")
    explorer.query(_QUERY.format(0.1))
    yield Figure(
        "naming the particles of a query", explorer.answer("n", "new"), "s", note="it splits clusters"
    )
    explorer.press("Escape")
    explorer.pick("type:new")
    count, start = page.inner_text("#selection-count"), perf_counter()
    with page.expect_download(timeout=240_000) as download:
        page.click("[data-panel=members] >> text=CSV")
    size = f"{download.value.path().stat().st_size / 1e6:,.0f} MB"
    yield Figure("exporting them with 60 ions each", perf_counter() - start, "s", note=f"{count}; {size}")
    for name, act, ending in (
        ("clustering them again", lambda: explorer.answer("r", "0.8"), "new clusters"),
        ("writing the types, tables and report", lambda: explorer.press("w"), "are written to"),
    ):
        start = perf_counter()
        act()
        page.wait_for_selector(f"#toast >> text={ending}", timeout=400_000)
        yield Figure(name, perf_counter() - start, "s")


@contextmanager
def _server(folder: Path) -> Iterator[tuple[str, list[int]]]:
    """Its address, and its peak memory so far."""
    command = [sys.executable, "-m", "fasc_gpu", "explore", str(folder), "--no-browser", "--port", "0"]
    peak, ended = [0], threading.Event()

    def watch(process: Any) -> None:
        while not ended.wait(SAMPLE_SECONDS):
            with suppress(ValueError):  # it has just ended
                peak[0] = max(peak[0], 1024 * int(str(proc_field(f"{process.pid}/status", "RssAnon"))[:-2]))

    with subprocess.Popen(
        command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True
    ) as process:
        threading.Thread(target=watch, args=(process,)).start()
        try:
            yield process.stdout.readline().split()[1], peak
        finally:
            ended.set()
            process.terminate()


def _campaign(settings: Settings) -> Path:
    """Made once and kept, and each time rid of the edits of the last run."""
    n_rows = 4000 if settings.quick else _ROWS
    folder, store = (archive.cache_folder() / f"explore-{n_rows}{end}" for end in ("", ".fasc"))
    if not store.exists():
        write_store(store, _chunks(n_rows))
    if not (folder / "campaign.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
        options = {
            "max_clusters": _CLUSTERS,
            "tau_inter": 0.99,
            "tau_intra": 0.8,
            "max_iter": 4,
            "min_support": 2,
        }
        options["n_threads"] = settings.n_threads
        run_analysis(
            store, folder, "aerosol", 3, False, options, "python -m bench explore", lambda line: None
        )
    log = folder / "edits.jsonl"
    log.write_bytes(log.read_bytes().partition(b"\n")[0] + b"\n")
    for path in folder.glob("reclustered_*"):
        path.unlink()
    return folder


def _chunks(n_rows: int) -> Iterator[Chunk]:
    """Six weeks with a daily cycle, and sizes that depend on the type."""
    rng, done, mz = np.random.default_rng(0), 0, parse_axis("1:300,-1:-300")
    for spectra, kinds in make_spectra(n_rows, chunk_size=2**17):
        rows = np.arange(done, done := done + len(kinds))
        days = rows * (_DAYS / n_rows)
        seconds = 86400 * (days + 0.08 * np.sin(2 * np.pi * days) + 0.2 * np.sin(days))
        times = np.datetime64("2024-06-01", "s") + seconds.astype("m8[s]")
        sizes = rng.lognormal(kinds % 5 * 0.3 - 1.2, 0.35)
        yield Chunk(spectra, mz, pa.table({"particle_id": rows, "time": times, "size_um": sizes}))
