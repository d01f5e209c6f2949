"""Tracers of a few rows each to plant among the rows of `make_spectra`, and the search for them."""

import warnings
from collections.abc import Iterator
from time import perf_counter, process_time
from typing import Any, NamedTuple

import numpy as np

from bench.experiments import Settings
from bench.figures import Figure
from bench.workload import BUDGET, fit_spectra
from fasc_gpu import Result, datasets
from fasc_gpu.rare import RareGroups, find_rare
from fasc_gpu.runtime.arrays import Array, Csr


class Outcome(NamedTuple):
    result: Result
    groups: RareGroups
    fit_seconds: Array  # by the clock, and of CPU time
    search_seconds: Array


def make_tracers(sizes: list[int], seed: int = 1) -> tuple[Csr, Array]:
    """Rows of a new type for each size, and each row's type from 0 up.

    They are drawn as the tracers of `make_spectra` are, with the same mixing, noise, background peaks and
    lost polarities. A type has the peak heights of one of those at random positive m/z, and the negative
    ions of a common type. It is drawn again if it is more like another type, planted or not, than any of
    those three is: two tracers that are one type could not both be found.
    """
    rng, usual = np.random.default_rng(seed), datasets._draw_profiles(np.random.default_rng(0))
    known = np.zeros((len(usual.own), datasets._N_COLUMNS), np.float32)
    np.put_along_axis(known, usual.columns.astype(np.intp), usual.own, axis=1)
    most = max(_likeness(np.delete(known, own, axis=0), known[own]) for own in datasets.TRACERS)
    while len(known) < len(usual.own) + len(sizes):
        if _likeness(known, drawn := _draw_type(rng)) <= most:
            known = np.vstack([known, drawn], dtype=np.float32)
    dominant, dense = known[0], known[len(usual.own) :]
    absent = dense + dominant == 0
    n_peaks = max((~absent).sum(axis=1).max(), datasets._JUNK_PEAKS)
    columns = np.argsort(absent, axis=1, kind="stable")[:, :n_peaks]
    own = np.take_along_axis(dense, columns, axis=1)
    profiles = datasets._Profiles(columns.astype(np.uint32), own, dominant[columns], usual.noise)

    types = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    columns, areas = datasets._draw_peaks(rng, profiles, types)
    failed = np.flatnonzero(rng.random(len(types)) < datasets._ONE_POLARITY)
    areas[failed] *= columns[failed] // datasets._MAX_MZ == rng.integers(2, size=(len(failed), 1))
    areas *= areas > datasets._DETECTION_LIMIT
    return datasets._to_csr(columns, areas * datasets._TYPICAL_AREA), types


def _likeness(others: Array, profile: Array) -> float:
    """The highest dual-cosine between profiles, whose polarities have unit length."""
    return float((others * profile).reshape(len(others), 2, -1).sum(axis=2).min(axis=1).max())


def _draw_type(rng: np.random.Generator) -> Array:
    heights = list(datasets._CATIONS[datasets._TYPES[rng.choice(datasets.TRACERS)][0]].values())
    markers = rng.choice(np.arange(1, datasets._MAX_MZ + 1), len(heights), replace=False)
    anions = datasets._ANIONS[rng.choice(list(datasets._ANIONS))]
    return np.append(
        datasets._draw_polarity(rng, dict(zip(markers, heights, strict=True)), datasets._COMMON_CATIONS),
        datasets._draw_polarity(rng, anions, datasets._COMMON_ANIONS),
    )


def holders(labels: Array, counts: Array, types: Array) -> tuple[Array, Array]:
    """For each tracer, the group that found it or -1, and how many of its rows that group has.

    `labels` are those of the planted rows. A tracer is found if one group has at least three of its rows,
    and they are more than half of that group.
    """
    shared = np.zeros((types.max() + 1, len(counts) + 1), np.int64)
    np.add.at(shared, (types[labels >= 0], labels[labels >= 0]), 1)
    shared *= (shared >= 3) & (2 * shared > np.append(counts, 0))
    held = shared.max(axis=1)
    return np.where(held > 0, shared.argmax(axis=1), -1), held


def fit_and_search(X: Any, settings: Settings, **options: Any) -> Outcome:
    """The usual fit with a budget of 50, and then `find_rare`."""
    options |= {"backend": "numpy" if settings.quick else "numba"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Stopped at max_iter|.* one empty polarity")
        clocks = [(perf_counter(), process_time())]
        result = fit_spectra(X, settings.n_threads, **options, **({"max_iter": 4} if settings.quick else {}))
    clocks.append((perf_counter(), process_time()))
    groups = find_rare(X, result, n_threads=settings.n_threads, progress=False, **options)
    clocks.append((perf_counter(), process_time()))
    return Outcome(result, groups, *np.diff(clocks, axis=0))


def warm_up(settings: Settings) -> None:
    """Load the kernels, so that no clock sees it."""
    if not settings.quick:
        fit_and_search(datasets.make_spectra(20_000)[0], settings)


def time_figures(name: str, outcome: Outcome) -> Iterator[Figure]:
    result, _, fit, search = outcome
    last = result.history[-1]
    note = (
        f"{len(result.labels):,} rows, {result.n_iter} iterations; in the last, "
        f"{last['clusters'] + last['promoted']} of {BUDGET} slots were taken"
    )
    yield Figure(f"{name}: fit", float(fit[0]), "s", note=note)
    note = f"{search[0]:.3g} s; by CPU time {search[1] / fit[1]:.2f}"
    yield Figure(f"{name}: find_rare / fit", float(search[0] / fit[0]), target=("<=", 0.5), note=note)
