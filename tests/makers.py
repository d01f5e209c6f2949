"""Seeded data and options. A new score joins the property tests through `TERM_NAMES`."""

import math

import numpy as np

SCORE_OPTIONS = {
    "cosine": {"similarity": "cosine"},
    "dual": {"similarity": "dual-cosine"},
    "dual-match": {"similarity": "dual-cosine", "missing_polarity": "match"},
}
TERM_NAMES = [
    "euclidean", "manhattan", "minimum", "maximum", "algebraic", "geometric", "harmonic", "enhanced-harmonic",
    "logarithmic", "best-average", "entropy", "weighted-entropy",
]  # fmt: skip
SIGNED_NAMES = ["cosine", "dual-cosine", "euclidean", "manhattan"]


def blobs(seed=0, n_rows=200, n_columns=24, *, n_types=6, fill=0.3, noise=0.4, signed=False):
    """Noisy copies of a few types. Whole numbers up to 127, which every real dtype holds exactly."""
    rng = np.random.default_rng(seed)
    peaks = rng.random((n_types, n_columns)) < fill
    for half in np.array_split(np.arange(n_columns), 2):
        peaks[np.arange(n_types), rng.choice(half, n_types)] = True
    types = peaks * rng.uniform(5, 50, peaks.shape)
    if signed:
        types *= rng.choice([-1, 1], types.shape)
    shares = 1 / np.arange(1, n_types + 1)
    rows = types[rng.choice(n_types, n_rows, p=shares / shares.sum())]
    return np.clip(np.rint(rows * rng.lognormal(0, noise, rows.shape)), -127, 127) + 0.0


def junk(seed, n_rows, n_columns, n_peaks):
    rng = np.random.default_rng(seed)
    rows = np.zeros((n_rows, n_columns))
    columns = rng.integers(n_columns, size=(n_rows, n_peaks))
    rows[np.arange(n_rows)[:, None], columns] = rng.integers(40, 128, columns.shape)
    return rows


def messy(seed=0, n_rows=200, n_columns=24, **options):
    """`blobs` with junk, duplicates, all-zero rows and rows that lack one half."""
    rng = np.random.default_rng([seed, 1])
    X = blobs(seed, n_rows, n_columns, **options)
    kind = rng.integers(40, size=n_rows)
    X[kind < 5] = junk(seed, np.sum(kind < 5), n_columns, 7)
    X[kind == 5, : n_columns // 2] = 0
    X[kind == 6, n_columns // 2 :] = 0
    X[kind == 7] = 0
    X[kind >= 36] = X[rng.integers(min(n_rows, 5), size=np.sum(kind >= 36))]
    return X


def random_case(seed):
    """Data, and options drawn from all that can change a label."""
    rng = np.random.default_rng([seed, 2])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n_rows, n_columns, signed = pick(1, 7, 60, 150, 150, 300), pick(4, 10, 24, 40), pick(False, False, True)
    shape = {"n_types": pick(2, 6, 25), "fill": pick(0.15, 0.3, 0.9), "noise": pick(0.1, 0.4, 0.8)}
    X = messy(seed, n_rows, n_columns, signed=signed, **shape)
    options = {
        **pick(*SCORE_OPTIONS.values()),
        "tau_intra": pick(0.3, 0.6, 0.8, 0.9, 0.97, 1.0),
        "tau_inter": pick(None, None, 0.4, 0.7, 0.95, 1.5),
        "max_clusters": pick(1, 3, 17, 50, None, [2, 4, 20], [30, 30, 8, 3], [4, 20, 2, 9]),
        "min_support": pick(1, 2, 2, 3, 8),
        "rule": pick("dass", "dass", "sf"),
        "density_weight": pick(1.0, 1.0, 0.0, 1e-18, 0.004, 1e18),
        "density_function": pick(None, None, math.log, math.sqrt, lambda size: min(size, 5)),
        "transform": None if signed else pick(None, "sqrt", "log1p"),
        "n_seeds": pick(None, None, 1, 3),
        "max_iter": pick(1, 2, 4, 15, 15, 15),
        "tol": pick(0.0, 1e-3, 0.1),
        "patience": pick(None, 1, 3),
        "random_state": pick(0, 5, 2**64 - 1),
    }
    if options["similarity"] == "dual-cosine":
        columns = rng.permutation(n_columns).tolist()
        options["polarity"] = pick(None, None, n_columns // 3, (columns[1::2], columns[2::2]))
    if pick(False, False, True):
        budget = np.ravel(options["max_clusters"] or 4)[0]
        options["init"] = np.abs(X[rng.integers(n_rows, size=min(budget, 4))]) + 1
    if pick(False, False, False, True):
        last = pick(1, 2, 3)
        options["callback"] = lambda record: record["iteration"] == last
    return X, options


def minus_distance(left, right):
    """A custom score."""
    return -np.linalg.norm(left[:, None] - right[None], axis=2)


def random_case_for(similarity, seed):
    """`random_case` for a term-wise score or `minus_distance`, with the thresholds moved to its scale."""
    X, options = random_case(seed)
    options = {name: value for name, value in options.items() if "polarity" not in name}
    unit = {None: 200, "sqrt": 20, "log1p": 8}[options["transform"]]
    scales = {"euclidean": (1, 0.1), "maximum": (0.5, 0.5), minus_distance: (0, unit)}
    highest, scale = scales.get(similarity, (1, 1))
    for name in ("tau_intra", "tau_inter"):
        if options[name] is not None:
            options[name] = highest - (1 - options[name]) * scale
    signed = callable(similarity) or similarity in SIGNED_NAMES
    return X if signed else np.abs(X), options | {"similarity": similarity}


def fan(*groups):
    """Unit rows in the plane, from pairs of (angle in degrees, number of copies)."""
    angles = np.radians([angle for angle, copies in groups for _ in range(copies)])
    return np.column_stack([np.cos(angles), np.sin(angles)])


def cos(degrees):
    return math.cos(math.radians(degrees))


def angles_of(centers):
    return np.degrees(np.arctan2(centers[:, 1], centers[:, 0])).tolist()
