"""Seeded calls whose results a release has fixed for good. Never change one: add another.

They use the public interface alone, so that `record.py` can make them with the released code. The data is
whole numbers from Python's own generator, which no library's version can change.
"""

import hashlib
import random
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

import fasc_gpu
from fasc_gpu.cli import main
from fasc_gpu.compat import run_fasc

TERM_THRESHOLDS = {
    "euclidean": 0.9, "manhattan": 0.7, "minimum": 0.7, "maximum": 0.3, "algebraic": 0.8, "geometric": 0.8,
    "harmonic": 0.8, "enhanced harmonic": 0.8, "logarithmic": 0.8, "best average": 0.8, "entropy": 0.8,
    "weighted entropy": 0.8,
}  # fmt: skip


def spectra(seed, n_rows=400, n_columns=40, n_types=9, fill=0.25, junk=0.1, signed=False):
    """Noisy copies of a few types, with junk, repeated rows, empty rows and rows that lack one half."""
    draw, half = random.Random(seed).random, n_columns // 2

    def pattern():
        signs = [-1 if signed and draw() < 0.4 else 1 for _ in range(n_columns)]
        return [sign * int(5 + 60 * draw()) * (draw() < fill) for sign in signs]

    types, rows = [pattern() for _ in range(n_types)], []
    for _ in range(n_rows):
        base, kind = pattern() if draw() < junk else types[int(draw() * draw() * n_types)], draw()
        row = [value and int(value * (0.3 + 1.4 * draw())) for value in base]
        if kind < 0.06:
            row = [0] * half + row[half:] if kind < 0.03 else row[:half] + [0] * half
        elif kind < 0.07:
            row = [0] * n_columns
        elif kind < 0.12 and rows:
            row = rows[int(draw() * min(len(rows), 4))]
        rows.append(row)
    return np.array(rows, float)


def digest(*values):
    state = hashlib.sha256()
    for array in map(np.asarray, values):
        state.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return state.hexdigest()[:16]


def digests_of(result):
    history = [result.history[name] for name in result.history.dtype.names[:8]]  # all but the seconds
    return {
        **{name: digest(getattr(result, name)) for name in ("labels", "centers", "similarities", "counts")},
        "history": digest(*history),
        "ending": f"{len(result.counts)} clusters, {result.stop_reason}, {result.objective!r}",
    }


def minus_distance(left, right):
    return -np.abs(left[:, None] - right[None]).sum(axis=2)


def mean(members):
    return members.sum(axis=0) / len(members)


def capped(size):
    return min(size, 7)


def _cluster(data, storage, options, backend):
    return digests_of(fasc_gpu.cluster(storage(spectra(**data)), backend=backend, **options))


def _fit(storage=sparse.csr_array, data=None, **options):
    return partial(_cluster, {"seed": 1} | (data or {}), storage, options)


def _predict(backend):
    result = fasc_gpu.cluster(spectra(2), similarity="dual-cosine", missing_polarity="match", backend=backend)
    return {"labels": digest(result.predict(spectra(2, 900)[400:], backend=backend))}


def _sweep(backend):
    table = fasc_gpu.sweep(spectra(3), [0.5, 0.8, 0.95], backend=backend)
    return {name: digest(column) for name, column in table.items()}


def _estimator(backend):
    X = spectra(4)
    fitted = fasc_gpu.FASC(value_transform="sqrt", tau_intra=0.9, backend=backend).fit(X[:300])
    return digests_of(fitted.result_) | {"later": digest(fitted.predict(X[300:]), fitted.transform(X[300:]))}


def _run_fasc(strategy, algo, backend):
    sides = range(20), range(20, 40)
    return {
        "all": digest(*run_fasc(spectra(5), *sides, 0.8, 0.7, 5, 20, 30, strategy, 3, algo, verbose=False))
    }


def _pairwise(backend):
    names = ["cosine", "dual-cosine", *TERM_THRESHOLDS]
    return {name: digest(fasc_gpu.pairwise_similarity(spectra(6, 40), similarity=name)) for name in names}


_DUAL = {"similarity": "dual-cosine"}
_MATCH = {**_DUAL, "missing_polarity": "match"}
_FULL = {"fill": 0.9}
_MANY = {"n_rows": 1500, "n_types": 300, "n_columns": 80, "fill": 0.12}
_SAMPLED = {"n_rows": 7000, "junk": 0.8, "n_columns": 60, "fill": 0.2}  # more outliers than a pool holds

CALLS = {
    "defaults": _fit(),
    "defaults, dense": _fit(np.asarray),
    "float32 in Fortran order": _fit(partial(np.asfortranarray, dtype=np.float32), {"seed": 7}),
    "int16 as CSC": _fit(partial(sparse.csc_array, dtype=np.int16), {"seed": 8}),
    "COO matrix": _fit(sparse.coo_matrix, {"seed": 9}, tau_intra=0.9),
    "sf": _fit(rule="sf", tau_intra=0.5, tau_inter=0.9),
    "signed": _fit(data={"signed": True}),
    "dual": _fit(**_DUAL),
    "dual, match": _fit(**_MATCH),
    "dual, match, sf": _fit(**_MATCH, rule="sf", tau_intra=0.85),
    "dual, chosen columns": _fit(**_MATCH, polarity=(range(0, 40, 2), range(37, 0, -2))),
    "dual, uneven": _fit(**_DUAL, polarity=13),
    "full rows": _fit(np.asarray, _FULL, tau_intra=0.9),
    "full rows, sf, signed": _fit(np.asarray, {**_FULL, "signed": True}, rule="sf"),
    "full rows, dual, match": _fit(np.asarray, _FULL, **_MATCH, tau_intra=0.88),
    "sqrt": _fit(transform="sqrt", tau_intra=0.95),
    "log1p": _fit(transform="log1p", **_MATCH, tau_intra=0.9),
    "light density": _fit(density_weight=0.002, tau_intra=0.4, tau_inter=0.95),
    "density function": _fit(density_function=capped, density_weight=0.01, tau_intra=0.4, tau_inter=0.95),
    "schedule": _fit(max_clusters=[2, 12, 5], tau_intra=0.85),
    "few seeds": _fit(n_seeds=1, max_iter=4),
    "init": _fit(init=np.eye(40)[:3] + 0.25),
    "no budget, lone rows": _fit(
        max_clusters=None, min_support=1, tau_intra=0.95, patience=None, max_iter=25
    ),
    "no merging": _fit(tau_intra=0.93, tau_inter=1.5, min_support=5),
    "several tiles": _fit(data=_MANY, max_clusters=200, tau_intra=0.8),
    "several tiles, sf, dual": _fit(data=_MANY, max_clusters=150, rule="sf", **_MATCH),
    "sampled pool": _fit(data=_SAMPLED, max_clusters=30, tau_intra=0.75, patience=2, max_iter=6),
    "sampled pool, other seed": _fit(data=_SAMPLED, **_MATCH, random_state=2**64 - 1, max_iter=4),
    **{name: _fit(similarity=name, tau_intra=tau) for name, tau in TERM_THRESHOLDS.items()},
    "entropy, sf, full rows": _fit(np.asarray, _FULL, similarity="entropy", rule="sf", tau_intra=0.9),
    "own score": _fit(data={"n_rows": 150}, similarity=minus_distance, tau_intra=-170),
    "own centre": _fit(
        data={"n_rows": 150}, similarity=fasc_gpu.Similarity(minus_distance, mean), tau_intra=-150
    ),
    "predict": _predict,
    "sweep": _sweep,
    "estimator": _estimator,
    "run_fasc, DASS": partial(_run_fasc, "DASS", "dual-cosine"),
    "run_fasc, SF": partial(_run_fasc, "SF", "cosine"),
    "pairwise": _pairwise,
}


def make(name, backend):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return CALLS[name](backend)


def write_inputs(folder):
    """A wide table, a long table of fractional peaks, an MGF file and a bare matrix."""
    X, mz = spectra(10, 120).astype(int), [*range(1, 21), *range(-1, -21, -1)]
    times = [f"2021-07-09 {row // 60:02}:{row % 60:02}:00" for row in range(len(X))]
    wide = [["id", "time", "size_um", *mz]]
    wide += [[f"p{row}", times[row], (row % 17 + 2) / 10, *values] for row, values in enumerate(X.tolist())]
    peaks = [
        (row, mz[column] + (row % 7 - 3) / 10, X[row, column]) for row, column in np.argwhere(X).tolist()
    ]
    long = [["particle", "mz", "area"], *([row, f"{at:.1f}", area] for row, at, area in peaks)]
    for name, table in (("wide.csv", wide), ("long.csv", long)):
        Path(folder, name).write_bytes("".join(",".join(map(str, line)) + "\n" for line in table).encode())
    ions = ["".join(f"{at:.1f} {n}\n" for r, at, n in peaks if r == row and at > 0) for row in range(len(X))]
    blocks = (f"BEGIN IONS\nTITLE=p{row}\n{lines}END IONS\n" for row, lines in enumerate(ions))
    Path(folder, "peaks.mgf").write_bytes("".join(blocks).encode())
    np.save(Path(folder, "bare.npy"), X)


COMMANDS = {
    "wide": [
        "cluster",
        "wide.csv",
        "--similarity",
        "dual-cosine",
        "--missing-polarity",
        "match",
        "--no-report",
    ],
    "long": ["cluster", "long.csv", "--tau", "0.8", "--bin-width", "2", "--no-report"],
    "peaks": ["cluster", "peaks.mgf", "--rule", "sf", "--no-report"],
    "bare": ["cluster", "bare.npy", "--no-report"],
    "store": ["convert", "wide.csv"],
    "predicted": ["predict", "wide", "store"],
}


def run_commands():
    """In the current folder: the digest of each table that the commands write."""
    write_inputs(".")
    for name, words in COMMANDS.items():
        assert main([*words, "-o", name]) == 0
    return {path.as_posix(): digest(path.read_bytes()) for path in sorted(Path().glob("*/*.csv"))}
