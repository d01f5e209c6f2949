"""How well labels agree with known classes. Label -1 is an outlier; every share is within 0..1."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[np.integer[Any]]


class Agreement(NamedTuple):
    """Purity, NMI and ARI leave outliers out, so they mean nothing without the coverage."""

    coverage: float
    purity: float
    nmi: float
    ari: float


class Recovery(NamedTuple):
    recall: float
    precision: float


def coverage(labels: Labels) -> float:
    return float(np.mean(labels >= 0))


def majority_vote(labels: Labels, truth: Labels) -> Labels:
    """For each clustered row, in order, its cluster's commonest class (the lowest on a tie)."""
    clustered = labels >= 0
    classes, codes = np.unique(truth[clustered], return_inverse=True)
    if len(classes) == 0:
        return classes
    votes = np.zeros((int(labels.max()) + 1, len(classes)), dtype=np.int64)
    np.add.at(votes, (labels[clustered], codes), 1)
    return classes.take(votes.argmax(axis=1)[labels[clustered]])


def agreement(labels: Labels, truth: Labels) -> Agreement:
    """The paper's measures: over the clustered rows, after mapping each cluster to its majority class."""
    from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

    mapped, classes = majority_vote(labels, truth), truth[labels >= 0]
    if len(mapped) == 0:
        # scikit-learn scores two empty partitions as a perfect match.
        return Agreement(0.0, 0.0, 0.0, 0.0)
    return Agreement(
        coverage(labels),
        float(np.mean(mapped == classes)),
        float(normalized_mutual_info_score(classes, mapped, average_method="arithmetic")),
        float(adjusted_rand_score(classes, mapped)),
    )


def recovery(labels: Labels, truth: Labels, kind: int) -> Recovery:
    """Recall and precision of the one cluster that holds most rows of class `kind`.

    Recall counts every row of the class, also those that an empty polarity keeps out of any cluster.
    """
    own = labels[truth == kind]
    counts = np.bincount(own[own >= 0], minlength=1)
    best = counts.argmax()
    if counts[best] == 0:
        return Recovery(0.0, 0.0)
    return Recovery(float(counts[best] / len(own)), float(counts[best] / np.sum(labels == best)))
