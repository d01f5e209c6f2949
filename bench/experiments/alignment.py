"""Mass alignment: what it does to real particles, how much drift it undoes, and its speed on one core.

The instrument's own calibration stands for the truth in the figures on drift. That holds only for peaks that
lie within 0.25 of a whole m/z under it, so the targets are for those, with every particle counting alike.
The figures for all the area are given too. In them, correcting a particle that was off counts as an error.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import fasc_gpu
from bench.data import MissingDataError, data_path
from bench.experiments import Settings
from bench.figures import Figure
from bench.timing import fastest
from fasc_gpu.datasets import make_spectra
from fasc_gpu.io.alignment import fit
from fasc_gpu.runtime.arrays import Array, row_of_entries

_STRETCH_SD, _SHIFT_SD = 0.004, 0.015


def run(settings: Settings) -> Iterator[Figure]:
    yield from _speed(settings)
    for name, figures in (("atofms_milwaukee_peaks.csv.gz", _ambient), ("fates_study", _sea_spray)):
        try:
            yield from figures(data_path(name), settings)
        except MissingDataError as error:
            yield Figure(name, None, note=str(error))


def drifted(rows: Array, mz: Array) -> Array:
    """With a stretch and a shift for each particle."""
    stretch, shift = np.random.default_rng(0).normal(0, [[_STRETCH_SD], [_SHIFT_SD]], (2, rows.max() + 1))
    return np.asarray(np.copysign((np.sqrt(np.abs(mz)) * (1 + stretch[rows]) + shift[rows]) ** 2, mz))


def _speed(settings: Settings) -> Iterator[Figure]:
    X, _ = make_spectra(200 if settings.quick else 50_000)
    X = X.tocsr()  # type: ignore[union-attr]
    rows = row_of_entries(X)
    mz = drifted(rows, np.where(X.indices < 300, X.indices + 1.0, 299.0 - X.indices))
    seconds, _ = fastest(lambda: fit(rows, mz, X.data, X.shape[0], None, 1).apply(rows, mz), 3)
    note = f"synthetic, with {X.nnz / X.shape[0]:.0f} peaks each"
    yield Figure("particles a second on one core", X.shape[0] / seconds, "", (">=", 20_000), note)


def _ambient(path: Any, settings: Settings) -> Iterator[Figure]:
    import pandas as pd

    peaks = pd.read_csv(path, nrows=4000 if settings.quick else None).dropna(subset="mz")
    for align in (False, True):
        data, how = fasc_gpu.read(peaks, align=align), "aligned" if align else "as calibrated"
        shares = [_clustered(data, seed, settings) for seed in range(1 if settings.quick else 5)]
        note = "by seed: " + " ".join(f"{share:.1f}" for share in shares)
        yield Figure(f"clustered, {how}", shares[0], "%", (">=", 80) if align else None, note)
        oxalate, beside = (int((data.spectra[:, data.mz == mz] > 0).sum()) for mz in (-89, -90))
        ratio, note = oxalate / max(beside, 1), f"{oxalate} and {beside}; oxalate is not a listed ion"
        yield Figure(
            f"particles with -89 to those with -90, {how}", ratio, "", (">", 6) if align else None, note
        )

    rows, mz, area = pd.factorize(peaks["particle"])[0], peaks["mz"].to_numpy(), peaks["area"].to_numpy(float)
    n_rows = int(rows.max()) + 1
    seconds, _ = fastest(lambda: fit(rows, mz, area, n_rows, None, 1).apply(rows, mz), 3)
    yield Figure("real particles a second on one core", n_rows / seconds, "", (">=", 20_000))

    rows, mz, area = rows[mz > 0], mz[mz > 0], area[mz > 0]
    calibrated = area / np.bincount(rows, area)[rows] * (np.abs(mz - np.rint(mz)) < 0.25)
    for title, given, target in (("returns after drift", drifted(rows, mz), 96), ("stays", mz, 99)):
        aligned = fit(rows, given, area, n_rows, None, settings.n_threads).apply(rows, given)
        for which, weights in (("well-calibrated peaks", calibrated), ("all peaks", area)):
            before, after = (
                100 * np.average(np.floor(found + 0.5) == np.floor(mz + 0.5), weights=weights)
                for found in (given, aligned)
            )
            note, wanted = f"{before:.1f}% unaligned", (">=", target) if weights is calibrated else None
            yield Figure(f"positive area that {title}, {which}", float(after), "%", wanted, note)


def _clustered(data: Any, seed: int, settings: Settings) -> float:
    result = fasc_gpu.cluster(
        data,
        similarity="dual-cosine",
        missing_polarity="match",
        random_state=seed,
        backend="numpy" if settings.quick else settings.backends[-1],
        n_threads=settings.n_threads,
        progress=False,
    )
    return 100 * float(np.mean(result.labels >= 0))


def _sea_spray(path: Any, settings: Settings) -> Iterator[Figure]:
    for align in (False, True):
        spectra, _, mz = fasc_gpu.read(path, align=align)
        assert mz is not None
        count = int(np.sum(mz[mz < 0][spectra[:, mz < 0].toarray().argmax(axis=1)] == -36))
        name = f"FATES particles strongest at -36, {'aligned' if align else 'as calibrated'}"
        yield Figure(name, count, "", ("<=", 5) if align else None, f"of {spectra.shape[0]}")
