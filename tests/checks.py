"""The guarantees, checked in plain float64 from what a user sees. A new score adds to `SIMILARITIES`."""

import warnings

import numpy as np
from scipy import sparse, special

import fasc_gpu

STOP_REASONS = {"fixed-point", "limit-cycle", "converged", "plateau", "max-iter", "stopped"}


def fit(X, **options):
    """`cluster` without its three warnings about the outcome. Any other warning is still an error."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Stopped at max_iter|No cluster formed|.* one empty polarity")
        return fasc_gpu.cluster(X, **options)


def dense(rows):
    return np.asarray(rows.toarray() if sparse.issparse(rows) else rows, np.float64)


def cosine(A, B, params=None):
    def unit(rows):
        norms = np.linalg.norm(rows, axis=1, keepdims=True)
        return rows / np.where(norms > 0, norms, 1)

    return unit(A) @ unit(B).T


def dual_cosine(A, B, params):
    sides = params["polarity"]
    if isinstance(sides, int):
        sides = (list(range(sides)), list(range(sides, A.shape[1])))
    cosines = [cosine(A[:, side], B[:, side]) for side in sides]
    if params["missing_polarity"] == "match":
        for cosines_of_side, side, other in zip(cosines, sides, sides[::-1], strict=True):
            lacking = [~rows[:, side].any(axis=1) & rows[:, other].any(axis=1) for rows in (A, B)]
            cosines_of_side[np.outer(*lacking)] = 1
    return np.minimum(*cosines)


def shares(rows):
    totals = np.abs(rows).sum(axis=-1, keepdims=True)
    return rows / np.where(totals > 0, totals, 1)


def on_shares(formula):
    """A score from a formula that reduces the last axis of two rows of unit L1 norm."""

    def compare(A, B, params=None):
        values = formula(*np.broadcast_arrays(shares(A)[:, None], shares(B)[None]))
        return np.where(np.outer(A.any(axis=1), B.any(axis=1)), values, 0)

    return compare


def summed(mean):
    """The score that adds up this mean over the shared columns."""

    def formula(a, b):
        shared, terms = (a != 0) & (b != 0), np.zeros(a.shape)
        terms[shared] = mean(a[shared], b[shared])
        return terms.sum(axis=-1)

    return on_shares(formula)


def logarithmic_mean(a, b):
    return np.divide(a - b, np.log1p((a - b) / b), out=a.copy(), where=a != b)


def shannon(rows):
    return special.entr(rows).sum(axis=-1)


def entropy(a, b):
    return 1 - (2 * shannon((a + b) / 2) - shannon(a) - shannon(b)) / np.log(4)


def weighted(rows):
    return shares(rows ** np.minimum(0.25 + 0.25 * shannon(rows), 1)[..., None])


SIMILARITIES = {
    "cosine": cosine,
    "dual-cosine": dual_cosine,
    "euclidean": on_shares(lambda a, b: 1 - np.square(a - b).sum(axis=-1) / 2),
    "manhattan": on_shares(lambda a, b: 1 - np.abs(a - b).sum(axis=-1) / 2),
    "minimum": summed(np.minimum),
    "maximum": on_shares(lambda a, b: 1 - np.maximum(a, b).sum(axis=-1) / 2),
    "algebraic": summed(lambda a, b: (a + b) / 2),
    "geometric": summed(lambda a, b: np.sqrt(a * b)),
    "harmonic": summed(lambda a, b: 2 / (1 / a + 1 / b)),
    "enhanced-harmonic": summed(lambda a, b: np.sqrt(2 / (a**-2 + b**-2))),
    "logarithmic": summed(logarithmic_mean),
    "best-average": summed(lambda a, b: (a**b * b**a) ** (1 / (a + b))),
    "entropy": on_shares(entropy),
    "weighted-entropy": on_shares(lambda a, b: entropy(weighted(a), weighted(b))),
}
TRANSFORMS = {None: np.asarray, "sqrt": np.sqrt, "log1p": np.log1p}


def assert_guarantees(X, result):
    """Compact, separate, supported and consistent."""
    params, labels, centers = result.params, result.labels, dense(result.centers)
    rows = TRANSFORMS[params["transform"]](dense(X))
    n_clusters, labelled = len(centers), labels >= 0
    assert (labels.dtype, labels.shape) == (np.int32, (len(rows),))
    assert (result.centers.dtype, centers.shape[1]) == (np.float32, rows.shape[1])
    assert result.counts.dtype == np.int64
    assert result.stop_reason in STOP_REASONS
    assert labels.min() >= -1

    given = params["similarity"]
    compare = (lambda A, B, params: given(A, B)) if callable(given) else SIMILARITIES[given]
    # Only for the cosines does the thresholds' slack cover all rounding, so that one side is strict.
    leeway = 0 if given in ("cosine", "dual-cosine") else 3e-6
    slack = leeway or np.sqrt(rows.shape[1]) * 2.0**-24
    similarities = compare(rows, centers, params)
    own = similarities[labelled, labels[labelled]]
    assert (own >= params["tau_intra"] - 2 * slack).all(), "a member is too far from its centre"
    assert (similarities[~labelled] < params["tau_intra"] + leeway).all(), "a centre accepts an outlier"
    nearest = similarities[~labelled].max(axis=1) if n_clusters else 0
    np.testing.assert_allclose(result.similarities[labelled], own, rtol=0, atol=slack)
    np.testing.assert_allclose(result.similarities[~labelled], nearest, rtol=0, atol=slack)

    between = compare(centers, centers, params)[~np.eye(n_clusters, dtype=bool)]
    assert (between < params["tau_inter"] + leeway).all(), "two centres blend"

    assert result.counts.tolist() == np.bincount(labels[labelled], minlength=n_clusters).tolist()
    assert result.counts.tolist() == sorted(result.counts.tolist(), reverse=True)
    assert (result.counts >= params["min_support"]).all()
    if params["max_clusters"] is not None:
        schedule = np.ravel(params["max_clusters"])
        assert n_clusters <= schedule[min(result.n_iter, len(schedule)) - 1]

    np.testing.assert_array_equal(result.predict(X, backend=result.backend), labels)


def assert_identical(actual, expected):
    """Equal to the bit, which tells -0.0 from 0.0."""
    np.testing.assert_array_equal(actual, expected, strict=True)
    assert actual.tobytes() == expected.tobytes()


def assert_same_bits(actual, expected, order=slice(None)):
    """`actual` came from the rows of `expected` taken in `order`."""
    assert_identical(actual.labels, expected.labels[order])
    assert_identical(actual.similarities, expected.similarities[order])
    assert_identical(actual.centers, expected.centers)
    assert_identical(actual.counts, expected.counts)
    assert (actual.stop_reason, actual.objective) == (expected.stop_reason, expected.objective)
    for name in set(expected.history.dtype.names) - {"seconds"}:
        assert_identical(actual.history[name], expected.history[name])


def assert_opens_offline_and_silent(page, path):
    """Leaves the file open in this browser page."""
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert complaints == []
