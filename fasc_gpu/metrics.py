"""How good a clustering is. Label -1 is an outlier, and every share is within 0..1."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu.backends.numpy import choose
from fasc_gpu.pairwise import _prepared
from fasc_gpu.result import Result
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.checks import check_number
from fasc_gpu.similarity import make_score
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_prepared

__all__ = ["Agreement", "agreement", "blending_pairs", "check_guarantees", "coverage"]

_BATCH = 2**20  # values held at once


class Agreement(NamedTuple):
    """Purity, NMI and ARI leave outliers out, so they mean nothing without the coverage."""

    coverage: float
    purity: float
    nmi: float
    ari: float


def coverage(labels: Any) -> float:
    """The share of rows that are in a cluster, from labels or a `Result`."""
    return float(np.mean(_as_labels(labels) >= 0))


def agreement(labels: Any, truth: Any) -> Agreement:
    """The paper's measures: over the clustered rows, after mapping each cluster to its majority class.

    `truth` holds each row's known class, as a number or a name. A tie goes to the class that sorts first.
    """
    from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

    labels, truth = _as_labels(labels), np.asarray(truth)
    if truth.shape != labels.shape:
        raise ValueError(f"truth has shape {truth.shape}, but there are {len(labels):,} labels.")
    if (truth != truth).any() or (truth.dtype == object and any(kind is None for kind in truth)):
        raise ValueError("truth has missing values. Leave those rows out of both arguments.")
    clustered = labels >= 0
    if not clustered.any():  # scikit-learn scores two empty partitions as a perfect match
        return Agreement(0.0, 0.0, 0.0, 0.0)
    clusters, classes = (np.unique(values[clustered], return_inverse=True)[1] for values in (labels, truth))
    votes = sparse.csr_array((np.ones(len(classes), np.int64), (clusters, classes)))
    mapped = np.ravel(votes.argmax(axis=1))[clusters]
    return Agreement(
        coverage(labels),
        float(np.mean(mapped == classes)),
        float(normalized_mutual_info_score(classes, mapped, average_method="arithmetic")),
        float(adjusted_rand_score(classes, mapped)),
    )


def blending_pairs(
    centers: Any, threshold: float | None = None, **options: Any
) -> list[tuple[int, int, float]]:
    """`(i, j, similarity)` for the centres that are at least `threshold` alike, the most alike first.

    Pass a `Result`, which brings its score and by default its `tau_inter`; or any method's centres, one a
    row, with a threshold and the options of `pairwise_similarity`.
    """
    if isinstance(centers, Result):
        if options:
            raise TypeError(f"A result brings its own {min(options)}. To choose, pass result.centers.")
        threshold = centers.params["tau_inter"] if threshold is None else threshold
        model = centers._model
        score, prepared = model.score, model.prepared[np.argsort(model.numbers)]
    else:
        source = as_source(centers, "centers")
        score = make_score(source.n_columns, **options)
        prepared = _prepared(source, score).toarray()
    pairs = _close_pairs(score, prepared, score.threshold(check_number("threshold", threshold)))
    return sorted(pairs, key=lambda pair: -pair[2])


def check_guarantees(X: Any, result: Result) -> list[str]:
    """A line for each guarantee that `result` breaks on the rows it was made from; empty if all hold.

    Every similarity is computed again, in batches, by the plain NumPy definition and with no shortcut.
    """
    params, labels, counts = result.params, result.labels, result.counts
    source = result._own_rows(X)
    if not -1 <= labels.min() <= labels.max() < len(result.centers):
        return ["supported: some labels name no cluster"]
    problems = list(_check_rows(source, result))
    if pairs := blending_pairs(result):
        problems.append("separate: centres {} and {} have similarity {:.6g}".format(*pairs[0]))
    budget = result._last_budget
    flaws = {
        "supported: counts is not the histogram of labels": not np.array_equal(
            np.bincount(labels + 1, minlength=len(counts) + 1)[1:], counts
        ),
        "supported: a cluster has fewer rows than min_support": (counts < params["min_support"]).any(),
        "supported: there are more clusters than max_clusters": budget is not None and len(counts) > budget,
        "supported: clusters are not numbered by falling size": (np.diff(counts) > 0).any(),
        "consistent: centers are not those that predict uses": not np.array_equal(
            result.centers, result._model.centers
        ),
    }
    return problems + [line for line, found in flaws.items() if found]


def _check_rows(source: Source, result: Result) -> Iterator[str]:
    score, query, numbers = model = result._model
    threshold = score.threshold(result.params["tau_intra"])
    found: dict[str, tuple[int, int]] = {}  # how many rows, and the first
    for span in source.split(_BATCH, None):
        rows = read_prepared(source, span, score)
        for part in spans(rows.shape[0], _BATCH // max(len(numbers), 1)):
            labels, table = result.labels[span][part], score.compare(rows[part], model.prepared)
            accepted = table >= threshold
            chosen, similarities = choose(table, query.bonus, query.threshold)
            flaws = {
                "compact: a centre does not accept its member": (labels >= 0)
                & ~(accepted & (numbers == labels[:, None])).any(axis=1),
                "compact: a centre accepts an outlier": (labels < 0) & accepted.any(axis=1),
                "consistent: predict gives another label": np.append(numbers, -1)[chosen] != labels,
                "consistent: the stored similarity is wrong": similarities != result.similarities[span][part],
            }
            for line, wrong in flaws.items():
                if wrong.any():
                    count, first = found.get(line, (0, span.start + part.start + int(wrong.argmax())))
                    found[line] = count + int(wrong.sum()), first
    for line, (count, first) in found.items():
        yield f"{line}, in {count:,} of the rows; the first is row {first}"


def _close_pairs(score: Score, centers: Array, threshold: float) -> Iterator[tuple[int, int, float]]:
    for span in spans(len(centers), _BATCH // max(len(centers), 1)):
        table = score.compare(centers[span], centers)
        for i, j in np.argwhere(np.triu(table >= threshold, span.start + 1)).tolist():
            yield span.start + i, j, float(table[i, j])


def _as_labels(given: Any) -> Array:
    labels = given.labels if isinstance(given, Result) else np.asarray(given)
    if labels.ndim != 1 or len(labels) == 0 or labels.dtype.kind not in "iu":
        raise ValueError(f"labels must be a non-empty list of integers, not {labels.dtype} {labels.shape}.")
    return labels
